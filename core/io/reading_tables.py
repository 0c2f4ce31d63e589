"""Reading tables as people and spreadsheets save them: headers, numbers and rows to skip."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, filterfalse, repeat
from typing import TYPE_CHECKING, Literal

import numpy as np

from iabgym.errors import InputError, quoted, warn
from iabgym.io.packing import only_part
from iabgym.io.tables import FORMULA_STARTS
from iabgym.io.text import PathLike, decode
from iabgym.io.workbooks import as_table

if TYPE_CHECKING:
    import pandas as pd

Decimal = Literal["point", "comma"]

MAX_CSV_MB = 256
MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
HEADER_WITHIN = 50  # lines
MOST_BAD_ROWS = 0.05  # of a table's; a single one is skipped unless it is half of them

_PIECE = 2**17  # characters; pandas sets aside many times as much for each
_FIRST_ROWS, _CELLS_AT_ONCE = 500, 100_000
_SPARE_COLUMNS = 2  # past the header's, to catch rows that are too long
_DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?) ?(?:dbm|dbi|db|m|mbps|deg|°|%)?", re.I)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_YES = {"1", "1.0", "true", "yes", "y", "x", "donor"}
_NO = {"", "0", "0.0", "false", "no", "n", "relay"}
MISSING = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "\\n", "missing", "no data", "void"}
MISSING |= {"na", "n/a", "n.a.", "n/d", "<na>", "null", "(null)", "none", "nil", "nan", "-nan"}
MISSING |= {"undefined"}
MISSING |= {"inf", "-inf", "+inf", "infinity", "-infinity", "#n/a", "#div/0!", "#value!", "#num!"}
PLACEHOLDERS = (-1, -9, -99, -999, -9999)  # which loggers write in place of a count or an id
_TOTAL = re.compile(r"(grand|sub)?(totals?|totale|sum|summe|summary|gesamt|mean|average|avg)")


class NoRows(InputError):
    """The table has its header, and nothing below it."""


@lru_cache(maxsize=2**12)
def plain(name: str) -> str:
    """Return a header without case, spaces or signs: "Path Loss (dB)" becomes "pathlossdb"."""
    return re.sub(r"[\W_]", "", name.casefold())


def tidy(cell: str) -> str:
    """Return a cell in Unicode's NFC form, without padding or the apostrophe before a formula."""
    cell = unicodedata.normalize("NFC", cell.strip().strip("\0\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number, under either decimal mark."""
    return bool(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?%?", cell, re.I))


def is_total(cell: str) -> bool:
    """Return whether a cell labels a row of sums or means."""
    return bool(_TOTAL.fullmatch(plain(cell)))


@dataclass(frozen=True)
class Header:
    """A table's header row: its delimiter, its line in the file, and its cells."""

    delimiter: str
    line: int  # counted from 1
    cells: list[str]


def find_header(head: str, accepts: Callable[[list[str]], bool]) -> Header | None:
    """Return the first line of `head` whose cells, under any delimiter, pass `accepts`.

    Titles above it are skipped. The result is None if no such line is within `HEADER_WITHIN`.
    Libraries that sniff a dialect do not know which columns are sought, and take titles for them.
    """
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
    """Return the indices of the header cells that match each key of `aliases`, where any do.

    `aliases` lists each key's `plain` names, separated by spaces. Those after a bar count only if
    none before it is there.
    """
    names, found = [plain(cell) for cell in cells], {}
    for key, tiers in aliases.items():
        for known in map(str.split, tiers.split("|")):
            if places := [i for i, name in enumerate(names) if name in known]:
                found[key] = places
                break
    return found


class Numbers:
    """A reader of numbers, under the decimal mark that is given or that a file's cells reveal.

    If all cells with a mark are like 1,234, it is taken as the decimal mark where that suits the
    delimiter: a comma with semicolons, and a point with any other. Otherwise InputError is raised.
    pandas has to be told the mark, and would read 1.234 under the wrong one without a doubt.
    """

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: Decimal | None) -> None:
        self.mark = {"point": ".", "comma": ",", None: ""}[decimal]
        doubtful = ""
        for cell in filterfalse(str.isdigit, cells) if not self.mark else ():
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
        """Return a cell's finite number, or None if it has no value, or else raise InputError."""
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
    """Return the number in a cell without its unit or grouping spaces, or "" if there is none."""
    cell = re.sub(
        r"(?<=\d)[ '\u2019\xa0\u202f](?=\d{3})",
        "",
        unicodedata.normalize("NFKC", cell).strip().lstrip("'"),
    )
    match = _NUMBER.fullmatch(
        cell.replace("\u2212", "-").replace("\u2013", "-").replace("\xa0", " ")
    )
    return match[1] if match else ""


def truth(cell: str) -> bool:
    """Return a cell such as yes, 0 or donor as a bool, or raise InputError. Empty means False."""
    if cell.casefold() not in _YES | _NO:
        raise InputError(f"expected true or false, not {quoted(cell)}")
    return cell.casefold() in _YES


class Skips:
    """A count of the rows that are left out, by cause. Only a few may be *bad*, or unreadable."""

    def __init__(self) -> None:
        self._counts, self._first_line = Counter[str](), dict[str, int]()
        self._bad, self._first_bad = 0, ""

    def add(self, line: int, why: str) -> None:
        """Count one row that is left out on purpose. `why` follows "rows", as in "of totals"."""
        self.add_all([line], why)

    def add_all(self, lines: Sequence[int], why: str, what: str = "rows") -> None:
        """Count the rows, or other things called `what`, that are left out in these lines."""
        if len(lines):
            self._counts[f"{what} {why}"] += len(lines)
            self._first_line.setdefault(f"{what} {why}", lines[0])

    def add_bad(self, place: str, cause: object, count: int = 1) -> None:
        """Count unreadable rows, and keep the place and cause of the first for the message."""
        self._bad, self._first_bad = self._bad + count, self._first_bad or f"{place}: {cause}"

    def check(self, rows: int) -> None:
        """Raise InputError if too many are bad out of `rows`, which includes the bad ones."""
        if self._bad > max(MOST_BAD_ROWS * rows, 1) or 2 * self._bad >= max(rows, 1):
            more = f"; {self._bad:,} rows are bad, which is too many to skip" * (self._bad > 1)
            raise InputError(self._first_bad + more)

    @property
    def rows(self) -> dict[str, int]:
        """The number of rows that are left out, by the words that follow "rows" in a message."""
        whole = {key: n for key, n in self._counts.items() if key.startswith("rows ")}
        return {key.removeprefix("rows "): n for key, n in whole.items()} | {
            "that are bad": self._bad
        }

    @property
    def notes(self) -> list[str]:
        """A message for each cause of skipping, with its count and its first line."""
        by_cause = [
            f"{count:,} {why} are skipped, the first in line {self._first_line[why]}"
            for why, count in self._counts.items()
        ]
        return by_cause + [f"{self._bad:,} bad rows are skipped, such as {self._first_bad}"] * bool(
            self._bad
        )

    def warn(self) -> None:
        for note in self.notes:
            warn(note)


class _Pieces(io.TextIOBase):
    """Pieces of text as a stream, so that pandas is given neither a copy of all nor an address."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces

    def read(self, size: int | None = -1) -> str:
        return next(self._pieces, "")


def cells_below(
    pieces: Iterator[str], header: Header, skips: Skips, at_once: int
) -> Iterator["pd.DataFrame"]:
    """Yield the cells below the header as text, indexed by line, about `at_once` at a time.

    `pieces` is the table's text. A short row is padded to the header's width, and one that
    overflows it counts as bad in `skips`.
    """
    import pandas as pd

    width, line = len(header.cells), header.line
    columns = range(width + _SPARE_COLUMNS)
    names = header.delimiter.join(map(str, columns))
    head = ""
    while head.count("\n") < line and (piece := next(pieces, "")):
        head += piece
    first = "\n".join([names, *head.split("\n", line)[line:]])
    try:
        reader = pd.read_csv(
            _Pieces(chain([first], pieces)),
            sep=header.delimiter,
            header=0,
            names=columns,
            usecols=columns,
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            iterator=True,
        )
        most = at_once // len(columns) + 1  # rows; the first chunk is short, for a quick look
        for chunk in map(reader.get_chunk, chain([min(most, _FIRST_ROWS)], repeat(most))):
            cells, heights = chunk.to_numpy(), np.ones(len(chunk), int)
            if "\n" in "".join(cells.ravel("K").tolist()):  # a quoted cell has several lines
                heights += ["".join(row).count("\n") for row in cells]
            chunk.index, line = line + heights.cumsum(), line + heights.sum()
            for end, row in zip(chunk.index[heights > 1], cells[heights > 1], strict=True):
                if any("\n" in cell and header.delimiter in cell for cell in row):
                    raise InputError(f"line {end}: a quote above this line is never closed")
            if (long := (cells[:, width:] != "").any(axis=1)).any():
                cause = f"more cells than the {width} of the header"
                skips.add_bad(f"line {chunk.index[long][0]}", cause, int(long.sum()))
                chunk = chunk[~long]
            yield chunk.iloc[:, :width]
    except pd.errors.ParserError as error:
        cause = str(error).split("error: ")[-1].strip()
        raise InputError(f"not valid CSV, or a quote is never closed ({cause})") from None


def rows_below(text: str, header: Header, skips: Skips) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line and tidy cells, without blank rows, comments or repeated headers."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"past the limit of {MAX_ROWS:,} rows")
    pieces = (text[start : start + _PIECE] for start in range(0, len(text), _PIECE))
    tidied = lru_cache(maxsize=2**16)(tidy)
    for chunk in cells_below(pieces, header, skips, _CELLS_AT_ONCE):
        for line, raw in zip(chunk.index.tolist(), chunk.to_numpy().tolist(), strict=True):
            cells = list(map(tidied, raw))
            is_comment = cells[0].startswith("#") and not any(cells[1:])
            if any(cells) and cells != header.cells and not is_comment:
                yield line, cells


def read_table_bytes(path: PathLike) -> bytes:
    """Return the one table that a file holds, unpacked. A workbook comes as tab-separated text."""
    return as_table(only_part(path, MAX_CSV_MB)).read()


def read_table_text(path: PathLike, encoding: str | None) -> str:
    """Return the text of a CSV or a workbook, either of which may be packed."""
    return decode(read_table_bytes(path), path, encoding)


def check_encoding(name: str | None) -> str | None:
    """Return Python's name for an encoding, if one is given, or raise ValueError if unknown."""
    try:
        return name and codecs.lookup(name).name
    except LookupError:
        raise ValueError("unknown encoding") from None
