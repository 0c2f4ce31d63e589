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
from iabgym.io.reading_tables import NoRows
from iabgym.io.text import decode
from iabgym.rapp.config import Settings
from iabgym.rapp.files import make_folder
from iabgym.rapp.journal import warnings_noted
from iabgym.rapp.logs.measurements import (
    READ,
    SET_ASIDE,
    WITHOUT_VALUE,
    Measured,
    Measurements,
    PowerAt,
    Remarks,
    ReportReader,
    is_finished,
    table_bytes,
    worded_for_config,
)

_KEPT_HASHES = 1_000  # against repeats
_MOVED = re.compile(r"\d{19}-")  # a moved file's name begins with the time in nanoseconds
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

    def take(self, now_s: float, power_at: PowerAt) -> tuple[Measurements | None, dict[str, Any]]:
        """Read all new files, and move them away.

        Return their fresh measurements, or None if there are none, and an account of each file for
        the journal.
        """
        readings: list[Measured] = []
        account: dict[str, Any] = {"files": [], "waiting": [], "set_aside": {}, "notes": []}
        newest_s = -np.inf
        for path in self._new_files(account):
            notes: list[str] = []
            try:
                with warnings_noted(notes):
                    readings += self._read(path, now_s, power_at, notes)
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
        return self._reader.gather(readings, newest_s, account), account

    def _new_files(self, account: dict[str, Any]) -> list[Path]:
        try:
            paths = sorted(filter(is_finished, self._folder.iterdir()))
        except OSError as error:
            account["notes"].append(f"the inbox cannot be read: {error.strerror}")
            return []
        self._left &= {(path, _changed_s(path)) for path in paths}
        return [path for path in paths if (path, _changed_s(path)) not in self._left]

    def _read(
        self, path: Path, now_s: float, power_at: PowerAt, notes: list[str]
    ) -> list[Measured]:
        """Return a file's fresh values for the inventory's radios, and add warnings to `notes`.

        Raises _NotYet if the file may be incomplete, NoRows if it has no values, and InputError if
        it cannot be used.
        """
        settings = self._settings
        if _age_s(path) < settings.settle_s:
            raise _NotYet("it is still changing")
        try:
            data = table_bytes(path)
            text = decode(data, path, settings.scenario.text.encoding)
        except InputError as error:
            raise _NotYet(str(error)) from None
        if path.suffix.lower() in _PLAIN and not text.endswith("\n"):
            raise _NotYet("its last line has no end, so it may be cut off")
        if (digest := hashlib.sha256(data).hexdigest()[:32]) in self.hashes:
            raise InputError("it repeats a file that was read before")
        skips = (remarks := Remarks()).skips
        try:
            measured = self._reader.read(text, now_s, power_at, remarks)
        finally:
            notes += remarks.notes
            if empty := remarks.dropped[WITHOUT_VALUE]:
                notes.append(f"{empty:,} rows {WITHOUT_VALUE} were skipped")
        if all(one.time_s > now_s + settings.period_s for one in measured):
            line, time = measured[0].line, measured[0].time
            raise InputError(f"line {line}: the time {time} lies ahead; see time_zone")
        readings = []
        for one in measured:
            if one.time_s > now_s + settings.period_s:
                skips.add(one.line, "whose time lies ahead (see time_zone)")
            elif one.radio is None or now_s - one.time_s >= self._stale_s:
                skips.add(one.line, "that are stale, or of other radios,")
            else:
                readings.append(one)
        notes += skips.notes
        self.hashes.append(digest)
        return readings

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
