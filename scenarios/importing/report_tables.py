"""A table of reports, row by row, for `convert` and the rApp. No two rows merge in silence."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from iabgym.errors import InputError, quoted
from iabgym.io.reading_tables import MISSING, columns_of, plain
from iabgym.io.roles import ID_JOINT, Table, is_measurement
from iabgym.scenarios.settings import Text

QUANTITIES = {
    "gain_db": "gain gaindb pathgain pathgaindb",
    "path_loss_db": "pathloss pathlossdb pl pldb loss lossdb",
    "rsrp_dbm": "rsrp rsrpdbm ssrsrp ssrsrpdbm nrrsrp | servingrsrp servingrsrpdbm",
}
_COLUMNS = QUANTITIES | {
    "radio": "radio radioid tx transmitter cell cellid sector source | servingcell servingcellid"
    " | nci eci pci servingpci | gnb enb",
    "receiver": "receiver receiverid rx ue ueid target | imsi | user userid | rnti crnti",
    "site": "site siteid radiosite | gnb gnbid enb enbid",
    "beam": "beam beamid beamindex ssb ssbid ssbindex",
    "neighbour": "",
    "donor": "donor isdonor",
    "demand_mbps": "demand demandmbps",
    "x": "x xm receiverx",
    "y": "y ym receivery",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
}
_TIME = {"time": "time timestamp datetime timeutc epoch ts"}
_NUMERIC = (*QUANTITIES, "demand_mbps", "x", "y", "longitude", "latitude")
_NEIGHBOUR = re.compile(
    r"(?:neighbou?r(?:ing)?|neigh|nbr|nb|n(?=\d|cell|pci|rsrp))(\d*)(\D+?)(\d*)"
)
_NUMBERED = re.compile(r"()(\D+)(\d+)")  # pci_1 beside rsrp_1
# Columns that tell repeated measurements apart, and not radios or receivers.
_SEQUENCE = re.compile(r"time|date|epoch|^(ts?|no?|nr|id|index|unnamed\d*)$|seq|sample|frame|slot")


class Report(NamedTuple):
    line: int
    site: str  # empty if the row has none, as is `beam`
    radio: str
    receiver: str
    beam: str
    value: float | None
    row: dict[str, Any]  # by role


def choose_quantity(present: set[str], wanted: str | None, advice: str = "--quantity") -> str:
    found = [
        quantity for quantity in QUANTITIES if quantity in present and wanted in (None, quantity)
    ]
    if len(found) > 1:
        raise InputError(f"gives {' and '.join(found)}; choose one with {advice}")
    if not found:
        others = f", only {' and '.join(sorted(present & QUANTITIES.keys()))}" if wanted else ""
        raise InputError(f"gives no value of {wanted or ', '.join(QUANTITIES)}{others}")
    return found[0]


class ReportTable:
    """`notes` says what was assumed, skipped and merged, once all reports have been read."""

    def __init__(self, content: str, text: Text, quantity: str | None, timed: bool = False) -> None:
        needs = ["radio", "|".join(QUANTITIES), "receiver|longitude|x", *["time"] * timed]
        aliases = _COLUMNS | (_TIME if timed else {})
        self.table = table = Table(content, aliases, needs, _NUMERIC, text.columns, text.decimal)
        present = {role for role in QUANTITIES if role in table.columns}
        if len(present) > 1:
            named = present & dict(text.columns).keys()
            present = named or set(filter(table.has_values, present))
        self.quantity = choose_quantity(
            present, quantity, "--column ignore=HEADER" if timed else "--quantity"
        )
        self._neighbours = self._neighbour_columns()
        self.notes = [table.columns_taken]
        self.position = ("longitude", "latitude") if "longitude" in table.columns else ("x", "y")
        self._by_cell = "receiver" in table.columns and plain(table.name("receiver")).endswith(
            "rnti"
        )
        if self._by_cell:
            self.notes.append("an RNTI counts within its cell, so each UE is named CELL-RNTI")
        if "receiver" not in table.columns:
            self.notes.append("no column names the receiver, so each position is a UE")
        if "beam" in table.columns:
            self.notes.append("a radio's gain is that of its best beam")
        if measured := [name for name in table.unused.values() if is_measurement(name)]:
            self.notes.append(
                f"WARNING: not used, though like a measurement: {', '.join(measured)}"
            )

    def _neighbour_columns(self) -> list[tuple[int, int]]:
        """Those of each neighbour's cell and of its value."""
        table = self.table
        places = table.columns.pop("neighbour", [])
        if len(places) % 2:
            raise InputError("a neighbour needs two headers: --column neighbour=CELL+VALUE")
        found: dict[tuple[str, str], int] = {}
        for i, name in table.unused.items() if not places else ():
            if match := _NEIGHBOUR.fullmatch(plain(name)) or _NUMBERED.fullmatch(plain(name)):
                kind = re.sub(r"^cell(?=pci|rsrp)", "", match[2])
                for role in columns_of([kind], _COLUMNS).keys() & {"radio", self.quantity}:
                    found[match[1] + match[3], role] = i
        for (n, role), i in found.items():
            if role == "radio" and (n, self.quantity) in found:
                places += [i, found[n, self.quantity]]
        if places and plain(table.header.cells[places[0]]).count("pci") > plain(
            table.name("radio")
        ).count("pci"):
            raise InputError(
                f"neighbours are named by PCI, and the serving cell by {table.name('radio')!r}; "
                "name its PCI with --column radio=HEADER"
            )
        table.columns |= {"neighbour": places} if places else {}
        return list(zip(places[::2], places[1::2], strict=True))

    def reports(self) -> Iterator[Report]:
        table, skips, positions = self.table, self.table.skips, dict[tuple, str]()
        others = [
            i
            for i, name in table.unused.items()
            if not (is_measurement(name) or _SEQUENCE.search(plain(name)))
        ]
        first: dict[tuple[str, ...], tuple[int, list[str]]] = {}
        for line, row, cells in table.rows():
            radio, receiver = row.get("radio"), row.get("receiver")
            if "receiver" not in table.columns and row.keys() >= set(self.position):
                at = row[self.position[0]], row[self.position[1]]
                receiver = positions.setdefault(at, f"p{len(positions)}")
            if radio is None or receiver is None:
                skips.add(line, "without a radio or a receiver")
                continue
            if row.get("demand_mbps", 0) < 0:
                skips.add_bad(f"line {line}", f"the demand {row['demand_mbps']} is negative")
                continue
            site, beam = row.get("site", ""), row.get("beam", "")
            if self._by_cell:
                receiver = ID_JOINT.join(filter(None, (site, radio, receiver)))
            if others:
                own = [cells[i] for i in others]
                above, theirs = first.setdefault((site, radio, receiver, beam), (line, own))
                if own != theirs:
                    self._refuse_merge(above, line, zip(others, theirs, own, strict=True))
            yield Report(line, site, radio, receiver, beam, row.get(self.quantity), row)
            for cell, value in self._neighbours:
                if cells[cell].casefold() not in MISSING:
                    try:
                        number = table.number(cells[value])
                    except InputError as error:
                        skips.add_bad(f"line {line}, {table.header.cells[value]}", error)
                        continue
                    of_the_receiver = {key: row[key] for key in row if key != "donor"}
                    yield Report(line, "", cells[cell], receiver, "", number, of_the_receiver)
        self.notes += [f"WARNING: {note}" for note in skips.notes]

    def _refuse_merge(self, above: int, line: int, cells: Iterator[tuple[int, str, str]]) -> None:
        """Unless they differ only where one has no value, or in figures with decimals."""
        for i, *pair in cells:
            is_figure = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in pair)
            if pair[0] != pair[1] and MISSING.isdisjoint(map(str.casefold, pair)) and not is_figure:
                name = self.table.header.cells[i]
                raise InputError(
                    f"lines {above} and {line} have the same radio and receiver, but differ in "
                    f"{quoted(name)}. Make it part of the id with --column radio={name}+"
                    f"{self.table.name('radio')}, take the best with --column beam={name}, or "
                    f"average them with --column ignore={name}"
                )
