"""Compiled: each radio's neighbours, which are the radios that matter most to its decision."""

import numpy as np

from iabgym.envs.radios.columns import RELATION, RELATIONS, WHAT_IF
from iabgym.envs.radios.paths import NO_LINK, noise_besides, time_at
from iabgym.envs.radios.what_ifs import Routed, Tallies, forecast_of
from iabgym.kernels.jit import compiled, inline, kernel

_RELATIONS = len(RELATIONS)
_LEAST_FEED = 0.05
# In turn, the UEs and sole UEs that make a tie half as strong as it can be.
_HALF_UES, _HALF_SOLE_UES = 2.0, 0.2
_IDLE_INTEREST = 0.1  # of a sleeping radio in its feeds, if waking it would gain nothing


@kernel
def _rate_feeds(net: Routed, s: int, feeds: np.ndarray) -> None:
    """Write into `feeds[link]` how good a backhaul parent each radio heard by site `s` would be.

    The score rises from 0 to 1 as the path through that radio, at full power, nears the site's
    cheapest such path. The site's present parent gets 1 more.
    """
    model, links, paths = net.model, net.links, net.paths
    for i in range(links.heard[s]):
        q, snr, feeds[i] = links.radio[s, i], links.snr[s, i], 0.0
        signal = snr * net.powers.share[q]
        time = time_at(
            model, snr / noise_besides(net.choices.received[s], signal, model.site_side[s])
        )
        if time < NO_LINK and paths.ideal[model.site[q]] < np.inf and model.site[q] != s:
            length = paths.ideal[model.site[q]] + model.probe_wh[q, -1] * time
            feeds[i] = min(paths.ideal[s] / length, 1.0) ** 3
            feeds[i] = feeds[i] * (feeds[i] > _LEAST_FEED) + (q == paths.parent[s])


@inline
def _tie(relations: np.ndarray, interest: float, unit_wh: float) -> float:
    """Return the strength of the edge between two radios, by which neighbours are chosen.

    It grows with each of the `RELATIONS` in `relations`. `unit_wh` scales the one in Wh, and
    `interest` weighs the other radio's merit as a backhaul parent.
    """
    ues, sole = relations[RELATION.takes_ues], relations[RELATION.takes_sole_ues]
    rivals_wh = relations[RELATION.rivals_wh]
    tie = ues / (ues + _HALF_UES) + sole / (sole + _HALF_SOLE_UES)
    return tie + rivals_wh / (rivals_wh + unit_wh) + interest * relations[RELATION.feeds] / 2


@compiled
def connect(net: Routed, tallies: Tallies, neighbours: np.ndarray, edges: np.ndarray) -> None:
    """Choose each radio's `neighbours[r, k]` in the graph, and write its `edges[r, k, column]`."""
    model, links, by_pair = net.model, net.links, tallies.by_pair
    radios, most = len(model.site), neighbours.shape[1]
    tie, feeds = np.zeros((radios, radios), np.float32), np.empty(links.radio.shape[1])
    for r in range(radios):
        s, unit_wh = model.site[r], model.idle_wh[r] + model.probe_wh[r, -1]
        _rate_feeds(net, s, feeds)
        for i in range(links.heard[s]):
            by_pair[r, links.radio[s, i], RELATION.feeds] = feeds[i]
        gain_wh = forecast_of(tallies.by_radio[r, WHAT_IF.ideal_wh])
        awake = 1.0 * (net.powers.share[r] > 0)
        interest = _IDLE_INTEREST + max(gain_wh / (gain_wh + unit_wh), awake)
        for q in range(radios):
            relations = by_pair[r, q]
            if relations[0] + relations[1] + relations[2] + relations[3] > 0 or model.site[q] == s:
                strength = _tie(relations, interest, unit_wh) + (model.site[q] == s) / 2
                tie[r, q] += strength
                tie[q, r] += strength

    strongest, ranked = np.empty(most + 1, np.float32), np.empty(most + 1, np.int64)
    for r in range(radios):
        for k in range(most + 1):
            strongest[k] = 0
        for q in range(radios):
            if q != r and tie[r, q] > strongest[most]:
                k = most
                while k > 0 and strongest[k - 1] < tie[r, q]:
                    strongest[k], ranked[k] = strongest[k - 1], ranked[k - 1]
                    k -= 1
                strongest[k], ranked[k] = tie[r, q], q
        for k in range(most):
            if strongest[k] == strongest[most]:
                break  # equals are left out together, so that the radios' order decides nothing
            q = neighbours[r, k] = ranked[k]
            for relation in range(_RELATIONS):
                edges[r, k, relation] = by_pair[r, q, relation]
                edges[r, k, _RELATIONS + relation] = by_pair[q, r, relation]
            edges[r, k, -1] = model.site[q] == model.site[r]
