"""The search for one hour's powers, which starts from the last hour's and pays for waking.

It looks only one hour ahead, so it charges a share of the cost of waking a radio, and credits a
smaller share for keeping one awake.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from iabgym.baselines.ahead.costs.annealing import Budget, Sampled, anneal, plan_costs_wh
from iabgym.instance import Instance
from iabgym.kernels.physics import idling_w
from iabgym.plan import levels_at_least, watts_at
from iabgym.reports import Briefing, Situation

# A woken radio mostly stays for hours, and one that is put to sleep may be needed again.
WAKE_SHARE, _KEEP_SHARE = 0.3, 0.1
# As shares of the annealer's usual temperature: the last hour's powers are a good start, and a
# search of milliseconds has no time to come back from far away.
TEMPERATURE, QUICK_TEMPERATURE = 0.5, 0.2


class Search(NamedTuple):
    """The hours on which plans are costed, and how long and how widely to search."""

    hours: Sampled
    budget: Budget
    temperature: float = TEMPERATURE


Sampler = Callable[[Situation, int, np.random.Generator], Search]  # takes the number of UEs


def search_hour(
    briefing: Briefing,
    search: Search,
    last_w: np.ndarray,
    seed: int,
    starts: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Return the watts `[r]` of least expected cost that annealing finds for the coming hour.

    It starts from the cheapest of the last powers, `last_w[r]`, and the levels in `starts`.
    """
    network, (hours, budget, temperature) = briefing.network, search
    problem = hours, network.levels_w, awake_wh_after(briefing, last_w)
    plans = [*starts, levels_at_least(network, last_w)]
    start = plans[plan_costs_wh(*problem, plans, 0.0).argmin() if starts else 0]
    return watts_at(network, anneal(*problem, start, seed, budget, temperature)[0])


def idle_wh(network: Instance) -> np.ndarray:
    """Return what each radio draws in an hour for being awake, before it sends anything."""
    return np.asarray(idling_w(network.arrays, ...))


def awake_wh_after(briefing: Briefing, last_w: np.ndarray) -> np.ndarray:
    """Return what being awake costs each radio after an hour at `last_w[r]`, with its waking."""
    share = np.where(last_w > 0, -_KEEP_SHARE, WAKE_SHARE)
    return np.asarray(idle_wh(briefing.network) + share * briefing.wake_cost_wh)


class Broken(NamedTuple):
    """A stored plan that outages have broken, and what is known of the hour that it is for."""

    number: int  # among the stored plans
    starts: Sequence[np.ndarray]  # its levels `[r]`, and those of any others that may serve
    radios: Sequence[int]  # those of its radios that are out, or have lost a backhaul link
    belief: np.ndarray  # the forecast's, about the crowds
    ues: float
