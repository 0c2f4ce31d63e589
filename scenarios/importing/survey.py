"""A measured network as it was reported, before any convention is applied."""

import re
from dataclasses import dataclass, field
from typing import Any

from iabgym.errors import InputError, located, quoted
from iabgym.io.reading_tables import Decimal, Table, parse_table, plain, truth

QUANTITIES = {
    "gain_db": "gain gaindb pathgain pathgaindb",
    "path_loss_db": "pathloss pathlossdb pl pldb loss lossdb",
    "rsrp_dbm": "rsrp rsrpdbm ssrsrp ssrsrpdbm nrrsrp",
}
_COLUMNS = QUANTITIES | {
    "radio": "radio radioid tx transmitter cell cellid sector source | nci eci pci gnb enb",
    "receiver": "receiver receiverid rx ue ueid target | imsi | user userid | rnti",
    "site": "site siteid radiosite",
    "donor": "donor isdonor",
    "demand_mbps": "demand demandmbps",
    "x": "x xm receiverx",
    "y": "y ym receivery",
}
_UE_HEADERS = ("ue", "ueid", "imsi", "user", "userid", "rnti")


@dataclass
class Survey:
    """Sites, radios and UEs map an id to whatever is known of them, under an instance's keys."""

    quantity: str = ""
    sites: dict[str, dict[str, Any]] = field(default_factory=dict)
    radios: dict[str, dict[str, Any]] = field(default_factory=dict)
    ues: dict[str, dict[str, Any]] = field(default_factory=dict)
    reports: list[tuple[str, str, float]] = field(default_factory=list)  # radio, receiver, value
    overall: dict[str, Any] = field(default_factory=dict)  # an instance's other keys
    notes: list[str] = field(default_factory=list)


def choose_quantity(present: set[str], wanted: str | None) -> str:
    found = [
        quantity for quantity in QUANTITIES if quantity in present and wanted in (None, quantity)
    ]
    if len(found) > 1:
        raise InputError(f"gives {' and '.join(found)}; choose one with --quantity")
    if not found:
        others = f", only {' and '.join(sorted(present & QUANTITIES.keys()))}" if wanted else ""
        raise InputError(f"gives no value of {wanted or ', '.join(QUANTITIES)}{others}")
    return found[0]


def parse_reports(text: str, decimal: Decimal | None, more: dict[str, str] | None = None) -> Table:
    """A table of reports, which may have `more` columns of text."""
    needs = ("radio", "receiver", "|".join(QUANTITIES))
    numeric = (*QUANTITIES, "demand_mbps", "x", "y")
    return parse_table(text, _COLUMNS | (more or {}), needs, numeric, decimal)


def survey_of_table(table: Table, quantity: str | None) -> Survey:
    rows = table.rows
    survey = Survey(choose_quantity({key for _, row in rows for key in row}, quantity))
    survey.notes.append(table.columns_taken)
    for line, row in rows:
        if "radio" not in row or "receiver" not in row:
            raise InputError(f"line {line}: needs a radio and a receiver")
    if _ids_clash(table):
        survey.notes.append(
            "WARNING: cells and UEs share ids, so all receivers are UEs, named ue-ID"
        )
        rows = [(line, row | {"receiver": f"ue-{row['receiver']}"}) for line, row in rows]
    receivers: dict[str, dict[str, Any]] = {}
    for line, row in rows:
        with located(f"line {line}"):
            known = row | ({"donor": truth(row["donor"])} if "donor" in row else {})
            _merge(
                survey.radios.setdefault(row["radio"], {}), known, ("site", "donor"), row["radio"]
            )
            receiver = receivers.setdefault(row["receiver"], {})
            _merge(receiver, row, ("demand_mbps", "x", "y"), row["receiver"])
            if row.get("demand_mbps", 0) < 0:
                raise InputError(f"the demand {row['demand_mbps']} is negative")
            if survey.quantity in row:
                survey.reports.append((row["radio"], row["receiver"], row[survey.quantity]))
    if empty := len(rows) - len(survey.reports):
        survey.notes.append(f"{empty} rows without a value mean no coupling")
    if not all("site" in radio for radio in survey.radios.values()):
        survey.notes.append(
            "a radio without a site belongs to its id less a sector suffix (s1a, s1-2), "
            "if such a receiver or such a sister radio exists, and else is a site of its own"
        )
    for name, radio in survey.radios.items():
        radio.setdefault("site", _site_of(name, survey.radios, receivers))
        site = survey.sites.setdefault(radio["site"], receivers.get(radio["site"], {}))
        site.pop("demand_mbps", None)
        if radio.pop("donor", False):
            site["donor"] = True
    survey.ues = {name: known for name, known in receivers.items() if name not in survey.sites}
    if relays := [name for name in receivers if name in survey.sites]:
        survey.notes.append(f"receivers that own radios, and so are sites: {quoted(relays)}")
    return survey


def _ids_clash(table: Table) -> bool:
    """Whether receivers are counted apart from sites, so that an id on both sides is chance."""
    pairs = {(row.get("site", row["radio"]), row["receiver"]) for _, row in table.rows}
    sites, receivers = (set(side) for side in zip(*pairs, strict=True))
    hears_itself = any(site == receiver for site, receiver in pairs)
    all_numbers = all(re.fullmatch(r"\d+(\.0)?", name) for name in receivers)
    if plain(table.headers["receiver"]) in _UE_HEADERS:
        return bool(sites & receivers) and all_numbers
    # A full matrix of sites has its diagonal too.
    return hears_itself and all_numbers and not receivers <= sites


def _merge(known: dict[str, Any], row: dict[str, Any], keys: tuple[str, ...], name: str) -> None:
    for key in keys:
        if key in row and known.setdefault(key, row[key]) != row[key]:
            raise InputError(
                f"{name!r} has the {key} {quoted(row[key])}, and {quoted(known[key])} above"
            )


def _stem(name: str) -> str:
    """The id without a last letter after a digit, or a last short part after a sign."""
    if len(name) > 1 and name[-1].isalpha() and name[-2].isdigit():
        return name[:-1]
    cut = max(name.rfind(sign) for sign in "-_./:")
    return name[:cut] if cut > 0 and len(name) - cut <= 3 else name


def _site_of(name: str, radios: dict[str, Any], receivers: dict[str, Any]) -> str:
    stem = _stem(name)
    if name in receivers or stem == name:
        return name
    # Sisters count only where the file's other radios show that suffixes mean sectors.
    suffixes_are_sectors = name[-1].isalpha() or any(_stem(other) in receivers for other in radios)
    has_sister = any(other != name and _stem(other) == stem for other in radios)
    return stem if stem in receivers or (has_sister and suffixes_are_sectors) else name
