"""Ranking the powers that a policy proposes for one hour, and repairing those that miss UEs."""

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.evaluate import AWAKE_W, DISCONNECTED, MIN_RATE, UNSERVED, evaluate_plan
from iabgym.kernels.router import route_powers
from iabgym.links import connectable, interference_free_rates
from iabgym.plumbing.clock import now
from iabgym.scoring import Objective

_NEAREST = 8


class Ranker:
    """Ranks and repairs an instance's candidate transmit powers, each an array of watts by radio.

    `wake_wh` holds, for each radio, the extra cost of having it awake in this hour.
    """

    def __init__(self, instance: Instance, objective: Objective, wake_wh: np.ndarray) -> None:
        self.instance, self.net, self.wake_wh = instance, instance.arrays, wake_wh
        self.energy = objective == "energy"

    def rank(self, power_w: np.ndarray) -> tuple[float, float]:
        """Route these powers, and return a sort key in which lower is better.

        The key is the number of UEs left out, and then the cost with idle radios asleep: awake
        energy plus waking in Wh, or minus the minimum rate in Mbps.
        """
        parent = route_powers(self.net, power_w, self.energy)
        used = np.zeros(len(power_w))
        used[parent[parent >= 0]] = 1
        totals = evaluate_plan(self.net, power_w * used, parent).totals
        if self.energy:
            return totals[UNSERVED], totals[AWAKE_W] + used @ self.wake_wh
        return totals[DISCONNECTED], -totals[MIN_RATE]

    def repair(self, power_w: np.ndarray, deadline: float) -> np.ndarray:
        """Turn radios up to full power, one at a time, until everyone is served.

        Next is the radio that serves the most. Where none helps alone, it is the one whose
        backhaul brings the most UEs within reach.

        Returns:
            The best powers found, which may still leave UEs out.
        """
        net, full_w = self.net, self.instance.levels_w[:, -1]
        best, free_mbps = power_w, interference_free_rates(net, full_w)

        def promise(trial_w: np.ndarray) -> tuple[float, int, float]:
            missed, cost = self.rank(trial_w)
            return missed, -self._reach(trial_w, free_mbps), cost

        while self.rank(power_w)[0] and (power_w < full_w).any() and now() < deadline:
            power_w = min(self._raised(power_w, np.flatnonzero(power_w < full_w)), key=promise)
            best = min(best, power_w, key=self.rank)
        return best

    def repair_nearby(self, power_w: np.ndarray, deadline: float) -> np.ndarray:
        """Repair a large network's powers, trying only a few radios near a UE that is left out.

        When that no longer helps, `repair` takes over.
        """
        net, full_w, sites = self.net, self.instance.levels_w[:, -1], len(self.instance.sites)
        while now() < deadline:
            missed = sites + np.flatnonzero(route_powers(net, power_w, self.energy)[sites:] < 0)
            if not len(missed):
                return power_w
            received_w = (net.gain[missed[0]] * full_w) * (power_w < full_w)
            better = min(self._raised(power_w, np.argsort(-received_w)[:_NEAREST]), key=self.rank)
            if self.rank(better)[0] >= len(missed):
                break
            power_w = better
        return self.repair(power_w, deadline)

    def _raised(self, power_w: np.ndarray, radios: np.ndarray) -> np.ndarray:
        """Return watts `[trial, radio]`, in which each trial has one of `radios` at full power."""
        full_w = self.instance.levels_w[:, -1]
        return np.where(radios[:, None] == np.arange(len(full_w)), full_w, power_w)

    def _reach(self, power_w: np.ndarray, free_mbps: np.ndarray) -> int:
        """Return the number of UEs that some radio of an online site could reach."""
        online = connectable(self.net, power_w)[self.net.site]
        return int(free_mbps[len(self.net.donor) :, online].any(axis=1).sum())
