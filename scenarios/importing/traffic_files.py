"""One traffic file, streamed into a total for each time stamp."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, located, reading, warn
from iabgym.io.packing import MB, Part
from iabgym.io.reading_tables import (
    MAX_CSV_MB,
    MISSING,
    Header,
    Numbers,
    Skips,
    find_header,
    is_total,
    plain,
    rows_below,
    tidy,
)
from iabgym.io.roles import ID_JOINT, is_measurement
from iabgym.io.text import decode, marked_encoding
from iabgym.io.workbooks import as_table
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.timestamps import has_date, joined
from iabgym.scenarios.importing.traffic_columns import (
    TELECOM_ITALIA,
    Columns,
    columns_in,
    header_of,
    said_of,
)
from iabgym.scenarios.settings import Load, Text

MAX_TRAFFIC_MB = 20_000
MAX_STAMPS, MAX_KEYS = 5_000_000, 30_000_000  # different times, and pairs of square and time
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
    skips: Skips | None = None
    rows: int = 0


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
        if days := find_header(head, lambda cells: len(_hours_across(cells)) == DAY):
            return read_traffic(
                _as_long(part, days, encoding), load, text.model_copy(update={"encoding": "utf-8"})
            )
        header, skips = header_of(head, said := said_of(load, text)), Skips()
        rows = list(rows_below(head if whole else head[: head.rfind("\n")], header, skips))
        if not rows:
            skips.check(0)
            raise InputError("no rows below the header")
        if len(header.cells) >= WEEK and len(rows) == 1:
            week = _week([(rows[0][0], cell) for cell in rows[0][1] if cell], header, text)
            return Traffic({}, week, "read one row of hourly loads, from Monday 00:00")
        columns = columns_in(header, [cells for _, cells in rows], said, text.time_format)
        if not columns.date:
            skips.check(0)  # each of 168 values counts
            if not whole:
                raise InputError("no column holds dates, and it is too long for 168 hourly values")
            return Traffic({}, _week(_hourly(rows, columns), header, text), columns.taken(header))
        if load.squares and not columns.square:
            raise InputError(
                "has no column of squares for --squares; name it with --column square=HEADER"
            )
        numbers = Numbers((row[columns.value] for _, row in rows), header.delimiter, text.decimal)
        is_utf8 = "\ufffd" not in raw.decode("utf-8", "replace")
        with part.open() as file, _csv_errors():
            stream = io.TextIOWrapper(
                file, encoding or ("utf-8" if is_utf8 else "cp1252"), "replace"
            )
            return _series(stream, header, columns, numbers, load, bool(text.time_format))


def _hours_across(cells: list[str]) -> dict[int, str]:
    """The columns that are named as the hours of a day."""
    hours = (
        re.fullmatch(r"(?:h(?:our)?[ _]?)?([01]?\d|2[0-4])(?::00\b.*|h)?", c, re.I) for c in cells
    )
    found = {i: str(int(hour[1])) for i, hour in enumerate(hours) if hour}
    in_order = list(map(int, found.values())) in (list(range(DAY)), list(range(1, DAY + 1)))
    return found if in_order and 0 not in found else {}


def _as_long(part: Part, header: Header, encoding: str | None) -> Part:
    """A table with a row for each day, as one with a row for each hour."""
    with part.open() as file:
        if len(data := file.read(MAX_CSV_MB * MB // DAY + 1)) > MAX_CSV_MB * MB // DAY:
            raise InputError(
                "too large for a table with a column for each hour; give a row for each"
            )
    hours, out, skips = _hours_across(header.cells), io.StringIO(), Skips()
    rest = [i for i, name in enumerate(header.cells) if i not in hours and not is_total(name)]
    rows = [cells for _, cells in rows_below(decode(data, part.name, encoding), header, skips)]
    skips.check(len(rows))
    skips.warn()
    writer = csv.writer(out, delimiter=header.delimiter)
    writer.writerow([*(header.cells[i] for i in rest), "hour", "load"])
    for cells in rows:
        writer.writerows([*(cells[i] for i in rest), hour, cells[n]] for n, hour in hours.items())
    long = out.getvalue().encode()
    return Part(f"{part.name}, with a row for each hour", part.path, lambda: io.BytesIO(long))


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


def _series(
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
            return _load(numbers, line, cells[line])
        except InputError as error:
            skips.add_bad(*str(error).split(": ", 1))  # type: ignore[arg-type]
            return np.nan

    odd = loads.index[~((loads >= 0) & np.isfinite(loads))]
    loads[odd] = list(map(read, odd))
    return loads
