"""One traffic file, streamed into a total for each time stamp."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, located, quoted, warn
from iabgym.io.reading_tables import (
    MISSING,
    Header,
    Numbers,
    columns_of,
    find_header,
    plain,
    rows_below,
    tidy,
)
from iabgym.io.text import decode, marked_encoding, open_bytes
from iabgym.reports import WEEK
from iabgym.scenarios.settings import Load, Text

MAX_TRAFFIC_MB = 20_000
MAX_STAMPS = 5_000_000
_HEAD_BYTES = 256_000
_CHUNK_ROWS = 250_000
_WHOLE_HOUR = r"^(\d{1,2})(?:[.,]0+)?$"

TELECOM_ITALIA = [
    "square",
    "time",
    "country",
    "sms_in",
    "sms_out",
    "call_in",
    "call_out",
    "internet",
]
_COLUMNS = {
    "date": "date day",
    "time": "time timestamp datetime timeinterval interval start starttime epoch ts timeutc",
    "hour": "hour hourofweek hourofday h t",
    "square": "square squareid cellid gridid",
    "country": "country countrycode",
}
_VALUES = "internet internettotal internettraffic internetactivity load traffic value"


class Traffic(NamedTuple):
    totals: dict[str, float]  # by time stamp as written; or, in `week`, 168 values
    week: list[float] | None
    squares: set[str]
    from_milan: bool


def read_traffic(path: str, load: Load, text: Text) -> Traffic:
    with open_bytes(path, MAX_TRAFFIC_MB) as file:
        raw = file.read(_HEAD_BYTES)
        whole, encoding = not file.read(1), marked_encoding(raw) or text.encoding
        if not whole:  # end at a line, in any encoding
            raw = raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r"), 0) // 4 * 4].rstrip(
                bytes(range(128, 256))
            )
        head = decode(raw, path, encoding)
        with located(path):
            header = _header(head, load)
            columns = columns_of(header.cells, _COLUMNS)
            if "date" not in columns and (
                "time" not in columns or _counts_hours(head, header, columns)
            ):
                if not whole:
                    raise InputError("no time column, and too long for 168 hourly values")
                return Traffic({}, _hourly(head, header, columns, load, text), set(), False)
            if encoding is None:
                encoding = (
                    "utf-8" if raw.decode("utf-8", "replace").count("\ufffd") == 0 else "cp1252"
                )
            file.seek(0)
            stream = io.TextIOWrapper(file, encoding, errors="replace")
            return _series(stream, path, head, header, columns, load, text)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?", cell, re.I))


def _header(head: str, load: Load) -> Header:
    """The header or, for a file without one, the names that its first row implies."""
    values = plain(load.column) if load.column else _VALUES

    def is_header(cells: list[str]) -> bool:
        found = columns_of(cells, _COLUMNS | {"value": values})
        return "value" in found or (len(found) > 0 and sum(map(bool, cells)) > 1)

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return bool(filled) and _is_number(filled[-1]) and filled[0][0].isdigit()

    header, first = find_header(head, is_header), find_header(head, is_data)
    if header is not None and (first is None or header.line < first.line):
        if len(header.cells) == 1:  # one column has no delimiter, and may have decimal commas
            return Header(";", header.line, header.cells)
        return header
    if first is None:
        raise InputError("expected 168 numbers, or columns of time and load")
    cells = first.cells
    if (
        len(cells) >= 3
        and len(cells) <= 8
        and cells[0].isdigit()
        and re.fullmatch(r"\d{13}", cells[1])
    ):
        names = TELECOM_ITALIA
    elif (len(cells) == 2 and not _is_number(cells[0])) or (len(cells) == 2 and len(cells[0]) >= 9):
        names = ["time", "load"]
    elif len(cells) >= WEEK:
        names = [str(n) for n in range(len(cells))]
    elif len(cells) == 2 and _counts_up(head, first):
        names = ["hour", "load"]
    elif len(cells) == 1 or (len(cells) == 2 and first.delimiter == ","):
        if columns_of(head.split("\n")[: first.line - 1][-1:], _COLUMNS):
            raise InputError(f"line {first.line - 1}: there is no column of the load")
        return Header(";", first.line - 1, ["load"])
    else:
        raise InputError(f"line {first.line}: add a header that names the time and load columns")
    return Header(first.delimiter, first.line - 1, names)


def _counts_up(head: str, first: Header) -> bool:
    lines = [line for line in head.split("\n")[first.line - 1 :] if line.strip()]
    return len({line.split(first.delimiter)[0] for line in lines}) == len(lines) == WEEK and all(
        line.split(first.delimiter)[0].strip().isdigit()
        and int(line.split(first.delimiter)[0]) <= WEEK
        for line in lines
    )


def _counts_hours(head: str, header: Header, columns: dict[str, list[int]]) -> bool:
    rows = rows_below("\n".join(head.split("\n")[: header.line + 20]), header)
    return bool(rows) and all(
        re.fullmatch(r"\d{1,3}", cells[columns["time"][0]]) for _, cells in rows
    )


def _value_column(header: Header, columns: dict[str, list[int]], load: Load) -> int:
    taken = {i for places in columns.values() for i in places}
    rest = [i for i, name in enumerate(header.cells) if name and i not in taken]
    named = columns_of(header.cells, {"value": plain(load.column) if load.column else _VALUES})
    choices = named.get("value", [] if load.column else rest)
    if not rest:
        raise InputError(f"line {header.line}: there is no column of the load")
    if len(choices) != 1:
        names = quoted([header.cells[i] for i in rest])
        raise InputError(f"choose the column of the load, among {names}, with --load-column")
    return choices[0]


def _hourly(
    head: str, header: Header, columns: dict[str, list[int]], load: Load, text: Text
) -> list[float]:
    rows, order = rows_below(head, header), columns.get("hour") or columns.get("time")
    if len(header.cells) >= WEEK and len(rows) == 1:
        cells = [(rows[0][0], cell) for cell in rows[0][1] if cell]
    else:
        value = _value_column(header, columns, load)
        if order:
            hours = [row[order[0]].removesuffix(".0") for _, row in rows]
            first = int("0" not in hours)
            if sorted(hours) != sorted(map(str, range(first, first + WEEK))):
                raise InputError(
                    f"expected each hour from 0 to {WEEK - 1} once, in {len(rows)} rows"
                )
            rows = [row for _, row in sorted(zip(map(int, hours), rows, strict=True))]
        cells = [(line, row[value]) for line, row in rows]
    if len(cells) != WEEK:
        raise InputError(f"expected {WEEK} hourly values, not {len(cells)}")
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


def _series(
    stream: io.TextIOWrapper,
    path: str,
    head: str,
    header: Header,
    columns: dict[str, list[int]],
    load: Load,
    text: Text,
) -> Traffic:
    value, width = _value_column(header, columns, load), len(header.cells)
    clock = columns.get("time") or columns.get("hour") or []
    when, square = (columns.get("date", [])[:1] + clock[:1]), columns.get("square", [None])[0]
    if load.squares and square is None:
        raise InputError("has no column of squares for --squares to choose from")
    sample = rows_below(head if len(head) < _HEAD_BYTES // 8 else head[: head.rfind("\n")], header)
    if not sample:
        raise InputError("no rows below the header")
    numbers = Numbers((row[value] for _, row in sample), header.delimiter, text.decimal)
    for _ in range(header.line):
        stream.readline()
    totals: Counter[str] = Counter()
    squares, repeats = set[str](), Counter[str]()
    with _csv_errors():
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
            if square is not None:
                names = {
                    raw: tidy(raw).lstrip("\ufeff").removesuffix(".0")
                    for raw in chunk[square].unique()
                }
                chosen = [
                    raw for raw, name in names.items() if not load.squares or name in load.squares
                ]
                squares.update(names[raw] for raw in chosen)
                chunk = chunk[chunk[square].isin(chosen)]
            stamps = chunk[when[0]]
            if len(when) > 1:
                stamps = (
                    stamps + " " + chunk[when[1]].str.replace(_WHOLE_HOUR, r"\1:00", regex=True)
                )
            data = chunk[when[0]] != header.cells[when[0]]  # not a repeat of the header
            loads = _loads(chunk[value][data], numbers).dropna()
            if len(lost := loads.index[stamps[loads.index] == ""]):
                raise InputError(f"line {lost[0]}: a load without a time")
            grouped = loads.groupby(stamps[loads.index])
            totals.update(grouped.sum().to_dict())
            repeats.update(grouped.size().to_dict())
            if len(totals) > MAX_STAMPS:
                raise InputError(f"past the limit of {MAX_STAMPS:,} time stamps")
    result: dict[str, float] = dict(totals)
    if square is None and "country" not in columns and max(repeats.values(), default=0) > 1:
        warn(f"{path}: some times stand more than once; their loads are averaged")
        result = {stamp: total / repeats[stamp] for stamp, total in totals.items()}
    from_milan = header.cells == TELECOM_ITALIA or "timeinterval" in map(plain, header.cells)
    return Traffic(result, None, squares, from_milan)


def _loads(cells: pd.Series, numbers: Numbers) -> pd.Series:
    """Plain numbers at C speed, and the odd rest one by one."""
    cells = cells[~cells.isin(MISSING)]
    simple = cells if numbers.mark == "." else cells.str.translate({44: 46, 46: 63})
    loads = pd.to_numeric(simple, errors="coerce").astype(float)
    odd = loads.index[~((loads >= 0) & np.isfinite(loads))]
    loads[odd] = [_load(numbers, line, cells[line]) for line in odd]
    return loads
