"""From the history to the state that the network should take."""

import numpy as np

from iabgym.baselines import make_controller
from iabgym.baselines.ahead.making import Decide
from iabgym.rapp.changes import State, in_use, online, with_parents
from iabgym.rapp.config import Settings
from iabgym.rapp.history import History
from iabgym.reports import WEEK, Briefing, Reports, Situation

_HOUR_S = 3600
_RECENT_PERIODS = 4
_FEW_UES = 3  # added to both sides of a ratio of loads


class Decider:
    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._never_sleep = np.array([radio.never_sleep for radio in settings.radios])
        self._controller: tuple[Briefing, Decide] | None = None

    def _briefing(self) -> Briefing:
        settings, history, ues = self._settings, self._history, self._settings.scenario.ues
        reports = tuple(period.reports for period in history.periods)
        # A controller's step is an hour. In a shorter period, waking weighs as much more.
        wake_wh = settings.wake_cost_wh * _HOUR_S / settings.period_s
        return Briefing(
            history.network, reports, ues.main_dbi, ues.side_dbi, wake_wh, settings.unserved_wh
        )

    def all_awake(self) -> State:
        return self._with_parents(self._history.network.levels_w[:, -1])

    def decide(self, hour: int, power_w: np.ndarray) -> State:
        """The controller is briefed anew after each period in which all radios were heard."""
        history, settings = self._history, self._settings
        if self._controller is None or history.since_complete == 0:
            briefing = self._briefing()
            self._controller = (
                briefing,
                make_controller(settings.controller, briefing, **settings.options),
            )
        briefing, decide = self._controller
        recent = tuple(period.reports for period in history.periods[: -_RECENT_PERIODS - 1 : -1])
        # UEs out of reach send no reports, so fewer than usual is no reason to expect fewer.
        usual, was_usual = briefing.weekly_ues[[hour % WEEK, recent[0].hour % WEEK]]
        surge = max((len(recent[0].demand_mbps) + _FEW_UES) / (was_usual + _FEW_UES), 1)
        working = np.ones(len(power_w), bool)
        situation = Situation(
            hour, round(usual * surge), power_w, recent, history.network.gain_db, working
        )
        return self._with_paths(decide(situation))

    def _with_parents(self, power_w: np.ndarray) -> State:
        network, ues = self._history.network, self._settings.scenario.ues
        nobody = Reports(0, np.zeros((len(power_w), 0)), np.zeros(0), np.zeros(0, bool))
        last = self._history.periods[-1].reports if self._history.periods else nobody
        hour = Briefing(network, (), ues.main_dbi, ues.side_dbi).instance(last)
        return with_parents(hour, network, power_w)

    def _with_paths(self, wanted_w: np.ndarray) -> State:
        """Radios that must never sleep stay awake, with a path to a donor if there can be one.

        Other radios that would have no path sleep. One of a donor's always stays, as a network
        that is all asleep sends no reports.
        """
        network, everything = self._history.network, self.all_awake()
        site, full_w = network.arrays.site, everything.power_w
        power_w = np.where(self._never_sleep & (wanted_w == 0), full_w, wanted_w)
        essential = in_use(network, self._never_sleep) & online(network, everything)
        for s in np.flatnonzero(essential & ~online(network, self._with_parents(power_w))):
            while (r := everything.parent[s]) >= 0:
                power_w[r], s = full_w[r], site[r]
        power_w *= online(network, self._with_parents(power_w))[site] | self._never_sleep
        if not power_w.any():
            r = np.where(network.arrays.donor[site], network.arrays.gain.sum(axis=0), -1).argmax()
            power_w[r] = full_w[r]
        goal = self._with_parents(power_w)
        return everything if (essential & ~online(network, goal)).any() else goal
