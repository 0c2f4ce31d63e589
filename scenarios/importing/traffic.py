"""Traffic files folded into a normalised week from Monday 00:00."""

import glob
import logging
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from iabgym.errors import InputError, reading, warn
from iabgym.io.packing import Part, parts_of
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.series import Series, local_times
from iabgym.scenarios.importing.traffic_files import MAX_TRAFFIC_MB, read_traffic
from iabgym.scenarios.settings import Load, Text

MAX_FILES, MAX_CELLS = 10_000, 500_000

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".bz2", ".xz", ".zip")
_OUTLIER = 100  # times the ninth decile
_WEEKEND = np.arange(WEEK) // DAY >= 5
_FITTING_ROUNDS = 50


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
    """Return the sum of the cells' mean loads in each hour of the week, or NaN if none has one."""
    times = local_times(files, load.time_zone, load.date_order, text.time_format, one_interval=True)
    moments = list(dict.fromkeys(moment for file in times for moment in file.values()))
    if len(moments) > 1 and not any(moment.hour or moment.minute for moment in moments):
        raise InputError(
            "has no time of day but midnight, so it cannot tell day from night; if a column holds "
            "the hour, name it with --column hour=HEADER"
        )
    samples = _samples(files, times, moments)
    if samples["cell"].max() >= MAX_CELLS:
        raise InputError(f"past the limit of {MAX_CELLS:,} cells")
    in_files = Counter(moment for file in times for moment in set(file.values()))
    shared = np.array([in_files[moment] > 1 for moment in moments], bool)[samples["moment"]]
    if shared.any():
        samples = samples.drop(_repeated(samples[shared], files, moments))
    hours = np.array([DAY * moment.weekday() + moment.hour for moment in moments], int)
    sums, counts = np.zeros((2, WEEK, samples["cell"].to_numpy().max(initial=0) + 1))
    np.add.at(sums, at := (hours[samples["moment"]], samples["cell"]), samples["load"])
    np.add.at(counts, at, 1)
    by_cell = (pd.DataFrame(sums) / counts).dropna(axis=1, how="all")  # [hour, cell]
    known = by_cell.notna().any(axis=1)
    if gaps := int(by_cell[known].isna().sum().sum()):
        warn(
            f"in {gaps:,} cases a cell has no load in an hour of the week in which others have "
            "one, so it is estimated; give an idle cell the load 0"
        )
        by_cell = _with_missing_cells(by_cell)
    return np.asarray(by_cell.sum(axis=1).where(known))


def _samples(
    files: list[Series], times: list[dict[str, datetime]], moments: list[datetime]
) -> pd.DataFrame:
    """Return each `load` with the numbers of its `file`, its `cell` and its place in `moments`.

    A cell is whatever is added to the others: a square, a part of one, or a column of loads. The
    squares of a Telecom Italia file are summed as it is read, and count as one cell.
    """
    numbers = {moment: n for n, moment in enumerate(moments)}
    cells, first_file, samples = dict[tuple, int](), dict[str, int](), []
    for n, (file, by_stamp) in enumerate(zip(files, times, strict=True)):
        rows, summed = file.rows, file.ids if not file.rows["id"].cat.categories.any() else set()
        if len(alike := {first_file[id_] for id_ in summed if id_ in first_file} or {n}) > 1:
            raise InputError(
                f"{file.name} has squares that other files keep apart; split all alike"
            )
        first_file |= dict.fromkeys(summed, min(alike))
        moment = rows["stamp"].map({stamp: numbers[time] for stamp, time in by_stamp.items()})
        by_cell = rows.groupby(["id", "part"], observed=True)
        for k, column in enumerate(rows.columns.drop(["stamp", "id", "part", "line"])):
            keys = [(min(alike) if summed else id_, part, k) for id_, part in by_cell.size().index]
            cell = np.array([cells.setdefault(key, len(cells)) for key in keys])[by_cell.ngroup()]
            found = pd.DataFrame({"moment": moment, "cell": cell, "file": n, "load": rows[column]})
            samples.append(found.dropna().astype(dict.fromkeys(found.columns[:3], np.int32)))
    return pd.concat(samples, ignore_index=True)


def _repeated(shared: pd.DataFrame, files: list[Series], moments: list[datetime]) -> pd.Index:
    """Return the samples that repeat an earlier file's, or raise InputError if the loads differ."""
    first = shared.groupby(["cell", "moment"]).transform("first")
    later = shared[shared["file"] != first["file"]].join(first.add_suffix("_before"))
    for row in later[~np.isclose(later["load"], later["load_before"], atol=0)].itertuples():
        raise InputError(
            f"{files[row.file_before].name} and {files[row.file].name} overlap, with the loads "
            f"{row.load_before:g} and {row.load:g} at {moments[row.moment]:%Y-%m-%d %H:%M}. Delete "
            "the shared times from one or, if the cells differ, name them in a column"
        )
    if len(later):
        warn(f"{later['moment'].nunique():,} times repeat those of another file, and count once")
    return later.index


def _with_missing_cells(by_cell: pd.DataFrame) -> pd.DataFrame:
    """Estimate the gaps in the loads `[hour, cell]`, as a cell without a value is not an idle one.

    A gap takes the cell's mean in that hour on days of its kind, working or weekend. Failing that,
    it takes the cell's usual share of the hour's load, found by iterative proportional fitting.
    """
    by_cell = by_cell.fillna(by_cell.groupby([_WEEKEND, by_cell.index % DAY]).transform("mean"))
    present, loads = by_cell.notna().to_numpy(float), by_cell.fillna(0).to_numpy()
    share, least = np.ones(loads.shape[1]), np.finfo(float).tiny
    for _ in range(_FITTING_ROUNDS):
        level = loads.sum(axis=1) / np.maximum(present @ share, least)
        share = loads.sum(axis=0) / np.maximum(level @ present, least)
    return by_cell.where(by_cell.notna(), np.outer(level, share))


def _fill(week: np.ndarray) -> np.ndarray:
    """Fill gaps from the same hour of days of that kind, else of any day, else by interpolation."""
    known = pd.DataFrame(week.reshape(7, 24))
    days = known.fillna(known.groupby(known.index >= 5).transform("mean")).fillna(known.mean())
    hours = np.flatnonzero(days.notna())
    return np.asarray(np.interp(np.arange(WEEK), hours, days.to_numpy().flat[hours], period=WEEK))
