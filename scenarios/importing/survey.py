"""A measured network as it was reported, before any convention is applied."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iabgym.errors import InputError, located, quoted
from iabgym.geography import look_like_degrees
from iabgym.io.reading_tables import truth
from iabgym.io.roles import ID_JOINT
from iabgym.scenarios.importing.report_tables import ReportTable

_OF_A_RECEIVER = ("demand_mbps", "x", "y", "longitude", "latitude")
_STANDING_M, _DEGREE_M = 50, 111_000  # a receiver that moves further is on a drive


@dataclass
class Survey:
    """A measured network. `sites`, `radios` and `ues` map ids to the fields that are known."""

    quantity: str = ""
    sites: dict[str, dict[str, Any]] = field(default_factory=dict)
    radios: dict[str, dict[str, Any]] = field(default_factory=dict)
    ues: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The values by radio, receiver and beam.
    reports: dict[tuple[str, str, str], array] = field(default_factory=lambda: defaultdict(_values))
    in_degrees: bool = False  # x and y are longitude and latitude
    overall: dict[str, Any] = field(default_factory=dict)  # an instance's other keys
    notes: list[str] = field(default_factory=list)


def _values() -> array:
    return array("d")


def survey_of_table(table: ReportTable) -> Survey:
    """Collect a table's reports by radio, receiver and beam, and infer its sites and UEs."""
    survey, empty = Survey(table.quantity, in_degrees=table.position[0] == "longitude"), 0
    values: dict[tuple[str, str, str, str], array] = defaultdict(_values)
    figures: dict[str, dict[str, array]] = defaultdict(lambda: defaultdict(_values))
    donors: dict[tuple[str, str], bool] = {}
    wanted = [role for role in _OF_A_RECEIVER if role in table.table.columns]
    for line, site, radio, receiver, beam, value, row in table.reports():
        readings = values[site, radio, receiver, beam]
        if value is None:
            empty += 1
        else:
            readings.append(value)
        for role in filter(row.__contains__, wanted):
            figures[receiver][role].append(row[role])
        if "donor" in row:
            with located(f"line {line}"):
                if donors.setdefault((site, radio), donor := truth(row["donor"])) != donor:
                    raise InputError(f"{radio!r} has the donor {donor}, and {not donor} above")
    survey.notes += table.notes + [f"{empty} rows without a value mean no coupling"] * bool(empty)
    names = _radio_names({key[:2]: None for key in values}, survey)
    prefix = "ue-" * table.ids_clash({(site or radio, v) for site, radio, v, _ in values})
    if prefix:
        survey.notes.append(
            "WARNING: cells and UEs share ids, so all receivers are UEs, named ue-ID"
        )
    means = _means(figures, table, survey.notes)
    table.refuse_doubts()
    receivers = {prefix + name: means.get(name, {}) for _, _, name, _ in values}
    for (site, radio, receiver, beam), readings in values.items():
        if readings and (site, radio) in names:
            survey.reports[names[site, radio], prefix + receiver, beam] += readings
    for key in filter(donors.get, names):
        survey.radios[names[key]]["donor"] = True
    _add_sites(survey, receivers)
    return survey


def _radio_names(radios: dict[tuple[str, str], None], survey: Survey) -> dict[tuple[str, str], str]:
    """Name each radio by its site and id. If an id stands under two sites, it is SITE-ID."""
    sites_of = defaultdict[str, list[str]](list)
    for site, radio in radios:
        sites_of[radio] += [site] * bool(site)
    if within := any(len(sites) > 1 for sites in sites_of.values()):
        survey.notes.append("radios' ids count within a site, so each is named SITE-ID")
    names = {}
    for stated, radio in radios:
        if not stated and len(sites_of[radio]) > 1:
            survey.notes.append(
                f"WARNING: reports of {radio!r} without a site are skipped, as they may be of any "
                f"of {quoted(sites_of[radio])}"
            )
            continue
        site = stated or "".join(sites_of[radio])
        names[stated, radio] = name = site + ID_JOINT + radio if within and site else radio
        survey.radios[name] = {"site": site} if site else {}
    return names


def _means(
    figures: dict[str, dict[str, array]], table: ReportTable, notes: list[str]
) -> dict[str, dict[str, float]]:
    """Return each receiver's mean demand and position. One that moves far joins `table.doubts`."""
    keys = {"demand_mbps": "demand_mbps"} | dict(zip(table.position, "xy", strict=True))
    means, changing = {}, 0
    for name, own in figures.items():
        spread = {role: max(own[role]) - min(own[role]) for role in keys if role in own}
        means[name] = {keys[r]: float(np.mean(own[r])) if spread[r] else own[r][0] for r in spread}
        changing += any(spread.values())
        if spread.keys() >= set(table.position) and (moved := max(map(spread.get, table.position))):  # type: ignore[type-var]
            ends = np.array([[end(own[role]) for role in table.position] for end in (min, max)])
            in_degrees = table.position[0] == "longitude" or (
                moved < 0.1 and look_like_degrees(ends)
            )
            if (metres := moved * (_DEGREE_M if in_degrees else 1)) > _STANDING_M:
                headers = "+".join(map(table.table.name, table.position))
                drive = (
                    f"{name!r} moves by {metres:.0f} m, as on a drive test with a UE at each point"
                )
                table.doubts[drive] = [("receiver", headers)]
                break
    if changing:
        notes.append(f"{changing} receivers change their position or demand, and take the mean")
    return means


def _add_sites(survey: Survey, receivers: dict[str, dict[str, Any]]) -> None:
    """Give every radio a site, and make UEs of the receivers that are not sites."""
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


def _stem(name: str) -> str:
    """Return an id without its sector suffix: a letter after a digit, or a short last part."""
    if len(name) > 1 and name[-1].isalpha() and name[-2].isdigit():
        return name[:-1]
    cut = max(name.rfind(sign) for sign in "-_./:")
    return name[:cut] if cut > 0 and len(name) - cut <= 3 else name


def _site_of(name: str, radios: dict[str, Any], receivers: dict[str, Any]) -> str:
    """Return the site that a radio's id implies: its stem if other ids support that, or the id."""
    stem = _stem(name)
    if name in receivers or stem == name:
        return name
    # Sisters count only where the file's other radios show that suffixes mean sectors.
    suffixes_are_sectors = name[-1].isalpha() or any(_stem(other) in receivers for other in radios)
    has_sister = any(other != name and _stem(other) == stem for other in radios)
    return stem if stem in receivers or (has_sister and suffixes_are_sectors) else name
