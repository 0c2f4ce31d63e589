"""Which links could work at all, and whom they reach."""

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.network import Network

_GAINS_AT_ONCE = 200_000


def rates_at(net: Network, sinr: np.ndarray) -> np.ndarray:
    return np.asarray(net.mbps[np.searchsorted(net.threshold, sinr, side="right")])


def allowed_links(net: Network) -> np.ndarray:
    """`[v, r]`: a donor takes no parent, and a radio never serves its own site."""
    allowed = np.ones(net.gain.shape, bool)
    allowed[net.site, np.arange(len(net.site))] = False
    allowed[np.flatnonzero(net.donor)] = False
    return allowed


def quiet_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: each link's rate if no other radio were heard. No plan has a higher one."""
    snr = net.gain * power_w * net.main[:, None] / net.noise_w
    return np.asarray(rates_at(net, snr) * allowed_links(net))


def audible(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: where `quiet_rates` is above 0, in a fraction of its time and memory."""
    links, faintest_w = allowed_links(net), net.threshold[0] * net.noise_w / net.main[:, None]
    for first in range(0, len(links), step := _GAINS_AT_ONCE // len(power_w) + 1):
        rows = slice(first, first + step)
        links[rows] &= net.gain[rows] * power_w >= faintest_w[rows]
    return links


def link_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: each link's rate while every radio transmits at `power_w`."""
    heard_w = net.gain * power_w
    others_w = np.zeros_like(heard_w)  # those before plus those after: no subtraction to round
    others_w[:, 1:] += heard_w.cumsum(axis=1)[:, :-1]
    others_w[:, :-1] += heard_w[:, ::-1].cumsum(axis=1)[:, -2::-1]
    sinr = heard_w * net.main[:, None] / (net.noise_w + net.side[:, None] * others_w)
    return np.asarray(rates_at(net, sinr) * allowed_links(net))


def reached(net: Network, usable: np.ndarray) -> np.ndarray:
    """`[v]`: whether a path of `usable[v, r]` links leads to the receiver from a donor."""
    sites = len(net.donor)
    online = net.donor
    while (wider := online | usable[:sites, online[net.site]].any(axis=1)).sum() > online.sum():
        online = wider
    return np.concatenate([online, usable[sites:, online[net.site]].any(axis=1)])


def max_powers_w(instance: Instance) -> np.ndarray:
    """`[r]`: each radio's `max_w`, which lies above its top step if that is below 0 dB."""
    return np.array([radio.max_w for radio in instance.radios])


def unreachable_ues(instance: Instance) -> tuple[str, ...]:
    """UEs that no plan connects: even at full power and without interference no path exists."""
    net = instance.arrays
    within_reach = reached(net, audible(net, max_powers_w(instance)))[len(net.donor) :]
    return tuple(instance.ues[u].id for u in np.flatnonzero(~within_reach))
