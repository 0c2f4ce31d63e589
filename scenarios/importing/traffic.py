"""Traffic files folded into a normalised week from Monday 00:00."""

import glob
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np

from iabgym.errors import InputError, located, warn
from iabgym.io.reading_tables import tidy
from iabgym.reports import WEEK
from iabgym.scenarios.importing.moments import is_day_first, is_epoch, read_moment, zone_of
from iabgym.scenarios.importing.traffic_files import Traffic, read_traffic
from iabgym.scenarios.settings import Load, Text

MAX_FILES = 10_000


def read_profile(load: Load, text: Text) -> tuple[float, ...]:
    """168 values, of which the greatest is 1."""
    paths = _expand(load.files)
    files = {path: read_traffic(path, load, text) for path in paths}
    place = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    with located(place):
        squares = set().union(*(file.squares for file in files.values()))
        if absent := sorted(set(load.squares) - squares):
            raise InputError(f"no rows for square {', '.join(absent)}")
        weeks = [file.week for file in files.values() if file.week is not None]
        if weeks and len(files) > 1:
            raise InputError("a file of 168 hourly values cannot be joined with others")
        week = np.array(weeks[0]) if weeks else _fold(list(files.values()), load, place)
        if not np.nan_to_num(week).any():
            raise InputError("holds no load above 0")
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
            found = [
                str(p) for p in Path(name).iterdir() if p.suffix.lower() in (".csv", ".tsv", ".txt")
            ]
        else:
            found = [name] if Path(name).exists() else glob.glob(name)  # noqa: PTH207
        if not found:
            raise InputError(f"{name}: cannot be read: No such file, or none that holds traffic")
        paths += sorted(found)
    if len(paths) > MAX_FILES:
        raise InputError(f"{len(paths):,} traffic files is past the limit of {MAX_FILES:,}")
    return list(dict.fromkeys(paths))


def _fold(files: list[Traffic], load: Load, place: str) -> np.ndarray:
    """The mean of the samples in each hour of the week; NaN where there is none."""
    stamps = {stamp: tidy(stamp).lstrip("\ufeff") for file in files for stamp in file.totals}
    day_first = is_day_first(stamps.values(), load.date_order)
    zone = load.time_zone
    if zone is None and any(map(is_epoch, stamps.values())):
        zone = "Europe/Rome" if any(file.from_milan for file in files) else "UTC"
        warn(f"{place}: epoch times are read in the time zone {zone}; --time-zone sets another")
    local = zone_of(zone) if zone else None
    totals: dict[datetime, float] = defaultdict(float)
    for file in files:
        for stamp, total in file.totals.items():
            totals[read_moment(stamps[stamp], day_first)] += total
    sums, counts = np.zeros(WEEK), np.zeros(WEEK)
    for moment, total in totals.items():
        if moment.tzinfo and local:
            moment = moment.astimezone(local)
        sums[24 * moment.weekday() + moment.hour] += total
        counts[24 * moment.weekday() + moment.hour] += 1
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _fill(week: np.ndarray) -> np.ndarray:
    known = week.reshape(7, 24)
    days = known.copy()
    for wanted, source in ((slice(5), slice(5)), (slice(5, 7), slice(5, 7)), (slice(7), slice(7))):
        count = np.isfinite(known[source]).sum(axis=0)
        mean = np.nansum(known[source], axis=0) / np.where(count > 0, count, np.nan)
        days[wanted] = np.where(np.isnan(days[wanted]), mean, days[wanted])
    hours = np.flatnonzero(np.isfinite(days))
    return np.asarray(np.interp(np.arange(WEEK), hours, days.flat[hours], period=WEEK))
