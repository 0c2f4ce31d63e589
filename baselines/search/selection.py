"""Selecting the next neighbourhoods by relatedness, as in Shaw removal (Shaw, 1998).

Sites are related by their gains, since coordinates may be absent.
"""

import math

import numpy as np

from iabgym.baselines.search.neighbourhoods import NEAR_LINKS
from iabgym.baselines.search.subproblem import Solution, Subproblem
from iabgym.kernels.jit import compiled
from iabgym.kernels.physics import FULL
from iabgym.kernels.tree import max_occupancy, path_bottleneck

_WHOLE_SITES = 16  # a network up to this size is annealed whole
_ENERGY_SITES, _THROUGHPUT_SITES = 14, 5  # in one: throughput keeps far more radios awake
_ROOM_FOR_PAIRS = 8  # a network with room for fewer neighbourhoods has one a round
_SITES_PER_PAIR = 200  # a larger one has two for each of these, which threads may share
_APART = 3  # times its sites lie around a neighbourhood's centre, with no other in that round
_CALM_ENERGY, _CALM_THROUGHPUT = 0.1, 0.01  # the urgency of a site where nothing is wrong
_SHARPNESS = 16  # the exponent of a site's urgency
_CLAIM_NOISE, _RELATEDNESS_NOISE = 1.5, 3.0  # greatest random factors, so that no two are alike


class Selector:
    """The chooser of each round's neighbourhoods. If `is_whole`, it always takes all sites."""

    def __init__(self, problem: Subproblem, rng: np.random.Generator) -> None:
        sites, energy = len(problem.donor), problem.rules.energy
        self.is_whole = sites <= _WHOLE_SITES
        self._size = sites if self.is_whole else _ENERGY_SITES if energy else _THROUGHPUT_SITES
        self._per_round = 1
        if sites >= _ROOM_FOR_PAIRS * self._size:
            self._per_round = 2 * math.ceil(sites / _SITES_PER_PAIR)
        self._calm = _CALM_ENERGY if energy else _CALM_THROUGHPUT
        self._problem, self._rng, self._relatedness = problem, rng, _relatedness(problem)
        self._waited = 1.0 + problem.donor  # trees grow from their donors

    def next_round(self, solution: Solution) -> np.ndarray:
        """Return masks `[neighbourhood, site]` of the sites to re-optimise in the next round.

        The neighbourhoods lie far apart. Each is centred on a site that has gone long without a
        turn, where time counts for more at a site with a high `_urgency`.
        """
        sites = len(self._waited)
        if self.is_whole:
            return np.ones((1, sites), bool)
        self._waited += self._calm + _urgency(self._problem, solution) ** _SHARPNESS
        claim, chosen = self._waited * self._rng.uniform(1, _CLAIM_NOISE, sites), []
        for _ in range(self._per_round):
            centre = claim.argmax()
            related = self._relatedness[centre] * self._rng.uniform(1, _RELATEDNESS_NOISE, sites)
            related[centre] = np.inf
            order = np.argsort(-related, kind="stable")
            chosen.append(np.argsort(order) < self._size)
            self._waited[chosen[-1]] /= 2
            self._waited[centre] = claim[order[: _APART * self._size]] = 0
        return np.array(chosen)


@compiled
def _urgency(whole: Subproblem, solution: Solution) -> np.ndarray:
    """Return how urgently each site needs re-optimising, from 0 to 1.

    It is the highest value among the UEs whose strongest radio is at that site. A UE without a
    parent counts 1. For energy, so does one with an overloaded radio on its path. For throughput, a
    UE counts the greatest occupancy on its path over the greatest in the network.
    """
    worst, most = np.zeros(len(whole.donor)), max_occupancy(whole, solution) + 1e-300
    for u in range(len(worst), len(solution.parent)):
        if whole.links[u]:
            above = path_bottleneck(whole, solution, u)
            urgency = 1.0 * (above > FULL) if whole.rules.energy else above / most
            s = whole.site[whole.link_radio[u, 0]]
            worst[s] = max(worst[s], urgency if solution.parent[u] >= 0 else 1.0)
    return worst


@compiled
def _relatedness(whole: Subproblem) -> np.ndarray:
    """Return how closely each pair of sites interacts, as weights `[site, site]`.

    A weight grows with the UEs that receive both sites well, and with the links between the two.
    """
    sites = len(whole.donor)
    shared = np.zeros((sites, sites))
    for v in range(len(whole.links)):
        for link in range(whole.links[v] if v < sites else 0):
            other = whole.site[whole.link_radio[v, link]]
            shared[v, other] += 1 / (link + 1)
            shared[other, v] += 1 / (link + 1)
        near = min(whole.links[v], 2 * NEAR_LINKS) if v >= sites else 0
        for a in range(near):
            for b in range(near):
                pair = whole.site[whole.link_radio[v, a]], whole.site[whole.link_radio[v, b]]
                shared[pair] += 1 / ((1 + a / 2) * (1 + b / 2))
    return shared
