"""Traffic files folded into a normalised week from Monday 00:00."""

import glob
import logging
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from iabgym.errors import InputError, reading, warn
from iabgym.io.packing import Part, parts_of
from iabgym.reports import WEEK
from iabgym.scenarios.importing.series import Series, local_times
from iabgym.scenarios.importing.traffic_files import MAX_TRAFFIC_MB, read_traffic
from iabgym.scenarios.settings import Load, Text

MAX_FILES = 10_000

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".bz2", ".xz", ".zip")
_OUTLIER = 100  # times the ninth decile


def read_profile(load: Load, text: Text) -> tuple[float, ...]:
    """Return the load in each of the week's 168 hours, scaled so that the greatest is 1."""
    parts = [part for path in _expand(load.files) for part in _tables_in(path)]
    files = {part.name: read_traffic(part, load, text) for part in parts}
    paths = list(files)
    place = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    for taken in dict.fromkeys(taken for _, taken in files.values()):
        logging.getLogger("iabgym").info("%s: %s", place, taken)
    with reading(place):
        series = [file for file, _ in files.values() if isinstance(file, Series)]
        if absent := sorted(set(load.squares).difference(*(file.ids for file in series))):
            raise InputError(f"no rows for square {', '.join(absent)}")
        weeks = [file for file, _ in files.values() if isinstance(file, list)]
        if weeks and len(files) > 1:
            raise InputError("a file of 168 hourly values cannot be joined with others")
        week = np.array(weeks[0]) if weeks else _fold(series, load, text)
        if not np.nan_to_num(week).any():
            raise InputError("holds no load above 0")
        if np.nanmax(week) > _OUTLIER * np.percentile(week[week > 0], 90, method="lower"):
            raise InputError(
                f"hour {np.nanargmax(week)} of the week has over {_OUTLIER} times the usual peak, "
                "which would leave the others without UEs; empty any placeholder among its loads"
            )
    if missing := int(np.isnan(week).sum()):
        warn(
            f"{place}: {missing} of {WEEK} hours have no data; each takes the mean of that hour on "
            "days of its kind (working or weekend), else on any day, else lies between "
            "its neighbours"
        )
    week = _fill(week)
    return tuple((week / week.max()).round(9).tolist())


def _expand(names: tuple[str, ...]) -> list[str]:
    """Return the paths that files, folders and glob patterns stand for, without repeats."""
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


def _fold(files: list[Series], load: Load, text: Text) -> np.ndarray:
    """Return the mean of the samples in each hour of the week, or NaN where there is none."""
    times = local_times(files, load.time_zone, load.date_order, text.time_format, one_interval=True)
    totals: dict[datetime, float] = defaultdict(float)
    by_squares: dict[frozenset[str], dict[datetime, float]] = {}
    for file, moments in zip(files, times, strict=True):
        file_loads: dict[datetime, float] = defaultdict(float)
        for stamp, total in zip(file.rows["stamp"], file.rows["load"], strict=True):
            if stamp in moments:
                file_loads[moments[stamp]] += total
        with reading(file.name):
            alike = [s for s in by_squares if s & file.ids or s == file.ids]
            earlier = {m: by_squares[s][m] for s in alike for m in file_loads if m in by_squares[s]}
            if repeated := bool(earlier) and all(file_loads[m] == earlier[m] for m in earlier):
                warn(f"{len(earlier):,} times repeat those of another file, and count once")
            elif earlier:
                warn(
                    f"{len(earlier):,} times stand in another file with other loads, and are added"
                )
        by_squares.setdefault(file.ids, {}).update(file_loads)
        for moment, total in file_loads.items():
            totals[moment] += 0 if repeated and moment in earlier else total
    if len(totals) > 1 and not any(moment.hour or moment.minute for moment in totals):
        warn("has no time of day but midnight, so the load is flat over each day")
    hours = [24 * moment.weekday() + moment.hour for moment in totals]
    means = pd.Series(totals.values(), hours, float).groupby(level=0).mean()
    return np.asarray(means.reindex(range(WEEK)))


def _fill(week: np.ndarray) -> np.ndarray:
    """Fill gaps from the same hour of days of that kind, else of any day, else by interpolation."""
    known = pd.DataFrame(week.reshape(7, 24))
    days = known.fillna(known.groupby(known.index >= 5).transform("mean")).fillna(known.mean())
    hours = np.flatnonzero(days.notna())
    return np.asarray(np.interp(np.arange(WEEK), hours, days.to_numpy().flat[hours], period=WEEK))
