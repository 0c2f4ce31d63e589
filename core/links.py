"""The rates of all candidate links at once, and the receivers that they can connect to a donor.

Arrays are indexed by receiver `v` and radio `r`, and `power_w[r]` is a transmit power in W.
Interference only lowers an SINR, and the rate never falls as the SINR rises. So a link's rate with
all other radios silent is an upper bound on its rate at that power or less, and a UE that such
links at full power do not join to a donor is connected in no plan.
"""

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.network import Network
from iabgym.kernels.physics import least_signal_w, sinr, thresholds_met

_GAINS_AT_ONCE = 200_000


def rates_at(net: Network, ratio: np.ndarray) -> np.ndarray:
    """Return the rate in Mbps for each linear SINR in `ratio`, in the same shape."""
    return np.asarray(net.mbps[thresholds_met(net, ratio)])


def link_sinr(net: Network, signal_w: np.ndarray, interference_w: np.ndarray | float) -> np.ndarray:
    """Return each link's linear SINR as `[v, r]`, from the signal and interference in W."""
    lobes = net.main[:, None], net.side[:, None]
    return np.asarray(sinr(signal_w, interference_w, net.noise_w, *lobes))


def interference_w(net: Network, power_w: np.ndarray) -> np.ndarray:
    """Return as `[v, r]` the watts that reach `v` from all radios but `r`, before its lobe gain."""
    received_w = net.gain * power_w
    others_w = np.zeros_like(received_w)  # those before plus those after: no subtraction to round
    others_w[:, 1:] += received_w.cumsum(axis=1)[:, :-1]
    others_w[:, :-1] += received_w[:, ::-1].cumsum(axis=1)[:, -2::-1]
    return others_w


def allowed_links(net: Network) -> np.ndarray:
    """Return as `[v, r]` whether a link is allowed: none leads to a donor or to its own site."""
    allowed = np.ones(net.gain.shape, bool)
    allowed[net.site, np.arange(len(net.site))] = False
    allowed[np.flatnonzero(net.donor)] = False
    return allowed


def interference_free_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """Return each link's Mbps as `[v, r]` if no other radio sent, which is an upper bound."""
    return np.asarray(rates_at(net, link_sinr(net, net.gain * power_w, 0)) * allowed_links(net))


def usable_links(net: Network, power_w: np.ndarray) -> np.ndarray:
    """Return as `[v, r]` where `interference_free_rates` is above 0, in less time and memory."""
    links = allowed_links(net)
    weakest_w = least_signal_w(net.threshold[0], 0, net.noise_w, net.main, net.side)[:, None]
    for first in range(0, len(links), step := _GAINS_AT_ONCE // len(power_w) + 1):
        rows = slice(first, first + step)
        links[rows] &= net.gain[rows] * power_w >= weakest_w[rows]
    return links


def link_rates(net: Network, power_w: np.ndarray) -> np.ndarray:
    """Return each link's Mbps as `[v, r]` while every radio transmits at `power_w[r]`."""
    ratio = link_sinr(net, net.gain * power_w, interference_w(net, power_w))
    return np.asarray(rates_at(net, ratio) * allowed_links(net))


def reached(net: Network, usable: np.ndarray) -> np.ndarray:
    """Return as `[v]` whether a path of `usable[v, r]` links leads from a donor to the receiver."""
    sites = len(net.donor)
    online = net.donor
    while (wider := online | usable[:sites, online[net.site]].any(axis=1)).sum() > online.sum():
        online = wider
    return np.concatenate([online, usable[sites:, online[net.site]].any(axis=1)])


def connectable(net: Network, power_w: np.ndarray) -> np.ndarray:
    """Return as `[v]` whether links with a rate above 0 at `power_w[r]` lead there from a donor."""
    awake = np.flatnonzero(power_w)
    net, power_w = net._replace(gain=net.gain[:, awake], site=net.site[awake]), power_w[awake]
    ratio = link_sinr(net, net.gain * power_w, interference_w(net, power_w))
    return reached(net, (ratio >= net.threshold[0]) & allowed_links(net))


def max_powers_w(instance: Instance) -> np.ndarray:
    """Return each radio's `max_w` as `[r]`. It lies above the top step if that is below 0 dB."""
    return np.array([radio.max_w for radio in instance.radios])


def unreachable_ues(instance: Instance) -> tuple[str, ...]:
    """Return the ids of the UEs that have no path even at full power and without interference."""
    net = instance.arrays
    within_reach = reached(net, usable_links(net, max_powers_w(instance)))[len(net.donor) :]
    return tuple(instance.ues[u].id for u in np.flatnonzero(~within_reach))
