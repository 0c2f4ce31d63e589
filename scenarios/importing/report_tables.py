"""A table of reports, row by row, for `convert` and the rApp. No two rows merge in silence."""

import re
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError
from iabgym.io import repeats
from iabgym.io.reading_tables import MISSING, PLACEHOLDERS, columns_of, plain
from iabgym.io.roles import ID_JOINT, IGNORE, NEIGHBOUR, ROW_COUNTER, as_flags, roles_of, table_with
from iabgym.scenarios.importing.time_columns import TIME_ROLES, find_times
from iabgym.scenarios.importing.timestamps import joined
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
    "site": "site siteid radiosite | gnb gnbid enb enbid | nodehex",
    "beam": "beam beamid beamindex ssb ssbid ssbindex",
    "neighbour": "",
    "donor": "donor isdonor",
    "demand_mbps": "demand demandmbps",
    "x": "x xm receiverx",
    "y": "y ym receivery",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
}
_TIME = {"time": "time timestamp datetime timeutc epoch ts | starttime | date"}
_UE_HEADERS = ("ue", "ueid", "imsi", "user", "userid")
_NO_CELL = {f"{n}{end}" for n in (*PLACEHOLDERS, 2**31 - 1) for end in ("", ".0")}  # as an id
_PLACEHOLDER_ID = "whose cell has a placeholder such as -999 for its id"
_NUMERIC = (*QUANTITIES, "demand_mbps", "x", "y", "longitude", "latitude")
_NEIGHBOUR = re.compile(NEIGHBOUR + r"(\d*)(\D*?)(\d*)")
_NUMBERED = re.compile(r"()(\D+)(\d+)")  # pci_1 beside rsrp_1
_ROLE_OF_KIND = {"node": "site", "beam": "beam"}  # other identities join the radio's id


class Report(NamedTuple):
    """One measurement of a radio at a receiver, with the table's line and row that hold it."""

    line: int
    site: str  # empty if the row has none, as is `beam`
    radio: str
    receiver: str
    beam: str
    value: float | None
    row: dict[str, Any]  # by role


def choose_quantity(present: set[str], wanted: str | None, advice: str = "--quantity") -> str:
    """Return the one quantity that is present and fits `wanted`, or raise InputError."""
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
    """Reads measurement reports. Those for the rApp are `timed`, and name radios that it knows.

    Once all reports have been read, `notes` says what was assumed, skipped and merged. `doubts`
    then holds each cause for a refusal, with the roles and headers that would settle it.
    """

    def __init__(self, content: str, text: Text, quantity: str | None, timed: bool = False) -> None:
        needs = ["radio", "|".join(QUANTITIES), "receiver|longitude|x", "receiver|latitude|y"]
        aliases, needs = (_COLUMNS | _TIME, [*needs, "time"]) if timed else (_COLUMNS, needs)
        table = table_with(content, aliases, needs, _NUMERIC, text.columns, text.decimal)
        self.table, self._timed = table, timed
        present = {role for role in QUANTITIES if role in table.columns}
        if len(present) > 1:
            named = present & dict(text.columns).keys()
            present = named or {
                role for role in present if any(table.values(table.columns[role][0]))
            }
        self.quantity = choose_quantity(
            present, quantity, "--column ignore=HEADER" if timed else "--quantity"
        )
        self._neighbours, self._pattern = self._neighbour_columns(), text.time_format
        self._has_date_apart = timed and self._find_date_apart()
        self.notes, self.doubts = [table.columns_taken], dict[str, list[tuple[str, str]]]()
        self.position = ("longitude", "latitude") if "longitude" in table.columns else ("x", "y")
        receiver = table.name("receiver") if "receiver" in table.columns else ""
        self._by_cell = plain(receiver).endswith("rnti")
        if self._by_cell:
            self.notes.append("an RNTI counts within its cell, so each UE is named CELL-RNTI")
        if not receiver:
            self.notes.append("no column names the receiver, so each position is a UE")
        if "beam" in table.columns:
            self.notes.append("a radio's gain is that of its best beam")
        self.notes += [f"WARNING: {note}" for note in repeats.unused_measurements(table)]

    def _find_date_apart(self) -> bool:
        """Give the roles `time` and `hour` to a date and a clock that have a column each."""
        table = self.table
        found = roles_of(table.header.cells, TIME_ROLES, table.assigned)
        free = {*table.unused, *table.columns["time"]}
        found = {role: at for role, at in found.items() if role != IGNORE and free >= set(at)}
        is_apart = "date" in found and len(table.columns["time"]) == 1 and len(found) > 1
        if is_apart and next(table.peek(), None):
            table.columns |= found | ({} if "time" in found else {"time": found["date"]})
            find_times(table, self._pattern)
        return is_apart and "hour" in table.columns

    def _neighbour_columns(self) -> list[tuple[int, int]]:
        """Return the columns of each neighbour's cell and of its value."""
        table = self.table
        places = table.columns.pop("neighbour", [])
        if len(places) % 2:
            raise InputError("a neighbour needs two headers: --column neighbour=CELL+VALUE")
        found: dict[tuple[str, str], int] = {}
        for i, name in table.unused.items() if not places else ():
            if match := _NEIGHBOUR.fullmatch(plain(name)) or _NUMBERED.fullmatch(plain(name)):
                kind = re.sub(r"^cell(?=pci|rsrp)", "", match[2]) or "cell"  # as in N1
                for role in columns_of([kind], _COLUMNS).keys() & {"radio", self.quantity}:
                    found[match[1] + match[3], role] = i
        for (n, role), i in found.items():
            if role == "radio" and (n, self.quantity) in found:
                places += [i, found[n, self.quantity]]
        table.columns |= {"neighbour": places} if places else {}
        radio = table.name("radio")
        if places and "pci" in plain(table.header.cells[places[0]]) and "pci" not in plain(radio):
            pci = [("radio", name) for name in table.unused.values() if "pci" in plain(name)]
            raise InputError(
                f"neighbours are named by PCI, and the serving cell by {radio!r}. Name its PCI "
                "too or, if there is none, leave the neighbours out: "
                + as_flags(pci[:1] or [(IGNORE, table.name("neighbour"))])
            )
        return list(zip(places[::2], places[1::2], strict=True))

    def reports(self) -> Iterator[Report]:
        """Yield a report for each row's radio and for each of its neighbours."""
        table, skips, positions = self.table, self.table.skips, dict[tuple, str]()
        watched, seen = repeats.watched(table), array("q")
        for line, row, cells in table.rows():
            radio, receiver = row.get("radio"), row.get("receiver")
            if "receiver" not in table.columns and row.keys() >= set(self.position):
                at = row[self.position[0]], row[self.position[1]]
                receiver = positions.setdefault(at, f"p{at if self._timed else len(positions)}")
            if radio is None or receiver is None:
                skips.add(line, "without a radio or a receiver")
                continue
            if radio in _NO_CELL:
                skips.add(line, _PLACEHOLDER_ID)
                continue
            if self._has_date_apart and row.keys() >= {"time", "hour"}:
                date, clock = ([cells[i] for i in table.columns[key]] for key in ("time", "hour"))
                row["time"] = joined(date, clock, as_written=bool(self._pattern))
            if row.get("demand_mbps", 0) < 0:
                skips.add_bad(f"line {line}", f"the demand {row['demand_mbps']} is negative")
                continue
            site, beam = row.get("site", ""), row.get("beam", "")
            if self._by_cell:
                receiver = ID_JOINT.join(filter(None, (site, radio, receiver)))
            if watched:
                seen.extend((line, hash((site, radio, receiver, beam)), hash((site, radio))))
                seen.extend([repeats.fingerprint(cells[i]) for i in watched])
            yield Report(line, site, radio, receiver, beam, row.get(self.quantity), row)
            for cell, value in self._neighbours:
                if cells[cell] in _NO_CELL:
                    skips.add_all([line], _PLACEHOLDER_ID, "values")
                elif cells[cell].casefold() not in MISSING:
                    try:
                        number = table.numbers.read(cells[value])
                    except InputError as error:
                        skips.add_bad(f"line {line}, {table.header.cells[value]}", error)
                        continue
                    of_the_receiver = {key: row[key] for key in row if key != "donor"}
                    yield Report(line, "", cells[cell], receiver, "", number, of_the_receiver)
        self.notes += [f"WARNING: {note}" for note in skips.notes]
        has_positions = table.columns.keys() >= {"receiver", *self.position}
        if has_positions and not any(table.values(table.columns["receiver"][0])):
            advice = as_flags([(IGNORE, table.name("receiver"))])
            self.notes.append(
                f"WARNING: no row names its UE; to take each position for one, use {advice}"
            )
        self._judge(list(watched.values()), np.reshape(seen, (-1, 3 + len(watched))).T)
        if self._timed:  # `convert` has doubts of its own to add first
            self.refuse_doubts()

    def _judge(self, names: list[str], seen: np.ndarray) -> None:
        """Note the columns that are averaged over, and add those that split a radio to `doubts`."""
        table, (lines, links, radios, *cells) = self.table, seen
        in_sequence = self._timed or any(
            repeats.kind_of(name) == "time" or ROW_COUNTER.fullmatch(plain(name))
            for name in table.unused.values()
        )
        columns = dict(zip(names, cells, strict=True))
        doubts, notes = repeats.judge(columns, links, radios, at_once=not in_sequence)
        self.notes += [f"WARNING: {note}" for note in notes]
        advice = dict[str, list[str]]()
        for name in doubts:
            role = _ROLE_OF_KIND.get(repeats.kind_of(name), "radio")
            so_far = [table.name(role)] if role in table.columns else []
            advice.setdefault(role, so_far).append(name)
        if "radio" in advice and self._neighbours:  # their ids would lack the new part
            advice[IGNORE] = [table.name("neighbour")]
        if doubts:
            where = ", ".join(f"{name!r} (line {lines[row]})" for name, row in doubts.items())
            cause = (
                f"rows of one radio differ in {where}, as if they were of several radios or beams "
                f"(if they are not, average them with {as_flags([(IGNORE, '+'.join(doubts))])})"
            )
            self.doubts[cause] = [(role, "+".join(headers)) for role, headers in advice.items()]

    def ids_clash(self, pairs: set[tuple[str, str]]) -> bool:
        """Return whether receivers are numbered apart from sites, and share ids only by chance.

        `pairs` holds the sending site and the receiver of each report.
        """
        if not pairs or "receiver" not in self.table.columns:
            return False
        sites, receivers = (set(side) for side in zip(*pairs, strict=True))
        hears_itself = any(site == receiver for site, receiver in pairs)
        all_numbers = all(re.fullmatch(r"\d+(\.0)?", name) for name in receivers)
        if plain(self.table.name("receiver")) in _UE_HEADERS:
            return bool(sites & receivers) and all_numbers
        # A full matrix of sites has its diagonal too.
        return hears_itself and all_numbers and not receivers <= sites

    def refuse_doubts(self) -> None:
        """Raise one InputError for all `doubts`, which ends with the flags that settle them."""
        if self.doubts:
            advice = as_flags(pair for pairs in self.doubts.values() for pair in pairs)
            raise InputError(f"{'; '.join(self.doubts)}. Keep them apart with {advice}")
