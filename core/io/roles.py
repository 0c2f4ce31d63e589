"""A table whose columns have roles, by their usual names or by the user's word."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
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

Said = Sequence[tuple[str, str]]  # roles and headers, as `--column` gives them
Row = tuple[int, dict[str, Any], list[str]]  # its line, its values by role, and all its cells

IGNORE = "ignore"
_IDS, _AXES = ("receiver", "id"), ("x", "y", "longitude", "latitude")
_HEAD = 6_000_000  # characters, more than the lines in which a header is looked for can hold
ID_JOINT = "-"  # between the cells of an id that has several columns
_MEASUREMENT = re.compile(
    r"rsr[pq]|rssi|rscp|sinr|snr|cqi|mcs|bler|gain|loss|dbm?$|[kmg]bps|bitrate|throughput|tput|power"
    r"|volume|traffic|load|users|prb|speed|distance|altitude|accuracy"
)


def is_measurement(header: str) -> bool:
    return bool(_MEASUREMENT.search(plain(header)))


def named_columns(cells: list[str], said: Said, roles: Collection[str]) -> dict[str, list[int]]:
    """Where the headers stand that the user has named for these roles; -1 if absent."""
    names, found = [plain(cell) for cell in cells], dict[str, list[int]]()
    for role, header in said:
        for part in [header] if plain(header) in names else header.split("+"):
            if role in roles or (role == IGNORE and plain(part) in names):
                place = cells.index(part) if part in cells else -1
                if place < 0 and plain(part) in names:
                    place = names.index(plain(part))
                found.setdefault(role, []).append(place)
    return found


def roles_of(cells: list[str], aliases: Mapping[str, str], said: Said) -> dict[str, list[int]]:
    """The user's word comes first, and the usual names hold for the other roles and columns."""
    found = named_columns(cells, said, aliases)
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
    return found


def present_roles(cells: list[str], aliases: Mapping[str, str], said: Said) -> dict[str, list[int]]:
    """`roles_of`, without those for which the user has named a header that is absent."""
    return {role: at for role, at in roles_of(cells, aliases, said).items() if -1 not in at}


def check_named(header: Header, said: Said, roles: Collection[str]) -> None:
    for role, name in said:
        if -1 in named_columns(header.cells, [(role, name)], roles).get(role, ()):
            found = ", ".join(filter(None, header.cells))[:300]
            raise InputError(
                f"line {header.line}: no column is called {quoted(name)}, which is named as "
                f"{role}; found: {found}"
            )


class Table:
    """Its rows are read one at a time, so that a large file takes little more than its text.

    A `required` entry such as "a|b" needs either role.
    """

    def __init__(
        self,
        text: str,
        aliases: Mapping[str, str],
        required: Iterable[str],
        numeric: Collection[str],
        said: Said,
        decimal: Decimal | None,
    ) -> None:
        self._text, self._numeric, self.skips = text, numeric, Skips()
        self.header = header = _header_with(
            text, aliases, [key.split("|") for key in required], said
        )
        self.columns = roles_of(header.cells, aliases, said)
        for role, places in self.columns.items():
            if len(places) > 1 and (role in numeric or role not in {IGNORE, *dict(said)}):
                names = " and ".join(repr(header.cells[i]) for i in places)
                raise InputError(
                    f"line {header.line}: more than one column gives {role}: {names}; "
                    f"choose one with --column {role}=HEADER"
                )
        counted = [places[0] for role, places in self.columns.items() if role in numeric]
        figures = (cells[i] for _, cells in rows_below(text, header, Skips()) for i in counted)
        self.number = lru_cache(maxsize=2**16)(Numbers(figures, header.delimiter, decimal).read)

    def name(self, role: str) -> str:
        """Its header, as the file has it."""
        return "+".join(self.header.cells[i] for i in self.columns[role])

    @property
    def unused(self) -> dict[int, str]:
        taken = {i for places in self.columns.values() for i in places}
        return {i: name for i, name in enumerate(self.header.cells) if name and i not in taken}

    @property
    def columns_taken(self) -> str:
        taken = ", ".join(
            f"{self.name(role)!r} as {role}" for role in self.columns if role != IGNORE
        )
        unused = f"; columns not used: {', '.join(self.unused.values())}" if self.unused else ""
        return f"read {taken}{unused}"

    def has_values(self, role: str) -> bool:
        rows, i = rows_below(self._text, self.header, Skips()), self.columns[role][0]
        return any(cells[i].casefold() not in MISSING for _, cells in rows)

    def rows(self) -> Iterator[Row]:
        """A missing value is left out. At the end, raise InputError if too many rows were bad."""
        numbers = [(role, at[0]) for role, at in self.columns.items() if role in self._numeric]
        texts = [(r, at) for r, at in self.columns.items() if r not in (*self._numeric, IGNORE)]
        lines = filled = 0
        for line, cells in self._above_the_totals():
            lines, values = lines + 1, dict[str, Any]()
            try:
                for role, i in numbers:
                    if (number := self.number(cells[i])) is not None:
                        values[role] = number
            except InputError as error:
                self.skips.add_bad(f"line {line}, {self.header.cells[i]}", error)
                continue
            for role, places in texts:
                parts = [cells[i] for i in places]
                if MISSING.isdisjoint(map(str.casefold, parts)):
                    values[role] = ID_JOINT.join(parts)
            if values:
                filled += 1
                yield line, values, cells
        self.skips.check(lines)
        if not filled:
            raise NoRows(
                "no row below the header has a value" if lines else "no rows below the header"
            )

    def _above_the_totals(self) -> Iterator[tuple[int, list[str]]]:
        held, labels_totals = [], lru_cache(maxsize=2**16)(is_total)
        for row in rows_below(self._text, self.header, self.skips):
            held.append(row)
            if not labels_totals(next(filter(None, row[1]))):
                yield from held
                held.clear()
        for line, _ in held:
            self.skips.add(line, "of totals")


def _header_with(
    text: str, aliases: Mapping[str, str], needs: list[list[str]], said: Said
) -> Header:
    def lacks(cells: list[str]) -> list[list[str]]:
        found = present_roles(cells, aliases, said).keys()
        return [need for need in needs if not found & set(need)]

    def lacks_at_most(most: int, cells: list[str]) -> bool:
        return len(lacks(cells)) <= most and len(cells) > 1

    head = text[:_HEAD]
    for most in range(len(needs) + 1):  # failing a whole one, the line most like it
        if (header := find_header(head, partial(lacks_at_most, most))) is None:
            continue
        check_named(header, said, aliases)
        if not (missing := lacks(header.cells)):
            return header
        found = ", ".join(filter(None, header.cells))[:300]
        raise InputError(
            f"line {header.line}: no column for {', nor for '.join(map(' or '.join, missing))}; "
            f"found: {found}; name it with --column {missing[0][0]}=HEADER"
        )
    wanted = ", ".join(map(" or ".join, needs))
    raise InputError(f"no header with the columns {wanted}; it starts {quoted(text[:80])}")
