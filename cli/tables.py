"""Tables that fit a terminal."""

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from iabgym.method_names import OWN

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 120
_SHORTEST_NAME = 18
_GAP = 2  # between columns
_WORDY = ("method", "data seen", "scenario")  # columns whose cells may take several lines
_LEAST_NEEDED = {"data seen": 13}  # the width to which such a column is wrapped before others
_NAMING = ("scenario", "objective", "price Wh", "weeks", "runs")  # may stand above the table


def print_table(
    cells: "pd.DataFrame", spare: Sequence[Sequence[str]] = (), width: int = WIDTH
) -> None:
    """Print a data frame of strings on stdout, within `width` columns.

    If it is too wide, what names all rows alike is said once above it. Then the groups of `spare`
    columns are left out, in their order, and lastly the cells that hold words are wrapped.
    """
    console = Console(width=width, markup=False, highlight=False)
    alike = [name for name in cells if name.endswith(_NAMING) and cells[name].nunique() == 1]
    if alike and _width(cells) > width:
        console.print("; ".join(f"{name}: {cells[name].iloc[0]}" for name in alike))
        cells = cells.drop(columns=alike)
    for columns in spare:
        if _width(cells) > width:
            cells = cells.drop(columns=columns, errors="ignore")
    if _width(cells) > width and "method" in cells:
        others = cells.drop(columns=["method", *_LEAST_NEEDED], errors="ignore")
        wrapped = sum(_LEAST_NEEDED[name] + _GAP for name in cells if name in _LEAST_NEEDED)
        room = max(width - _width(others) - _GAP - wrapped, _SHORTEST_NAME)
        cells = cells.assign(method=[_shortened(name, room) for name in cells["method"]])
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, _GAP - 1, 0, 0), pad_edge=False)
    for name in cells:
        header = textwrap.fill(name, _column_width(cells[name]))
        most = _LEAST_NEEDED.get(name) if _width(cells) > width else None
        table.add_column(header, no_wrap=name not in _WORDY, max_width=most, overflow="fold")
    for row in cells.values:
        table.add_row(*row)
    console.print(table)


def _shortened(name: str, room: int) -> str:
    """Return a user's method, whose name may be a long path, with as much of its end as fits."""
    is_long = name.startswith(OWN) and len(name) > room
    return f"{OWN}…{name[len(OWN) + 1 - room :]}" if is_long else name


def _column_width(column: "pd.Series") -> int:
    """Return the width of a column whose header is wrapped between its words."""
    return max(map(len, [*re.split(r"(?<=-)| ", str(column.name)), *column]))


def _width(cells: "pd.DataFrame") -> int:
    return sum(_column_width(cells[name]) + _GAP for name in cells) - _GAP
