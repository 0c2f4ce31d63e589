"""A table whose columns have roles, by their usual headers or as the user names them."""

import re
import shlex
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from operator import itemgetter
from typing import Any

from iabgym.errors import InputError, quoted
from iabgym.io.reading_tables import (
    MISSING,
    Decimal,
    Header,
    NoRows,
    Numbers,
    Skips,
    columns_of,
    find_header,
    is_total,
    plain,
    rows_below,
)

Assignments = Sequence[tuple[str, str]]  # roles and headers, as `--column` gives them
Row = tuple[int, dict[str, Any], list[str]]  # its line, its values by role, and all its cells

IGNORE = "ignore"
ID_JOINT = "-"  # between the cells of an id that has several columns
_IDS, _AXES = ("receiver", "id"), ("x", "y", "longitude", "latitude")
_HEAD = 6_000_000  # characters, more than the lines in which a header is looked for can hold
_SHORT = 100_000  # characters
# What a header has to contain for a refusal to suggest it for a role.
_HINTS = {
    "rsrp_dbm": "rsrp",
    "path_loss_db": "pathloss",
    "gain_db": "pathgain|channelgain",
    "radio": "pci$|cell(id|name)?$",
    "longitude": "^lon|longitude|lng",
    "latitude": "^lat(?!en)|latitude",
}
ROW_COUNTER = re.compile(r"(ogc)?fid|objectid|[og]id|no?|nr|index|row(id|no|num)?|unnamed\d*|")
NEIGHBOUR = r"(?:neighbou?r(?:ing)?|neigh|nbr|nb|n(?=\d|cell|pci|rsrp))"  # begins such a header


def as_flags(assigned: Iterable[tuple[str, str]], flag: str = "--column") -> str:
    """Spell pairs such as roles and headers as flags that can be pasted into a shell."""
    return " ".join(f"{flag} {shlex.quote('='.join(pair))}" for pair in dict.fromkeys(assigned))


def named_columns(
    cells: list[str], assigned: Assignments, roles: Collection[str]
) -> dict[str, list[int]]:
    """Return where the headers stand that the user has named for these roles, or -1 if absent."""
    names, found = [plain(cell) for cell in cells], dict[str, list[int]]()
    for role, header in assigned:
        places = []
        for part in [header] if plain(header) in names else header.split("+"):
            if plain(part) in names:
                places.append(cells.index(part) if part in cells else names.index(plain(part)))
            elif role != IGNORE:
                places.append(-1)
        if places and (role in roles or role == IGNORE):
            earlier = found.get(role, [])  # "a" and then "a+b" name a only once
            found[role] = places if places[: len(earlier)] == earlier else earlier + places
    return found


def roles_of(
    cells: list[str], aliases: Mapping[str, str], assigned: Assignments
) -> dict[str, list[int]]:
    """Return each role's columns: those that the user named, or else those with a usual header.

    A role is left out if the user has named a header for it that is absent.
    """
    found = named_columns(cells, assigned, aliases)
    for role, names in aliases.items():
        # Coordinates that are joined into an id are coordinates still.
        taken = {
            i
            for r, at in found.items()
            for i in at
            if len(at) == 1 or r not in _IDS or role not in _AXES
        }
        rest = ["" if i in taken else cell for i, cell in enumerate(cells)]
        found = columns_of(rest, {role: names}) | found
    return {role: at for role, at in found.items() if -1 not in at}


def listed(names: Iterable[str]) -> str:
    """Join headers or ids into a list that is short enough for a message."""
    return textwrap.shorten(", ".join(filter(None, names)), 300, placeholder=" ...")


def _text_of(cells: str | tuple[str, ...]) -> str | None:
    """Return a cell, or several joined into one id, or None if any is missing."""
    parts = [cells] if isinstance(cells, str) else cells
    return ID_JOINT.join(parts) if MISSING.isdisjoint(map(str.casefold, parts)) else None


class Table:
    """The rows below a header, and the role of each column.

    Rows are read one at a time, so that a large file takes little more memory than its text.
    `aliases` gives each role's usual headers, and the roles in `numeric` hold numbers.
    """

    def __init__(
        self,
        text: str,
        header: Header,
        aliases: Mapping[str, str],
        numeric: Collection[str],
        assigned: Assignments,
        decimal: Decimal | None,
    ) -> None:
        if absent := [
            f"{quoted(name)}, which is named as {role}"
            for role, name in assigned
            if -1 in named_columns(header.cells, [(role, name)], aliases).get(role, ())
        ]:
            cause = f"no column is called {', or '.join(absent)}"
            raise InputError(f"line {header.line}: {cause}; found: {listed(header.cells)}")
        self.text, self._numeric, self._decimal = text, numeric, decimal
        self.header, self.assigned, self.skips = header, assigned, Skips()
        self.columns = roles_of(header.cells, aliases, assigned)

    @cached_property
    def numbers(self) -> Numbers:
        """The reader of numbers, under the decimal mark that the numeric columns reveal."""
        return self._numbers_of(self.peek())

    def _numbers_of(self, rows: Iterable[list[str]]) -> Numbers:
        counted = [i for role in self._numeric for i in self.columns.get(role, ())]
        figures = (cells[i] for cells in rows for i in counted)
        return Numbers(figures, self.header.delimiter, self._decimal)

    def name(self, role: str) -> str:
        """Return the role's header as the file has it, or its headers joined by plus signs."""
        return "+".join(self.header.cells[i] or f"column {i + 1}" for i in self.columns[role])

    @property
    def unused(self) -> dict[int, str]:
        """The headers of the named columns that have no role, by column index."""
        taken = {i for places in self.columns.values() for i in places}
        return {i: name for i, name in enumerate(self.header.cells) if name and i not in taken}

    @property
    def columns_taken(self) -> str:
        """A note for the user on which column was read in which role, and which were not used."""
        taken = (f"{quoted(self.name(role))} as {role}" for role in self.columns if role != IGNORE)
        unused = f"; columns not used: {', '.join(self.unused.values())}" if self.unused else ""
        return f"read {', '.join(taken)}{unused}"

    def peek(self) -> Iterator[list[str]]:
        """Yield each row's cells, without counting the rows that are skipped."""
        return (cells for _, cells in rows_below(self.text, self.header, Skips()))

    def values(self, column: int) -> Iterator[str]:
        """Yield the cells of a column that are not missing."""
        return (cells[column] for cells in self.peek() if cells[column].casefold() not in MISSING)

    def rows(self) -> Iterator[Row]:
        """Yield the rows without their missing values, and raise InputError if too many are bad."""
        numbers = [(role, at[0]) for role, at in self.columns.items() if role in self._numeric]
        texts = [(r, itemgetter(*at)) for r, at in self.columns.items() if at]
        texts = [(role, pick) for role, pick in texts if role not in (*self._numeric, IGNORE)]
        below: Iterable[tuple[int, list[str]]] = self.above_the_totals()
        if len(self.text) < _SHORT:  # as a log may come in thousands of files, parse each once
            below = list(below)
            self.numbers = self._numbers_of(cells for _, cells in below)
        read, text_of = (lru_cache(maxsize=2**16)(one) for one in (self.numbers.read, _text_of))
        lines = filled = 0
        for line, cells in below:
            values: dict[str, Any] = {}
            lines += 1
            try:
                for role, i in numbers:
                    if (number := read(cells[i])) is not None:
                        values[role] = number
            except InputError as error:
                self.skips.add_bad(f"line {line}, {self.header.cells[i]}", error)
                continue
            for role, pick in texts:
                if (text := text_of(pick(cells))) is not None:
                    values[role] = text
            if values:
                filled += 1
                yield line, values, cells
        self.skips.check(lines)
        if not filled:
            raise NoRows(
                "no row below the header has a value" if lines else "no rows below the header"
            )

    def above_the_totals(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and cells, except for rows of totals at the table's end."""
        held, labels_totals = [], lru_cache(maxsize=2**16)(is_total)
        for row in rows_below(self.text, self.header, self.skips):
            held.append(row)
            if not labels_totals(next(filter(None, row[1]))):
                yield from held
                held.clear()
        for line, _ in held:
            self.skips.add(line, "of totals")


def table_with(
    text: str,
    aliases: Mapping[str, str],
    needs: Sequence[str],
    numeric: Collection[str],
    assigned: Assignments,
    decimal: Decimal | None,
) -> Table:
    """Find the header that has the needed roles, where a need such as "a|b" takes either role.

    Raises InputError, listing every role that has no column or more than one.
    """

    def lacks(cells: list[str]) -> list[list[str]]:
        found = roles_of(cells, aliases, assigned).keys()
        return [need.split("|") for need in needs if found.isdisjoint(need.split("|"))]

    def lacks_at_most(most: int, cells: list[str]) -> bool:
        return len(lacks(cells)) <= most and len(cells) > 1

    # Failing a whole header, take the line that is most like one.
    headers = (find_header(text[:_HEAD], partial(lacks_at_most, n)) for n in range(len(needs) + 1))
    if (header := next(filter(None, headers), None)) is None:
        wanted = ", ".join(needs).replace("|", " or ")
        raise InputError(f"no header with the columns {wanted}; it starts {quoted(text[:80])}")
    table = Table(text, header, aliases, numeric, assigned, decimal)
    lacking = lacks(header.cells)
    causes = [f"no column for {' or '.join(need)}" for need in lacking]
    advice = [_suggestion(need, header.cells) for need in lacking]
    for role, places in table.columns.items():
        if len(places) > 1 and (role in numeric or role not in {IGNORE, *dict(assigned)}):
            names = " and ".join(repr(header.cells[i]) for i in places)
            causes.append(f"more than one column gives {role}: {names}")
            advice.append((role, "HEADER"))
    if causes:
        found = f"found: {listed(header.cells)}. Name the columns with {as_flags(advice)}"
        raise InputError(f"line {header.line}: {'; '.join(causes)}; {found}")
    return table


def _suggestion(roles: list[str], cells: list[str]) -> tuple[str, str]:
    """Return the one role and header that look alike, or else placeholders for the user to fill."""
    candidates = [cell for cell in cells if not re.match(NEIGHBOUR, plain(cell))]
    alike = [
        (r, c) for r in roles if r in _HINTS for c in candidates if re.search(_HINTS[r], plain(c))
    ]
    return alike[0] if len(alike) == 1 else (roles[0] if len(roles) == 1 else "ROLE", "HEADER")
