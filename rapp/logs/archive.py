"""Old report files, read by the live loop's reader and sorted into hours.

As in the running rApp, the UEs of an hour's last period stand for that hour. A period in which UEs
hardly ever report does not count, so sites may report at other minutes than UEs do.
"""

import math
import re
import time
import warnings
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from itertools import groupby
from pathlib import Path

from iabgym.errors import InputError, InputWarning, located, unknown, warn
from iabgym.io.reading_tables import NoRows
from iabgym.io.text import decode
from iabgym.rapp import journal
from iabgym.rapp.config import HOUR_S, MILLIWATT, Settings
from iabgym.rapp.logs.measurements import (
    SET_ASIDE,
    WITHOUT_VALUE,
    Measured,
    Measurements,
    Remarks,
    ReportReader,
    is_finished,
    table_bytes,
    worded_for_config,
)
from iabgym.scenarios.importing.report_tables import ReportTable
from iabgym.scenarios.importing.timestamps import EPOCH_NOTE, is_epoch, zone_of

_RARE = 0.1  # of the hours of the UEs' most usual period: one with fewer is not theirs
_WHILE_SAVING = "from while the rApp had radios asleep or turned down"
_MANY_MISSED = 0.25  # of the UEs that are kept: more that are left out deserve a warning


@dataclass
class _Hour:
    """The values of one hour that may be kept, and what is needed to choose among them."""

    of_sites: list[Measured] = field(default_factory=list)
    of_ues: list[Measured] = field(default_factory=list)  # from their last period
    site_rows: int = 0
    site_periods: set[int] = field(default_factory=set)
    ue_rows: Counter[int] = field(default_factory=Counter)  # by period
    ues: set[str] = field(default_factory=set)  # of all periods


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
        InputError: A file cannot be read, or has reports for a radio that the config lacks.
    """

    def __init__(self, settings: Settings, paths: Iterable[Path]) -> None:
        self._settings, self._zone = settings, zone_of(settings.time_zone)
        self.files = list(dict.fromkeys(file for path in paths for file in self._files_in(path)))
        self._reader = ReportReader(settings, settings.network(), cache(self._all_stamps))
        self._saving = _Saving(settings)
        self._period_s = min(settings.period_s, HOUR_S)
        self._read = defaultdict[int, _Hour](_Hour)  # by the Unix time of its start
        self._notes = defaultdict[str, list[str]](list)  # by their words without numbers
        self.hours: dict[datetime, Measurements] = {}
        self.used_rows, self.dropped_rows = 0, Counter[str]()
        for path in self.files:
            self._sort(self._values_in(path))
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

    def _text_of(self, path: Path) -> str:
        return decode(table_bytes(path), path, self._settings.scenario.text.encoding)

    def _all_stamps(self) -> set[str]:
        """Return one time stamp for each date that any file has."""
        by_date: dict[str, str] = {}
        for path in self.files:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):  # in its turn
                table = ReportTable(self._text_of(path), self._settings.text, None, timed=True)
                stamps = (report.row.get("time", "") for report in table.reports())
                by_date |= {re.sub(r"[ T]\d+:.*", "", stamp): stamp for stamp in set(stamps)}
        return set(by_date.values())

    def _values_in(self, path: Path) -> list[Measured]:
        """Return a file's values, and keep its warnings for later."""
        network, remarks, measured = self._reader.network, Remarks(), []
        full_w = network.levels_w[:, -1]
        with located(path), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                with suppress(NoRows):
                    text = self._text_of(path)
                    measured = self._reader.read(text, time.time(), lambda _: full_w, remarks)
            except InputError as error:
                raise InputError(worded_for_config(error)) from None
            if stray := next((one for one in measured if one.radio is None), None):
                cause = unknown("radio", stray.radio_id, network.radio_index)
                raise InputError(
                    f"line {stray.line}: {cause}. List it in the config, or drop its rows"
                )
        notes = [*(str(one.message) for one in caught), *remarks.notes, *remarks.skips.notes]
        if not measured and (empty := remarks.dropped[WITHOUT_VALUE]):
            notes.append(f"{empty:,} rows without a value were skipped, which leaves no report")
        has_zone = "time_zone" in self._settings.model_fields_set
        if measured and not has_zone and is_epoch(measured[0].time):
            notes.append(EPOCH_NOTE.format(zone=self._settings.time_zone))
        for note in notes:
            words = worded_for_config(note.removeprefix("WARNING: ").removeprefix(f"{path}: "))
            self._notes[re.sub(r"'.*'|-?\d[\d.,]*", "", words)].append(f"{path}: {words}")
        self.dropped_rows += remarks.dropped
        return measured

    def _sort(self, measured: list[Measured]) -> None:
        """Add a file's values to their hours."""
        for _, values in groupby(measured, lambda one: one.line):
            first = (row := list(values))[0]
            if first.time_s in self._saving:
                self.dropped_rows[_WHILE_SAVING] += 1
                continue
            offset = datetime.fromtimestamp(first.time_s, self._zone).utcoffset()
            into_hour_s = (first.time_s + (offset.total_seconds() if offset else 0)) % HOUR_S
            hour = self._read[round(first.time_s - into_hour_s)]
            period = math.floor(into_hour_s / self._period_s)
            if first.receiver in self._reader.network.receiver_index:
                hour.of_sites += row
                hour.site_rows += 1
                hour.site_periods.add(period)
                continue
            if period > (last := max(hour.ue_rows, default=-1)):
                hour.of_ues = []
            hour.of_ues += row if period >= last else []
            hour.ue_rows[period] += 1
            hour.ues.add(first.receiver)

    def _choose(self) -> None:
        """Fill in `hours`, and warn of what that leaves out."""
        seen = Counter(period for hour in self._read.values() for period in hour.ue_rows)
        usual = {period for period, hours in seen.items() if hours >= _RARE * max(seen.values())}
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
                self.dropped_rows["of hours that are not kept"] += (
                    hour.site_rows + hour.ue_rows.total()
                )
                continue
            last = max([-1, *hour.ue_rows, *hour.site_periods & usual])
            values = hour.of_sites + hour.of_ues * (last in hour.ue_rows)
            start, account = datetime.fromtimestamp(start_s, self._zone), {"notes": list[str]()}
            if (measured := self._reader.gather(values, start_s, account)) is None:
                raise InputError(f"the reports of {start:%Y-%m-%d %H:%M}: {account['notes'][0]}")
            self.hours[start], missed = measured, missed + len(hour.ues) - len(measured.demand_mbps)
            self.used_rows += hour.site_rows + hour.ue_rows[last]
            self.dropped_rows["before their hour's last period"] += (
                hour.ue_rows.total() - hour.ue_rows[last]
            )
        if missed > _MANY_MISSED * sum(len(one.demand_mbps) for one in self.hours.values()):
            warn(
                f"{missed:,} UEs reported in an hour but not in its last {self._period_s:g} s, and "
                "are left out. If UEs report less often than that, set period_s to their interval"
            )
