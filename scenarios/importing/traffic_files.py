"""One traffic file: its form, and its loads."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from iabgym.errors import InputError, reading, warn
from iabgym.io.packing import MB, Part
from iabgym.io.reading_tables import (
    MAX_CSV_MB,
    Header,
    Numbers,
    Skips,
    find_header,
    is_total,
    rows_below,
)
from iabgym.io.text import decode, marked_encoding
from iabgym.io.workbooks import as_table
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.traffic_columns import (
    Columns,
    columns_in,
    header_of,
    said_of,
)
from iabgym.scenarios.importing.traffic_series import Traffic, read_load, read_series
from iabgym.scenarios.settings import Load, Text

MAX_TRAFFIC_MB = 20_000
_HEAD_BYTES = 256_000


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
            return read_series(stream, header, columns, numbers, load, bool(text.time_format))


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
    return [read_load(numbers, line, cell) for line, cell in cells]


@contextmanager
def _csv_errors() -> Iterator[None]:
    try:
        yield
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error, UnicodeError) as error:
        raise InputError(f"not valid CSV ({str(error).split('error: ')[-1].strip()})") from None
