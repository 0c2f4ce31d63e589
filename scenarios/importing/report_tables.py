"""A table of reports made into rows of numbers, for `convert`, `briefing` and the rApp's inbox.

It settles what each column holds, and what a cell and a receiver are. No two rows merge in silence.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from functools import cache
from itertools import count
from struct import Struct
from typing import Any

import numpy as np

from iabgym.errors import InputError
from iabgym.geography import look_like_degrees
from iabgym.io import repeats
from iabgym.io.reading_tables import MISSING, PLACEHOLDERS, columns_of, plain
from iabgym.io.roles import ID_JOINT, IGNORE, NEIGHBOUR, ROW_COUNTER, as_flags, roles_of, table_with
from iabgym.scenarios.importing.readings import are_readings
from iabgym.scenarios.importing.reported_ues import HOUR_S, means
from iabgym.scenarios.importing.time_columns import TIME_ROLES, find_times
from iabgym.scenarios.importing.timestamps import Times, joined
from iabgym.scenarios.settings import Text

QUANTITIES = {
    "gain_db": "gain gaindb pathgain pathgaindb",
    "path_loss_db": "pathloss pathlossdb pl pldb loss lossdb",
    "rsrp_dbm": "rsrp rsrpdbm ssrsrp ssrsrpdbm nrrsrp | servingrsrp servingrsrpdbm",
}
# Of a measured value. The radio, the receiver and the beam are numbered.
FIELDS = [(name, "i") for name in ("line", "radio", "receiver", "beam")]
FIELDS += [("time_s", "d"), ("value", "d")]
_COLUMNS = QUANTITIES | {
    "radio": "radio radioid tx transmitter cell cellid sector source | servingcell servingcellid"
    " | nci eci pci servingpci | gnb enb",
    "receiver": "receiver receiverid rx ue ueid target | imsi | user userid | rnti crnti"
    " | supi | imei | deviceid | device",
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
_UE_HEADER = re.compile(r"(ue|user|device)(id)?|imsi|imei|supi")
# Modems write the largest number that fits a field in place of an id that they do not know.
_NO_CELL = {str(n) for n in (*PLACEHOLDERS, *(2**bits - 1 for bits in (16, 28, 31, 32, 36, 63)))}
_MOST_PCI = 1007  # TS 38.211
_NO_FRACTION = re.compile(r"(?<![^-])(\d+)[.,]0+(?![^-])")  # 12.0, alone or in a joined id
_NUMERIC = (*QUANTITIES, "demand_mbps", "x", "y", "longitude", "latitude")
_ROLE_OF_KIND = {"node": "site", "beam": "beam"}  # other identities join the radio's id
_DEGREE_M = 111_000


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


def renumbered(numbers: np.ndarray, new: Mapping[int, int]) -> np.ndarray:
    """Return the `new` number for each of `numbers`, or -1 where it has none."""
    return np.array([new.get(n, -1) for n in range(numbers.max(initial=0) + 1)])[numbers]


def _numbering() -> dict[Any, int]:
    """Return a dict that gives each new key the next number."""
    return defaultdict(count().__next__)


class ReportTable:
    """The measurement reports of one table, once `read` has been called.

    Args:
        content: The table's text.
        text: The settings for reading it.
        quantity: Which of `QUANTITIES` to read, if it has several.
        inventory: The ids of an rApp's sites and radios. With them, the table must have times.

    Attributes:
        rows: Each value of a radio at a receiver, with the `FIELDS` and any demand and position.
            A missing value is NaN. Until `read_times`, stamps count as an hour apart, in order.
        radios, receivers, beams, stamps: Their numbers in `rows`. A radio's key is its site and id.
        donor_marks: The first line of each radio's number and entry in the column `donor`.
        notes: What was assumed and merged. `table.skips` counts what was left out.
        doubts: Each cause for `refuse_doubts`, with the roles and headers that would settle it.
    """

    def __init__(
        self, content: str, text: Text, quantity: str | None = None, inventory: Collection[str] = ()
    ) -> None:
        needs = ["radio", "|".join(QUANTITIES), "receiver|longitude|x", "receiver|latitude|y"]
        aliases, needs = (_COLUMNS | _TIME, [*needs, "time"]) if inventory else (_COLUMNS, needs)
        table = table_with(content, aliases, needs, _NUMERIC, text.columns, text.decimal)
        self.table, self._inventory, self._pattern = table, inventory, text.time_format
        present = {role for role in QUANTITIES if role in table.columns}
        if len(present) > 1:
            named = present & dict(text.columns).keys()
            present = named or {r for r in present if any(table.values(table.columns[r][0]))}
        advice = "--column ignore=HEADER" if inventory else "--quantity"
        self.quantity = choose_quantity(present, quantity, advice)
        self._neighbours = self._neighbour_columns()
        with suppress(*() if inventory else (InputError,)):  # an instance needs no times
            self._find_time()
        self.notes, self.doubts = [table.columns_taken], dict[str, list[tuple[str, str]]]()
        self.position = ("longitude", "latitude") if "longitude" in table.columns else ("x", "y")
        self._receiver_header = plain(table.name("receiver")) if "receiver" in table.columns else ""
        if self._receiver_header.endswith("rnti"):
            self.notes.append("an RNTI counts within its cell, so each UE is named CELL-RNTI")
        if "receiver" not in table.columns:
            self.notes.append("no column names the receiver, so each position is a UE")
        if "beam" in table.columns:
            self.notes.append("a radio's gain is that of its best beam")
        advice = "For a neighbour, give --column neighbour=CELL+VALUE"
        self.notes += [f"WARNING: {note}. {advice}" for note in repeats.unused_measurements(table)]
        self.radios, self.receivers, self.beams, self.stamps = (_numbering() for _ in range(4))
        self.donor_marks: dict[tuple[int, str], int] = {}

    def _find_time(self) -> None:
        """Give the role `time` to a column, or `time` and `hour` to a date and a clock."""
        table = self.table
        named = [pair for pair in table.assigned if pair[0] == "time"]
        headers = [table.unused.get(i, "") for i in range(len(table.header.cells))]
        if "time" not in table.columns and (at := roles_of(headers, _TIME, named).get("time")):
            table.columns["time"] = at if named else at[:1]
        found = roles_of(table.header.cells, TIME_ROLES, table.assigned)
        free = {*table.unused, *(time := table.columns.get("time", ()))}
        found = {role: at for role, at in found.items() if role != IGNORE and free >= set(at)}
        if "date" in found and len(time) == 1 and len(found) > 1 and next(table.peek(), None):
            table.columns |= found | ({} if "time" in found else {"time": found["date"]})
            find_times(table, self._pattern)

    def _neighbour_columns(self) -> list[tuple[int, int]]:
        """Return the columns of each neighbour's cell and of its value.

        Their headers are usual ones or the serving cell's, with a number or a word for neighbour.
        """
        table = self.table
        places = table.columns.pop("neighbour", [])
        if len(places) % 2:
            raise InputError("a neighbour needs two headers: --column neighbour=CELL+VALUE")
        aliases = {
            role: f"{_COLUMNS[role]} {re.sub(r'[0-9]', '', plain(table.name(role)))}"
            for role in ("radio", self.quantity)
        }
        found: dict[tuple[str, str], int] = {}
        for i, name in table.unused.items() if not places else ():
            kind = re.sub(rf"^{NEIGHBOUR}|\d", "", plain(name))
            if kind != plain(name):
                kind = re.sub(r"^cell(?=pci|rsrp)", "", kind) or "cell"  # as in N1
                for role in columns_of([kind], aliases):
                    found[re.sub(r"\D", "", name), role] = i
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

    def read(self) -> "ReportTable":
        """Fill in `rows`, without placeholders, and return the table, whose text is let go."""
        table, watched, seen = self.table, repeats.watched(self.table), array("q")
        figures = {"demand_mbps": "demand_mbps"} if "demand_mbps" in table.columns else {}
        if table.columns.keys() >= set(self.position):
            figures |= dict(zip("xy", self.position, strict=True))
        fields, packed = FIELDS + [(name, "d") for name in figures], bytearray()
        pack = Struct("=" + "".join(kind for _, kind in fields)).pack
        for one in self._values(list(figures.values()), list(watched), seen):
            packed += pack(*one)
        rows = np.frombuffer(packed, fields)
        table.text = ""
        placeholders, value = self._placeholders(), rows["value"]
        unknown = [self.radios.pop(key) for key in list(self.radios) if key[1] in placeholders]
        known = np.reshape(seen, (-1, 3 + len(watched)))
        self._judge(list(watched.values()), known[~np.isin(known[:, 2], unknown)].T)
        value[is_unknown := np.isin(rows["radio"], unknown)] = np.nan
        why = f"whose cell has a placeholder such as {min(placeholders, default=0)} for its id"
        table.skips.add_all(rows["line"][is_unknown].tolist(), why, "values")
        if (stated := ~np.isnan(value)).any():
            stated[stated] = are_readings(self.quantity, value[stated], self.notes)
        value[~stated] = np.nan
        lacking = np.unique(rows["line"][~stated])
        empty = lacking[~np.isin(lacking, rows["line"][stated])]
        table.skips.add_all(empty.tolist(), "without a value")
        if "x" in figures and "receiver" in table.columns and not self.receivers:
            advice = as_flags([(IGNORE, table.name("receiver"))])
            self.notes.append(
                f"WARNING: no row names its UE; to take each position for one, use {advice}"
            )
        self.rows = rows[~is_unknown] if unknown else rows
        return self

    def _values(self, figures: list[str], watched: list[int], seen: array) -> Iterator[tuple]:
        """Yield the fields of each row's radio and of each of its neighbours.

        `figures` are the roles that follow the `FIELDS`. `seen` gathers what `_judge` needs.
        """
        table, skips, by_cell = self.table, self.table.skips, self._receiver_header.endswith("rnti")
        id_of = cache(self._id_of)
        for line, row, cells in table.rows():
            name = row.get("receiver")
            if "receiver" not in table.columns and row.keys() >= set(self.position):
                name = f"p{row[self.position[0]]!r} {row[self.position[1]]!r}"
            if name is None or "radio" not in row:
                skips.add(line, "without a radio or a receiver")
                continue
            if row.get("demand_mbps", 0) < 0:
                skips.add_bad(f"line {line}", f"the demand {row['demand_mbps']} is negative")
                continue
            if "hour" in row and "time" in row:
                date, clock = ([cells[i] for i in table.columns[key]] for key in ("time", "hour"))
                row["time"] = joined(date, clock, as_written=bool(self._pattern))
            cell, name = (id_of(row.get("site", "")), id_of(row["radio"])), id_of(name)
            radio, beam = self.radios[cell], self.beams[id_of(row.get("beam", ""))]
            name = ID_JOINT.join(filter(None, (*cell, name))) if by_cell else name
            receiver, time_s = self.receivers[name], HOUR_S * self.stamps[row.get("time", "")]
            more = [row.get(role, math.nan) for role in figures]
            if "donor" in row:
                self.donor_marks.setdefault((radio, row["donor"]), line)
            if watched:
                seen.extend((line, hash((radio, receiver, beam)), radio))
                seen.extend([repeats.fingerprint(cells[i]) for i in watched])
            yield line, radio, receiver, beam, time_s, row.get(self.quantity, math.nan), *more
            for at_id, at_value in self._neighbours:
                if cells[at_id].casefold() not in MISSING:
                    try:
                        number = table.numbers.read(cells[at_value])
                    except InputError as error:
                        skips.add_bad(f"line {line}, {table.header.cells[at_value]}", error)
                        continue
                    radio, beam = self.radios["", id_of(cells[at_id])], self.beams[""]
                    value = math.nan if number is None else number
                    yield line, radio, receiver, beam, time_s, value, *more

    def _id_of(self, name: str) -> str:
        """Return 12 for 12.0, as pandas saves a column of whole numbers that has gaps."""
        return name if name in self._inventory else _NO_FRACTION.sub(r"\1", name)

    def _placeholders(self) -> set[str]:
        """Return the ids that stand for an unknown cell.

        So does 0, unless the other ids may be PCIs or count up from it.
        """
        ids = {name for _, name in self.radios}
        are_pcis = all(n.isdecimal() and int(n[:9]) <= _MOST_PCI for n in ids - _NO_CELL)
        return ids & (_NO_CELL if are_pcis or "1" in ids else {"0", *_NO_CELL}) - {*self._inventory}

    def _judge(self, names: list[str], seen: np.ndarray) -> None:
        """Note the columns that are averaged over, and add those that split a radio to `doubts`."""
        table, (lines, links, radios, *cells) = self.table, seen
        in_sequence = "time" in table.columns or any(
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

    def read_times(self, times: Times, zone: tzinfo, latest_s: float = math.inf) -> str:
        """Put Unix times into `rows`, or -inf for a bad stamp, and return why the first is bad.

        Raises InputError if all are bad. When clocks go back, a local time has two meanings, and
        the last one up to `latest_s` counts.
        """
        times_s, cause = np.full(len(self.stamps), -np.inf), ""
        for stamp, n in self.stamps.items():
            try:
                moment = times.read(stamp)
            except InputError as error:
                cause = cause or str(error)
                continue
            own = moment.tzinfo or zone
            both_s = [moment.replace(tzinfo=own, fold=fold).timestamp() for fold in (0, 1)]
            times_s[n] = max(both_s) if max(both_s) <= latest_s else min(both_s)
        if cause and len(self.rows) and np.isinf(times_s).all():
            raise InputError(f"line {self.rows['line'][0]}: {cause}")
        self.rows["time_s"] = times_s[(self.rows["time_s"] / HOUR_S).astype(np.int32)]
        return cause

    @property
    def unit_m(self) -> float:
        """The length of one unit of `x` and `y`, which is a degree or a metre."""
        if "x" not in (self.rows.dtype.names or ()):
            return 1
        xy = np.transpose(
            [means(self.rows[k], self.rows["receiver"], len(self.receivers)) for k in "xy"]
        )
        in_degrees = self.position[0] == "longitude" or look_like_degrees(xy[~np.isnan(xy).any(1)])
        return _DEGREE_M if in_degrees else 1

    def sites_that_report(self, site_of: Mapping[int, str], sites: Collection[str]) -> set[str]:
        """Return the receivers that are among the `sites`, given the site of each radio's number.

        There are none if UEs are numbered apart from sites, and share ids with them by chance.
        """
        shared = self.receivers.keys() & sites
        if not shared or not all(map(str.isdecimal, self.receivers)):
            return shared
        own = renumbered(
            self.rows["radio"], {r: self.receivers.get(s, -1) for r, s in site_of.items()}
        )
        hears_itself = (own == self.rows["receiver"]).any()
        is_matrix = len(shared) == len(self.receivers)  # of sites, which has its diagonal too
        if not (_UE_HEADER.fullmatch(self._receiver_header) or (hears_itself and not is_matrix)):
            return shared
        self.notes.append(
            f"WARNING: cells and UEs share ids, such as {min(shared)}, so all receivers are taken "
            "for UEs. If sites report too, give them ids that are not numbers"
        )
        return set()

    def refuse_doubts(self) -> None:
        """Raise one InputError for all `doubts`, which ends with the flags that settle them."""
        if self.doubts:
            advice = as_flags(pair for pairs in self.doubts.values() for pair in pairs)
            raise InputError(f"{'; '.join(self.doubts)}. Keep them apart with {advice}")
