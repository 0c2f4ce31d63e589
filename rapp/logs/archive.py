"""Old report files, read by the live loop's reader and sorted into hours.

An hour's UEs are those that are present together at its busiest moment (see `reported_ues`).
"""

import re
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import repack_fields

from iabgym.errors import InputError, located, unknown, warn
from iabgym.io.reading_tables import NoRows, read_table_text
from iabgym.rapp import journal
from iabgym.rapp.config import HOUR_S, MILLIWATT, Settings
from iabgym.rapp.logs.measurements import (
    SET_ASIDE,
    Measurements,
    ReportReader,
    at_last_places,
    is_finished,
    times_by_ue,
    worded_for_config,
)
from iabgym.scenarios.importing import reported_ues
from iabgym.scenarios.importing.report_tables import ReportTable
from iabgym.scenarios.importing.timestamps import EPOCH_NOTE, is_epoch, zone_of

_WHILE_SAVING = "from while the rApp had radios asleep or turned down"
_NOT_USED = "of UEs' earlier reports, or of UEs absent when their hour was busiest"
_TABLES = (".csv", ".tsv", ".xlsx", ".gz", ".bz2", ".xz", ".zip")
_MANY_MISSED = 0.25  # of the UEs that are kept: no more may be left out on a guess


@dataclass
class _Hour:
    """What the files hold of one hour, with an array from each file."""

    rows: list[np.ndarray] = field(default_factory=list)  # those that may be used
    reports: list[np.ndarray] = field(default_factory=list)  # the `receiver` and `time_s` of all
    lines: int = 0


class _Saving:
    """The times at which the config's rApp had radios asleep or turned down, by its journal."""

    def __init__(self, settings: Settings) -> None:
        network = settings.network()
        full_w = dict(zip(network.radio_index, network.levels_w[:, -1] - MILLIWATT, strict=True))
        self._lasts_s, periods = settings.stale_after * settings.period_s, []
        for entry in journal.entries(Path(settings.folder)):
            with suppress(ValueError, LookupError, TypeError):  # not a period's line
                saves = any(
                    watts is not None and watts < full_w.get(radio, 0)
                    for radio, watts in entry["confirmed"]["power_w"].items()
                    if radio not in entry.get("holds", ())
                )
                periods.append((datetime.fromisoformat(entry["time"]).timestamp(), saves))
        self._periods = sorted(periods)

    def __contains__(self, time_s: float) -> bool:
        if not (earlier := bisect_left(self._periods, (time_s,))):
            return False
        since_s, saves = self._periods[earlier - 1]
        return saves and time_s - since_s <= self._lasts_s


class Archive:
    """The reports in some files and folders, less those from while the rApp was saving energy.

    Those lack the sleeping radios, and their RSRPs are not of full power.

    Attributes:
        files: The files that were read.
        hours: The measurements of each hour that is kept, oldest first, by its local start.
        used_rows: The number of rows in those.
        dropped_rows: The numbers of the others, by the words that follow "rows" in a message.

    Raises:
        InputError: A file cannot be read, or has reports for a radio that the config lacks, or the
            files leave open how many UEs are present at once.
    """

    def __init__(self, settings: Settings, paths: list[Path]) -> None:
        self._settings, self._zone = settings, zone_of(settings.time_zone)
        self.files = list(dict.fromkeys(file for path in paths for file in self._files_in(path)))
        self._reader = ReportReader(settings, settings.network(), cache(self._all_stamps))
        self._saving = _Saving(settings)
        self._period_s = np.clip(settings.period_s, 2 * reported_ues.AT_ONCE_S, HOUR_S)
        self._read = defaultdict[int, _Hour](_Hour)  # by the Unix time of its start
        self._notes = defaultdict[str, list[str]](list)  # by their words without numbers
        self.hours: dict[datetime, Measurements] = {}
        self.used_rows, self.dropped_rows = 0, Counter[str]()
        self._read_files(named=paths)
        for first, *others in self._notes.values():
            warn(first + f" (and likewise in {len(others)} more files)" * bool(others))
        if rows := self.dropped_rows[_WHILE_SAVING]:
            warn(f"{rows:,} rows {_WHILE_SAVING} are left out. To use its history, give no files")
        self._choose()

    def _files_in(self, path: Path) -> Iterator[Path]:
        """Yield a file, or else the finished files in and below a folder, by their names."""
        if not path.is_dir():
            yield path
            return
        state = Path(self._settings.folder).resolve()

        def is_report(file: Path) -> bool:
            below = file.relative_to(path).parts[:-1]
            is_hidden = any(name.startswith((".", "__")) or name == SET_ASIDE for name in below)
            is_state = state != path.resolve() and state in file.resolve().parents[: len(below)]
            return is_finished(file) and not (is_hidden or is_state)

        if not (files := sorted(filter(is_report, path.rglob("*")))):
            raise InputError(f"{path}: holds no report file")
        yield from files

    def _table_of(self, path: Path) -> ReportTable:
        return self._reader.table_of(read_table_text(path, self._settings.text.encoding))

    def _all_stamps(self) -> set[str]:
        """Return one time stamp for each date that any file has."""
        by_date: dict[str, str] = {}
        for path in self.files:
            with suppress(InputError), journal.warnings_noted([]):  # they come in its turn
                stamps = self._table_of(path).read().stamps
                by_date |= {re.sub(r"[ T]\d+:.*", "", stamp): stamp for stamp in stamps}
        return set(by_date.values())

    def _read_files(self, named: list[Path]) -> None:
        """Read all `files`, but for those in a folder that are not logs, such as a README."""
        refusals: dict[Path, str] = {}
        for n, path in enumerate(self.files):
            notes, table = list[str](), None
            try:
                with located(path), journal.warnings_noted(notes), suppress(NoRows):
                    table = self._table_of(path)
                    self._sort(self._rows_of(table), n)
            except InputError as error:
                refusals[path] = worded_for_config(error)
                if table or path in named or path.suffix.lower() in _TABLES:
                    raise InputError(refusals[path]) from None
                notes = ["is skipped, as it is no table of reports"]
            for note in notes:
                words = worded_for_config(note.removeprefix(f"{path}: "))
                self._notes[re.sub(r"'.*'|-?\d[\d.,]*", "", words)].append(f"{path}: {words}")
        self.files = [path for path in self.files if path not in refusals]
        suffixes = {path.suffix for path in self.files}
        for path, refusal in refusals.items():  # one that is named like the logs is a bad log
            if not suffixes or (path.suffix in suffixes and path.stem.lower() != "readme"):
                raise InputError(refusal)

    def _rows_of(self, table: ReportTable) -> np.ndarray:
        """Return a table's values as measured at full power, and warn of those that it lacks."""
        settings, network = self._settings, self._reader.network
        rows = self._reader.rows_of(table, time.time(), lambda _: network.levels_w[:, -1])
        for stray in table.rows[rows["radio"] < 0][:1]:
            [name] = (name for (_, name), n in table.radios.items() if n == stray["radio"])
            cause = unknown("radio", name, network.radio_index)
            advice = "List it in the config, or drop its rows"
            raise InputError(f"line {stray['line']}: {cause}. {advice}")
        if "time_zone" not in settings.model_fields_set and is_epoch(next(iter(table.stamps), "")):
            warn(EPOCH_NOTE.format(zone=settings.time_zone))
        table.table.skips.warn()
        self.dropped_rows.update(table.table.skips.rows)
        return rows

    def _start_s(self, time_s: float) -> float:
        """Return the start of a time's local hour, or -inf if the rApp was then saving energy."""
        start = datetime.fromtimestamp(time_s // 1, self._zone).replace(minute=0, second=0)
        return -np.inf if time_s in self._saving else start.timestamp()

    def _sort(self, rows: np.ndarray, file: int) -> None:
        """Add the values of the file with this number to their hours."""
        times_s, at = np.unique(rows["time_s"], return_inverse=True)
        start_s = np.array([self._start_s(time_s) for time_s in times_s.tolist()])[at]
        order = np.argsort(start_s, kind="stable")
        starts_s, firsts = np.unique(start_s[order], return_index=True)
        rows["line"] += file << 32  # so that no two files share a line
        for hour_s, indices in zip(starts_s.tolist(), np.split(order, firsts)[1:], strict=True):
            lines = len(np.unique((part := rows[indices])["line"]))
            if hour_s == -np.inf:
                self.dropped_rows[_WHILE_SAVING] += lines
                continue
            hour, reports = self._read[round(hour_s)], repack_fields(part[["receiver", "time_s"]])
            hour.reports.append(reports[np.r_[True, reports[1:] != reports[:-1]]])
            hour.rows.append(self._of_last_periods(part))
            hour.lines += lines

    def _of_last_periods(self, rows: np.ndarray) -> np.ndarray:
        """Return the sites' rows, and each UE's from the period that ends with its last report."""
        last_s = reported_ues.last_times_s(rows, reported_ues.groups(rows["receiver"]))
        is_kept = (rows["receiver"] >= 0) | (rows["time_s"] > last_s - self._period_s)
        return np.asarray(rows[is_kept])

    def _ues_of(self, start_s: int) -> tuple[list[int], int]:
        """Return an hour's UEs, and how many others might be among them, as they reported once."""
        around = (self._read.get(start_s + n * HOUR_S, _Hour()) for n in (-1, 0, 1))
        reports = np.concatenate([part for hour in around for part in hour.reports])
        known_s = reported_ues.intervals_s(times_by_ue(reports))
        least_s = HOUR_S if self._period_s == HOUR_S else self._period_s - reported_ues.AT_ONCE_S
        stays_s = {
            ue: (min(times_s), max(times_s) + max(known_s.get(ue, 0), least_s))
            for ue, times_s in times_by_ue(np.concatenate(self._read[start_s].reports)).items()
        }
        ues = reported_ues.present_at_peak(stays_s)
        return ues, len(stays_s.keys() - known_s.keys() - {*ues})

    def _choose(self) -> None:
        """Fill in `hours`."""
        # Of an hour that the clock goes through twice, the second counts.
        local = {
            datetime.fromtimestamp(s, self._zone).replace(tzinfo=None): s
            for s in sorted(self._read)
        }
        kept_s, missed = set(list(local.values())[-(most := self._settings.most_history) :]), 0
        if len(local) > most:
            warn(f"only the last {most} of {len(local)} hours are kept (most_history)")
        for start_s, hour in sorted(self._read.items()):
            if start_s not in kept_s:
                self.dropped_rows["of hours that are not kept"] += hour.lines
                continue
            ues, in_doubt = self._ues_of(start_s)
            rows = self._of_last_periods(np.concatenate(hour.rows))
            rows = rows[(rows["receiver"] >= 0) | np.isin(rows["receiver"], ues)]
            rows, start = at_last_places(rows), datetime.fromtimestamp(start_s, self._zone)
            with located(f"the reports of {start:%Y-%m-%d %H:%M}"):
                self.hours[start] = self._reader.gather(rows, start_s, [])
            self.used_rows += (used := len(np.unique(rows["line"])))
            self.dropped_rows[_NOT_USED] += hour.lines - used
            missed += in_doubt
        kept = sum(len(hour.demand_mbps) for hour in self.hours.values())
        if missed > _MANY_MISSED * kept and "period_s" not in self._settings.model_fields_set:
            raise InputError(
                f"{missed:,} UEs report only once, at other times than the rest, which leaves open "
                "how many are present at once. Set the config's period_s to the time for which a "
                "UE stays. With period_s: 3600, every UE of an hour counts"
            )
