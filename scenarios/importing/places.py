"""The table of places, and which of its columns the ids in a table of counts refer to."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from iabgym.errors import InputError, reading
from iabgym.io.reading_tables import plain, read_table_text
from iabgym.io.roles import ROW_COUNTER, as_flags, named_columns, table_with
from iabgym.scenarios.importing.series import id_of
from iabgym.scenarios.settings import Text

_AXES = {
    "longitude": "longitude | lon | lng | long",
    "latitude": "latitude | lat",
    "x": "x | xm | easting | east",
    "y": "y | ym | northing | north",
}
_DEGREES, _NEEDS = ("longitude", "latitude"), ("longitude|x", "latitude|y")
_ID_HEADER = re.compile(r"id$|name|code")
# How much a join's matches count, by what speaks for it. Numbers often match by chance.
_NAMED, _SAME_HEADER, _LIKE_AN_ID, _OF_NUMBERS, _ON_A_COUNTER = 1000, 8, 1.5, 0.25, 0.1
_AS_GOOD = 0.7  # of the best join's score: another such join that disagrees with it is a doubt

_Index = tuple[dict[str, int], dict[str, str]]


class Join(NamedTuple):
    """One way to match the ids in a table of counts to a column of the table of places."""

    score: float
    ids: pd.Series  # in the table of counts: each row's id or, in a wide table, each column's
    header: str  # of those ids, or "" in a wide table
    column: str  # the header in the table of places
    place: dict[str, int]  # for each id that matches

    @property
    def flags(self) -> str:
        """The command-line flags that choose this join."""
        return as_flags([("place", self.header)] * bool(self.header) + [("id", self.column)])


class Places:
    """The places that have coordinates. `xy` is `[place, (x, y)]`, or longitude and latitude."""

    def __init__(self, path: str, text: Text) -> None:
        content, assigned = read_table_text(path, text.encoding), text.columns
        with reading(path):
            table = table_with(content, _AXES, _NEEDS, _AXES, assigned, text.decimal)
            self.in_degrees = table.columns.keys() >= set(_DEGREES)
            axes, xy, self._rows = _DEGREES if self.in_degrees else ("x", "y"), [], []
            table.columns = {role: at for role, at in table.columns.items() if role in axes}
            for line, row, cells in table.rows():
                if row.keys() >= set(axes):
                    xy.append(tuple(row[axis] for axis in axes))
                    self._rows.append(cells)
                else:
                    table.skips.add(line, "without a place")
            table.skips.warn()
            if not xy:
                raise InputError("no row has coordinates")
            if self.in_degrees and (np.abs(xy) > (180, 90)).any():
                raise InputError("a longitude lies beyond 180 degrees, or a latitude beyond 90")
        self.path, self.xy, self._headers, self._assigned = (
            path,
            np.array(xy),
            table.header.cells,
            assigned,
        )
        others = set(range(len(self._headers))).difference(*table.columns.values())
        self._indexes: dict[tuple, _Index] = {(i,): self._index((i,)) for i in sorted(others)}

    def _index(self, columns: tuple[int, ...]) -> _Index:
        """Return the place of each id that has only one position, and such ids by simplified id."""
        rows = pd.DataFrame(self.xy).assign(id=[id_of(r[i] for i in columns) for r in self._rows])
        ids = rows.drop_duplicates()["id"].drop_duplicates(keep=False)
        simple = ids.map(_simplified).drop_duplicates(keep=False)
        exact = {name: n for n, name in ids.items() if name}
        return exact, {name: ids[n] for n, name in simple.items() if name}

    def _match(self, columns: tuple[int, ...], name: str) -> int | None:
        """Return the place with exactly this id or else, without case and signs, the same one."""
        exact, simple = self._indexes[columns]
        if name in exact or (other := simple.get(_simplified(name))) is None:
            return exact.get(name)
        # Signs between digits matter, as 1-11 is not 11-1.
        ours, theirs = (list(map(len, re.findall(r"\d+", id_))) for id_ in (name, other))
        return None if len(ours) == len(theirs) > 1 and ours != theirs else exact[other]

    def called(self, name: str) -> list[int]:
        """Return the places that have this name in some column, the likeliest first."""
        joins = self.joins("", pd.Series([name]), 1)
        return [join.place[name] for join in sorted(joins, key=lambda join: -join.score)]

    def joins(self, header: str, ids: pd.Series, times: float) -> list[Join]:
        """Return a join for each column that holds some of these ids.

        An id adds fully to a score if it stands once for each of so many `times`. Places do that,
        while the values of other columns come and go.
        """
        presence = (ids.value_counts() / times).clip(upper=1).to_dict()
        found = named_columns(self._headers, [*self._assigned, ("same", header)], ["id", "same"])
        named, same = (tuple(found.get(role, [-1])) for role in ("id", "same"))
        self._indexes |= {at: self._index(at) for at in (named, same) if -1 not in at}
        joins = []
        for at in self._indexes:
            column = "+".join(self._headers[i] for i in at)
            place = {name: n for name in presence if (n := self._match(at, name)) is not None}
            weight = _LIKE_AN_ID if _ID_HEADER.search(plain(column)) else 1
            weight *= _OF_NUMBERS if all(map(str.isdigit, place)) else 1
            weight = _SAME_HEADER if header and at == same else weight
            weight *= _ON_A_COUNTER if ROW_COUNTER.fullmatch(plain(column)) else 1
            weight = _NAMED if at == named else weight
            score = weight * sum(presence[name] ** 2 for name in place)
            joins += [Join(score, ids, header, column, place)] if place else []
        return joins

    def best(self, joins: list[Join]) -> Join:
        """Return the best join, or raise InputError if one about as good disagrees with it."""
        best, *others = sorted(joins, key=lambda join: -join.score)
        position = pd.Series(np.unique(self.xy, axis=0, return_inverse=True)[1].ravel())
        close = [best, *(join for join in others if join.score >= _AS_GOOD * best.score)]
        placed = [join.ids.map(join.place).map(position) for join in close]
        if rivals := [j for j, own in zip(close, placed, strict=True) if (own - placed[0]).any()]:
            raise InputError(
                "its ids fit the table of places in several ways, which put counts at different "
                f"places. Choose with {' or '.join(join.flags for join in [best, *rivals])}"
            )
        return best


def _simplified(name: str) -> str:
    """Return an id without case, signs, or the leading zeros that spreadsheets drop."""
    return plain(name).lstrip("0")
