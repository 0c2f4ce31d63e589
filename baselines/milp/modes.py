"""The ways in which a link can be used, under what is known so far of its interference.

A link starts out trusted: it gets the rate that it has when every other radio is as quiet as it
may be. A *guard* at some rate takes that trust away: to claim that rate or more, the link must
meet its SINR under the powers chosen. Every real plan passes every guard, so any set of guards
gives a relaxation, and guards on all rates give the problem itself.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from iabgym.baselines.milp.space import Space
from iabgym.instance import Instance


@dataclass(slots=True, eq=False)
class Mode:
    """Receiver `v` hears radio `r` at its option `k`, and claims the `m`-th rate."""

    v: int
    r: int
    k: int
    m: int
    guard: int  # the rate whose SINR it must meet; 0 for none
    use: Any = None  # the model's variables
    flow: Any = None


class Modes:
    def __init__(self, instance: Instance, space: Space, by_power: bool) -> None:
        """With `by_power` a mode means option `k` exactly, and otherwise `k` or louder."""
        self.net, self.space, self.by_power = instance.arrays, space, by_power
        self.guards: dict[tuple[int, int], set[int]] = defaultdict(set)
        net, radios = self.net, len(space.options_w)
        widest = max(map(len, space.options_w))
        # [r, k], the last option repeated to fill the row
        self.options_w = np.array(
            [np.pad(o, (0, widest - len(o)), "edge") for o in space.options_w]
        )
        self.extra_w = self.options_w - space.least_w[:, None]
        others = 1 - np.eye(radios)
        self.floor_w = net.noise_w + net.side[:, None] * ((net.gain * space.least_w) @ others)
        signal_w = (net.gain * net.main[:, None])[..., None] * self.options_w
        best = np.searchsorted(net.threshold, signal_w / self.floor_w[..., None], side="right")
        self.best = best * space.links[..., None]  # [v, r, k]: the highest rate to be had

    def of_link(self, v: int, r: int, least: int) -> list[Mode]:
        """The link's modes with at least the `least`-th rate."""
        guards = sorted(self.guards.get((v, r), ()))
        modes: list[Mode] = []
        seen = set()
        for k, best in enumerate(self.best[v, r, : len(self.space.options_w[r])].tolist()):
            below = 0
            for above in [*(g for g in guards if g <= best), best + 1]:
                m = above - 1
                guard = below if below and self._can_fail(v, r, k, below) else 0
                if m >= least and (self.by_power or m not in seen):
                    if not guard:  # free of interference, so it covers every lower rate
                        modes = [mode for mode in modes if mode.k != k]
                        seen.add(m)
                    modes.append(Mode(v, r, k, m, guard))
                below = above
        return modes

    def shares(self, v: int, r: int, k: int, guard: int) -> np.ndarray:
        """`[q, j]`: the share of the link's room for interference that `q` takes at option `j`."""
        net = self.net
        signal_w = self.options_w[r, k] * net.gain[v, r] * net.main[v]
        room_w = signal_w / net.threshold[guard - 1] - self.floor_w[v, r]
        shares = net.side[v] * net.gain[v, :, None] * self.extra_w / max(room_w, 1e-12 * signal_w)
        shares[r] = 0
        return np.asarray(shares)

    def _can_fail(self, v: int, r: int, k: int, guard: int) -> bool:
        return bool(self.shares(v, r, k, guard)[:, -1].sum() > 1)
