"""Traffic files folded into a normalised week from Monday 00:00."""

import glob
import logging
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from iabgym.errors import InputError, reading, warn
from iabgym.io.packing import Part, parts_of
from iabgym.io.reading_tables import Skips
from iabgym.reports import WEEK
from iabgym.scenarios.importing.timestamps import (
    Times,
    count_hours_from_1,
    is_epoch,
    zone_of,
)
from iabgym.scenarios.importing.traffic_files import MAX_TRAFFIC_MB, read_traffic
from iabgym.scenarios.importing.traffic_series import Traffic
from iabgym.scenarios.settings import Load, Text

MAX_FILES = 10_000

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".bz2", ".xz", ".zip")
_OUTLIER = 100  # times the ninth decile


def read_profile(load: Load, text: Text) -> tuple[float, ...]:
    """168 values, of which the greatest is 1."""
    parts = [part for path in _expand(load.files) for part in _tables_in(path)]
    files = {part.name: read_traffic(part, load, text) for part in parts}
    paths = list(files)
    place = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    for taken in dict.fromkeys(file.taken for file in files.values()):
        logging.getLogger("iabgym").info("%s: %s", place, taken)
    with reading(place):
        squares = set().union(*(file.squares for file in files.values()))
        if absent := sorted(set(load.squares) - squares):
            raise InputError(f"no rows for square {', '.join(absent)}")
        weeks = [file.week for file in files.values() if file.week is not None]
        if weeks and len(files) > 1:
            raise InputError("a file of 168 hourly values cannot be joined with others")
        week = np.array(weeks[0]) if weeks else _fold(files, load, text)
        if not np.nan_to_num(week).any():
            raise InputError("holds no load above 0")
        if np.nanmax(week) > _OUTLIER * np.percentile(week[week > 0], 90, method="lower"):
            warn(f"hour {np.nanargmax(week)} dwarfs the rest; a placeholder may be among its loads")
    if missing := int(np.isnan(week).sum()):
        warn(
            f"{place}: {missing} of {WEEK} hours have no data; each takes the mean of that hour on "
            "days of its kind (working or weekend), else on any day, else lies between "
            "its neighbours"
        )
    week = _fill(week)
    return tuple((week / week.max()).round(9).tolist())


def _expand(names: tuple[str, ...]) -> list[str]:
    paths = []
    for name in names:
        if Path(name).is_dir():
            found = [str(p) for p in Path(name).iterdir() if p.suffix.lower() in _SUFFIXES]
        else:
            found = [name] if Path(name).exists() else glob.glob(name)  # noqa: PTH207
        if not found:
            raise InputError(f"{name}: cannot be read: No such file, or none that holds traffic")
        paths += sorted(found)
    if len(paths) > MAX_FILES:
        raise InputError(f"{len(paths):,} traffic files is past the limit of {MAX_FILES:,}")
    return list(dict.fromkeys(paths))


def _tables_in(path: str) -> list[Part]:
    parts = parts_of(path, MAX_TRAFFIC_MB)
    return [part for part in parts if part.path.suffix.lower() in _SUFFIXES] or parts


def _fold(files: dict[str, Traffic], load: Load, text: Text) -> np.ndarray:
    """The mean of the samples in each hour of the week; NaN where there is none."""
    stamps = {stamp for file in files.values() for stamp in file.samples}
    times = Times(sorted(stamps), load.date_order, text.time_format)
    zone = load.time_zone
    if zone is None and not text.time_format and any(map(is_epoch, stamps)):
        zone = "Europe/Rome" if any(file.from_milan for file in files.values()) else "UTC"
        warn(f"epoch times are read in the time zone {zone}; --time-zone sets another")
    local = zone_of(zone) if zone else None
    if ends := count_hours_from_1(stamps) or any(file.ends for file in files.values()):
        warn("each time is read as the end of its period, so that 24:00 ends the day's last hour")
    totals: dict[datetime, float] = defaultdict(float)
    by_squares: dict[frozenset[str], dict[datetime, float]] = {}
    for name, file in files.items():
        with reading(name):
            own = _by_moment(file, times, timedelta(seconds=ends))
            alike = [s for s in by_squares if s & file.squares or s == file.squares]
            earlier = {m: by_squares[s][m] for s in alike for m in own if m in by_squares[s]}
            if repeated := bool(earlier) and all(own[m] == earlier[m] for m in earlier):
                warn(f"{len(earlier):,} times repeat those of another file, and count once")
            elif earlier:
                warn(
                    f"{len(earlier):,} times stand in another file with other loads, and are added"
                )
        by_squares.setdefault(file.squares, {}).update(own)
        for moment, total in own.items():
            totals[moment] += 0 if repeated and moment in earlier else total
    if len(totals) > 1 and not any(moment.hour or moment.minute for moment in totals):
        warn("has no time of day but midnight, so the load is flat over each day")
    sums, counts = np.zeros(WEEK), np.zeros(WEEK)
    for moment, total in totals.items():
        if moment.tzinfo and local:
            moment = moment.astimezone(local)
        sums[24 * moment.weekday() + moment.hour] += total
        counts[24 * moment.weekday() + moment.hour] += 1
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _by_moment(file: Traffic, times: Times, shift: timedelta) -> dict[datetime, float]:
    skips, totals = file.skips or Skips(), defaultdict[datetime, float](float)
    for stamp, (total, line) in file.samples.items():
        try:
            totals[times.read(stamp) - shift] += total
        except InputError as error:
            skips.add_bad(f"line {line}", error)
    skips.check(file.rows if totals else 0)
    skips.warn()
    return totals


def _fill(week: np.ndarray) -> np.ndarray:
    known = week.reshape(7, 24)
    days = known.copy()
    for wanted, source in ((slice(5), slice(5)), (slice(5, 7), slice(5, 7)), (slice(7), slice(7))):
        count = np.isfinite(known[source]).sum(axis=0)
        mean = np.nansum(known[source], axis=0) / np.where(count > 0, count, np.nan)
        days[wanted] = np.where(np.isnan(days[wanted]), mean, days[wanted])
    hours = np.flatnonzero(np.isfinite(days))
    return np.asarray(np.interp(np.arange(WEEK), hours, days.flat[hours], period=WEEK))
