"""The inbox: files of reports, each read once, and none allowed to stop the loop."""

import hashlib
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.io.reading_tables import NoRows, read_table_bytes
from iabgym.io.text import decode
from iabgym.rapp.config import Settings
from iabgym.rapp.files import make_folder
from iabgym.rapp.journal import warnings_noted
from iabgym.rapp.logs.measurements import (
    READ,
    ROW,
    SET_ASIDE,
    Measurements,
    PowerAt,
    ReportReader,
    at_last_places,
    is_finished,
    times_by_ue,
    worded_for_config,
)
from iabgym.scenarios.importing.reported_ues import HOUR_S, intervals_s

_KEPT_HASHES = 1_000  # against repeats
_MOVED = re.compile(r"\d{19}-")  # a moved file's name begins with the time in nanoseconds
_OUTDATED = 0.1  # of the UEs: so many may have reported before a change of the powers
_PLAIN = (".csv", ".tsv", ".txt")


class _NotYet(InputError):
    """The file may still be being written."""


class Inbox:
    """The folder into which report files arrive.

    Unless it `may_write`, files stay where they are, for a live rApp to read. `hashes` are those of
    the files read before, by which repeats are refused.
    """

    def __init__(
        self, settings: Settings, network: Instance, hashes: list[str], may_write: bool
    ) -> None:
        self.hashes, self._may_write = hashes, may_write
        self._left: set[tuple[Path, float]] = set()  # files that were read and not moved
        self._settings, self._folder = settings, Path(settings.inbox)
        self._reader = ReportReader(settings, network)
        self._stale_s = settings.stale_after * settings.period_s
        self._present = np.empty(0, ROW)  # the last rows of the UEs that have not left
        self._times_s: dict[int, set[float]] = {}  # of each UE's recent reports

    def take(self, now_s: float, power_at: PowerAt) -> tuple[Measurements | None, dict[str, Any]]:
        """Read all new files, and move them away.

        Return the measurements, or None if there is no fresh one, and an account of each file for
        the journal.
        """
        fresh = [np.empty(0, ROW)]
        account: dict[str, Any] = {"files": [], "waiting": [], "set_aside": {}, "notes": []}
        newest_s = -np.inf
        for path in self._new_files(account):
            notes: list[str] = []
            try:
                with warnings_noted(notes):
                    fresh.append(self._read(path, now_s, power_at))
                account["files"].append(path.name)
            except NoRows:  # nobody is there, as at night
                account["files"].append(path.name)
                if (age_s := _age_s(path)) < self._stale_s:
                    newest_s = max(newest_s, now_s - age_s)
            except Exception as error:  # whatever a file does, the loop goes on
                if isinstance(error, _NotYet) and _age_s(path) < self._stale_s:
                    account["waiting"].append(path.name)
                    continue
                account["set_aside"][path.name] = worded_for_config(
                    str(error).removeprefix(f"{path}: ")
                )[:500]
            account["notes"] += [
                f"{path.name}: {worded_for_config(note.removeprefix(f'{path}: '))}"
                for note in notes
            ]
            self._move(path, SET_ASIDE if path.name in account["set_aside"] else READ)
        del self.hashes[:-_KEPT_HASHES]
        rows = np.concatenate(fresh)
        if (newest_s := float(rows["time_s"].max()) if len(rows) else newest_s) == -np.inf:
            return None, account
        try:
            measured = self._measured(rows, newest_s, account["notes"])
        except InputError as error:
            account["notes"].append(str(error))
            return None, account
        return measured, account | {"ues": len(measured.demand_mbps)}

    def _measured(self, fresh: np.ndarray, newest_s: float, notes: list[str]) -> Measurements:
        """Return the measurements of the fresh rows, and of UEs whose next report is not due."""
        reported, known = times_by_ue(fresh), self._times_s
        silent = intervals_s({ue: known[ue] for ue in known.keys() - reported.keys()})
        staying = [ue for ue, stay_s in silent.items() if newest_s < max(known[ue]) + stay_s]
        earlier, rows = self._present, at_last_places(fresh)
        if left_out := len(fresh) - len(rows):
            notes.append(f"{left_out} values are left out, as their UEs have moved on")
        self._present = np.concatenate([earlier[np.isin(earlier["receiver"], staying)], rows])
        for ue, own_s in reported.items():
            known.setdefault(ue, set()).update((min(own_s), max(own_s)))
        recent = {ue: {t for t in known[ue] if t > newest_s - 2 * HOUR_S} for ue in known}
        self._times_s = {ue: own_s for ue, own_s in recent.items() if own_s}
        # A sounding lasts until nearly all UEs have been measured at its powers.
        last_s = sorted(max(known[ue]) for ue in (*staying, *reported)) or [newest_s]
        oldest_s = fresh["time_s"].min(initial=last_s[int(_OUTDATED * len(last_s))])
        return self._reader.gather(self._present, newest_s, notes)._replace(oldest_s=oldest_s)

    def _new_files(self, account: dict[str, Any]) -> list[Path]:
        try:
            paths = sorted(filter(is_finished, self._folder.iterdir()))
        except OSError as error:
            account["notes"].append(f"the inbox cannot be read: {error.strerror}")
            return []
        self._left &= {(path, _changed_s(path)) for path in paths}
        return [path for path in paths if (path, _changed_s(path)) not in self._left]

    def _read(self, path: Path, now_s: float, power_at: PowerAt) -> np.ndarray:
        """Return a file's fresh values for the inventory's radios, and warn of the others.

        Raises _NotYet if the file may be incomplete, NoRows if it has no values, and InputError if
        it cannot be used.
        """
        settings = self._settings
        if _age_s(path) < settings.settle_s:
            raise _NotYet("it is still changing")
        try:
            data = read_table_bytes(path)
            text = decode(data, path, settings.scenario.text.encoding)
        except InputError as error:
            raise _NotYet(str(error)) from None
        if path.suffix.lower() in _PLAIN and not text.endswith("\n"):
            raise _NotYet("its last line has no end, so it may be cut off")
        if (digest := hashlib.sha256(data).hexdigest()[:32]) in self.hashes:
            raise InputError("it repeats a file that was read before")
        table = self._reader.table_of(text)
        rows, skips = self._reader.rows_of(table, now_s, power_at), table.table.skips
        is_ahead = rows["time_s"] > now_s + settings.period_s
        if len(rows) and is_ahead.all():
            time = next(iter(table.stamps))
            raise InputError(f"line {rows['line'][0]}: the time {time} lies ahead; see time_zone")
        is_other = ~is_ahead & ((rows["radio"] < 0) | (now_s - rows["time_s"] >= self._stale_s))
        skips.add_all(rows["line"][is_ahead].tolist(), "whose time lies ahead (see time_zone)")
        skips.add_all(rows["line"][is_other].tolist(), "that are stale, or of other radios,")
        skips.warn()
        if not len(rows):
            raise NoRows("no row has a value")
        self.hashes.append(digest)
        return np.asarray(rows[~is_ahead & ~is_other])

    def _move(self, path: Path, where: str) -> None:
        """Move a file into the subfolder `where`, or else remember not to read it again."""
        with suppress(OSError):
            if self._may_write:
                make_folder(folder := self._folder / where)
                path.replace(folder / f"{time.time_ns()}-{path.name[-200:]}")
                if kept := self._settings.keep_files:
                    for old in moved_files(folder)[:-kept]:
                        old.unlink()
        if path.exists():
            self._left.add((path, _changed_s(path)))


def moved_files(folder: Path) -> list[Path]:
    """Return the files that an rApp has moved into this folder of its inbox, oldest first."""
    return sorted(path for path in folder.glob("*") if _MOVED.match(path.name))


def _changed_s(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return -np.inf


def _age_s(path: Path) -> float:
    return abs(time.time() - _changed_s(path))
