"""Which links could work at all, and whom they reach."""

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.network import Network
from iabgym.kernels.physics import least_signal_w, sinr, thresholds_met

_GAINS_AT_ONCE = 200_000


def rates_at(net: Network, ratio: np.ndarray) -> np.ndarray:
    return np.asarray(net.mbps[thresholds_met(net, ratio)])


def link_sinr(net: Network, signal_w: np.ndarray, interference_w: np.ndarray | float) -> np.ndarray:
    """`[v, r]`, from the same for the powers received."""
    lobes = net.main[:, None], net.side[:, None]
    return np.asarray(sinr(signal_w, interference_w, net.noise_w, *lobes))


def interference_w(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: what `v` receives from all radios but `r`."""
    received_w = net.gain * power_w
    others_w = np.zeros_like(received_w)  # those before plus those after: no subtraction to round
    others_w[:, 1:] += received_w.cumsum(axis=1)[:, :-1]
    others_w[:, :-1] += received_w[:, ::-1].cumsum(axis=1)[:, -2::-1]
    return others_w


def allowed_links(net: Network) -> np.ndarray:
    """`[v, r]`: a donor takes no parent, and a radio never serves its own site."""
    allowed = np.ones(net.gain.shape, bool)
    allowed[net.site, np.arange(len(net.site))] = False
    allowed[np.flatnonzero(net.donor)] = False
    return allowed


def interference_free_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: each link's rate if no other radio sent. No plan has a higher one."""
    return np.asarray(rates_at(net, link_sinr(net, net.gain * power_w, 0)) * allowed_links(net))


def usable_links(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: where `interference_free_rates` is above 0, in less time and memory."""
    links = allowed_links(net)
    weakest_w = least_signal_w(net.threshold[0], 0, net.noise_w, net.main, net.side)[:, None]
    for first in range(0, len(links), step := _GAINS_AT_ONCE // len(power_w) + 1):
        rows = slice(first, first + step)
        links[rows] &= net.gain[rows] * power_w >= weakest_w[rows]
    return links


def link_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """`[v, r]`: each link's rate while every radio transmits at `power_w`."""
    ratio = link_sinr(net, net.gain * power_w, interference_w(net, power_w))
    return np.asarray(rates_at(net, ratio) * allowed_links(net))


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
    within_reach = reached(net, usable_links(net, max_powers_w(instance)))[len(net.donor) :]
    return tuple(instance.ues[u].id for u in np.flatnonzero(~within_reach))
