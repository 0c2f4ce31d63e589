"""An instance as arrays, in linear units."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import inline

NO_LIMITS = np.zeros((0, 0), np.int64)


class Network(NamedTuple):
    """An instance as NumPy arrays in linear units: `instance.arrays`. numba functions can take it.

    Receivers `v` are the sites and then the UEs, and radios are `r`, in the instance's order.

    Attributes:
        gain: `[v, r]`, the gain from the radio to the receiver, as a ratio; 0 for no coupling.
        main: `[v]`, the gain of the receiver's main lobe, as a ratio.
        side: `[v]`, the gain of its side lobe, as a ratio.
        demand: `[v]`, in Mbps; 0 for sites.
        donor: `[site]`, whether the site is a donor.
        site: `[r]`, the index of the radio's site.
        idle_w: `[r]`, the power in W that the radio draws while awake without traffic.
        sleep_w: `[r]`, the power in W that it draws while asleep.
        slope: `[r]`, the watts that it draws for each watt that it transmits.
        threshold: `[rate]`, the rate table's rising SINRs as ratios, less the tolerance of a
            relative 1e-9.
        mbps: `[rate + 1]`, the rate in Mbps by the number of thresholds met, so `mbps[0]` is 0.
        noise_w: The noise power in W at every receiver.
        limits: `[site, k]`, the radios whose time the site's inbound link takes besides its
            parent's, padded with -1. Those are a half-duplex site's own. Without any, it is empty.
        busy_w: `[r]`, the further power in W that the radio draws while it transmits.
    """

    gain: np.ndarray
    main: np.ndarray
    side: np.ndarray
    demand: np.ndarray
    donor: np.ndarray
    site: np.ndarray
    idle_w: np.ndarray
    sleep_w: np.ndarray
    slope: np.ndarray
    threshold: np.ndarray
    mbps: np.ndarray
    noise_w: float
    limits: np.ndarray = NO_LIMITS
    busy_w: np.ndarray = np.zeros(0)


@inline
def with_ues(net: Network, ues: int) -> Network:
    """Return a view of the network with only its first `ues` UEs. Only `gain` is cut short."""
    return Network(net.gain[: len(net.donor) + ues], *net[1:])


@inline
def is_donor(net: Network, v: int) -> bool:
    return v < len(net.donor) and net.donor[v]
