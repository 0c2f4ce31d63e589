"""A measured network made into an instance, with every assumption written down."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError, located, quoted, reading, unknown
from iabgym.geography import WGS84, ground_crs, look_like_degrees, transformer
from iabgym.instance import Instance, Origin, check_size
from iabgym.io.documents import stamp
from iabgym.io.json_files import instance_from_dict
from iabgym.io.reading_tables import read_table_bytes
from iabgym.io.text import PathLike, decode
from iabgym.records import Decibels, Integer, Record, Seed, parse
from iabgym.scenarios.importing.readings import Conventions, are_readings, to_gain_db
from iabgym.scenarios.importing.report_tables import FIELDS, ReportTable
from iabgym.scenarios.importing.reported_ues import link_gains_db
from iabgym.scenarios.importing.simulated import REACH_M, with_simulated_ues
from iabgym.scenarios.importing.survey import Survey, survey_of_table
from iabgym.scenarios.loading import DEFAULT_SCENARIO, load_scenario
from iabgym.scenarios.power_models import radio_keys
from iabgym.scenarios.rates import noise_dbm, rate_table
from iabgym.scenarios.settings import Scenario


class _Conventions(Conventions):
    donors: tuple[str, ...] = ()
    ues: Integer = 0
    seed: Seed = 0


class _Antenna(Record):
    main_dbi: Decibels


@dataclass(frozen=True)
class Conversion:
    """The result of `convert`.

    Attributes:
        instance: The measured network.
        assumptions: One line of text for each thing that was assumed. Doubtful ones begin with
            "WARNING:".
    """

    instance: Instance
    assumptions: tuple[str, ...]


def convert(
    source: Any, scenario: Scenario | PathLike = DEFAULT_SCENARIO, **conventions: Any
) -> Conversion:
    """Make an instance from a table of reports, a GraphML file or a networkx graph.

    Args:
        source: The path of the table or GraphML file, or the graph.
        scenario: Supplies whatever the source leaves out: band, radios, antennas and demand.
        conventions: The options of `iabgym convert`, which docs/your-data.md explains. `quantity`,
            `loss_sign`, `reference_dbm`, `tx_gain_dbi`, `rx_gain_dbi` and `offset_db` say how
            values become gains. `donors` names the donor sites, and `ues` adds that many simulated
            UEs, drawn with `seed`.

    Returns:
        A `Conversion`, with the instance and the assumptions behind it.

    Raises:
        InputError: The source cannot be read, or allows two readings that no convention settles.
    """
    scenario, chosen = load_scenario(scenario), parse(_Conventions, conventions)
    is_file = isinstance(source, str | os.PathLike)
    survey = _read(source, chosen, scenario)
    with located(source if is_file else "graph"):
        check_size(len(survey.sites), len(survey.radios), len(survey.ues))
        if not (len(survey.rows) or survey.reports):
            causes = (note.removeprefix("WARNING: ") for note in survey.notes if " rows " in note)
            raise InputError("; ".join(["no report runs from a radio to a site or a UE", *causes]))
        _positions_in_metres(survey)
        gain_db = _gains_db(survey, chosen, scenario)
        _check_against_free_space(survey, gain_db, scenario)
        _choose_donors(survey, gain_db, chosen)
        instance = _instance(survey, gain_db, scenario, Path(source).stem if is_file else None)
        if chosen.ues < 0:
            raise InputError(f"--ues: {chosen.ues} is negative")
        if chosen.ues:
            instance = with_simulated_ues(instance, scenario, chosen.ues, chosen.seed)
            survey.notes.append(
                f"{chosen.ues} UEs are simulated within {REACH_M:g} m of sites, at "
                f"{scenario.band.carrier_ghz:g} GHz, with seed {chosen.seed}"
            )
        elif not instance.ues:
            survey.notes.append("there are no UEs; --ues N adds simulated ones")
    return Conversion(instance, tuple(survey.notes))


def _read(source: Any, chosen: _Conventions, scenario: Scenario) -> Survey:
    """Read a table, a GraphML file or a graph into a `Survey`."""
    from iabgym.scenarios.importing.graphs import parse_graphml, survey_of_graph, xml_text

    if isinstance(source, str | os.PathLike):
        data = read_table_bytes(source)
        is_xml = re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<\0*[?!g]", data)
        text = (xml_text if is_xml else decode)(data, source, scenario.text.encoding)
        del data  # which may be large
        with reading(source):
            if is_xml or Path(source).suffix.lower() in (".graphml", ".xml"):
                return survey_of_graph(parse_graphml(text), chosen.quantity)
            table = ReportTable(text, scenario.text, chosen.quantity)
            del text
            return survey_of_table(table.read(), scenario)
    if not hasattr(source, "edges"):
        raise InputError(f"expected a path or a networkx graph, not {quoted(source)}")
    return survey_of_graph(source, chosen.quantity)


def _is_placed(node: dict[str, Any]) -> bool:
    return all(isinstance(node.get(axis), int | float) for axis in "xy")


def _positions_in_metres(survey: Survey) -> None:
    """Project the survey's positions to metres, in place, if they are or look like degrees."""
    placed = list(filter(_is_placed, [*survey.sites.values(), *survey.ues.values()]))
    xy = np.array([(node["x"], node["y"]) for node in placed], float).reshape(-1, 2)
    if not (len(xy) and (survey.in_degrees or look_like_degrees(xy))):
        return
    if np.abs(xy[:, 1]).max() > 90:
        raise InputError("x and y look like degrees with the latitude first; swap them")
    origin = Origin(longitude=xy[:, 0].min(), latitude=xy[:, 1].min())
    project = transformer(WGS84, ground_crs(origin))
    for node in placed:
        node["x"], node["y"] = (round(metres, 2) for metres in project(node["x"], node["y"]))
    survey.overall["origin"] = origin
    if not survey.in_degrees:
        survey.notes.append(
            "WARNING: x and y look like degrees, and are read as longitude and latitude"
        )


def _gains_db(survey: Survey, chosen: _Conventions, scenario: Scenario) -> np.ndarray:
    """Return the gains `[radio, receiver]` in dB, and -inf for a pair without a report."""
    nodes, rows, notes, lobes_dbi = survey.sites | survey.ues, survey.rows, survey.notes, []
    if survey.reports:
        radio, node = ({name: n for n, name in enumerate(ids)} for ids in (survey.radios, nodes))
        edges = [(r, v, x) for (r, v, *_), values in survey.reports.items() for x in values]
        rows = np.array([(0, radio[r], node[v], 0, 0, x) for r, v, x in edges], FIELDS)
        rows = rows[are_readings(survey.quantity, rows["value"], notes)]
    for name, known in nodes.items():
        usual_dbi = (scenario.sites if name in survey.sites else scenario.ues).main_dbi
        with located(quoted(name)):
            lobes_dbi.append(
                parse(_Antenna, {"main_dbi": known.get("main_dbi", usual_dbi)}).main_dbi
            )
    main_dbi = np.array(lobes_dbi)[rows["receiver"]]
    rows["value"] = to_gain_db(survey.quantity, rows["value"], main_dbi, chosen, scenario, notes)
    return link_gains_db(rows, (len(survey.radios), len(nodes)), notes).round(6)


def _check_against_free_space(survey: Survey, gain_db: np.ndarray, scenario: Scenario) -> None:
    """Note a warning if a link beats free space by over 6 dB, as test beds shift their losses."""
    nodes, carrier_ghz = survey.sites | survey.ues, scenario.band.carrier_ghz
    place = {
        name: complex(node["x"], node["y"]) for name, node in nodes.items() if _is_placed(node)
    }
    senders = np.array([place.get(radio["site"], np.nan) for radio in survey.radios.values()])
    r, v = np.nonzero(gain_db > -np.inf)
    metres = np.abs(senders[r] - np.array([place.get(name, np.nan) for name in nodes])[v])
    free_db = 32.4 + 20 * np.log10(np.maximum(metres, 1) * carrier_ghz)
    if (excess_db := np.nanmax(gain_db[r, v] - scenario.radios.main_dbi + free_db, initial=0)) > 6:
        survey.notes.append(
            f"WARNING: some links are up to {excess_db:.0f} dB better than free space at "
            f"{carrier_ghz:g} GHz; see --offset-db and --carrier-ghz"
        )


def _choose_donors(survey: Survey, gain_db: np.ndarray, chosen: _Conventions) -> None:
    """Mark the survey's donors, in place.

    They are the sites that the user chose, or else those that the source marks, or else those that
    receive no radio.
    """
    for name in chosen.donors:
        if name not in survey.sites:
            raise InputError(f"--donor: {unknown('site', name, survey.sites)}")
    donors = list(chosen.donors) or [
        name for name, site in survey.sites.items() if site.get("donor")
    ]
    if not donors:
        is_silent = np.isinf(gain_db).all(axis=0)
        if not (donors := [name for s, name in enumerate(survey.sites) if is_silent[s]]):
            raise InputError("no donor: mark one in the file, or name one with --donor")
        survey.notes.append("the sites that report nothing are the donors (--donor)")
    for name, site in survey.sites.items():
        site["donor"] = name in donors
    survey.notes.append(f"donors: {', '.join(donors)}")


def _instance(
    survey: Survey, gain_db: np.ndarray, scenario: Scenario, name: str | None
) -> Instance:
    """Return the survey as an instance, with the scenario's values for whatever it lacks."""
    band, model, sites = scenario.band, scenario.radios, scenario.sites
    radio, ue = radio_keys(scenario), scenario.ues.common_keys()
    ue["demand_mbps"] = scenario.ues.classes[0].demand_mbps
    overall = {"name": name, "noise_dbm": round(noise_dbm(band), 6)} | survey.overall
    survey.notes += [
        f"band: {band.carrier_ghz:g} GHz, {band.bandwidth_mhz:g} MHz, "
        f"noise {quoted(overall['noise_dbm'])} dBm (--band, --carrier-ghz)",
        f"where the file is silent, radios have {model.max_w:g} W, main/side lobes are "
        f"{sites.main_dbi:g}/{sites.side_dbi:g} dBi for sites and {ue['main_dbi']:g}/"
        f"{ue['side_dbi']:g} dBi for UEs, and UEs ask for {ue['demand_mbps']:g} Mbps (--set)",
    ]
    return instance_from_dict(
        stamp("instance")
        | overall
        | {
            "power_steps_db": model.power_steps_db,
            "rates": rate_table(band),
            "sites": [
                sites.keys_of(known["donor"]) | known | {"id": key}
                for key, known in survey.sites.items()
            ],
            "radios": [radio | known | {"id": key} for key, known in survey.radios.items()],
            "ues": [ue | known | {"id": key} for key, known in survey.ues.items()],
            "gain_db": {},
        },
        gain_db,
    )
