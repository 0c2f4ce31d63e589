"""The same loop against a simulated network, hour by hour, on a clock of its own."""

import shutil
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.registry import controllers
from iabgym.coverage import link_rates, reached
from iabgym.envs import NetworkEnv
from iabgym.envs.settings import Dynamics
from iabgym.errors import whole_number
from iabgym.instance import Instance
from iabgym.io.folders import resumable
from iabgym.io.tables import write_csv
from iabgym.io.text import PathLike
from iabgym.rapp import journal
from iabgym.rapp.config import Settings
from iabgym.rapp.inbox import Heard
from iabgym.rapp.loop import Loop
from iabgym.rapp.nodes import Nodes
from iabgym.records import Record, parse
from iabgym.reports import WEEK
from iabgym.routing import route
from iabgym.scenarios import Scenario, build_city
from iabgym.scenarios.importing.readings import RSRP_RANGE_DBM, Conventions, to_gain_db
from iabgym.scoring import Score, score

_HOUR_S = 3600
_MONDAY_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()


class MemoryNodes:
    def __init__(self, power_w: np.ndarray) -> None:
        self._power_w = power_w.copy()

    def read(self) -> tuple[np.ndarray, list[str]]:
        return self._power_w.copy(), []

    def write(self, radio: int, power_w: float) -> None:
        self._power_w[radio] = power_w

    def close(self) -> None:
        pass


class SimulatedNetwork:
    """A city's week. Its sites and UEs choose their own parents, as when planning ahead."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._city, self._seed, self._rng = (
            build_city(scenario, seed),
            seed,
            np.random.default_rng(seed),
        )
        self.briefing = NetworkEnv(ahead=True, scenario=scenario, city=seed).briefing
        self._reference_dbm = -to_gain_db("rsrp_dbm", np.zeros(1), Conventions(), scenario, [])[0]

    def settings(self, folder: Path, **changes: Any) -> dict[str, Any]:
        """The keys of an rApp's config for this network, but for how its radios are reached."""
        network = self.briefing.network
        sites = [
            {
                "id": site.id,
                "donor": site.donor,
                "radios": [{"id": r.id} for r in network.radios if r.site == site.id],
            }
            for site in network.sites
        ]
        places = {
            "inbox": str(folder / "inbox"),
            "folder": str(folder),
            "scenario": self._city.scenario,
        }
        return places | {"sites": sites, "period_s": _HOUR_S, "settle_s": 0} | changes

    def tell_history(self, loop: Loop) -> None:
        network = self.briefing.network
        for reports in self.briefing.history:
            heard = Heard(network.gain_db, reports.gain_db, reports.demand_mbps, 0)
            loop.history.add(heard, np.ones(len(network.radios), bool), reports.hour)

    def play(self, hour: int, power_w: np.ndarray, inbox: Path, time_s: float) -> Score:
        """Score the hour, and leave its reports. Only awake radios are heard, and a UE that none
        of them connects sends nothing. Sites listen even so."""
        instance = self._city.instance(hour % (WEEK * 1000), self._seed)
        net, sites = instance.arrays, len(instance.sites)
        reporting = reached(net, link_rates(net, power_w) > 0)
        reporting[:sites] = True
        error_db = self._rng.normal(0, Dynamics().report_error_db, instance.gain_db.shape)
        error_db[:, :sites] = 0  # a fixed link is measured all period long
        with np.errstate(divide="ignore"):
            sent_dbm = self._reference_dbm + 10 * np.log10(
                power_w / self._city.scenario.radios.max_w
            )
        rsrp_dbm = np.minimum(instance.gain_db + error_db + sent_dbm[:, None], RSRP_RANGE_DBM[1])
        time = datetime.fromtimestamp(time_s, UTC).isoformat()
        rows = [
            {
                "time": time,
                "radio": instance.radios[r].id,
                "receiver": instance.receivers[v].id,
                "rsrp_dbm": round(rsrp_dbm[r, v].item(), 2),
                "demand_mbps": net.demand[v].item() if v >= sites else None,
            }
            for r, v in np.argwhere(reporting & (rsrp_dbm >= RSRP_RANGE_DBM[0]))
        ]
        if rows:
            write_csv(inbox / f"hour-{hour}.csv", rows)
        return _score(instance, power_w)

    def all_on(self, hour: int) -> Score:
        instance = self._city.instance(hour, self._seed)
        return _score(instance, instance.levels_w[:, -1])


def _score(instance: Instance, power_w: np.ndarray) -> Score:
    watts = np.minimum(power_w, [radio.max_w for radio in instance.radios]).tolist()
    return score(instance, route(instance, dict(zip(instance.radio_index, watts, strict=True))))


class Outcome(NamedTuple):
    awake_wh: float  # waking included
    all_on_wh: float
    asleep_wh: float  # what the network draws in any case
    ues: int
    unserved_ues: int
    soundings: int


def play_hours(
    network: SimulatedNetwork,
    settings: Settings,
    nodes: Nodes,
    hours: int,
    update: Callable[[float], None],
) -> Outcome:
    """The network takes its state from `nodes`, whatever the loop believes."""
    loop, inbox, totals = Loop(settings, nodes, apply=True), Path(settings.inbox), np.zeros(6)
    network.tell_history(loop)
    last_w = nodes.read()[0]
    network.play(-1, last_w, inbox, _MONDAY_S - _HOUR_S / 2)
    for hour in range(hours):
        now_s = _MONDAY_S + hour * _HOUR_S
        entry, power_w = loop.period(now_s), nodes.read()[0]
        played = network.play(hour, power_w, inbox, now_s + _HOUR_S / 2)
        ues, woken = len(played.delivered_mbps), int(((power_w > 0) & (last_w == 0)).sum())
        figures = {"hour": hour, "ues": ues, "woken_radios": woken} | played.totals()
        journal.record(Path(settings.folder), entry | figures)
        totals += Outcome(
            played.awake_power_w + woken * settings.wake_cost_wh,
            network.all_on(hour).awake_power_w,
            played.total_power_w - played.awake_power_w,
            ues,
            played.unserved_ues,
            entry["mode"] == "sounding",
        )
        last_w = power_w
        update(hour + 1)
    return Outcome(*totals[:3].tolist(), *totals[3:].astype(int).tolist())


class _Run(Record):
    scenario: Scenario
    hours: int
    seed: int
    changes: dict[str, Any]


def simulate(
    scenario: Scenario,
    hours: int,
    seed: int,
    out: PathLike,
    changes: dict[str, Any],
    update: Callable[[float], None],
) -> Outcome:
    """`changes` are keys of an rApp's config. The same call in the same folder starts afresh."""
    run = _Run(
        scenario=scenario,
        hours=whole_number("hours", hours, 1, 100_000),
        seed=seed,
        changes=changes,
    )
    network = SimulatedNetwork(scenario, seed)
    in_memory = {"hook": {"command": ["none"], "takes_all": True}}  # so that it needs no endpoints
    settings = parse(Settings, network.settings(Path(out), **changes | in_memory))
    controllers.checked(settings.controller, settings.options)
    with resumable(out, "rapp-simulation", run, scenario.files) as folder:
        for name in ("inbox", "history"):
            shutil.rmtree(folder / name, ignore_errors=True)
        for name in (journal.NAME, "state.json"):
            (folder / name).unlink(missing_ok=True)
        nodes = MemoryNodes(network.briefing.network.levels_w[:, -1])
        return play_hours(network, settings.model_copy(update={"hook": None}), nodes, hours, update)
