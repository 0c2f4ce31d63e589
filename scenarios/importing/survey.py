"""A measured network as it was reported, before any convention is applied."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any

import numpy as np

from iabgym.errors import InputError, located, quoted
from iabgym.io.reading_tables import truth
from iabgym.io.roles import ID_JOINT, IGNORE, as_flags
from iabgym.scenarios.importing import reported_ues
from iabgym.scenarios.importing.report_tables import FIELDS, ReportTable, renumbered
from iabgym.scenarios.importing.reported_ues import are_from_last_place, means
from iabgym.scenarios.importing.timestamps import Times
from iabgym.scenarios.settings import Scenario


@dataclass
class Survey:
    """A measured network. `sites`, `radios` and `ues` map ids to the fields that are known.

    A table's values are in `rows`, which number the radios, and the sites and then the UEs, in the
    order of those maps. A graph's are in `reports`, by radio and receiver.
    """

    quantity: str = ""
    sites: dict[str, dict[str, Any]] = field(default_factory=dict)
    radios: dict[str, dict[str, Any]] = field(default_factory=dict)
    ues: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, FIELDS))
    reports: dict[tuple[str, ...], list[float]] = field(default_factory=lambda: defaultdict(list))
    in_degrees: bool = False  # x and y are longitude and latitude
    overall: dict[str, Any] = field(default_factory=dict)  # an instance's other keys
    notes: list[str] = field(default_factory=list)


def survey_of_table(table: ReportTable, scenario: Scenario) -> Survey:
    """Infer a table's sites, radios and UEs, and take each UE where it last reported."""
    survey = Survey(table.quantity, in_degrees=table.position[0] == "longitude", notes=table.notes)
    survey.notes += [f"WARNING: {note}" for note in table.table.skips.notes]
    radios = _radio_names(table.radios, survey)
    is_named = "receiver" in table.table.columns
    ids = {v: name if is_named else f"p{v}" for name, v in table.receivers.items()}
    _add_sites(survey, set(ids.values()))
    _mark_donors(survey, table, radios)
    site_of = {r: survey.radios[name]["site"] for r, name in radios.items()}
    relays = sorted(table.sites_that_report(site_of, survey.sites))
    if relays:
        survey.notes.append(f"receivers that own radios, and so are sites: {quoted(relays)}")
    elif not survey.sites.keys().isdisjoint(ids.values()):
        ids = {v: f"ue-{name}" for v, name in ids.items()}
    table.rows = rows = _from_last_places(table, scenario, relays) if is_named else table.rows
    table.refuse_doubts()
    survey.ues = {ids[v]: {} for v in np.unique(rows["receiver"]) if ids[v] not in relays}
    nodes = survey.sites | survey.ues
    for key in {"demand_mbps", "x", "y"} & set(rows.dtype.names or ()):
        for v, mean in enumerate(means(rows[key], rows["receiver"], len(ids)).tolist()):
            if not np.isnan(mean) and (key != "demand_mbps" or ids[v] in survey.ues):
                nodes[ids[v]][key] = mean
    for key, old, new in (("radio", radios, survey.radios), ("receiver", ids, nodes)):
        index = {name: n for n, name in enumerate(new)}
        rows[key] = renumbered(rows[key], {n: index.get(name, -1) for n, name in old.items()})
    is_link = (rows["radio"] >= 0) & ~np.isnan(rows["value"])
    survey.rows = rows if is_link.all() else rows[is_link]
    return survey


def _from_last_places(table: ReportTable, scenario: Scenario, relays: list[str]) -> np.ndarray:
    """Return the rows of the `relays`, and those of each UE from where it last was.

    If that would reduce a drive test to one point, it joins `table.doubts`.
    """
    rows, has_times, text = table.rows, len(table.stamps) > 1, scenario.text
    with suppress(InputError):
        table.read_times(Times(table.stamps, scenario.load.date_order, text.time_format), UTC)
    is_kept = are_from_last_place(rows, table.unit_m)
    is_kept |= np.isin(rows["receiver"], [table.receivers[name] for name in relays])
    if is_kept.all():
        return rows
    away_m = np.nanmax(reported_ues.distances_from_last_place(rows), initial=0) * table.unit_m
    of_time = (table.table.name(role) for role in ("time", "hour") if role in table.table.columns)
    advice = (IGNORE, "+".join(of_time))
    if away_m > reported_ues.STANDING_M:
        advice = ("receiver", "+".join(map(table.table.name, table.position)))
        if not has_times or len(table.receivers) == 1:
            drive = f"a UE moves by {away_m:.0f} m, as on a drive test with a UE at each point"
            table.doubts[drive] = [advice]
    table.notes.append(
        f"WARNING: each UE is taken where it last reported, and {(~is_kept).sum():,} earlier "
        f"values that do not fit there are left out. To use them all, give {as_flags([advice])}"
    )
    return np.asarray(rows[is_kept])


def _mark_donors(survey: Survey, table: ReportTable, radios: dict[int, str]) -> None:
    """Mark the sites of the radios that the table calls donors. `radios` has their names."""
    marks: dict[int, bool] = {}
    for (r, mark), line in table.donor_marks.items():
        with located(f"line {line}"):
            if r in radios and marks.setdefault(r, donor := truth(mark)) != donor:
                raise InputError(f"{radios[r]!r} has the donor {donor}, and {not donor} above")
    for r in filter(marks.get, marks):
        survey.sites[survey.radios[radios[r]]["site"]]["donor"] = True


def _radio_names(radios: dict[tuple[str, str], int], survey: Survey) -> dict[int, str]:
    """Return each radio's name by its number. If an id stands under two sites, it is SITE-ID."""
    sites_of = defaultdict[str, list[str]](list)
    for site, radio in radios:
        sites_of[radio] += [site] * bool(site)
    if within := any(len(sites) > 1 for sites in sites_of.values()):
        survey.notes.append("radios' ids count within a site, so each is named SITE-ID")
    names = {}
    for (stated, radio), r in radios.items():
        if not stated and len(sites_of[radio]) > 1:
            survey.notes.append(
                f"WARNING: reports of {radio!r} without a site are skipped, as they may be of any "
                f"of {quoted(sites_of[radio])}"
            )
            continue
        site = stated or "".join(sites_of[radio])
        names[r] = name = site + ID_JOINT + radio if within and site else radio
        survey.radios[name] = {"site": site} if site else {}
    return names


def _add_sites(survey: Survey, receivers: set[str]) -> None:
    """Give every radio a site, and add those sites to the survey."""
    if not all("site" in radio for radio in survey.radios.values()):
        survey.notes.append(
            "a radio without a site belongs to its id less a sector suffix (s1a, s1-2), "
            "if such a receiver or such a sister radio exists, and else is a site of its own"
        )
    for name, radio in survey.radios.items():
        radio.setdefault("site", _site_of(name, survey.radios, receivers))
        survey.sites[radio["site"]] = {}


def _stem(name: str) -> str:
    """Return an id without its sector suffix: a letter after a digit, or a short last part."""
    if len(name) > 1 and name[-1].isalpha() and name[-2].isdigit():
        return name[:-1]
    cut = max(name.rfind(sign) for sign in "-_./:")
    return name[:cut] if cut > 0 and len(name) - cut <= 3 else name


def _site_of(name: str, radios: dict[str, Any], receivers: set[str]) -> str:
    """Return the site that a radio's id implies: its stem if other ids support that, or the id."""
    stem = _stem(name)
    if name in receivers or stem == name:
        return name
    # Sisters count only where the file's other radios show that suffixes mean sectors.
    suffixes_are_sectors = name[-1].isalpha() or any(_stem(other) in receivers for other in radios)
    has_sister = any(other != name and _stem(other) == stem for other in radios)
    return stem if stem in receivers or (has_sister and suffixes_are_sectors) else name
