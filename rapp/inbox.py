"""The inbox: files of reports, each read once, and none allowed to stop the loop."""

import hashlib
import os
import time
import warnings
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError, InputWarning, located
from iabgym.instance import Instance, check_size
from iabgym.io.packing import only_part, parts_of
from iabgym.io.reading_tables import MAX_CSV_MB, NoRows
from iabgym.io.text import decode
from iabgym.io.workbooks import as_table
from iabgym.rapp.config import Settings
from iabgym.scenarios.importing.readings import Conventions, are_readings, to_gain_db
from iabgym.scenarios.importing.survey import choose_quantity, parse_reports
from iabgym.scenarios.importing.timestamps import is_day_first, read_timestamp, zone_of

READ, SET_ASIDE = "read", "set-aside"
KEPT_FILES = 1_000  # in each of those two folders, and as hashes against repeats
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", "~")
_TIME = {"time": "time timestamp datetime timeutc epoch ts"}
_CLOCK_ERROR_S = 60
_PLAIN = (".csv", ".tsv", ".txt")


class Measurements(NamedTuple):
    """One period's reports. A gain of -inf was not reported."""

    backhaul_db: np.ndarray  # [r, site]
    gain_db: np.ndarray  # [r, ue]
    demand_mbps: np.ndarray  # [ue]
    newest_s: float  # since the epoch


class _Reading(NamedTuple):
    radio: int
    receiver: str
    gain_db: float
    demand_mbps: float | None
    time_s: float


class _NotYet(InputError):
    """The file may still be being written."""


class Inbox:
    """Unless it `may_write`, files stay where they are, for a live rApp to read."""

    def __init__(
        self, settings: Settings, network: Instance, hashes: list[str], may_write: bool
    ) -> None:
        self.hashes, self._may_write = hashes, may_write
        self._left: set[tuple[Path, float]] = set()  # files that were read and not moved
        self._settings, self._network, self._folder = settings, network, Path(settings.inbox)
        self._stale_s = settings.stale_after * settings.period_s

    def take(self, now_s: float, power_w: np.ndarray) -> tuple[Measurements | None, dict[str, Any]]:
        """The fresh reports of all new files, made at `power_w`, and what became of each file."""
        readings: list[_Reading] = []
        account: dict[str, Any] = {"files": [], "waiting": [], "set_aside": {}, "notes": []}
        newest_s = -np.inf
        for path in self._new_files(account):
            try:
                with warnings.catch_warnings(action="ignore", category=InputWarning):
                    readings += self._read(path, now_s, power_w, account["notes"])
                account["files"].append(path.name)
            except NoRows:  # nobody is there, as at night
                account["files"].append(path.name)
                if (age_s := _age_s(path)) < self._stale_s:
                    newest_s = max(newest_s, now_s - age_s)
            except Exception as error:  # whatever a file does, the loop goes on
                if isinstance(error, _NotYet) and _age_s(path) < self._stale_s:
                    account["waiting"].append(path.name)
                    continue
                account["set_aside"][path.name] = str(error).removeprefix(f"{path}: ")[:300]
            self._move(path, SET_ASIDE if path.name in account["set_aside"] else READ)
        del self.hashes[:-KEPT_FILES]
        return self._gather(readings, newest_s, account), account

    def _new_files(self, account: dict[str, Any]) -> list[Path]:
        try:
            paths = sorted(path for path in self._folder.iterdir() if path.is_file())
        except OSError as error:
            account["notes"].append(f"the inbox cannot be read: {error.strerror}")
            return []
        paths = [
            p for p in paths if not p.name.startswith(".") and not p.name.endswith(_UNFINISHED)
        ]
        self._left &= {(path, _changed_s(path)) for path in paths}
        return [path for path in paths if (path, _changed_s(path)) not in self._left]

    def _read(
        self, path: Path, now_s: float, power_w: np.ndarray, notes: list[str]
    ) -> list[_Reading]:
        settings, network = self._settings, self._network
        if _age_s(path) < settings.settle_s:
            raise _NotYet("it is still changing")
        try:
            data = as_table(only_part(parts_of(path, MAX_CSV_MB), path)).read()
            text = decode(data, path, settings.scenario.text.encoding)
        except InputError as error:
            raise _NotYet(str(error)) from None
        if path.suffix.lower() in _PLAIN and not text.endswith("\n"):
            raise _NotYet("its last line has no end, so it may be cut off")
        if (digest := hashlib.sha256(data).hexdigest()[:32]) in self.hashes:
            raise InputError("it repeats a file that was read before")
        table = parse_reports(text, settings.scenario.text.decimal, _TIME)
        if "time" not in table.headers:
            raise InputError(
                f"no column for time; found: {', '.join(table.unused)[:200] or 'no other'}"
            )
        quantity = choose_quantity({key for _, row in table.rows for key in row}, None)
        rows = [(line, row) for line, row in table.rows if quantity in row]
        values = np.array([row[quantity] for _, row in rows])
        real = are_readings(quantity, values, notes)
        rows = [row for row, is_real in zip(rows, real, strict=True) if is_real]
        gain_db = to_gain_db(quantity, values[real], Conventions(), settings.scenario, [])
        offset_db = self._rsrp_offset_db(power_w) * (quantity == "rsrp_dbm")

        readings, times_s = [], self._times_s(rows, now_s)
        ahead = [
            (line, row)
            for line, row in rows
            if times_s[row.get("time", "")] > now_s + settings.period_s
        ]
        if ahead:
            line, row = ahead[0]
            cause = f"line {line}: the time {row['time']} lies ahead; see time_zone"
            if len(ahead) == len(rows):
                raise InputError(cause)
            notes.append(f"{path.name}: {len(ahead)} rows are skipped, such as {cause}")
        for (line, row), gain in zip(rows, gain_db.tolist(), strict=True):
            if "receiver" not in row or row.get("demand_mbps", 0) < 0:
                raise InputError(f"line {line}: needs a receiver, and no negative demand")
            r, time_s = network.radio_index.get(row.get("radio", "")), times_s[row.get("time", "")]
            if r is not None and -settings.period_s <= now_s - time_s < self._stale_s:
                readings.append(
                    _Reading(
                        r, row["receiver"], gain + offset_db[r], row.get("demand_mbps"), time_s
                    )
                )
        if unused := len(rows) - len(readings) - len(ahead):
            notes.append(f"{path.name}: {unused} rows are stale, or of other radios")
        self.hashes.append(digest)
        return readings

    def _times_s(self, rows: list[tuple[int, dict]], now_s: float) -> dict[str, float]:
        lines = {row.get("time", ""): line for line, row in reversed(rows)}
        day_first, times_s = is_day_first(lines, self._settings.scenario.load.date_order), {}
        for stamp, line in lines.items():
            with located(f"line {line}"):
                moment: datetime = read_timestamp(stamp, day_first)
            # When clocks go back, a local time has two meanings. Take the last that has passed.
            zone = moment.tzinfo or zone_of(self._settings.time_zone)
            both_s = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            latest_s = now_s + min(self._settings.period_s, _CLOCK_ERROR_S)
            times_s[stamp] = min(
                both_s, key=lambda time_s: (time_s > latest_s, abs(time_s - now_s))
            )
        return times_s

    def _rsrp_offset_db(self, power_w: np.ndarray) -> np.ndarray:
        """`[r]`: from a gain under the scenario's reference power, to one under the radio's own."""
        settings, max_w = self._settings, np.array([radio.max_w for radio in self._network.radios])
        usual_dbm = -to_gain_db("rsrp_dbm", np.zeros(1), Conventions(), settings.scenario, [])[0]
        own_dbm = np.array([radio.reference_dbm for radio in settings.radios], float)
        scaled_dbm = usual_dbm + 10 * np.log10(max_w / settings.scenario.radios.max_w)
        own_dbm = np.where(np.isnan(own_dbm), scaled_dbm, own_dbm)
        if settings.reference_follows_power:
            own_dbm += 10 * np.log10(np.where(power_w > 0, power_w, max_w) / max_w)
        return np.asarray(usual_dbm - own_dbm)

    def _gather(
        self, readings: list[_Reading], newest_s: float, account: dict[str, Any]
    ) -> Measurements | None:
        """Repeated reports of a pair are averaged in dB."""
        network, sites = self._network, len(self._network.sites)
        column, asked = dict(network.receiver_index), defaultdict[str, float](float)
        for reading in readings:
            column.setdefault(reading.receiver, len(column))
            if reading.demand_mbps is not None:
                asked[reading.receiver] = reading.demand_mbps
        try:
            check_size(sites, len(network.radios), len(column) - sites)
        except InputError as error:
            account["notes"].append(str(error))
            return None
        if (newest_s := max((r.time_s for r in readings), default=newest_s)) == -np.inf:
            return None
        total, count = np.zeros((2, len(network.radios), len(column)))
        where = tuple(
            np.array([(r.radio, column[r.receiver]) for r in readings], int).reshape(-1, 2).T
        )
        np.add.at(total, where, [reading.gain_db for reading in readings])
        np.add.at(count, where, 1)
        gain_db = np.where(count > 0, total / np.maximum(count, 1), -np.inf)
        usual_mbps = self._settings.scenario.ues.classes[0].demand_mbps
        demand_mbps = np.array([asked.get(name, usual_mbps) for name in list(column)[sites:]])
        account["ues"] = len(demand_mbps)
        return Measurements(gain_db[:, :sites], gain_db[:, sites:], demand_mbps, newest_s)

    def _move(self, path: Path, where: str) -> None:
        with suppress(OSError):
            if self._may_write:
                (folder := self._folder / where).mkdir(exist_ok=True)
                path.replace(folder / f"{time.time_ns()}-{path.name[-200:]}")
                for old in sorted(entry.name for entry in os.scandir(folder))[:-KEPT_FILES]:
                    (folder / old).unlink()
        if path.exists():
            self._left.add((path, _changed_s(path)))


def _changed_s(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return -np.inf


def _age_s(path: Path) -> float:
    return abs(time.time() - _changed_s(path))
