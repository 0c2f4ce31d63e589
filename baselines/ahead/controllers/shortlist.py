"""The controller `shortlist`: a city's repertoire of plans, made once, and each hour the cheapest.

For each of a ladder of loads, the repertoire holds the timetable's plans, a plan for each likely
state of the crowds, and fallbacks for the loss of their radios. Tables give a plan's expected cost
for any belief and load without routing anything:

    cost = idling + UEs * (a UE's cost on its cheapest path) + overload + sum of p_r * loss_r.

The overload is interpolated between two loads. `loss_r` is what the plan costs more without its
radio `r`, and `p_r` is the probability that this radio is out in the coming hour.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from iabgym.baselines.ahead.controllers import MEASURED_SITES, Decide
from iabgym.baselines.ahead.controllers.contingency import Plans, fallback
from iabgym.baselines.ahead.controllers.schedules import MOVES, Levels, Timetable, timetable_of
from iabgym.baselines.ahead.costs.annealing import Budget, anneal
from iabgym.baselines.ahead.costs.hour_search import WAKE_SHARE, idle_wh
from iabgym.baselines.ahead.costs.routed_cost import Hours, costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import RoutedModel, hours_of_reports, likely_hours
from iabgym.baselines.ahead.forecasts import corrected_ues
from iabgym.baselines.ahead.forecasts.joint import joint_forecast_of
from iabgym.baselines.ahead.forecasts.outages import chance_of_failing, staying_out
from iabgym.errors import warn
from iabgym.plan import watts_at
from iabgym.plumbing.progress import progress_when_slow
from iabgym.plumbing.sharing import shared
from iabgym.reports import Briefing, Situation

_LOAD_RATIO = 1.45  # between the loads for which plans are made
_MOST_STATES, _PLANNED_STATES = 80, 28  # the likeliest, for costs and for plans
_FALLBACKS = 100  # searches, besides the timetable's, for the plans that serve the most UEs
_SEARCH_SHARE = 0.6  # of the time that a repertoire takes, for its progress bar
_CAUTION = 0.15  # the share of a state's hours in which the crowds may be anywhere
_SEARCH, _TEMPERATURE, _STATE_UES = Budget(moves=300, work_s=0.05), 0.5, 2_000
_FEWEST_HOURS, _MOST_HOURS = 16, 400
_STRANGER_SHARE = 0.25  # of waking: what a radio costs more if the load's usual plan lacks it
_CONVEX = 1.5  # how overload grows between two loads
_SOURCE_UES = 1_500
_LEAST_LOSS = 5  # idle radios' worth, for each radio of a plan that is out
_LOSS_HOURS = 24  # on which the overload after a loss is measured
_OVERLOAD_HOURS = 4  # for each state
_NO_OVERLOAD, _OUTGROWN = 0.6, 1.05 * _LOAD_RATIO  # times the load that a plan was made for


def warn_if_unmeasured(briefing: Briefing, slow: str, instead: str) -> None:
    """Warn that the `slow` methods do not suit a network of this size, if they do not."""
    if (sites := len(briefing.network.sites)) > MEASURED_SITES:
        warn(
            f"this network has {sites} sites, and above {MEASURED_SITES} it can take very long to "
            f"prepare {slow}, for poor plans; use {instead}"
        )


class Repertoire:
    """A city's plans `p`, and the tables that give their expected costs.

    Attributes:
        levels: `[p, r]`, each radio's level.
        power_w: `[p, r]`, the same in watts.
    """

    def __init__(self, briefing: Briefing) -> None:
        warn_if_unmeasured(briefing, "`shortlist` and `policy`", "`sampled` or `generalist`")
        self._briefing, self._forecast = briefing, joint_forecast_of(briefing)
        self._rng = np.random.default_rng(0)
        self._peak = max(briefing.weekly_ues.max(), 1)
        self._states = np.argsort(-self._forecast.usual, kind="stable")[:_MOST_STATES]
        self._made_for: dict[Levels, float] = {(0,) * len(briefing.network.radios): 0.5}
        self._standby: dict[Levels, np.ndarray] = {}
        timetable = timetable_of(briefing, MOVES, 0)
        with progress_when_slow("repertoire", 1) as update:
            self._search(timetable, lambda share: update(_SEARCH_SHARE * share))
            self.levels = np.array(list(self._made_for))
            self._load = np.array(list(self._made_for.values()))
            self._plans = Plans(RoutedModel(briefing), self.levels)
            self.power_w = watts_at(briefing.network, self.levels)
            self._idle_wh = (self.levels > 0) @ idle_wh(briefing.network)
            self._ue_wh, self._ue_missed = self._costs_of_a_ue(self.power_w)
            self._overload_wh = self._costs_of_overload()
            self._ue_loss_wh, self._overload_loss_wh = self._costs_of_losses()
            update(1)
        self._ue_risk_wh = chance_of_failing(briefing) * self._ue_loss_wh.sum(axis=1)
        self._overload_risk_wh = chance_of_failing(briefing) * self._overload_loss_wh.sum(axis=1)

    def _add(self, level: np.ndarray, ues: int, lost: int | None = None) -> None:
        """Keep a plan for this load. A fallback is kept without the radio that it has `lost`."""
        standby = level * (np.arange(len(level)) == lost)
        plan = tuple((level - standby).tolist())
        self._made_for[plan] = max(ues, self._made_for.get(plan, 0))
        self._standby[plan] = np.maximum(standby, self._standby.get(plan, 0))

    def _search(self, timetable: Timetable, update: Callable[[float], None]) -> None:
        """Find the plans for each load, and then the fallbacks that matter most.

        `update` is told the share of the loads that are done.
        """
        briefing, forecast, rng = self._briefing, self._forecast, self._rng
        levels_w, plain_wh = briefing.network.levels_w, idle_wh(briefing.network)
        steps = np.arange(np.log(self._peak) / np.log(_LOAD_RATIO) + 1)
        loads = np.unique(np.ceil(self._peak / _LOAD_RATIO**steps).astype(int))
        distance = np.abs(np.log((briefing.weekly_ues + 1) / (loads[:, None] + 1)))
        weekly_ues = np.bincount(distance.argmin(axis=0), briefing.weekly_ues, len(loads))
        # For each load and plan, the UEs of a week that it serves in each state.
        served: dict[tuple[int, Levels], np.ndarray] = defaultdict(lambda: 0 * forecast.usual)
        known: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)  # by load and radio
        for ues, apart, in_a_week in zip(loads.tolist(), distance, weekly_ues, strict=True):
            alike = set(timetable.week[apart <= max(apart.min(), np.log(_LOAD_RATIO) / 2)])
            for p in sorted(alike):
                self._add(timetable.levels[p], ues)
            for (p, lost), instead in timetable.fallbacks.items():
                if p in alike:
                    self._add(timetable.levels[instead], ues, lost)
                    known[ues, lost].append(timetable.levels[instead])
            usual = timetable.levels[timetable.week[apart.argmin()]]
            awake_wh = plain_wh + (usual == 0) * _STRANGER_SHARE * briefing.wake_cost_wh
            for state in self._states[:_PLANNED_STATES]:
                hours = self._hours_after(forecast.transition[state], ues)
                seed = int(rng.integers(2**62))
                level, _ = anneal(hours, levels_w, awake_wh, usual, seed, _SEARCH, _TEMPERATURE)
                self._add(level, ues)
                served[ues, tuple(level)][state] = in_a_week * forecast.usual[state]
            update(np.mean(loads <= ues))

        ranked = sorted(served, key=lambda key: -served[key].sum())
        losses = [(ues, plan, int(r)) for ues, plan in ranked for r in np.flatnonzero(plan)]
        for ues, plan, lost in losses[: _FALLBACKS if briefing.radio_outage else 0]:
            if (weight := served[ues, plan]).any():
                hours = self._hours_after(weight / weight.sum() @ forecast.transition, ues)
                level = fallback(briefing, hours, np.array(plan), lost, known[ues, lost], _SEARCH)
                self._add(level, ues, lost)
                known[ues, lost].append(level)

    def _hours_after(self, belief: np.ndarray, ues: int) -> Hours:
        """Sample hours for one search, from a belief that is mixed with the usual one."""
        belief = (1 - _CAUTION) * belief + _CAUTION * self._forecast.usual
        count = np.clip(_STATE_UES // ues, _FEWEST_HOURS, _MOST_HOURS)
        return likely_hours(self._briefing, belief, np.full(count, ues), self._rng)

    def _costs_of_a_ue(self, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a UE's expected Wh, and its probability of having no path, as `[plan, source]`."""
        drawn = self._forecast.from_each_source(_SOURCE_UES)
        hours = hours_of_reports(self._briefing, drawn.ravel(), np.full(len(drawn), _SOURCE_UES))
        thin = hours._replace(demand=hours.demand / 1e9, unserved_wh=0.0)  # so that none overloads
        sending_wh, missed = costs_by_hour(thin, power_w)
        cost_wh = 1e9 * sending_wh + missed * self._briefing.unserved_wh
        return cost_wh / _SOURCE_UES, missed / _SOURCE_UES

    def _costs_of_overload(self) -> np.ndarray:
        """Return the Wh beyond those of cheapest paths, as `[p, (own load, next load), state]`."""
        overload_wh = np.zeros((len(self.levels), 2, len(self._states)))
        states = np.repeat(self._states, _OVERLOAD_HOURS)
        for load in np.unique(self._load):
            for k, ues in enumerate(np.minimum([load, load * _LOAD_RATIO], self._peak).astype(int)):
                drawn = self._forecast.in_states(np.repeat(states, ues), self._rng)
                hours = hours_of_reports(self._briefing, drawn, np.full(len(states), ues))
                for p in np.flatnonzero(self._load == load):
                    costs_by_hour(hours, self.power_w[p : p + 1])
                    overload_wh[p, k] = hours.excess.reshape(-1, _OVERLOAD_HOURS).mean(axis=1)
        return overload_wh

    def _costs_of_losses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the Wh that each plan costs more without each radio, or 0 if radios never fail.

        Returns:
            The rise in a UE's cost, `[p, r, source]`, and in the overload at the plan's own load,
            `[p, r]`.
        """
        ue_wh = np.zeros((*self.levels.shape, self._ue_wh.shape[1]))
        overload_wh = np.zeros(self.levels.shape)
        if not self._briefing.radio_outage:
            return ue_wh, overload_wh
        plan, lost = np.nonzero(self.levels)
        without_w = self.power_w[plan] * (np.arange(self.levels.shape[1]) != lost[:, None])
        ue_wh[plan, lost] = self._costs_of_a_ue(without_w)[0] - self._ue_wh[plan]

        def overload(hours: Hours, power_w: np.ndarray) -> float:
            costs_by_hour(hours, power_w[None])
            return float(hours.excess.mean())

        for load in np.unique(self._load):
            ues = np.full(_LOSS_HOURS, int(load))
            hours = likely_hours(self._briefing, self._forecast.usual, ues, self._rng)
            for p in np.flatnonzero(self._load == load):
                after_wh = [overload(hours, power_w) for power_w in without_w[plan == p]]
                overload_wh[p, lost[plan == p]] = np.array(after_wh) - overload(
                    hours, self.power_w[p]
                )
        return ue_wh, np.maximum(overload_wh, 0)

    def estimate(self, belief: np.ndarray, ues: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Estimate each plan's hour with `ues` UEs, after an hour in which every radio worked.

        Returns:
            The expected Wh without waking, the number of UEs out of reach, and the Wh that are due
            to overload. Each is `[p]`.
        """
        sources = ues * (belief @ self._forecast.sources)
        at_load_wh, at_next_wh = (
            self._overload_wh @ belief[self._states] / (belief[self._states].sum() + 1e-9)
        ).T
        ratio = ues / self._load
        overload_wh = at_load_wh * np.clip((ratio - _NO_OVERLOAD) / (1 - _NO_OVERLOAD), 0, 1) ** 2
        # A fall is noise, and must not be extrapolated.
        growth = np.maximum(at_next_wh - at_load_wh, 0)
        overload_wh += growth * (np.maximum(ratio - 1, 0) / (_LOAD_RATIO - 1)) ** _CONVEX
        # Nothing is known of a plan far past its load, unless it is one for the peak.
        unknown = (ratio > _OUTGROWN) & (self._load < self._load.max())
        overload_wh += unknown * self._briefing.unserved_wh * (ues - self._load * _OUTGROWN) / 2
        total_wh = self._idle_wh + self._ue_wh @ sources + overload_wh
        total_wh += self._ue_risk_wh @ sources + self._overload_risk_wh * ratio**2
        return total_wh, self._ue_missed @ sources, overload_wh

    def outage_wh(self, working: np.ndarray, belief: np.ndarray, ues: float) -> np.ndarray:
        """Return the Wh `[p]` that each plan loses through the radios that are out.

        A loss is only roughly known, so it counts as at least a few idle radios. That favours the
        fallbacks, which were made for it.
        """
        out = staying_out(self._briefing, working)
        loss_wh = self._ue_loss_wh[:, out] @ (ues * belief @ self._forecast.sources)
        loss_wh += self._overload_loss_wh[:, out] * (ues / self._load[:, None]) ** 2
        least_wh = _LEAST_LOSS * (np.median(idle_wh(self._briefing.network)) or 1.0)
        return np.asarray(np.maximum(loss_wh, least_wh * (self.levels[:, out] > 0)).sum(axis=1))

    def carry_out(self, p: int, situation: Situation, belief: np.ndarray, ues: float) -> np.ndarray:
        """Return the watts `[r]` for the chosen plan, which is repaired if an outage breaks it."""
        if self._plans.broken(p, situation):
            return self._plans.repair([p], situation, belief, ues)
        standby = self._standby.get(tuple(self.levels[p].tolist()), 0) * ~situation.working
        return watts_at(self._briefing.network, np.maximum(self.levels[p], standby))


@shared
def repertoire_of(briefing: Briefing) -> Repertoire:
    """Return the briefing's repertoire, which is made once and then shared."""
    return Repertoire(briefing)


def shortlist(briefing: Briefing, *, follow_load: bool = True) -> Decide:
    """Start the controller that takes the stored plan of least expected cost, waking included.

    It is the `policy` controller without its network.

    Args:
        briefing: The network, its history, the costs and the outage rates.
        follow_load: Whether recent reports correct the expected number of UEs.
    """
    plans, forecast = repertoire_of(briefing), joint_forecast_of(briefing)

    def decide(situation: Situation) -> np.ndarray:
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        belief = forecast.belief(situation.reports)
        cost_wh = plans.estimate(belief, ues)[0] + plans.outage_wh(situation.working, belief, ues)
        woken = ((plans.levels > 0) & (situation.power_w == 0)).sum(axis=1)
        cost_wh += WAKE_SHARE * briefing.wake_cost_wh * woken
        return plans.carry_out(int(cost_wh.argmin()), situation, belief, ues)

    return decide
