"""A measured network as it was reported, before any convention is applied."""

from dataclasses import dataclass, field
from typing import Any

from iabgym.errors import InputError, located, quoted
from iabgym.io.reading_tables import read_records, truth
from iabgym.io.text import PathLike
from iabgym.scenarios.settings import Text

QUANTITIES = {
    "gain_db": "gain gaindb",
    "path_loss_db": "pathloss pathlossdb pl pldb loss lossdb",
    "rsrp_dbm": "rsrp rsrpdbm ssrsrp",
}
_COLUMNS = QUANTITIES | {
    "radio": "radio radioid tx transmitter cell cellid sector source",
    "receiver": "receiver receiverid rx ue ueid target",
    "site": "site siteid radiosite",
    "donor": "donor isdonor",
    "demand_mbps": "demand demandmbps",
    "x": "x xm receiverx",
    "y": "y ym receivery",
}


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
    if len(found) != 1:
        what = "several of" if found else "none of"
        raise InputError(f"gives {what} {wanted or ', '.join(QUANTITIES)}; see --quantity")
    return found[0]


def survey_of_csv(path: PathLike, quantity: str | None, text: Text) -> Survey:
    needs, numeric = (
        ("radio", "receiver", "|".join(QUANTITIES)),
        (*QUANTITIES, "demand_mbps", "x", "y"),
    )
    rows, unused = read_records(path, _COLUMNS, needs, numeric, text.decimal, text.encoding)
    with located(path):
        survey = Survey(choose_quantity({key for _, row in rows for key in row}, quantity))
        receivers: dict[str, dict[str, Any]] = {}
        for line, row in rows:
            with located(f"line {line}"):
                if "radio" not in row or "receiver" not in row:
                    raise InputError("needs a radio and a receiver")
                radio = survey.radios.setdefault(row["radio"], {})
                known = row | ({"donor": truth(row["donor"])} if "donor" in row else {})
                _merge(radio, known, ("site", "donor"), row["radio"])
                _merge(
                    receivers.setdefault(row["receiver"], {}),
                    row,
                    ("demand_mbps", "x", "y"),
                    row["receiver"],
                )
                if row.get("demand_mbps", 0) < 0:
                    raise InputError(f"the demand {row['demand_mbps']} is negative")
                if survey.quantity in row:
                    survey.reports.append((row["radio"], row["receiver"], row[survey.quantity]))
    if empty := len(rows) - len(survey.reports):
        survey.notes.append(f"{empty} rows without a value mean no coupling")
    if unused:
        survey.notes.append(f"columns not used: {', '.join(unused)}")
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
    return survey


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
