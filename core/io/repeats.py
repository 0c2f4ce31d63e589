"""What it means when rows that would be merged differ in a column that has no role.

Such a column is an identity, like a node or a carrier, and the rows are of different things. Or it
is a counter, a state or a label, and the rows are repeated measurements that may be averaged.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from iabgym.io.reading_tables import MISSING, plain
from iabgym.io.roles import NEIGHBOUR, Table

_ID = "(id|identity|name|hex|no|num|number|index|idx|code|[kmg]hz)?$"
# Begins the header of an identity that is the receiver's or another cell's, and not the row's own.
_OF_ANOTHER = re.compile(f"rx|ue|receiver|target|serving(cell|pci)|scell|scc|{NEIGHBOUR}")
# The kinds of column that a header gives away. The first that fits counts.
_KINDS = {
    "measurement": "rsr[pq]|rssi|rscp|sinr|snr|cqi|mcs|bler|gain|loss|dbm?$|[kmg]bps|bitrate|tput"
    "|throughput|power|volume|traffic|load|users|prb|speed|distance|altitude|accuracy",
    "time": "time|date|epoch|^ts?$|seq|sample|frame|slot",
    "node": f"(nodeb?|[eg]nb|site|tower|station){_ID}",
    "cell": f"(cell|sector|pci|^[ne]?ci|cgi|^[lt]ac|plmn|mnc|operator){_ID}",
    "carrier": f"(arfcn(dl)?|(?<!sub)(carrier|band)|freq(uency)?|bwp){_ID}",
    "beam": f"(beam|ssb){_ID}",
    "label": "state|status|flag|label|comment|note|quality|byte|packet|count(?!er|ry)|imsi|imei",
}
IDENTITIES = ("node", "cell", "carrier", "beam")
_FIGURE = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_FEW_VALUES = 10  # a column with more may be a counter
_NOW_AND_THEN = 0.05  # of the rows: a column that splits no more is not how the table is laid out


def kind_of(header: str) -> str:
    """Return the key in `_KINDS` that a header suggests, or "" if it says nothing."""
    kind = next((kind for kind, words in _KINDS.items() if re.search(words, plain(header))), "")
    return "label" if kind in IDENTITIES and _OF_ANOTHER.match(plain(header)) else kind


def watched(table: Table) -> dict[int, str]:
    """Return the unused columns to compare, as measurements and times are expected to differ."""
    return {i: n for i, n in table.unused.items() if kind_of(n) not in ("measurement", "time")}


def unused_measurements(table: Table) -> list[str]:
    """Return a note on the unused columns that look like measurements, if there are any."""
    names = [name for name in table.unused.values() if kind_of(name) == "measurement"]
    return [f"not used, though like a measurement: {', '.join(names)}"] if names else []


@lru_cache(maxsize=2**16)
def fingerprint(cell: str) -> int:
    """Return a cell's hash, which is 0 if it has no value and negative if it has decimals."""
    if cell.strip().casefold() in MISSING:
        return 0
    return -abs(hash(cell)) if _FIGURE.fullmatch(cell) else abs(hash(cell))


def judge(
    columns: Mapping[str, np.ndarray], merged: np.ndarray, owner: np.ndarray, at_once: bool
) -> tuple[dict[str, int], list[str]]:
    """Sort the columns that differ between rows into doubts and those to average over.

    Args:
        columns: The fingerprints of each watched column, by its header.
        merged: A key for each row. Rows with the same key would be averaged.
        owner: A key for what each row is taken to be of, such as its radio.
        at_once: Whether merged rows are of the same time. They are then unlikely to be repeats,
            so a column that keeps telling them apart is in doubt even if its header says nothing.

    Returns:
        The first row that differs for each column in doubt, and a note on the other columns.
    """
    doubts, averaged = {}, []
    for name, cells in columns.items():
        kind = kind_of(name)
        # Averaging loses nothing if a radio reaches each receiver on one beam only.
        key = owner if kind in IDENTITIES and kind != "beam" else merged
        rows = np.flatnonzero(cells)
        _, first, group = np.unique(key[rows], return_index=True, return_inverse=True)
        if not len(rows := rows[cells[rows] != cells[rows[first[group]]]]):
            continue
        is_counter = cells.min() < 0 or len(np.unique(cells)) > max(len(cells) / 2, _FEW_VALUES)
        is_layout = at_once and not is_counter and len(rows) > _NOW_AND_THEN * len(cells)
        if kind in IDENTITIES or (is_layout and not kind):
            doubts[name] = int(rows[0])
        else:
            averaged.append(name)
    note = f"repeated rows are averaged although they differ in: {', '.join(averaged)}"
    return doubts, [note] if averaged else []
