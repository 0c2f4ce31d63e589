"""Cutting a part out of a very large fluid model, so that a move's work stops growing with it.

Each move of `fluid_cost` finds the backhaul and the overload of its whole model anew. A very large
network is therefore annealed a part at a time, much as in `search.neighbourhoods`:

- The *core* is the sites around a centre. Only its radios may change.
- The part also holds the awake radios that share UEs with the core, and all others in the same
  backhaul trees, each with its own UEs. They are the fixed load on every path that the core uses.
- All other awake radios are noise.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.ahead.costs import fluid as f
from iabgym.baselines.ahead.costs.fluid import Fluid, UEs, new_fluid
from iabgym.baselines.ahead.forecasts.samples import MOST_LINKS, Links, Sample
from iabgym.instance import radio_arrays, receiver_arrays
from iabgym.kernels.jit import compiled
from iabgym.kernels.network import Network

_MOST_WHOLE_SITES = 100  # a part has some 60 sites, so it would save little below this
_CORE_SITES = 28  # with fewer, too many good moves reach out of the core


class Part(NamedTuple):
    """A part as a fluid model of its own, and the index in the whole of each of its radios."""

    fluid: Fluid
    radios: np.ndarray


def is_searched_in_parts(fluid: Fluid) -> bool:
    """Return whether the model is very large, and its moves are not tied to a few centres."""
    return len(fluid.net.donor) > _MOST_WHOLE_SITES and not len(fluid.centres)


def next_core(fluid: Fluid, visits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose the sites to search next in a large network, and return their mask `[site]`.

    They lie around a site that has been searched least often, and their `visits` are counted up.
    Sites are near each other by their gains, since coordinates may be absent.
    """
    centre = rng.choice(np.flatnonzero(visits == visits.min()))
    nearness = np.bincount(fluid.net.site, fluid.site_snr[:, centre], len(visits))
    nearness[centre] = np.inf
    core = np.zeros(len(visits), bool)
    core[np.argsort(-nearness, kind="stable")[:_CORE_SITES]] = True
    visits += core
    return core


def cut_out(whole: Fluid, core: np.ndarray) -> Part:
    """Return the part around the sites `core[site]`, at the powers that were last accepted."""
    net, ues, power_w = whole.net, whole.ues, whole.backhaul.power_w
    is_free, (first, second) = core[net.site], whole.attached.radio.T
    has_links = np.diff(ues.first_link) > 0
    strongest = np.full(len(first), -1)
    strongest[has_links] = ues.radio[ues.first_link[:-1][has_links]]

    def among(mask: np.ndarray, radio: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(mask, False)[radio])  # no radio is -1

    is_near = among(is_free, strongest) | among(is_free, first) | among(is_free, second)
    sharing = np.append(first[is_near], second[is_near])
    root = _roots(whole)
    in_trees = np.isin(root, root[np.append(np.flatnonzero(core), net.site[sharing[sharing >= 0]])])
    is_held = (power_w > 0) & in_trees[net.site] & ~is_free
    radios = np.append(np.flatnonzero(is_free), np.flatnonzero(is_held))
    index = np.full(len(power_w), -1)
    index[radios] = np.arange(len(radios))

    chosen = np.flatnonzero(among(index >= 0, first) | (first < 0) & _hears(ues, is_free))
    sources, source = np.unique(ues.source[chosen], return_inverse=True)
    sample = Sample(
        Links(*_links_within(ues, chosen, index, power_w, whole.side)),
        ues.traits[chosen, f.DEMAND],
        np.arange(len(chosen)),
        source,
        ues.traits[chosen, f.WEIGHT],
        whole.loads.ues[sources],
    )
    part = new_fluid(_network_within(whole, radios, index), sample, whole.side, whole.unserved_wh)
    part = part._replace(
        typical_mbps=whole.typical_mbps,
        randomness=whole.randomness,
        works=whole.works[radios],
        link_failure=whole.link_failure,
        free=int(is_free.sum()),
    )
    return Part(part, radios)


def _roots(fluid: Fluid) -> np.ndarray:
    """Return the donor `[site]` at the top of each site's path, or the site itself without one."""
    parent, root = fluid.backhaul.parent, np.arange(len(fluid.net.donor))
    while (has_parent := parent[root] >= 0).any():
        root = np.where(has_parent, fluid.net.site[parent[root]], root)
    return root


def _hears(ues: UEs, radios: np.ndarray) -> np.ndarray:
    """Return the mask `[u]` of the UEs that one of the `radios[r]` reaches."""
    hears = np.zeros(len(ues.source), bool)
    for r in np.flatnonzero(radios):
        hears[ues.hearer[ues.first_hearer[r] : ues.first_hearer[r + 1]]] = True
    return hears


def _network_within(whole: Fluid, radios: np.ndarray, index: np.ndarray) -> Network:
    """Return the network of these radios and their sites, where `index[r]` is -1 for the others.

    Those others raise each site's noise, for which its gains are lowered in the same ratio.
    """
    net, (sites, site) = whole.net, np.unique(whole.net.site[radios], return_inverse=True)
    outside = (whole.backhaul.power_w * (index < 0)) @ whole.site_snr[:, sites]
    arrays: dict[str, Any] = {key: getattr(net, key)[radios] for key in radio_arrays(())}
    arrays |= {key: getattr(net, key)[sites] for key in ("donor", *receiver_arrays(()))}
    gain = net.gain[np.ix_(sites, radios)] / (1 + whole.site_side[sites] * outside)[:, None]
    limits = np.append(index, -1)[net.limits[sites]] if len(net.limits) else net.limits
    return net._replace(gain=gain, site=site, limits=limits, **arrays)


@compiled
def _links_within(
    ues: UEs, chosen: np.ndarray, index: np.ndarray, power_w: np.ndarray, side: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `Links` of the chosen UEs, with radios outside as in `_network_within`."""
    shape = len(chosen), MOST_LINKS
    links = np.zeros(len(chosen), np.int64)
    radio, snr = np.empty(shape, np.uint16), np.empty(shape, np.float32)
    for i, u in enumerate(chosen):
        outside, count = 0.0, 0
        for link in range(ues.first_link[u], ues.first_link[u + 1]):
            r = ues.radio[link]
            radio[i, count], snr[i, count] = index[r], ues.snr[link]
            outside += power_w[r] * ues.snr[link] * (index[r] < 0)
            count += index[r] >= 0
        for link in range(count):
            snr[i, link] /= 1 + side * outside
        links[i] = count
    return links, radio, snr
