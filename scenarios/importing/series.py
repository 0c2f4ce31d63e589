"""Amounts by time and by square or place, as the readers of load and of counts both need them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, quoted, reading, warn
from iabgym.io import repeats
from iabgym.io.reading_tables import PLACEHOLDERS, Skips, is_total, plain, tidy
from iabgym.io.roles import ID_JOINT, IGNORE, Table, as_flags, listed
from iabgym.scenarios.importing import timestamps
from iabgym.scenarios.importing.time_columns import names_an_end
from iabgym.scenarios.settings import Text

MAX_STAMPS, MAX_KEYS = 5_000_000, 30_000_000  # different times, and rows that are kept apart
_BARE_DATE = re.compile(r"\d+[-./]\w+[-./]\d{1,4}")
_KEY = ["stamp", "id", "part"]
_APART = "\x1f"  # between the cells of one time or id
_DIRECTION = re.compile(r"(direction|dir|lane)(id|name)?")
_QUANTITY = re.compile(r"kpi|metric|measure|indicator|variable|parameter|counter|unit")


class Series(NamedTuple):
    """One file's loads or counts, by time stamp, id and part."""

    name: str  # of the file
    rows: pd.DataFrame  # `stamp`, `id`, `part`, `line`, and the amounts under their column's index
    ids: frozenset[str]
    ends: bool  # a time is the end of its period
    skips: Skips
    row_count: int  # in the file
    zone: str = "UTC"  # for epoch times, unless the user gives one


def read_series(
    name: str,
    table: Table,
    chunks: Iterable[pd.DataFrame],
    text: Text,
    only_ids: Collection[str] = (),
    summed: bool = False,
) -> Series:
    """Read a table of load or counts into one row for each time, id and part.

    The id is the square or place. Its parts, such as a site's cells or a street's directions, are
    for the caller to add up. Rows that repeat all three are averaged.

    Args:
        chunks: The table's cells as text, indexed by line.
        only_ids: The ids to keep. By default all are kept.
        summed: Add all rows of one time at once, and take an empty cell for no traffic.
    """
    role, id_role = ("load", "square") if "load" in table.columns else ("count", "place")
    amounts, skips = table.columns[role], table.skips
    date, clock = table.columns["time"], table.columns.get("hour", [])
    wanted = dict[int, list[str]]()
    for header, value in text.only_rows:
        if plain(header) not in (names := list(map(plain, table.header.cells))):
            raise InputError(f"--only-rows: no column is called {quoted(header)}")
        wanted.setdefault(names.index(plain(header)), []).append(value)
    for i, header in table.unused.items():
        if repeats.kind_of(header) in repeats.IDENTITIES or _DIRECTION.fullmatch(plain(header)):
            table.columns.setdefault("part", []).append(i)
    watched = {} if summed else repeats.watched(table)
    for note in (
        [] if summed or role in dict(table.assigned) else repeats.unused_measurements(table)
    ):
        warn(note)

    def stamp_of(cells: list[str]) -> str:
        day, time = cells[: len(date)], cells[len(date) :]
        return day[0] and timestamps.joined(day, time, bool(text.time_format))

    adding = dict.fromkeys(amounts, "sum") | {"line": "min"}
    ids, kept, count = set[str](), [], 0
    for chunk in chunks:
        count += len(chunk)
        for i, values in wanted.items():
            chunk = chunk[chunk[i].map(tidy).isin(values)]
        rows = pd.DataFrame({"id": spelt(chunk, table.columns.get(id_role, []))})
        if only_ids:
            chunk, rows = (frame[rows["id"].isin(only_ids)] for frame in (chunk, rows))
        rows["stamp"] = spelt(chunk, date + clock, stamp_of)
        skips.add_all(rows.index[rows.isna().any(axis=1)], "of totals")
        if len(rows := rows.dropna()) < len(chunk):
            chunk = chunk.loc[rows.index]
        rows["part"] = spelt(chunk, [] if summed else table.columns.get("part", []))
        ids.update(rows["id"].unique())
        read = read_amounts(chunk, table, role)
        empty, timed = read.isna().all(axis=1), rows["stamp"] != ""
        skips.add_all([] if summed else rows.index[empty & timed], f"without a {role}")
        if len(untimed := rows.index[~empty & ~timed]):
            skips.add_bad(f"line {untimed[0]}", f"a {role} without a time", len(untimed))
        rows = rows.join(read).assign(line=rows.index)[timed]
        if summed:
            rows = rows.dropna(subset=amounts, how="all")
            rows = rows.groupby("stamp", as_index=False, observed=True).agg(adding)
            rows = rows.assign(id="", part="")
        rows = rows.astype(dict.fromkeys(_KEY, object))
        kept.append(rows.assign(**{f"#{i}": chunk[i].map(repeats.fingerprint) for i in watched}))
        if sum(map(len, kept)) > MAX_KEYS:
            raise InputError(f"past the limit of {MAX_KEYS:,} rows")
    skips.check(count)
    if (rows := pd.concat(kept))["stamp"].nunique() > MAX_STAMPS:
        raise InputError(f"past the limit of {MAX_STAMPS:,} time stamps")
    if rows.empty and not (only_ids or summed):
        raise InputError("no row matches --only-rows" if wanted else "no row has a time")
    if (totals := rows["part"].isna()).any():  # they count only where their parts are not given
        rows = rows[~(totals & rows.duplicated(["stamp", "id"], keep=False))].fillna({"part": ""})
    if not summed and (filled := rows.dropna(subset=amounts, how="all")).duplicated(_KEY).any():
        _check_repeats(filled, table, watched)
        rows = rows.groupby(_KEY, as_index=False).agg(adding | dict.fromkeys(amounts, "mean"))
    ends = names_an_end(table.header.cells[(clock or date)[0]])
    return Series(name, rows, frozenset(ids), ends, skips, count)


def id_of(cells: Iterable[str]) -> str:
    """Join the cells of an id, without the ".0" that a whole number may have been saved with."""
    return ID_JOINT.join(cell.removesuffix(".0") for cell in cells)


def spelt(chunk: pd.DataFrame, columns: list[int], spell: Callable = id_of) -> pd.Series:
    """Return what `spell` makes of each row's cells in these columns, or NaN for totals."""
    first, *more = [chunk[i] for i in columns] or [pd.Series("", chunk.index, "category")]
    codes, distinct = pd.factorize(first.str.cat(more, _APART) if more else first)
    cells = (list(map(tidy, raw.split(_APART))) for raw in distinct)
    spellings = pd.Categorical([None if any(map(is_total, c)) else spell(c) for c in cells])
    return pd.Series(spellings[codes], chunk.index)


def _check_repeats(rows: pd.DataFrame, table: Table, watched: Mapping[int, str]) -> None:
    """Warn of the rows that repeat a time, or raise InputError if they may not be averaged."""
    if all(map(_BARE_DATE.fullmatch, rows["stamp"].unique())):
        raise InputError(
            "dates stand more than once, but no column holds the time of day; "
            "name it with --column hour=HEADER"
        )
    key = rows.groupby(_KEY).ngroup().to_numpy()
    columns = {name: rows[f"#{i}"].to_numpy() for i, name in watched.items()}
    doubts, notes = repeats.judge(columns, key, key, at_once=True)
    if doubts:
        causes, parts, choices = [], [], []
        for name, row in doubts.items():
            values = list(dict.fromkeys(table.values(table.header.cells.index(name))))
            line = rows["line"].iloc[row]
            causes.append(f"{name!r} (line {line}; it holds {listed(values[:9])})")
            if _QUANTITY.search(plain(name)):
                alike = [value for value in values if repeats.kind_of(value) == "measurement"]
                choices.append((name, alike[0] if len(alike) == 1 else "VALUE"))
            else:
                parts.append(name)
        advice = as_flags([("part", "+".join(parts))] if parts else [])
        raise InputError(
            f"rows of one time differ in {', '.join(causes)}. You can average such rows (the role "
            f"{IGNORE}), add them up (the role part), or keep one kind (--only-rows). The headers "
            f"suggest {' '.join(filter(None, [advice, as_flags(choices, '--only-rows')]))}"
        )
    for note in [f"{len(key) - key.max() - 1:,} rows repeat a time, and are averaged", *notes]:
        warn(note)


def cells_of(table: Table) -> pd.DataFrame:
    """Return all of a table's cells as text, indexed by line."""
    rows = dict(table.above_the_totals())
    return pd.DataFrame(np.array(list(rows.values()), object), list(rows), dtype=object, copy=False)


def read_amounts(chunk: pd.DataFrame, table: Table, role: str) -> pd.DataFrame:
    """Return a role's columns as numbers, with NaN for missing values and for bad cells."""
    numbers, skips, amounts, bad = table.numbers, table.skips, {}, dict[int, tuple[int, object]]()
    for i in table.columns[role]:
        # Plain numbers are read at C speed, and the odd rest one by one.
        cells = chunk[i].to_numpy()
        simple = chunk[i] if numbers.mark == "." else chunk[i].str.translate({44: 46, 46: 63})
        values = np.array(pd.to_numeric(simple, errors="coerce"), float)
        for n in np.flatnonzero(~np.isfinite(values) & (cells != "")):
            try:
                values[n] = numbers.read(tidy(cells[n]))
            except InputError as error:
                bad.setdefault(chunk.index[n], (i, error))
        for n in np.flatnonzero((values < 0) & ~np.isin(values, PLACEHOLDERS)):
            bad.setdefault(chunk.index[n], (i, f"the {role} {cells[n]} is negative"))
        marked = chunk.index[np.isin(values, PLACEHOLDERS)]
        skips.add_all(marked, "that mark a missing value with -1, -99 or the like", "cells")
        amounts[i] = np.where(np.isfinite(values) & (values >= 0), values, np.nan)
    for line, (i, cause) in sorted(bad.items()):
        skips.add_bad(f"line {line}, {table.header.cells[i]}", cause)
    return pd.DataFrame(amounts, chunk.index)


def local_times(
    files: Sequence[Series],
    zone: str | None,
    order: timestamps.Order | None,
    pattern: str | None,
    one_interval: bool = False,
) -> list[dict[str, datetime]]:
    """Return, for each file, the local time of each stamp that can be read.

    A time that ends its period is moved a second back, into that period. Times with an offset are
    converted to `zone` if there is one, and keep a fixed offset, so that an hour which is repeated
    when the clocks go back can be told apart. Each assumption gets a warning.

    With `one_interval`, files of different intervals are refused, as their values do not compare.
    """
    everywhere = {stamp for file in files for stamp in file.rows["stamp"].unique()}
    all_from_1 = timestamps.count_hours_from_1(everywhere)
    found, notes, steps = [], set[str](), set[str]()
    for file in files:
        lines = file.rows.groupby("stamp", observed=True)["line"].agg(["min", "size"])
        tz, stamps = zone, lines.index.tolist()
        if not (zone or pattern) and any(map(timestamps.is_epoch, stamps)):
            tz = file.zone
            notes.add(timestamps.EPOCH_NOTE.format(zone=tz))
        if ends := file.ends or all_from_1 or timestamps.count_hours_from_1(stamps):
            notes.add("each time is read as the end of its period, so 24:00 ends the day")
        times = timestamps.Times(stamps, order, pattern, lambda: everywhere)
        local, moments = timestamps.zone_of(tz) if tz else None, {}
        for stamp, line, count in lines.itertuples():
            try:
                moment = times.read(stamp) - timedelta(seconds=ends)
            except InputError as error:
                file.skips.add_bad(f"line {line}", error, count)
                continue
            offset = moment.astimezone(local).utcoffset() if local and moment.tzinfo else None
            moments[stamp] = moment if offset is None else moment.astimezone(timezone(offset))
        with reading(file.name):
            file.skips.check(file.row_count if moments else 0)
            file.skips.warn()
        found.append(moments)
        in_order = pd.Series(sorted({moment.replace(tzinfo=None) for moment in moments.values()}))
        steps.update(f"{gap / timedelta(minutes=1):g}" for gap in in_order.diff().mode()[:1])
    if len(steps) > 1:
        mixed = f"the files have different intervals, of {' and '.join(sorted(steps))} minutes"
        if one_interval:
            raise InputError(f"{mixed}; give files of one interval")
        notes.add(mixed)
    for note in sorted(notes):
        warn(note)
    return found
