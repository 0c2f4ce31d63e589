"""Where the next windows lie. Sites are neighbours by their gains, as coordinates may be absent."""

import math

import numpy as np

from iabgym.baselines.search import mending as m
from iabgym.baselines.search.field import Field, Stand
from iabgym.baselines.search.windows import NEAR_LINKS
from iabgym.kernels.jit import compiled
from iabgym.kernels.network import FULL

_ONE_WINDOW_SITES = 16  # a network up to this size is annealed whole
_ENERGY_SITES, _THROUGHPUT_SITES = 14, 5  # in a window: throughput keeps far more radios awake
_WINDOWS_FOR_PAIRS = 8  # a network with room for fewer has one window a round
_SITES_PER_PAIR = 200  # a larger one has two for each of these, which threads may share
_APART = 3  # windows' worth of sites around a centre, in which the round has no other
_CALM_ENERGY, _CALM_THROUGHPUT = 0.1, 0.01  # the urgency of a site where nothing is wrong
_SHARPNESS = 16  # the power of a site's plight in its urgency
_CLAIM_NOISE, _KIN_NOISE = 1.5, 3.0  # greatest random factors, so that no two windows are alike


class Chooser:
    def __init__(self, field: Field, rng: np.random.Generator) -> None:
        sites, energy = len(field.donor), field.rules.energy
        self.is_whole = sites <= _ONE_WINDOW_SITES
        self._size = sites if self.is_whole else _ENERGY_SITES if energy else _THROUGHPUT_SITES
        self._per_round = 1
        if sites >= _WINDOWS_FOR_PAIRS * self._size:
            self._per_round = 2 * math.ceil(sites / _SITES_PER_PAIR)
        self._calm = _CALM_ENERGY if energy else _CALM_THROUGHPUT
        self._field, self._rng, self._kinship = field, rng, _kinship(field)
        self._waited = 1.0 + field.donor  # trees grow from their donors

    def next_round(self, stand: Stand) -> np.ndarray:
        """`[window, site]`: far apart, around the sites that have waited longest in most need."""
        sites = len(self._waited)
        if self.is_whole:
            return np.ones((1, sites), bool)
        self._waited += self._calm + _plight(self._field, stand) ** _SHARPNESS
        claim, chosen = self._waited * self._rng.uniform(1, _CLAIM_NOISE, sites), []
        for _ in range(self._per_round):
            centre = claim.argmax()
            kin = self._kinship[centre] * self._rng.uniform(1, _KIN_NOISE, sites)
            kin[centre] = np.inf
            order = np.argsort(-kin, kind="stable")
            chosen.append(np.argsort(order) < self._size)
            self._waited[chosen[-1]] /= 2
            self._waited[centre] = claim[order[: _APART * self._size]] = 0
        return np.array(chosen)


@compiled
def _plight(whole: Field, stand: Stand) -> np.ndarray:
    """`[site]`, from 0 to 1: the worst plight of a UE whose loudest radio is the site's."""
    worst, most = np.zeros(len(whole.donor)), m.fullest(stand) + 1e-300
    for u in range(len(worst), len(stand.parent)):
        if whole.links[u]:
            above = m.fullest_above(whole, stand, u)
            plight = 1.0 * (above > FULL) if whole.rules.energy else above / most
            s = whole.site[whole.link_radio[u, 0]]
            worst[s] = max(worst[s], plight if stand.parent[u] >= 0 else 1.0)
    return worst


@compiled
def _kinship(whole: Field) -> np.ndarray:
    """`[site, site]`: how many UEs are near both, and a little for their backhaul."""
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
