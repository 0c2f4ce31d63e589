"""One traffic file: its layout, and its loads."""

import csv
import io
import re
from collections.abc import Iterator, Mapping

import pandas as pd

from iabgym.errors import InputError, quoted, reading
from iabgym.io.packing import MB, Part
from iabgym.io.reading_tables import (
    MAX_CSV_MB,
    Header,
    cells_below,
    find_header,
    is_number,
    is_total,
    plain,
)
from iabgym.io.roles import Assignments, Table, listed, roles_of
from iabgym.io.text import decode, encoding_of
from iabgym.io.workbooks import as_table
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.series import Series, cells_of, read_amounts, read_series
from iabgym.scenarios.importing.time_columns import TIME_ROLES, find_times
from iabgym.scenarios.importing.timestamps import WEEKDAY, has_date
from iabgym.scenarios.settings import Load, Text

MAX_TRAFFIC_MB = 20_000
_HEAD_BYTES = 256_000
_CELLS_AT_ONCE = 500_000
_HOURS_OF_A_WEEK = (list(range(WEEK)), list(range(1, WEEK + 1)))
_TELECOM_ITALIA = "square time country sms_in sms_out call_in call_out internet"
_COUNTRY = ("country", "countrycode")
_ROLES = TIME_ROLES | {
    "load": "internet internettotal internettraffic internetactivity load traffic value",
    "square": "square squareid cellid gridid | cell cellname sector | site siteid",
    "part": " ".join(_COUNTRY),
}


def read_traffic(part: Part, load: Load, text: Text) -> tuple[Series | list[float], str]:
    """Return a file's loads by time and cell, or its 168 hourly loads, and how it was read."""
    part = as_table(part)
    with part.open() as file:
        raw, whole = file.read(_HEAD_BYTES), not file.read(1)
    encoding = encoding_of(raw, part.name, text.encoding)
    head = decode(raw, part.name, encoding) if whole else next(_pieces(part, encoding))
    with reading(part.name):
        if days := find_header(head, lambda cells: len(_hours_across(cells)) == DAY):
            as_utf8 = text.model_copy(update={"encoding": "utf-8"})
            return read_traffic(_as_long(part, days, encoding), load, as_utf8)
        assigned = [*text.columns, *[("load", load.column or "")] * bool(load.column)]
        header = header_of(head, _ROLES, assigned)
        table = Table(head, header, _ROLES, ["load"], assigned, text.decimal)
        if len(header.cells) >= WEEK and len(rows := list(table.peek())) == 1:
            column = "\n".join(f'"{cell}"' for cell in rows[0] if cell)
            header = Header(header.delimiter, 0, ["load"])
            table = Table(column, header, _ROLES, ["load"], (), text.decimal)
        find_times(table, text.time_format)
        if not (choices := table.columns.setdefault("load", list(table.unused))):
            raise InputError(f"line {header.line}: there is no column of the load")
        if len(choices) > 1 and not ("time" in table.columns and "load" in dict(assigned)):
            found = listed([*(header.cells[i] for i in choices), *table.unused.values()])
            raise InputError(f"the load may be any of {found}; choose with --load-column HEADER")
        if "time" not in table.columns:
            return _week(table, whole), f"{table.columns_taken}, from Monday 00:00"
        if load.squares and "square" not in table.columns:
            raise InputError("--squares needs their column; name it with --column square=HEADER")
        names = header.cells
        from_milan = " ".join(names) == _TELECOM_ITALIA or "timeinterval" in map(plain, names)
        # Telecom Italia's rows are known to be parts of one load, and are too many to keep apart.
        summed = from_milan and "square" in table.columns
        chunks = cells_below(_pieces(part, encoding), header, table.skips, _CELLS_AT_ONCE)
        at = choices[0]  # tells a repeated header
        chunks = (chunk[chunk[at].to_numpy() != names[at]] for chunk in chunks)
        series = read_series(part.name, table, chunks, text, load.squares, summed)
    rows = series.rows[["stamp", "id", "part", "line", *choices]]
    if summed or any(plain(names[i]) in _COUNTRY for i in table.columns.get("part", ())):
        by_square = rows.groupby(["stamp", "id"])  # a country without a row had no traffic
        rows = by_square[choices].sum(min_count=1).assign(line=by_square["line"].min(), part="")
        rows = rows.reset_index()[["stamp", "id", "part", "line", *choices]]
    rows = rows.dropna(subset=choices, how="all")
    rows = rows.astype(dict.fromkeys(("stamp", "id", "part"), "category"))
    zone = "Europe/Rome" if from_milan else "UTC"
    return series._replace(rows=rows, zone=zone), table.columns_taken


def _pieces(part: Part, encoding: str) -> Iterator[str]:
    """Yield the text of a file that may be too large for memory, some whole lines at a time."""
    with part.open() as file, io.TextIOWrapper(file, encoding, "replace") as stream:
        while piece := stream.read(_HEAD_BYTES):
            yield piece + stream.readline(_HEAD_BYTES)


def header_of(head: str, roles: Mapping[str, str], assigned: Assignments) -> Header:
    """Return the header or, for a file without one, the names that its first row implies."""

    def is_header(cells: list[str]) -> bool:
        found = roles_of(cells, roles, assigned)
        return "load" in found or (len(found) > 0 and sum(map(bool, cells)) > 1)

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        dated = any(has_date(cell) or WEEKDAY.fullmatch(cell) for cell in filled[:4])
        return bool(filled) and is_number(filled[-1]) and (filled[0][0].isdigit() or dated)

    header, first = find_header(head, is_header), find_header(head, is_data)
    # A title may look like a row of data, but has fewer cells than the header below it.
    if header and not (
        first and first.line <= header.line and len(first.cells) >= len(header.cells)
    ):
        # One column has no delimiter, and may have decimal commas.
        return header if len(header.cells) > 1 else Header(";", header.line, header.cells)
    if first is None:
        raise InputError(f"expected 168 numbers, or a column of times, not {quoted(head[:80])}")
    cells, lines = first.cells, head.split("\n")
    above = lines[first.line - 2] if first.line > 1 else ""
    named = find_header(above, lambda names: len(names) == len(cells) > 1)
    if named is not None and named.delimiter == first.delimiter and len(cells) < WEEK:
        return Header(first.delimiter, first.line - 1, named.cells)
    if 3 <= len(cells) <= 8 and cells[0].isdigit() and re.fullmatch(r"\d{13}", cells[1]):
        names = _TELECOM_ITALIA.split()
    elif len(cells) == 2 and (not is_number(cells[0]) or len(cells[0]) >= 9):
        names = ["time", "load"]
    elif len(cells) >= WEEK:
        names = [str(n) for n in range(len(cells))]
    elif len(cells) == 2 and _counts_up(lines, first):
        names = ["hour", "load"]
    elif len(cells) == 1 or (len(cells) == 2 and first.delimiter == ","):
        if roles_of([above], roles, ()):
            raise InputError(f"line {first.line - 1}: there is no column of the load")
        return Header(";", first.line - 1, ["load"])
    else:
        raise InputError(f"line {first.line}: add a header that names the time and load columns")
    return Header(first.delimiter, first.line - 1, names)


def _counts_up(lines: list[str], first: Header) -> bool:
    """Return whether the lines from the `first` on begin with the hours of a week."""
    starts = [line.split(first.delimiter)[0].strip() for line in lines[first.line - 1 :]]
    return sorted(int(s) if s.isdecimal() else -1 for s in starts if s) in _HOURS_OF_A_WEEK


def _hours_across(cells: list[str]) -> dict[int, str]:
    """Return the hour of each column, if the headers name a day's 24 hours in order."""
    hours = (
        re.fullmatch(r"(?:h(?:our)?[ _]?)?([01]?\d|2[0-4])(?::00\b.*|h)?", c, re.I) for c in cells
    )
    found = {i: str(int(hour[1])) for i, hour in enumerate(hours) if hour}
    in_order = list(map(int, found.values())) in (list(range(DAY)), list(range(1, DAY + 1)))
    return found if in_order and 0 not in found else {}


def _as_long(part: Part, header: Header, encoding: str | None) -> Part:
    """Rewrite a table that has a row for each day as one with a row for each hour."""
    with part.open() as file:
        if len(data := file.read(MAX_CSV_MB * MB // DAY + 1)) > MAX_CSV_MB * MB // DAY:
            raise InputError(
                "too large for a table with a column for each hour; give a row for each"
            )
    table = Table(decode(data, part.name, encoding), header, {}, (), (), None)
    hours, out, rows = _hours_across(header.cells), io.StringIO(), list(table.above_the_totals())
    rest = [i for i, name in enumerate(header.cells) if i not in hours and not is_total(name)]
    table.skips.check(len(rows))
    table.skips.warn()
    writer = csv.writer(out, delimiter=header.delimiter)
    writer.writerow([*(header.cells[i] for i in rest), "hour", "load"])
    for _, cells in rows:
        writer.writerows([*(cells[i] for i in rest), hour, cells[n]] for n, hour in hours.items())
    long = out.getvalue().encode()
    return Part(f"{part.name}, with a row for each hour", part.path, lambda: io.BytesIO(long))


def _week(table: Table, whole: bool) -> list[float]:
    """Return the 168 hourly loads of a table without dates, if it is the `whole` file."""
    cells, (load,) = cells_of(table), table.columns["load"]
    loads = read_amounts(cells, table, "load")[load]
    table.skips.check(0)  # each of 168 values counts
    table.skips.warn()
    if len(cells) != WEEK or not whole:
        found = len(cells) if whole else "so long a table"
        raise InputError(f"no column holds dates, so expected {WEEK} hourly values, not {found}")
    if "hour" in table.columns:
        hours = pd.to_numeric(cells[table.columns["hour"][0]], errors="coerce")
        if sorted(hours) not in _HOURS_OF_A_WEEK:
            raise InputError(f"expected dates, or each hour from 0 to {WEEK - 1} once")
        loads = loads[hours.sort_values().index]
    return list(loads)
