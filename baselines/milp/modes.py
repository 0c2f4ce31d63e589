"""The ways in which a link can be used, under the lazy SINR constraints that it has so far.

At first a link gets the rate that it has when every other radio sends as little as it may. A *cut*
at some rate is a lazy constraint: to claim that rate or more, the link must meet its SINR under the
powers chosen. Every real plan meets every cut, so any set of cuts gives a relaxation, and cuts on
all rates give the problem itself.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from iabgym.baselines.milp.space import Space
from iabgym.instance import Instance
from iabgym.kernels.physics import least_signal_w, thresholds_met
from iabgym.links import interference_w, link_sinr


@dataclass(slots=True, eq=False)
class Mode:
    """One way to use a link, which is a variable of the MILP.

    Radio `r` serves receiver `v` at its `k`-th power option (see `Space`), and claims the `m`-th
    rate of the rate table.
    """

    v: int
    r: int
    k: int
    m: int
    cut: int  # the rate whose SINR it must meet; 0 for none
    use: Any = None  # the model's variables
    flow: Any = None


class Modes:
    """Lists the `Mode`s of each link in a `Space`, under the lazy SINR constraints added so far.

    `cuts[v, r]` holds the indices of the rates at which that link has such a constraint.
    """

    def __init__(self, instance: Instance, space: Space, by_power: bool) -> None:
        """Start without cuts.

        With `by_power`, a mode needs its radio at exactly the power option `k`. Otherwise, `k` or
        any higher option will do.
        """
        self.net, self.space, self.by_power = instance.arrays, space, by_power
        self.cuts: dict[tuple[int, int], set[int]] = defaultdict(set)
        net, widest = self.net, max(map(len, space.options_w))
        # [r, k], the last option repeated to fill the row
        self.options_w = np.array(
            [np.pad(o, (0, widest - len(o)), "edge") for o in space.options_w]
        )
        self.extra_w = self.options_w - space.least_w[:, None]
        self.certain_w = interference_w(net, space.least_w)  # [v, r]
        ratios = (link_sinr(net, net.gain * watts, self.certain_w) for watts in self.options_w.T)
        best = np.dstack([thresholds_met(net, ratio) for ratio in ratios])
        self.best = best * space.links[..., None]  # [v, r, k]: the highest rate to be had

    def of_link(self, v: int, r: int, least: int) -> list[Mode]:
        """Return the modes of the link from `r` to `v` that claim at least the `least`-th rate."""
        cuts = sorted(self.cuts.get((v, r), ()))
        modes: list[Mode] = []
        seen = set()
        for k, best in enumerate(self.best[v, r, : len(self.space.options_w[r])].tolist()):
            below = 0
            for above in [*(g for g in cuts if g <= best), best + 1]:
                m = above - 1
                cut = below if below and self._can_fail(v, r, k, below) else 0
                if m >= least and (self.by_power or m not in seen):
                    if not cut:  # free of interference, so it covers every lower rate
                        modes = [mode for mode in modes if mode.k != k]
                        seen.add(m)
                    modes.append(Mode(v, r, k, m, cut))
                below = above
        return modes

    def shares(self, v: int, r: int, k: int, cut: int) -> np.ndarray:
        """Return the coefficients of a link's SINR constraint, as `[interferer q, option j]`.

        The link runs from radio `r` at option `k` to `v`. Each coefficient is the share of the
        link's interference margin that radio `q` uses up at option `j`, counting only power above
        its lowest option. The link meets the `cut`-th rate's SINR if the shares sum to at most 1.
        """
        net = self.net
        # The signal that the link needs is linear in the noise and in each radio's power.
        signal_w, threshold = self.options_w[r, k] * net.gain[v, r], net.threshold[cut - 1]
        lobes = net.main[v], net.side[v]
        spare_w = signal_w - least_signal_w(threshold, self.certain_w[v, r], net.noise_w, *lobes)
        needed_w = least_signal_w(threshold, 1, 0, *lobes) * net.gain[v, :, None] * self.extra_w
        shares = needed_w / max(spare_w, 1e-12 * threshold * signal_w)
        shares[r] = 0
        return np.asarray(shares)

    def _can_fail(self, v: int, r: int, k: int, cut: int) -> bool:
        """Return whether the link misses the `cut`-th rate with all others at their most power."""
        return bool(self.shares(v, r, k, cut)[:, -1].sum() > 1)
