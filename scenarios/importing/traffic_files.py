"""One traffic file, streamed into a total for each time stamp."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, located, reading, warn
from iabgym.io.packing import Part
from iabgym.io.reading_tables import MISSING, Header, Numbers, is_total, plain, rows_below, tidy
from iabgym.io.text import decode, marked_encoding
from iabgym.io.workbooks import as_table
from iabgym.reports import WEEK
from iabgym.scenarios.importing.timestamps import has_date, joined
from iabgym.scenarios.importing.traffic_columns import (
    TELECOM_ITALIA,
    Columns,
    columns_in,
    header_of,
)
from iabgym.scenarios.settings import Load, Text

MAX_TRAFFIC_MB = 20_000
MAX_STAMPS = 5_000_000
_HEAD_BYTES = 256_000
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


def read_traffic(part: Part, load: Load, text: Text) -> Traffic:
    part = as_table(part)
    with part.open() as file:
        raw = file.read(_HEAD_BYTES)
        whole, encoding = not file.read(1), marked_encoding(raw) or text.encoding
    if not whole:  # end at a line, in any encoding
        end = max(raw.rfind(b"\n"), raw.rfind(b"\r"), 0) // 4 * 4 or len(raw)
        raw = raw[:end].rstrip(bytes(range(128, 256)))
    head = decode(raw, part.name, encoding)
    with reading(part.name):
        header = header_of(head, load)
        rows = rows_below(head if whole else head[: head.rfind("\n")], header)
        if not rows:
            raise InputError("no rows below the header")
        if len(header.cells) >= WEEK and len(rows) == 1:
            week = _week([(rows[0][0], cell) for cell in rows[0][1] if cell], header, text)
            return Traffic({}, week, "read one row of hourly loads, from Monday 00:00")
        columns = columns_in(header, [cells for _, cells in rows], load)
        if not columns.date:
            if not whole:
                raise InputError("no column holds dates, and it is too long for 168 hourly values")
            return Traffic({}, _week(_hourly(rows, columns), header, text), columns.taken(header))
        if load.squares and columns.square is None:
            raise InputError("has no column of squares for --squares to choose from")
        numbers = Numbers((row[columns.value] for _, row in rows), header.delimiter, text.decimal)
        is_utf8 = "\ufffd" not in raw.decode("utf-8", "replace")
        with part.open() as file, _csv_errors():
            stream = io.TextIOWrapper(
                file, encoding or ("utf-8" if is_utf8 else "cp1252"), "replace"
            )
            return _series(stream, header, columns, numbers, load)


def _hourly(rows: list[tuple[int, list[str]]], columns: Columns) -> list[tuple[int, str]]:
    if any(map(is_total, rows[-1][1])):
        warn(f"line {rows.pop()[0]} is a row of totals, and is skipped")
    if columns.clock:
        hours = [row[columns.clock[0]].removesuffix(".0") for _, row in rows]
        first = int("0" not in hours)
        if sorted(hours) != sorted(map(str, range(first, first + WEEK))):
            raise InputError(
                f"expected dates, or each hour from 0 to {WEEK - 1} once, in {len(rows)} rows"
            )
        rows = [row for _, row in sorted(zip(map(int, hours), rows, strict=True))]
    return [(line, row[columns.value]) for line, row in rows]


def _week(cells: list[tuple[int, str]], header: Header, text: Text) -> list[float]:
    if len(cells) != WEEK:
        raise InputError(
            f"no column holds dates, so expected {WEEK} hourly values, not {len(cells)}"
        )
    numbers = Numbers((cell for _, cell in cells), header.delimiter, text.decimal)
    return [_load(numbers, line, cell) for line, cell in cells]


def _load(numbers: Numbers, line: int, cell: str) -> float:
    with located(f"line {line}"):
        value = numbers.read(tidy(cell))
        if value is not None and value < 0:
            raise InputError(f"the load {cell} is negative")
    return np.nan if value is None else value


@contextmanager
def _csv_errors() -> Iterator[None]:
    try:
        yield
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error, UnicodeError) as error:
        raise InputError(f"not valid CSV ({str(error).split('error: ')[-1].strip()})") from None


def _chunks(stream: io.TextIOWrapper, header: Header) -> Iterator[pd.DataFrame]:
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
            raise InputError(f"line {long[0]}: more cells than the {width} of the header")
        yield chunk


def _series(
    stream: io.TextIOWrapper, header: Header, columns: Columns, numbers: Numbers, load: Load
) -> Traffic:
    totals, counts = Counter[str](), Counter[str]()
    lines, squares = dict[str, int](), set[str]()
    for chunk in _chunks(stream, header):
        if (square := columns.square) is not None:
            names = {raw: tidy(raw).removesuffix(".0") for raw in chunk[square].unique()}
            names = {raw: name for raw, name in names.items() if not is_total(name)}
            chosen = [
                raw for raw, name in names.items() if not load.squares or name in load.squares
            ]
            squares.update(names[raw] for raw in chosen)
            chunk = chunk[chunk[square].isin(chosen)]
        chunk = chunk[chunk[columns.value] != header.cells[columns.value]]  # a repeated header
        loads = _loads(chunk[columns.value], numbers).dropna()
        first, *more = (chunk[i][loads.index] for i in columns.date + columns.clock)
        times = first.str.cat(more, _APART) if more else first
        grouped = loads.groupby(times)
        totals.update(grouped.sum().to_dict())
        counts.update(grouped.size().to_dict())
        for line, time in times.drop_duplicates().items():
            lines.setdefault(time, line)
        if len(totals) > MAX_STAMPS:
            raise InputError(f"past the limit of {MAX_STAMPS:,} time stamps")
    if not columns.summed and max(counts.values(), default=0) > 1:
        if not columns.clock and all(
            has_date(t) and len(t.split()) == 1 and ":" not in t for t in lines
        ):
            raise InputError("dates stand more than once, but no column holds the time of day")
        warn("some times stand more than once; their loads are averaged")
    samples: dict[str, Sample] = {}
    for time, line in lines.items():
        cells = [tidy(cell) for cell in time.split(_APART)]
        if any(map(is_total, cells)):
            warn(f"line {line} is a row of totals, and is skipped")
        elif not cells[0]:
            raise InputError(f"line {line}: a load without a time")
        else:
            stamp = joined(cells[: len(columns.date)], cells[len(columns.date) :])
            before = samples.get(stamp, Sample(0.0, line))
            total = totals[time] / (1 if columns.summed else counts[time])
            samples[stamp] = before._replace(load=before.load + total)
    from_milan = header.cells == TELECOM_ITALIA or "timeinterval" in map(plain, header.cells)
    taken = columns.taken(header)
    return Traffic(samples, None, taken, frozenset(squares), from_milan, columns.ends)


def _loads(cells: pd.Series, numbers: Numbers) -> pd.Series:
    """Plain numbers at C speed, and the odd rest one by one."""
    cells = cells[~cells.isin(MISSING)]
    simple = cells if numbers.mark == "." else cells.str.translate({44: 46, 46: 63})
    loads = pd.to_numeric(simple, errors="coerce").astype(float)
    odd = loads.index[~((loads >= 0) & np.isfinite(loads))]
    loads[odd] = [_load(numbers, line, cells[line]) for line in odd]
    return loads
