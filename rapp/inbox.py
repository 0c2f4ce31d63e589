"""The inbox: files of reports, each read once, and none allowed to stop the loop."""

import hashlib
import os
import time
import warnings
from collections import defaultdict
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError, InputWarning
from iabgym.instance import Instance, check_size
from iabgym.io.packing import only_part, parts_of
from iabgym.io.reading_tables import MAX_CSV_MB, NoRows, Skips
from iabgym.io.roles import ID_JOINT
from iabgym.io.text import decode
from iabgym.io.workbooks import as_table
from iabgym.rapp.config import Settings
from iabgym.scenarios import Scenario
from iabgym.scenarios.importing.flags import with_keys_for_flags
from iabgym.scenarios.importing.readings import Conventions, are_readings, to_gain_db
from iabgym.scenarios.importing.report_tables import Report, ReportTable
from iabgym.scenarios.importing.timestamps import Times, zone_of

READ, SET_ASIDE = "read", "set-aside"
KEPT_FILES = 1_000  # in each of those two folders, and as hashes against repeats
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", "~")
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
    beam: str
    gain_db: float
    demand_mbps: float | None
    time_s: float


class _NotYet(InputError):
    """The file may still be being written."""


def usual_reference_dbm(scenario: Scenario) -> float:
    """Return the power of the reference signal behind an RSRP, at the scenario's `max_w`."""
    return -float(to_gain_db("rsrp_dbm", np.zeros(1), Conventions(), scenario, [])[0])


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
                account["set_aside"][path.name] = with_keys_for_flags(
                    str(error).removeprefix(f"{path}: ")
                )[:500]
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
        settings = self._settings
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
        table = ReportTable(text, settings.text, None, timed=True)
        reports = [report for report in table.reports() if report.value is not None]
        notes += [f"{path.name}: {note}" for note in table.notes if note.startswith("WARNING")]
        if not reports:
            raise NoRows("no row has a value")
        values = np.array([report.value for report in reports])
        real = are_readings(table.quantity, values, notes)
        reports = list(compress(reports, real))
        gain_db = to_gain_db(table.quantity, values[real], Conventions(), settings.scenario, [])
        offset_db = self._rsrp_offset_db(power_w) * (table.quantity == "rsrp_dbm")

        readings, skips, radios = [], Skips(), self._radios(reports)
        times_s = self._times_s(reports, now_s, skips)
        for (line, site, radio, receiver, beam, _, row), gain in zip(
            reports, gain_db.tolist(), strict=True
        ):
            if (time_s := times_s.get(row.get("time", ""))) is None:
                continue
            if time_s > now_s + settings.period_s:
                skips.add(line, "whose time lies ahead (see time_zone)")
            elif (r := radios[site, radio]) is None or now_s - time_s >= self._stale_s:
                skips.add(line, "that are stale, or of other radios,")
            else:
                demand_mbps = row.get("demand_mbps")
                readings.append(
                    _Reading(r, receiver, beam, gain + offset_db[r], demand_mbps, time_s)
                )
        if min(times_s.values()) > now_s + settings.period_s:
            line, time = reports[0].line, reports[0].row.get("time")
            raise InputError(f"line {line}: the time {time} lies ahead; see time_zone")
        notes += [f"{path.name}: {note}" for note in skips.notes]
        self.hashes.append(digest)
        return readings

    def _radios(self, reports: list[Report]) -> dict[tuple[str, str], int | None]:
        """By site and id. Where ids count within a site, the config must call them SITE-ID."""
        index, radios, site_of = self._network.radio_index, {}, dict[int | None, str]()
        for site, radio in dict.fromkeys((report.site, report.radio) for report in reports):
            radios[site, radio] = r = index.get(site + ID_JOINT + radio, index.get(radio))
            if site and r is not None and site_of.setdefault(r, site) != site:
                raise InputError(
                    f"{radio!r} stands under the sites {site_of[r]!r} and {site!r}; "
                    f"call the radios as {site + ID_JOINT + radio!r} in the config"
                )
        return radios

    def _times_s(self, reports: list[Report], now_s: float, skips: Skips) -> dict[str, float]:
        """Of the stamps that can be read."""
        settings, times_s = self._settings, dict[str, float]()
        stamps = [report.row.get("time", "") for report in reports]
        times = Times(set(stamps), settings.scenario.load.date_order, settings.text.time_format)
        latest_s = now_s + min(settings.period_s, _CLOCK_ERROR_S)
        for report, stamp in zip(reports, stamps, strict=True):
            if stamp in times_s:
                continue
            try:
                moment = times.read(stamp)
            except InputError as error:
                skips.add_bad(f"line {report.line}", error)
                continue
            # When clocks go back, a local time has two meanings. Take the last that has passed.
            zone = moment.tzinfo or zone_of(settings.time_zone)
            both_s = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            times_s[stamp] = min(
                both_s, key=lambda time_s: (time_s > latest_s, abs(time_s - now_s))
            )
        skips.check(len(reports))
        return times_s

    def _rsrp_offset_db(self, power_w: np.ndarray) -> np.ndarray:
        """Return `[r]`, the dB that correct a gain for each radio's own reference power."""
        settings, max_w = self._settings, np.array([radio.max_w for radio in self._network.radios])
        usual_dbm = usual_reference_dbm(settings.scenario)
        own_dbm = np.array([radio.reference_dbm for radio in settings.radios], float)
        scaled_dbm = usual_dbm + 10 * np.log10(max_w / settings.scenario.radios.max_w)
        own_dbm = np.where(np.isnan(own_dbm), scaled_dbm, own_dbm)
        if settings.reference_follows_power:
            own_dbm += 10 * np.log10(np.where(power_w > 0, power_w, max_w) / max_w)
        return np.asarray(usual_dbm - own_dbm)

    def _gather(
        self, readings: list[_Reading], newest_s: float, account: dict[str, Any]
    ) -> Measurements | None:
        """Repeated reports of a pair are averaged in dB, and a radio's best beam counts."""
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
        by_beam = defaultdict[tuple[int, int, str], list[float]](list)
        for reading in readings:
            by_beam[reading.radio, column[reading.receiver], reading.beam].append(reading.gain_db)
        gain_db = np.full((len(network.radios), len(column)), -np.inf)
        for (r, v, _), own in by_beam.items():
            gain_db[r, v] = max(gain_db[r, v], sum(own) / len(own))
        if repeats := len(readings) - len(by_beam):
            account["notes"].append(f"{repeats} repeated reports are averaged in dB")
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
