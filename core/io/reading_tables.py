"""Reading tables as people and spreadsheets save it."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from iabgym.errors import InputError, quoted, warn
from iabgym.io.packing import only_part, parts_of
from iabgym.io.tables import FORMULA_STARTS
from iabgym.io.text import PathLike, decode
from iabgym.io.workbooks import as_table

Decimal = Literal["point", "comma"]

MAX_CSV_MB = 256
MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
HEADER_WITHIN = 50  # lines

_DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?) ?(?:dbm|dbi|db|m|mbps|deg|°)?", re.I)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_YES = {"1", "1.0", "true", "yes", "y", "x", "donor"}
_NO = {"", "0", "0.0", "false", "no", "n", "relay"}
MISSING = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "\\n", "missing", "no data", "void"}
MISSING |= {"na", "n/a", "n.a.", "n/d", "<na>", "null", "(null)", "none", "nil", "nan", "-nan"}
MISSING |= {"inf", "-inf", "+inf", "infinity", "-infinity", "#n/a", "#div/0!", "#value!", "#num!"}
_TOTAL = re.compile(r"(grand|sub)?(totals?|totale|sum|summe|summary|gesamt|mean|average|avg)")


class NoRows(InputError):
    """The table has its header, and nothing below it."""


def plain(name: str) -> str:
    """A header without case, spaces or signs: "Path Loss (dB)" is "pathlossdb"."""
    return re.sub(r"[\W_]", "", name.casefold())


def tidy(cell: str) -> str:
    """Without padding or the apostrophe that keeps a formula text, and with accents in one form."""
    cell = unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def is_total(cell: str) -> bool:
    """Whether a cell labels a row of sums or means."""
    return bool(_TOTAL.fullmatch(plain(cell)))


@dataclass(frozen=True)
class Header:
    delimiter: str
    line: int  # counted from 1
    cells: list[str]


def find_header(head: str, accepts: Callable[[list[str]], bool]) -> Header | None:
    """The first line, under any delimiter, whose cells `accepts`. Titles above it are passed."""
    for n, line in enumerate(head.split("\n", HEADER_WITHIN)[:HEADER_WITHIN], 1):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            if line.count(delimiter) > MAX_COLUMNS or len(line) > 100_000:
                raise InputError(f"line {n}: past the limit of {MAX_COLUMNS:,} columns or 100 kB")
            cells = next(
                csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
            )
            if not line.lower().strip('"').startswith("sep=") and accepts(list(map(tidy, cells))):
                return Header(delimiter, n, list(map(tidy, cells)))
    return None


def columns_of(cells: list[str], aliases: Mapping[str, str]) -> dict[str, list[int]]:
    """Where each wanted column stands.

    `aliases` lists its plain names, parted by spaces. Those after a bar count only if none before
    it is there.
    """
    names, found = [plain(cell) for cell in cells], {}
    for key, tiers in aliases.items():
        for known in map(str.split, tiers.split("|")):
            if places := [i for i, name in enumerate(names) if name in known]:
                found[key] = places
                break
    return found


class Numbers:
    """Reads numbers under the decimal mark that a file's cells reveal."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: Decimal | None) -> None:
        self.mark = {"point": ".", "comma": ",", None: ""}[decimal]
        doubtful = ""
        for cell in cells if not self.mark else ():
            if not (digits := _digits(cell)) or not (marks := re.sub(r"[^.,]", "", digits)):
                continue
            if _MAYBE_GROUPED.fullmatch(digits):
                doubtful = doubtful or digits
            elif len(marks) == 1 or marks[-1] != marks[-2]:
                self.mark = marks[-1]
                break
        if not self.mark and doubtful:
            self.mark = doubtful[-4]
            if (self.mark == ",") != (delimiter == ";"):
                raise InputError(
                    f"{doubtful!r} may have a decimal mark or a thousands mark; "
                    "settle it with --decimal point or --decimal comma"
                )
        self.mark = self.mark or "."
        group = re.escape("," if self.mark == "." else ".")
        self._grouped = re.compile(
            rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(self.mark)}\d*)?"
        )

    def read(self, cell: str) -> float | None:
        """None for an empty cell."""
        if cell.strip().casefold() in MISSING:
            return None
        digits, other = _digits(cell), "," if self.mark == "." else "."
        if self._grouped.fullmatch(digits):
            digits = digits.replace(other, "")
        try:
            number = math.nan if other in digits else float(digits.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"expected a number with {self.mark!r} as decimal mark, not {quoted(cell)}"
            )
        return number


def _digits(cell: str) -> str:
    cell = re.sub(r"(?<=\d)[ '\u2019\xa0\u202f](?=\d{3})", "", cell.strip().lstrip("'"))
    match = _NUMBER.fullmatch(
        cell.replace("\u2212", "-").replace("\u2013", "-").replace("\xa0", " ")
    )
    return match[1] if match else ""


def truth(cell: str) -> bool:
    if cell.casefold() not in _YES | _NO:
        raise InputError(f"expected true or false, not {quoted(cell)}")
    return cell.casefold() in _YES


def rows_below(text: str, header: Header) -> list[tuple[int, list[str]]]:
    """Each row's line and cells, without blank rows, comments or repeats of the header."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"past the limit of {MAX_ROWS:,} rows")
    body = [*text.split("\n", header.line), ""][header.line]
    reader = csv.reader(io.StringIO(body), delimiter=header.delimiter, skipinitialspace=True)
    rows, width = [], len(header.cells)
    try:
        for raw in reader:
            cells, line = list(map(tidy, raw)), header.line + reader.line_num
            if not any(cells) or cells == header.cells or (len(cells) == 1 and cells[0][0] == "#"):
                continue
            if any(cells[width:]):
                raise InputError(f"line {line}: {len(cells)} cells, where the header has {width}")
            if any("\n" in cell and header.delimiter in cell for cell in cells):
                raise InputError(f"line {line}: a quote above this line is never closed")
            rows.append((line, cells + [""] * (width - len(cells))))
    except csv.Error as error:
        raise InputError(f"line {header.line + reader.line_num}: not valid CSV ({error})") from None
    return rows


class Table(NamedTuple):
    rows: list[tuple[int, dict]]  # each row's line, and its filled cells by wanted name
    headers: dict[str, str]  # by wanted name, as the file has them
    unused: list[str]

    @property
    def columns_taken(self) -> str:
        taken = ", ".join(f"{header!r} as {key}" for key, header in self.headers.items())
        unused = f"; columns not used: {', '.join(self.unused)}" if self.unused else ""
        return f"read {taken}{unused}"


def read_table_text(path: PathLike, encoding: str | None) -> str:
    """The text of a CSV or a workbook, either of which may be packed."""
    return decode(as_table(only_part(parts_of(path, MAX_CSV_MB), path)).read(), path, encoding)


def parse_table(
    text: str,
    aliases: Mapping[str, str],
    required: Iterable[str],
    numeric: Iterable[str],
    decimal: Decimal | None,
) -> Table:
    """A `required` entry such as "a|b" needs either column."""
    header = _header_with(text, aliases, [key.split("|") for key in required])
    columns = columns_of(header.cells, aliases)
    for key, places in columns.items():
        if len(places) > 1:
            names = " and ".join(repr(header.cells[i]) for i in places)
            raise InputError(f"line {header.line}: more than one column gives {key}: {names}")
    rows, counted = rows_below(text, header), set(numeric) & set(columns)
    while rows and is_total(label := next(filter(None, rows[-1][1]))):
        warn(f"line {rows.pop()[0]}, {label!r}, is taken for a row of totals, and skipped")
    if not rows:
        raise NoRows("no rows below the header")
    figures = (cells[columns[key][0]] for _, cells in rows for key in counted)
    numbers, records = Numbers(figures, header.delimiter, decimal), []
    for line, cells in rows:
        record: dict = {}
        for key, (i,) in columns.items():
            try:
                value = numbers.read(cells[i]) if key in counted else cells[i] or None
            except InputError as error:
                raise InputError(f"line {line}, {header.cells[i]}: {error}") from None
            if value is not None:
                record[key] = value
        if any(str(value).casefold() not in MISSING for value in record.values()):
            records.append((line, record))
    if not records:
        raise NoRows("no row below the header has a value")
    headers = {key: header.cells[i] for key, (i,) in columns.items()}
    return Table(records, headers, [c for c in header.cells if c and c not in headers.values()])


def _header_with(text: str, aliases: Mapping[str, str], needs: list[list[str]]) -> Header:
    def lacks(cells: list[str]) -> list[str]:
        found = columns_of(cells, aliases)
        return [" or ".join(need) for need in needs if not found.keys() & need]

    def lacks_at_most(most: int, cells: list[str]) -> bool:
        return len(lacks(cells)) <= most and len(cells) > 1

    for most in range(len(needs) + 1):  # failing a whole one, the line most like it
        header = find_header(text, partial(lacks_at_most, most))
        if header is not None and most == 0:
            return header
        if header is not None:
            found = ", ".join(filter(None, header.cells))[:300]
            missing = ", nor for ".join(lacks(header.cells))
            raise InputError(f"line {header.line}: no column for {missing}; found: {found}")
    wanted = ", ".join(lacks([]))
    raise InputError(f"no header with the columns {wanted}; it starts {quoted(text[:80])}")


def check_encoding(name: str | None) -> str | None:
    try:
        return name and codecs.lookup(name).name
    except LookupError:
        raise ValueError("unknown encoding") from None
