"""A measured network made into an instance, with every assumption written down."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from iabgym.errors import InputError, located, quoted, unknown
from iabgym.instance import Instance, check_size
from iabgym.io.documents import stamp
from iabgym.io.json_files import instance_from_dict
from iabgym.io.text import PathLike
from iabgym.records import Decibels, Integer, Record, Seed, parse
from iabgym.scenarios.importing.simulated import REACH_M, with_simulated_ues
from iabgym.scenarios.importing.survey import Survey, survey_of_csv
from iabgym.scenarios.loading import load_scenario
from iabgym.scenarios.rates import SUBCARRIERS_PER_PRB, noise_dbm, rate_table
from iabgym.scenarios.settings import Scenario


class _Conventions(Record):
    quantity: Literal["gain_db", "path_loss_db", "rsrp_dbm"] | None = None
    loss_sign: Literal["positive", "negative"] | None = None
    reference_dbm: Decibels | None = None
    tx_gain_dbi: Decibels | None = None
    rx_gain_dbi: Decibels = 0
    offset_db: Decibels = 0
    donors: tuple[str, ...] = ()
    ues: Integer = 0
    seed: Seed = 0


@dataclass(frozen=True)
class Conversion:
    """What `convert` made, and each thing that it assumed, as a line of text."""

    instance: Instance
    assumptions: tuple[str, ...]


def convert(
    source: Any, scenario: Scenario | PathLike = "centre-fr1", **conventions: Any
) -> Conversion:
    """Make an instance from a CSV of reports, a GraphML file or a networkx graph.

    The scenario supplies whatever the source leaves out: band, radios, antennas and demand.
    `conventions` are the options of `iabgym convert`; see docs/your-data.md.

    Raises:
        InputError: The source cannot be read, or allows two readings that no convention settles.
    """
    scenario, chosen = load_scenario(scenario), parse(_Conventions, conventions)
    is_file = isinstance(source, str | os.PathLike)
    survey = _read(source, chosen, scenario)
    with located(source if is_file else "graph"):
        check_size(len(survey.sites), len(survey.radios), len(survey.ues))
        if not survey.reports:
            raise InputError("no report runs from a radio to a site or a UE")
        gains = _gains(survey, chosen, scenario)
        _choose_donors(survey, chosen)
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
    from iabgym.scenarios.importing.graphs import read_graphml, survey_of_graph

    if isinstance(source, str | os.PathLike):
        if Path(source).suffix.lower() not in (".graphml", ".xml"):
            return survey_of_csv(source, chosen.quantity, scenario.text)
        graph = read_graphml(source, scenario.text.encoding)
        with located(source):
            return survey_of_graph(graph, chosen.quantity)
    if not hasattr(source, "edges"):
        raise InputError(f"expected a path or a networkx graph, not {quoted(source)}")
    return survey_of_graph(source, chosen.quantity)


def _gains(survey: Survey, chosen: _Conventions, scenario: Scenario) -> dict[str, dict[str, float]]:
    values, notes = np.array([value for *_, value in survey.reports]), survey.notes
    if survey.quantity == "path_loss_db":
        if chosen.loss_sign is None and values.min() < 0 < values.max():
            raise InputError("path losses have both signs; settle it with --loss-sign")
        sign = chosen.loss_sign or ("negative" if values.min() < 0 else "positive")
        antenna_db = scenario.radios.main_dbi if chosen.tx_gain_dbi is None else chosen.tx_gain_dbi
        values = antenna_db + (values if sign == "negative" else -values)
        notes.append(f"path loss is in dB, written {sign} (--loss-sign), without antennas")
        notes.append(f"each radio has {antenna_db:g} dBi towards every receiver (--tx-gain-dbi)")
    elif survey.quantity == "rsrp_dbm":
        if np.median(values) >= 0:
            raise InputError("RSRP is mostly above 0, so it is not in dBm; from an index take 156")
        subcarriers = SUBCARRIERS_PER_PRB * scenario.band.prbs
        spread_dbm = 10 * math.log10(1000 * scenario.radios.max_w / subcarriers)
        reference_dbm = spread_dbm if chosen.reference_dbm is None else chosen.reference_dbm
        values = values - reference_dbm - chosen.rx_gain_dbi + (chosen.tx_gain_dbi or 0)
        notes.append(
            f"RSRP is in dBm, of a reference signal of {reference_dbm:.2f} dBm (--reference-dbm)"
        )
        notes.append(
            f"it includes the radio's antenna and {chosen.rx_gain_dbi:g} dBi more (--rx-gain-dbi)"
        )
    else:
        if np.median(values) >= 0:
            raise InputError(
                "gains are mostly above 0; a gain is antenna gain minus path loss, in dB"
            )
        values = values + (chosen.tx_gain_dbi or 0)
        notes.append("gain is in dB: the radio's antenna gain minus path loss")
    if chosen.tx_gain_dbi and survey.quantity != "path_loss_db":
        notes.append(f"{chosen.tx_gain_dbi:g} dBi of the radio's antenna is added (--tx-gain-dbi)")
    notes.append(f"{chosen.offset_db:g} dB is added to every gain (--offset-db)")
    reports: dict[str, dict[str, list[float]]] = {}
    for (radio, receiver, _), gain_db in zip(
        survey.reports, (values + chosen.offset_db).tolist(), strict=True
    ):
        reports.setdefault(radio, {}).setdefault(receiver, []).append(gain_db)
    if repeats := len(values) - sum(map(len, reports.values())):
        notes.append(f"{repeats} repeated reports are averaged in dB")
    gains = {
        radio: {v: round(math.fsum(gains) / len(gains), 6) for v, gains in heard.items()}
        for radio, heard in reports.items()
    }
    _check_against_free_space(survey, gains, scenario)
    return gains


def _check_against_free_space(
    survey: Survey, gains: dict[str, dict[str, float]], scenario: Scenario
) -> None:
    """Test beds shift their losses. Say so where the positions give it away."""
    nodes, excess_db = survey.sites | survey.ues, []
    for radio, heard in gains.items():
        for receiver, gain_db in heard.items():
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


def _choose_donors(survey: Survey, chosen: _Conventions) -> None:
    for name in chosen.donors:
        if name not in survey.sites:
            raise InputError(f"--donor: {unknown('site', name, survey.sites)}")
    donors = list(chosen.donors) or [
        name for name, site in survey.sites.items() if site.get("donor")
    ]
    if not donors:
        listening = {receiver for _, receiver, _ in survey.reports}
        if not (donors := [name for name in survey.sites if name not in listening]):
            raise InputError("no donor: mark one in the file, or name one with --donor")
        survey.notes.append("the sites that report nothing are the donors (--donor)")
    for name, site in survey.sites.items():
        site["donor"] = name in donors
    survey.notes.append(f"donors: {', '.join(donors)}")


def _instance(
    survey: Survey, gains: dict[str, dict[str, float]], scenario: Scenario, name: str | None
) -> Instance:
    band, model, lobes = scenario.band, scenario.radios, {"main_dbi", "side_dbi"}
    radio = {"max_w": model.max_w, "slope": model.slope}
    radio |= {"idle_w": model.idle_w * model.rf_chains, "sleep_w": model.sleep_w * model.rf_chains}
    site = scenario.sites.model_dump(include=lobes)
    ue = scenario.ues.model_dump(include=lobes) | {
        "demand_mbps": scenario.ues.classes[0].demand_mbps
    }
    overall = {"name": name, "noise_dbm": round(noise_dbm(band), 6)} | survey.overall
    survey.notes += [
        f"band: {band.carrier_ghz:g} GHz, {band.bandwidth_mhz:g} MHz, "
        f"noise {quoted(overall['noise_dbm'])} dBm (--band, --carrier-ghz)",
        f"where the file is silent, radios have {model.max_w:g} W, main/side lobes are "
        f"{site['main_dbi']:g}/{site['side_dbi']:g} dBi for sites and {ue['main_dbi']:g}/"
        f"{ue['side_dbi']:g} dBi for UEs, and UEs ask for {ue['demand_mbps']:g} Mbps (--set)",
    ]
    return instance_from_dict(
        stamp("instance")
        | overall
        | {
            "power_steps_db": model.power_steps_db,
            "rates": rate_table(band),
            "sites": [site | known | {"id": key} for key, known in survey.sites.items()],
            "radios": [radio | known | {"id": key} for key, known in survey.radios.items()],
            "ues": [ue | known | {"id": key} for key, known in survey.ues.items()],
            "gain_db": gains,
        }
    )
