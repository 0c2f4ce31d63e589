"""The same loop against a simulated network, on a clock of its own."""

import math
import shutil
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import yaml
from pydantic import Field

from iabgym.cost import hour_cost_wh
from iabgym.envs import NetworkEnv
from iabgym.envs.settings import Dynamics, Hour
from iabgym.envs.view import city_name
from iabgym.instance import Instance
from iabgym.io.documents import stamp
from iabgym.io.folders import resumable
from iabgym.io.tables import write_csv
from iabgym.io.text import PathLike, write_atomic
from iabgym.links import connectable, max_powers_w
from iabgym.plan import Plan
from iabgym.rapp import journal
from iabgym.rapp.config import HOUR_S, RadioEntry, Settings, check_controller
from iabgym.rapp.control import claims, state_file
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.nodes import UNLOCKED, Change, Nodes, Reading, Setting, check_before
from iabgym.rapp.reports.upgrading import SIMULATION
from iabgym.records import Count, Record, parse
from iabgym.reports import DAY, WEEK
from iabgym.routing import routed
from iabgym.scenarios import City, Scenario, build_city
from iabgym.scenarios.importing.readings import RSRP_RANGE_DBM, usual_reference_dbm
from iabgym.scenarios.recording import start_of
from iabgym.scenarios.settings import Date
from iabgym.scoring import Score, score
from iabgym.slots.replaying import replay

CONFIG_NAME, PAGE_NAME = "rapp.yaml", "summary.png"
BUDGET_MS = 300  # after which a file is late: that of 5QI 9, the default bearer (TS 23.501)
_REPLAYED_S = 10  # of each plan
_HISTORY_DRAWS = 10**7  # past all hours of a run, so that the history's UEs are sampled apart
_MONDAY_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()


class MemoryNodes(Nodes):
    """The `Nodes` of a simulation, whose settings are kept in a dict and start at `max_w`."""

    def __init__(self, radios: Sequence[RadioEntry]) -> None:
        self.settings = {radio.id: Setting(UNLOCKED, radio.max_w) for radio in radios}

    def read(self, radios: Sequence[RadioEntry]) -> list[Reading]:
        return [Reading(self.settings[radio.id]) for radio in radios]

    def write(self, changes: Sequence[Change]) -> None:
        check_before(changes, self.read([change.radio for change in changes]))
        self.settings |= {radio.id: before.at(watts) for radio, before, watts in changes}


class SimulatedNetwork:
    """A city's week. Its sites and UEs choose their own parents, as when planning ahead.

    UEs change from hour to hour. Each period measures them anew, with new errors.
    """

    def __init__(self, scenario: Scenario, seed: int, date: str | None = None) -> None:
        self.city, self._seed, self.midnight = build_city(scenario, seed), seed, 0
        if date is not None:
            self._seed, self.midnight = start_of(scenario, date, seed)
        self._rng = np.random.default_rng(seed)
        self._reference_dbm = usual_reference_dbm(scenario)
        self.instance = lru_cache(1)(self._instance)

    def _instance(self, hour: int) -> Instance:
        # The reports before the first period: a record has no hour before its week's seed.
        hour = max(hour, 0) if self.city.scenario.recorded else hour % (WEEK * 1000)
        return self.city.instance(hour, self._seed)

    def settings(self, folder: Path, **changes: Any) -> dict[str, Any]:
        """Return the keys of an rApp's config for this network, except how radios are reached."""
        network = self.instance(0)
        sites = [
            {
                "id": site.id,
                "donor": site.donor,
                "radios": [{"id": r.id} for r in network.radios if r.site == site.id],
            }
            for site in network.sites
        ]
        places = {"inbox": str(folder / "inbox"), "folder": str(folder)}
        keys = {"scenario": self.city.scenario, "sites": sites, "period_s": HOUR_S, "settle_s": 0}
        return places | keys | changes

    def reported(self, gain_db: np.ndarray, hour: int, share: float) -> np.ndarray:
        """Return the mask `[r, ue]` of the gains that are reported, if this share of UEs report."""
        reports = np.random.default_rng([self._seed, abs(hour)]).random(gain_db.shape[1]) < share
        return np.broadcast_to(reports, gain_db.shape)

    def tell_history(self, loop: Loop, share: float = 1) -> None:
        """Fill the loop's history with the city's earlier weeks, as measured at full power."""
        env = NetworkEnv(ahead=True, scenario=self.city.scenario, city=self.city.seed)
        env.reset(options={"ue_seed": self._seed, "hour": self.midnight})
        briefing = env.briefing
        network = briefing.network
        for n, reports in enumerate(briefing.history):
            ues = (named := self.reported(reports.gain_db, _HISTORY_DRAWS + n, share)).any(0)
            gain_db = np.where(named, reports.gain_db, -np.inf)[:, ues]
            measured = Measurements(network.gain_db, gain_db, reports.demand_mbps[ues], 0)
            loop.history.add(measured, network.levels_w[:, -1], True, reports.hour, HOUR_S)

    def report(self, time_s: float, power_w: np.ndarray, inbox: Path, share: float = 1) -> None:
        """Write a file into `inbox` with the RSRPs measured at `time_s` under `power_w[r]`.

        Only awake radios are received, and a UE that none of them connects sends nothing. A site
        reports whether it is connected or not. Of the UEs, only this `share` report.
        """
        instance = self.instance(_hour(time_s))
        net, sites = instance.arrays, len(instance.sites)
        reporting = connectable(net, power_w)
        reporting[:sites] = True
        error_db = self._rng.normal(0, Dynamics().report_error_db, instance.gain_db.shape)
        error_db[:, :sites] = 0  # a fixed link is measured all period long
        with np.errstate(divide="ignore"):
            below_db = 10 * np.log10(power_w / self.city.scenario.radios.max_w)
        sent_dbm, main_dbi = self._reference_dbm + below_db[:, None], 10 * np.log10(net.main)
        received_dbm = sent_dbm + instance.gain_db + main_dbi + error_db
        rsrp_dbm = np.minimum(received_dbm, RSRP_RANGE_DBM[1]).round(2)
        named = reporting & (rsrp_dbm >= RSRP_RANGE_DBM[0])
        named[:, sites:] &= self.reported(rsrp_dbm[:, sites:], _hour(time_s), share)
        time = datetime.fromtimestamp(time_s, UTC).isoformat()
        rows = [
            {
                "time": time,
                "radio": instance.radios[r].id,
                "receiver": instance.receivers[v].id,
                "rsrp_dbm": rsrp_dbm.item(r, v),
                "demand_mbps": net.demand.item(v) if v >= sites else None,
            }
            for r, v in np.argwhere(named).tolist()
        ]
        if rows:
            write_csv(inbox / f"{time_s:.3f}.csv", rows)


def _hour(time_s: float) -> int:
    """Return the number of whole hours since the simulation's first Monday at 00:00."""
    return math.floor((time_s - _MONDAY_S) / HOUR_S)


def _routed(instance: Instance, power_w: tuple[float, ...]) -> Plan:
    return routed(instance, np.minimum(power_w, max_powers_w(instance)))


@lru_cache(1)
def _all_on_w(instance: Instance) -> float:
    """Return the awake power with every radio at full power."""
    return score(instance, _routed(instance, tuple(instance.levels_w[:, -1]))).awake_power_w


class _Played(NamedTuple):
    """What a set of powers does to an hour's users."""

    plan: Plan
    score: Score
    uncovered_share: float
    files: int  # that were delivered or dropped in its replay
    late_files: int


@lru_cache(1)
def _played(city: City, instance: Instance, power_w: tuple[float, ...], seed: int) -> _Played:
    plan = _routed(instance, power_w)
    run = replay(instance, plan, _REPLAYED_S, seed, budget_ms=BUDGET_MS)
    files = int(np.isfinite(run.delay_ms).sum()) + run.late_files
    return _Played(plan, score(instance, plan), city.uncovered(plan), files, run.late_files)


class Run(Record):
    """The settings of one simulated run."""

    scenario: Scenario
    hours: Annotated[Count, Field(le=100_000)]
    seed: int
    changes: dict[str, Any]  # keys of an rApp's config
    date: Date | None = None  # with recorded demand
    start_hour: Hour = 0
    cold_start: bool = False  # with no history


def play(
    run: Run,
    network: SimulatedNetwork,
    settings: Settings,
    nodes: Nodes,
    update: Callable[[float], None],
) -> pd.DataFrame:
    """Run the loop against the simulated network, and return a table with a row for each period.

    The powers that are scored are read from `nodes`, and are not the loop's belief. `update` is
    called after each period with the hours played so far.
    """
    loop, inbox, period_s = Loop(settings, nodes, True), Path(settings.inbox), settings.period_s
    radios, hours, rows = settings.radios, period_s / HOUR_S, []

    def powers_w() -> np.ndarray:
        return np.array([setting.sent_w if setting else 0.0 for setting, _ in nodes.read(radios)])

    if not run.cold_start:
        network.tell_history(loop, settings.report_share)
    start_s, last_w = _MONDAY_S + (network.midnight + run.start_hour) * HOUR_S, powers_w()
    parents: dict[str, str] = {}  # the last that each site had
    network.report(start_s - period_s / 2, last_w, inbox, settings.report_share)
    for n in range(math.ceil(run.hours / hours - 1e-9)):
        entry, power_w = loop.period(start_s + n * period_s), powers_w()
        network.report(
            middle_s := start_s + (n + 0.5) * period_s, power_w, inbox, settings.report_share
        )
        instance = network.instance(hour := _hour(middle_s))
        plan, scored, uncovered, files, late = _played(network.city, instance, tuple(power_w), hour)
        woken, last_w = int(((power_w > 0) & (last_w == 0)).sum()), power_w
        attached = {s.id: plan.parent[s.id] for s in instance.sites if s.id in plan.parent}
        moved = sum(parents.get(site, parent) != parent for site, parent in attached.items())
        parents |= attached
        figures = {"hour": hour, "ues": len(instance.ues), "woken_radios": woken}
        figures |= {"moved_sites": moved, "files": files, "late_files": late}
        for_users = figures | {"uncovered_share": uncovered}
        journal.record(Path(settings.folder), entry | for_users | scored.totals())
        rows.append(
            for_users
            | {
                "day": int((n + 0.5) * hours // DAY) + 1,
                "mode": entry["mode"],
                "hours": hours,
                "power_w": power_w,
                "awake_wh": hour_cost_wh(
                    scored.awake_power_w * hours, woken, 0, settings.wake_cost_wh, 0
                ),
                "all_on_wh": _all_on_w(instance) * hours,
                "asleep_wh": (scored.total_power_w - scored.awake_power_w) * hours,
                "ue_hours": len(instance.ues) * hours,
                "unserved_ue_hours": scored.unserved_ues * hours,
            }
        )
        update((n + 1) * hours)
    return pd.DataFrame(rows)


def saved_share(periods: pd.DataFrame) -> float:
    """Return the share of awake energy that was saved, against all radios at full power."""
    all_on_wh = periods["all_on_wh"].sum()
    return float((all_on_wh - periods["awake_wh"].sum()) / (all_on_wh or 1))


def unserved_share(periods: pd.DataFrame) -> float:
    """Return the share of UE-hours that went unserved."""
    return float(periods["unserved_ue_hours"].sum() / (periods["ue_hours"].sum() or 1))


def late_share(periods: pd.DataFrame) -> float:
    """Return the share of the replayed files that took longer than `BUDGET_MS`."""
    return float(periods["late_files"].sum() / (periods["files"].sum() or 1))


def simulate(run: Run, out: PathLike, update: Callable[[float], None]) -> pd.DataFrame:
    """Play the run in the folder `out`, afresh if it was played there before; return its periods.

    The folder also gets the rApp's config, from which `iabgym briefing` reads its history.
    """
    network = SimulatedNetwork(run.scenario, run.seed, run.date)
    in_memory = {"hook": {"command": ["none"], "takes_all": True}}  # so that it needs no endpoints
    settings = parse(Settings, network.settings(Path(out), **run.changes | in_memory))
    check_controller(settings, city_name([run.scenario.name], run.seed))
    with resumable(out, SIMULATION, run, run.scenario.files) as folder:
        for name in ("inbox", "history"):
            shutil.rmtree(folder / name, ignore_errors=True)
        for name in (journal.NAME, claims.NAME, state_file.NAME, PAGE_NAME):
            (folder / name).unlink(missing_ok=True)
        config = settings.model_dump(mode="json") | {"inbox": "inbox", "folder": "."}
        write_atomic(folder / CONFIG_NAME, yaml.safe_dump(stamp("rapp") | config, sort_keys=False))
        settings = settings.model_copy(update={"hook": None})
        return play(run, network, settings, MemoryNodes(settings.radios), update)
