"""A measured network made into an instance, with every assumption written down."""

import math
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
from iabgym.io.packing import only_part, parts_of
from iabgym.io.reading_tables import MAX_CSV_MB
from iabgym.io.text import PathLike, decode
from iabgym.io.workbooks import as_table
from iabgym.records import Decibels, Integer, Record, Seed, parse
from iabgym.scenarios.importing.readings import Conventions, are_readings, to_gain_db
from iabgym.scenarios.importing.report_tables import ReportTable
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
        if not survey.reports:
            causes = (note.removeprefix("WARNING: ") for note in survey.notes if " rows " in note)
            raise InputError("; ".join(["no report runs from a radio to a site or a UE", *causes]))
        _positions_in_metres(survey)
        gains = _gains(survey, chosen, scenario)
        _choose_donors(survey, gains, chosen)
        instance = _instance(survey, gains, scenario, Path(source).stem if is_file else None)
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
        data = as_table(only_part(parts_of(source, MAX_CSV_MB), source)).read()
        is_xml = re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<\0*[?!g]", data)
        text = (xml_text if is_xml else decode)(data, source, scenario.text.encoding)
        with reading(source):
            if is_xml or Path(source).suffix.lower() in (".graphml", ".xml"):
                return survey_of_graph(parse_graphml(text), chosen.quantity)
            return survey_of_table(ReportTable(text, scenario.text, chosen.quantity))
    if not hasattr(source, "edges"):
        raise InputError(f"expected a path or a networkx graph, not {quoted(source)}")
    return survey_of_graph(source, chosen.quantity)


def _positions_in_metres(survey: Survey) -> None:
    """Project the survey's positions to metres, in place, if they are or look like degrees."""
    nodes = [*survey.sites.values(), *survey.ues.values()]
    placed = [node for node in nodes if all(isinstance(node.get(k), int | float) for k in "xy")]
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


def _gains(survey: Survey, chosen: _Conventions, scenario: Scenario) -> dict[str, dict[str, float]]:
    """Return the gains in dB by radio and receiver: the best of the beams' mean reports."""
    values, notes = np.concatenate(list(survey.reports.values())), survey.notes
    owner = np.repeat(np.arange(len(survey.reports)), list(map(len, survey.reports.values())))
    real = are_readings(survey.quantity, values, notes)
    lobes_dbi = _main_lobes_dbi(survey, scenario)
    main_dbi = np.array([lobes_dbi[receiver] for _, receiver, _ in survey.reports])[owner[real]]
    values = to_gain_db(survey.quantity, values[real], main_dbi, chosen, scenario, notes)
    counts, totals = (np.bincount(owner[real], w, len(survey.reports)) for w in (None, values))
    gains: dict[str, dict[str, float]] = {}
    for (radio, receiver, _), total_db, count in zip(
        survey.reports, totals.tolist(), counts.tolist(), strict=True
    ):
        if count:
            best_db = gains.setdefault(radio, {})
            best_db[receiver] = max(round(total_db / count, 6), best_db.get(receiver, -math.inf))
    if repeats := len(values) - np.count_nonzero(counts):
        notes.append(f"{repeats} repeated reports are averaged in dB")
    _check_against_free_space(survey, gains, scenario)
    return gains


def _main_lobes_dbi(survey: Survey, scenario: Scenario) -> dict[str, float]:
    """Return each receiver's main lobe, as the source states it or else as the scenario does."""
    lobes_dbi = {}
    for nodes, usual in ((survey.ues, scenario.ues), (survey.sites, scenario.sites)):
        for name, known in nodes.items():
            with located(quoted(name)):
                stated = parse(_Antenna, {"main_dbi": known.get("main_dbi", usual.main_dbi)})
            lobes_dbi[name] = stated.main_dbi
    return lobes_dbi


def _check_against_free_space(
    survey: Survey, gains: dict[str, dict[str, float]], scenario: Scenario
) -> None:
    """Note a warning if a link beats free space by over 6 dB, as test beds shift their losses."""
    nodes, excess_db = survey.sites | survey.ues, []
    for radio, by_receiver in gains.items():
        for receiver, gain_db in by_receiver.items():
            ends = [nodes[survey.radios[radio]["site"]], nodes[receiver]]
            if all(isinstance(end.get(axis), int | float) for end in ends for axis in "xy"):
                metres = max(math.dist(*((end["x"], end["y"]) for end in ends)), 1)
                free_db = 32.4 + 20 * math.log10(metres * scenario.band.carrier_ghz)
                excess_db.append(gain_db - scenario.radios.main_dbi + free_db)
    if excess_db and max(excess_db) > 6:
        survey.notes.append(
            f"WARNING: some links are up to {max(excess_db):.0f} dB better than free space at "
            f"{scenario.band.carrier_ghz:g} GHz; see --offset-db and --carrier-ghz"
        )


def _choose_donors(
    survey: Survey, gains: dict[str, dict[str, float]], chosen: _Conventions
) -> None:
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
        listening = {receiver for by_receiver in gains.values() for receiver in by_receiver}
        if not (donors := [name for name in survey.sites if name not in listening]):
            raise InputError("no donor: mark one in the file, or name one with --donor")
        survey.notes.append("the sites that report nothing are the donors (--donor)")
    for name, site in survey.sites.items():
        site["donor"] = name in donors
    survey.notes.append(f"donors: {', '.join(donors)}")


def _instance(
    survey: Survey, gains: dict[str, dict[str, float]], scenario: Scenario, name: str | None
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
            "gain_db": gains,
        }
    )
