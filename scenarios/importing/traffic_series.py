"""The rows of a traffic file, streamed into a total for each time stamp."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, located, warn
from iabgym.io.reading_tables import (
    MISSING,
    Header,
    Numbers,
    Skips,
    is_total,
    plain,
    tidy,
)
from iabgym.io.roles import ID_JOINT, is_measurement
from iabgym.scenarios.importing.timestamps import has_date, joined
from iabgym.scenarios.importing.traffic_columns import (
    TELECOM_ITALIA,
    Columns,
)
from iabgym.scenarios.settings import Load

MAX_STAMPS, MAX_KEYS = 5_000_000, 30_000_000  # different times, and rows that are kept apart
_CHUNK_ROWS = 250_000
_APART = "\x1f"  # between the cells of one time


class Sample(NamedTuple):
    load: float
    line: int  # the first with this time


class Traffic(NamedTuple):
    samples: dict[str, Sample]  # by time stamp; or, in `week`, 168 values
    week: list[float] | None
    taken: str  # what each column was read as
    squares: frozenset[str] = frozenset()
    from_milan: bool = False
    ends: bool = False  # a time is the end of its period
    skips: Skips | None = None
    rows: int = 0


def read_load(numbers: Numbers, line: int, cell: str) -> float:
    with located(f"line {line}"):
        value = numbers.read(tidy(cell))
        if value is not None and value < 0:
            raise InputError(f"the load {cell} is negative")
    return np.nan if value is None else value


def _chunks(stream: io.TextIOWrapper, header: Header, skips: Skips) -> Iterator[pd.DataFrame]:
    """Cells as text, indexed by line."""
    width = len(header.cells)
    for _ in range(header.line):
        stream.readline()
    for chunk in pd.read_csv(
        stream,
        sep=header.delimiter,
        names=range(width + 1),  # one more, to catch rows that are too long
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        chunksize=_CHUNK_ROWS,
    ):
        chunk = chunk.fillna("")
        chunk.index += header.line + 1
        if len(long := chunk.index[chunk[width] != ""]):
            skips.add_bad(
                f"line {long[0]}", f"more cells than the {width} of the header", len(long)
            )
        yield chunk.drop(long)


def read_series(
    stream: io.TextIOWrapper,
    header: Header,
    columns: Columns,
    numbers: Numbers,
    load: Load,
    as_written: bool,
) -> Traffic:
    from_milan = header.cells == TELECOM_ITALIA or "timeinterval" in map(plain, header.cells)
    # Telecom Italia's rows are known to be parts of one load, and are too many to keep apart.
    summed = from_milan and bool(columns.square)
    others = [] if summed else [i for i in columns.unused if not is_measurement(header.cells[i])]
    if measured := [
        header.cells[i] for i in columns.unused if i not in others and not (summed or load.column)
    ]:
        warn(f"not used, though like a measurement: {', '.join(measured)}")
    skips, squares, stamps, parts, rows = Skips(), set[str](), dict[str, int](), [], 0
    for chunk in _chunks(stream, header, skips):
        rows += len(chunk)
        if columns.square:
            names = _joined_cells(chunk, columns.square)
            tidied = {
                raw: ID_JOINT.join(tidy(c).removesuffix(".0") for c in raw.split(_APART))
                for raw in names.unique()
            }
            chosen = {
                raw: name
                for raw, name in tidied.items()
                if not is_total(name) and (not load.squares or name in load.squares)
            }
            squares.update(chosen.values())
            chunk = chunk[names.isin(chosen)]
        chunk = chunk[chunk[columns.value] != header.cells[columns.value]]  # a repeated header
        # In Telecom Italia's files, an empty cell means no traffic of that kind.
        if not summed:
            empty = chunk[columns.value].str.strip().str.casefold().isin(MISSING)
            if len(lines := chunk.index[empty & (chunk[columns.date[0]] != "")]):
                skips.add(lines[0], "without a load", len(lines))
        loads = _loads(chunk[columns.value], numbers, skips).dropna()
        chunk = chunk.loc[loads.index]
        codes, times = pd.factorize(_joined_cells(chunk, columns.date + columns.clock))
        numbered = np.array([stamps.setdefault(time, len(stamps)) for time in times], np.int32)
        part = pd.DataFrame({"time": numbered[codes], "load": loads, "line": loads.index})
        if summed:
            part = part.groupby("time", as_index=False).agg({"load": "sum", "line": "first"})
        else:
            part["square"] = _hashes(chunk, columns.square + columns.country)
            part = part.assign(**{f"column {i}": _hashes(chunk, [i]) for i in others})
        parts.append(part)
        if len(stamps) > MAX_STAMPS or sum(map(len, parts)) > MAX_KEYS:
            raise InputError(f"past the limit of {MAX_STAMPS:,} time stamps or {MAX_KEYS:,} rows")
    skips.check(rows)
    table = pd.concat(parts)
    if not summed and table.duplicated(["time", "square"]).any():
        if (
            not columns.clock
            and all(has_date(t) and len(t.split()) == 1 and ":" not in t for t in stamps)
            and not as_written
        ):
            raise InputError("dates stand more than once, but no column holds the time of day")
        table = _without_repeats(table, header, columns, others)
    totals = table.groupby("time").agg({"load": "sum", "line": "min"})
    samples: dict[str, Sample] = {}
    for time, total, line in zip(
        stamps, totals["load"].tolist(), totals["line"].tolist(), strict=True
    ):
        cells = [tidy(cell) for cell in time.split(_APART)]
        if any(map(is_total, cells)):
            warn(f"line {line} is a row of totals, and is skipped")
        elif not cells[0]:
            skips.add_bad(f"line {line}", "a load without a time")
        else:
            stamp = joined(cells[: len(columns.date)], cells[len(columns.date) :], as_written)
            before = samples.get(stamp, Sample(0.0, line))
            samples[stamp] = before._replace(load=before.load + total)
    taken = columns.taken(header)
    return Traffic(samples, None, taken, frozenset(squares), from_milan, columns.ends, skips, rows)


def _joined_cells(chunk: pd.DataFrame, columns: list[int]) -> pd.Series:
    first, *more = (chunk[i] for i in columns)
    return first.str.cat(more, _APART) if more else first


def _hashes(chunk: pd.DataFrame, columns: list[int]) -> pd.Series | int:
    return pd.util.hash_pandas_object(chunk[columns], index=False) if columns else 0


def _without_repeats(
    table: pd.DataFrame, header: Header, columns: Columns, others: list[int]
) -> pd.DataFrame:
    """Rows of one square and time are averaged, unless an unused column tells them apart."""
    groups = table.groupby(["time", "square"], as_index=False)
    for i in others:
        differs = table[f"column {i}"] != groups[f"column {i}"].transform("first")
        if differs.any() and table[f"column {i}"].duplicated().any():  # else it numbers the rows
            name, own = header.cells[i], "+".join(header.cells[n] for n in [*columns.square, i])
            raise InputError(
                f"line {table['line'][differs].iloc[0]} repeats a time, but differs in {name!r}. "
                f"Add such rows up with --column square={own} and choose among them with "
                f"--squares, or average them with --column ignore={name}"
            )
    merged = groups.agg({"load": "mean", "line": "min"})
    warn(f"{len(table) - len(merged):,} rows repeat a time, and their loads are averaged")
    return merged


def _loads(cells: pd.Series, numbers: Numbers, skips: Skips) -> pd.Series:
    """Plain numbers at C speed, and the odd rest one by one."""
    cells = cells[~cells.isin(MISSING)]
    simple = cells if numbers.mark == "." else cells.str.translate({44: 46, 46: 63})
    loads = pd.to_numeric(simple, errors="coerce").astype(float)

    def read(line: int) -> float:
        try:
            return read_load(numbers, line, cells[line])
        except InputError as error:
            skips.add_bad(*str(error).split(": ", 1))  # type: ignore[arg-type]
            return np.nan

    odd = loads.index[~((loads >= 0) & np.isfinite(loads))]
    loads[odd] = list(map(read, odd))
    return loads
