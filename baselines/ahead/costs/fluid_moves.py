"""The annealer's moves in the fluid model. All changes of a move lie around one UE or site."""

import numpy as np

from iabgym.baselines import metropolis as m
from iabgym.baselines.ahead.costs import fluid as f
from iabgym.baselines.ahead.costs.fluid import Fluid
from iabgym.baselines.ahead.forecasts.outages import EVEN
from iabgym.kernels.jit import inline, kernel, signed
from iabgym.kernels.rng import mix, randint, uniform

_RESCUE, _RIVALS = 0.15, 48  # the share of moves that wake a radio for the worst of so many UEs
_BACKHAUL = 0.15  # the probability that a radio wakes for a site, and not for a UE
_TRIES = 24  # to find one of a radio's own UEs among those that it reaches
_LONGEST_CHAIN = 4  # of radios that wake to reach a site
_FEEDERS = 0.3  # the share of the radios that compete to feed a site


@inline
def _hearer(fluid: Fluid, r: int, own: bool, key: int) -> int:
    """Return a random UE that radio `r` reaches, or -1. With `own`, seek one that it serves."""
    ues, u = fluid.ues, -1
    first, count = signed(ues.first_hearer[r]), ues.first_hearer[r + 1] - ues.first_hearer[r]
    strongest = 0.0
    for n in range(_TRIES if count else 0):
        link = first + randint(key, n, signed(count))
        if own and fluid.attached.radio[ues.hearer[link], 0] == r:
            return signed(ues.hearer[link])
        if ues.hearer_snr[link] > strongest and n < _TRIES // 8:
            u, strongest = signed(ues.hearer[link]), ues.hearer_snr[link]
    return u


@inline
def _reaching(fluid: Fluid, level: np.ndarray, u: int, awake: bool, key: int) -> int:
    """Return a random working radio that reaches UE `u` and is awake or asleep as asked, or -1.

    Stronger radios are likelier.
    """
    ues, r = fluid.ues, -1
    left = int(-(1.0 if awake else 2.5) * np.log(1 - uniform(key, 0)))
    for link in range(ues.first_link[u], ues.first_link[u + 1]):
        if (level[ues.radio[link]] > 0) == awake and fluid.works[ues.radio[link]] > EVEN:
            r, left = signed(ues.radio[link]), left - 1
            if left < 0:
                break
    return r


@inline
def _neediest(fluid: Fluid, key: int) -> int:
    """Return the UE that is worst served among a few random ones."""
    chosen, worst, attached = -1, -1.0, fluid.attached
    for n in range(1 + randint(key, 0, _RIVALS) if len(fluid.marked) else 0):
        u = randint(key, n + 1, len(fluid.marked))
        need = attached.time[u, 0] * fluid.ues.traits[u, f.DEMAND] + (attached.radio[u, 0] < 0)
        if need * fluid.ues.traits[u, f.MEAN] > worst:
            chosen, worst = u, need * fluid.ues.traits[u, f.MEAN]
    return chosen


@inline
def _feeder(fluid: Fluid, level: np.ndarray, s: int, key: int) -> int:
    """Return a sleeping radio with a strong link to site `s`, best at a donor, or -1."""
    chosen, best, net = -1, 0.0, fluid.net
    at_donor = uniform(key, len(level)) < EVEN
    for r in range(len(level)):
        fits = net.donor[net.site[r]] or not at_donor
        can_wake = fits and not level[r] and net.site[r] != s and fluid.works[r] > EVEN
        if can_wake and fluid.site_snr[r, s] > best and (at_donor or uniform(key, r) < _FEEDERS):
            chosen, best = r, fluid.site_snr[r, s]
    return chosen


@kernel
def _wake(fluid: Fluid, level: np.ndarray, r: int, new_level: int, key: int) -> None:
    """Wake radio `r`, if it is one, and as many more as it takes to reach its site."""
    for hop in range(_LONGEST_CHAIN):
        if r < 0:
            break
        level[r], s = new_level, fluid.net.site[r]
        if fluid.backhaul.distance[s] < np.inf:
            break
        r = _feeder(fluid, level, s, mix(key, hop))


@inline
def _fed_site(fluid: Fluid, r: int, key: int) -> int:
    """Return a random site that radio `r` feeds, or else its own."""
    chosen, count = fluid.net.site[r], 0
    for s in fluid.backhaul.order:
        if s < 0:
            break
        count += fluid.backhaul.parent[s] == r
        if fluid.backhaul.parent[s] == r and randint(key, s, count) == 0:
            chosen = s
    return chosen


@kernel
def propose_nearby(fluid: Fluid, level: np.ndarray, top: int, key: int) -> None:
    """Make a random move in `level[r]`, which must hold the levels that were last accepted."""
    u = -1
    if len(fluid.centres):
        u = _hearer(fluid, fluid.centres[randint(key, 1, len(fluid.centres))], False, mix(key, 2))
    for change in range(m.MOST_CHANGES):
        key = mix(key, 1)
        kind, new_level = uniform(key, 7), m.random_level(top, key)
        if change == 0 and uniform(key, 4) < _RESCUE:
            u = _neediest(fluid, mix(key, 5)) if u < 0 else u
            if u >= 0:
                _wake(fluid, level, _reaching(fluid, level, u, False, mix(key, 6)), new_level, key)
        else:
            r = _reaching(fluid, level, u, True, mix(key, 8)) if u >= 0 else -1
            if not 0 <= r < fluid.free:
                r = m.random_radio(level, fluid.free, True, mix(key, 8))
            u = _hearer(fluid, r, True, mix(key, 5))
            if kind >= m.SLEEP:
                if u < 0 or uniform(key, 11) < _BACKHAUL:
                    woken = _feeder(fluid, level, _fed_site(fluid, r, mix(key, 12)), mix(key, 6))
                else:
                    woken = _reaching(fluid, level, u, False, mix(key, 6))
                _wake(fluid, level, woken, new_level, key)
            level[r] = m.changed_level(level[r], top, kind, key)
        if uniform(key, 10) >= m.ONE_MORE:
            break
