"""From the history to the state that the network should take."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.floor import CoverageFloor
from iabgym.baselines.registry import controllers
from iabgym.instance import Instance
from iabgym.links import reached, usable_links
from iabgym.rapp.config import Settings
from iabgym.rapp.control.sequencing import State, in_use, online, with_parents
from iabgym.rapp.reports.history import History
from iabgym.report_checks import MOST_AMOUNT
from iabgym.reports import WEEK, Briefing, Reports, Situation

_RECENT_HOURS = 4
# Options that turn off in a controller what the planner does itself: it corrects the load, and only
# upwards, and it applies the config's coverage floor to the paths that it has chosen.
_DONE_HERE = {"follow_load": False, "coverage_floor": 0}
_FEW_UES = 3  # added to both sides of a ratio of loads


class Decision(NamedTuple):
    """The goal for an hour, and what it does to the coverage."""

    goal: State
    kept_awake: np.ndarray  # [r]: it would sleep but for the coverage floor
    turned_up: np.ndarray  # [r]: it would be awake at a lower power
    uncovered_share: float  # of the floor's points


class Planner:
    """The caller of the controller, which turns its powers into a goal that is safe to apply.

    Throughout, `levels_w[r, level]` are the powers that each radio may take; see
    `Ownership.levels_w`. A radio that is `leaving[r]` still sends, but an operator is about to
    lock it. Plans do without it, and leave its power as it is.
    """

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._never_sleep = np.array([radio.never_sleep for radio in settings.radios])
        self._controller: tuple[object, Briefing, Decide, CoverageFloor] | None = None
        self._plan: tuple[object, Decision] | None = None

    def all_awake(self, levels_w: np.ndarray, leaving: np.ndarray) -> State:
        """Return the state with every radio at the highest power that it may take."""
        goal = self._with_parents(self._history.network, levels_w[:, -1] * ~leaving)
        return goal._replace(power_w=levels_w[:, -1])

    def decide(
        self, hour: int, power_w: np.ndarray, levels_w: np.ndarray, leaving: np.ndarray
    ) -> Decision:
        """Return what to aim for in this hour of the week, given the present `power_w[r]`.

        A plan is made for an hour, however short the period, as its waking has to pay. It is made
        anew within the hour after a sounding, or if what the radios may do has changed.
        """
        left_w, power_w = power_w * leaving, power_w * ~leaving
        levels_w = levels_w * ~leaving[:, None]
        full_w = levels_w[:, -1]
        least_w = np.where(self._unjudged(full_w), full_w, levels_w[:, 0])
        basis = (self._history.last_complete, least_w.tobytes(), levels_w.tobytes())
        occasion = (hour, basis, np.isfinite(self._history.network.gain_db).tobytes())
        if self._plan is None or self._plan[0] != occasion:
            if self._controller is None or self._controller[0] != basis:
                settings, history = self._settings, self._history
                hours = map(self._with_headroom, history.hours())
                briefing = briefing_for(settings, history.network, hours, least_w, levels_w)
                defaults = {
                    option: value
                    for option, value in _DONE_HERE.items()
                    if controllers.takes(settings.controller, option)
                }
                decide = make_controller(
                    settings.controller, briefing, **defaults | settings.options
                )
                floor = CoverageFloor(briefing, settings.coverage_floor)
                self._controller = basis, briefing, decide, floor
            _, briefing, decide, floor = self._controller
            wanted_w = decide(self._situation(briefing, hour, power_w, full_w))
            # A controller that counts on a radio which is held gets other paths for its sites.
            served = (wanted_w > 0) & ((wanted_w > 0) & (full_w == 0)).any()
            # Up to the lowest level, which for a cell that can only be locked is full power.
            wanted_w = np.clip(wanted_w, levels_w[:, 1], full_w) * (wanted_w > 0)
            bare = goal = self._with_paths(wanted_w, served, least_w, levels_w)
            net = _with_margin(self._settings, self._history.network, full_w).arrays
            raised_w = floor.raised(net, bare.power_w, power_w, full_w > 0)
            if (is_raised := np.minimum(raised_w, full_w) > bare.power_w).any():
                wanted_w = np.where(is_raised, full_w, bare.power_w)
                goal = self._with_paths(wanted_w, served, least_w, levels_w)
            is_higher, slept = goal.power_w > bare.power_w, bare.power_w == 0
            uncovered = floor.points.uncovered_share(net, goal.power_w)
            self._plan = occasion, Decision(goal, is_higher & slept, is_higher & ~slept, uncovered)
        decision, goal = self._plan[1], self._plan[1].goal
        return decision._replace(goal=goal._replace(power_w=goal.power_w + left_w))

    def _unjudged(self, full_w: np.ndarray) -> np.ndarray:
        """Return the mask `[r]` of the radios that stay at full power, as too little is known.

        They are radios that have not been received for long enough, those of a site with no known
        path to a donor, and all that may be the parent of such a site.
        """
        history, net = self._history, self._history.network.arrays
        cut_off = ~reached(net, usable_links(net, full_w)) & in_use(history.network, full_w)
        may_feed = history.possible_links(full_w)[:, cut_off].any(axis=1)
        is_new = history.full_s < self._settings.learning_s * (1 - 1e-9)
        return np.asarray(is_new | cut_off[net.site] | may_feed)

    def _situation(
        self, briefing: Briefing, hour: int, power_w: np.ndarray, full_w: np.ndarray
    ) -> Situation:
        """Return the controller's input, expecting more UEs after an unusually busy hour."""
        working, newest = full_w > 0, self._history.hours(newest=True)[: -_RECENT_HOURS - 1 : -1]
        recent = _as_told(self._settings, map(self._with_headroom, newest), working)
        # UEs out of reach send no reports, so fewer than usual is no reason to expect fewer.
        usual, was_usual = briefing.weekly_ues[[hour % WEEK, recent[0].hour % WEEK]]
        few = _FEW_UES / self._settings.report_share
        surge = max((len(recent[0].demand_mbps) + few) / (was_usual + few), 1)
        backhaul_db = _only(working, self._history.network.gain_db)
        return Situation(hour, round(usual * surge), power_w, recent, backhaul_db, working)

    def _with_headroom(self, reports: Reports) -> Reports:
        """Return the reports with the demands that plans are made for, which allow for bursts."""
        demand_mbps = np.minimum(self._settings.headroom * reports.demand_mbps, MOST_AMOUNT)
        return replace(reports, demand_mbps=demand_mbps)

    def _with_parents(self, network: Instance, power_w: np.ndarray) -> State:
        """Return the state with these powers, routed for the UEs of the newest reports."""
        nobody = Reports(0, np.zeros((len(power_w), 0)), np.zeros(0), np.zeros(0, bool))
        last = self._history.periods[-1].reports if self._history.periods else nobody
        every_radio = np.ones(len(power_w), bool)
        hour = instance_of(self._settings, network, self._with_headroom(last), every_radio)
        return with_parents(hour, network, power_w)

    def _with_paths(
        self, wanted_w: np.ndarray, served: np.ndarray, least_w: np.ndarray, levels_w: np.ndarray
    ) -> State:
        """Return the goal for the controller's powers `wanted_w[r]`, corrected to keep paths.

        Radios that must stay awake do, with a path to a donor if there can be one. The radios
        `served[r]` get such a path too, and others that would have none sleep. One of a donor's
        always stays, as a network that is all asleep sends no reports.
        """
        everything = self._with_parents(self._history.network, full_w := levels_w[:, -1])
        network = _with_margin(self._settings, self._history.network, full_w)
        site, stays = network.arrays.site, (self._never_sleep & (full_w > 0)) | (least_w > 0)

        def has_path(power_w: np.ndarray) -> np.ndarray:
            return online(network, self._with_parents(network, power_w))

        power_w = np.maximum(np.where(stays & (wanted_w == 0), full_w, wanted_w), least_w)
        essential = in_use(network, stays | served & (full_w > 0)) & online(
            self._history.network, everything
        )
        for s in np.flatnonzero(essential & ~has_path(power_w)):
            while (r := everything.parent[s]) >= 0:
                power_w[r], s = full_w[r], site[r]
        power_w *= has_path(power_w)[site] | stays
        if not power_w.any():
            at_donor = network.arrays.donor[site] & (full_w > 0)
            r = np.where(at_donor, network.arrays.gain.sum(axis=0), -1).argmax()
            power_w[r] = full_w[r]
        goal = self._with_parents(network, power_w)
        return everything if (essential & ~online(network, goal)).any() else goal


def briefing_for(
    settings: Settings,
    network: Instance,
    hours: Iterable[Reports],
    least_w: np.ndarray,
    levels_w: np.ndarray,
) -> Briefing:
    """Return the controller's briefing on these hours, if each radio must send `least_w[r]`.

    The controller plans around holds: a radio that is held asleep reaches nobody, and one that
    stays awake in any case costs nothing to keep.
    """
    full_w = levels_w[:, -1]
    radios = [
        radio.model_copy(
            update={
                "max_w": watts or radio.max_w,
                "idle_w": radio.sleep_w if stays else radio.idle_w,
            }
        )
        for radio, watts, stays in zip(network.radios, full_w.tolist(), least_w > 0, strict=True)
    ]
    steps_db = np.array(network.power_steps_db) - network.power_steps_db[-1]
    network = replace(
        _with_margin(settings, network, full_w),
        radios=tuple(radios),
        gain_db=_only(full_w > 0, network.gain_db),
        power_steps_db=(0,) if (levels_w[:, 1] == full_w).all() else tuple(steps_db),
    )
    history = _as_told(settings, hours, full_w > 0)
    ues, costs = settings.scenario.ues, (settings.wake_cost_wh, settings.unserved_wh)
    return Briefing(network, history, ues.main_dbi, ues.side_dbi, *costs)


def instance_of(
    settings: Settings, network: Instance, reports: Reports, heard: np.ndarray
) -> Instance:
    """Return the network with these UEs, and only their gains to the radios `heard[r]`."""
    ues, [told] = settings.scenario.ues, _as_told(settings, [reports], heard)
    return Briefing(network, (), ues.main_dbi, ues.side_dbi).instance(told)


def _with_margin(settings: Settings, network: Instance, full_w: np.ndarray) -> Instance:
    """Return the network with the sites' main lobes weakened by `backhaul_margin_db`.

    A site that would then have no path to a donor at `full_w[r]` gets no margin.
    """
    margin_db = settings.backhaul_margin_db

    def weakened(chosen: np.ndarray) -> Instance:
        sites = (
            site.model_copy(update={"main_dbi": site.main_dbi - margin_db * is_chosen})
            for site, is_chosen in zip(network.sites, chosen.tolist(), strict=True)
        )
        return replace(network, sites=tuple(sites))

    net = weakened(np.ones(len(network.sites))).arrays
    return weakened(reached(net, usable_links(net, full_w)))


def _as_told(
    settings: Settings, hours: Iterable[Reports], working: np.ndarray
) -> tuple[Reports, ...]:
    """Return the reports for all UEs, and without the radios that are not `working[r]`."""
    heard = (replace(hour, gain_db=_only(working, hour.gain_db)) for hour in hours)
    return tuple(_for_all_ues(hour, settings.report_share) for hour in heard)


def _for_all_ues(reports: Reports, share: float) -> Reports:
    """Return reports that came from this share of the UEs, with each repeated `1 / share` times."""
    if share == 1:
        return reports
    count = len(reports.demand_mbps)
    ue = np.arange(round(count / share)) * count // max(round(count / share), 1)
    repeated = reports.gain_db[:, ue], reports.demand_mbps[ue], reports.served[ue]
    return Reports(reports.hour, *repeated, reports.imputed)


def _only(working: np.ndarray, gain_db: np.ndarray) -> np.ndarray:
    """Return `gain_db[r, receiver]` with -inf for the radios that are not `working[r]`."""
    return gain_db if working.all() else np.where(working[:, None], gain_db, -np.inf)
