"""An instance as arrays, in linear units."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import inline

TOLERANCE = 1e-9
FULL = 1 + TOLERANCE  # the most airtime that a radio can have


class Network(NamedTuple):
    """An instance as NumPy arrays in linear units: `instance.arrays`. numba functions can take it.

    Receivers `v` are the sites and then the UEs, and radios are `r`, in the instance's order.

    Attributes:
        gain: `[v, r]`, as a ratio; 0 for no coupling.
        main: `[v]`, the gain of the receiver's main lobe.
        side: `[v]`, the gain of its side lobe.
        demand: `[v]`, in Mbps; 0 for sites.
        donor: `[site]`, as booleans.
        site: `[r]`, the index of the radio's site.
        idle_w: `[r]`, and so are `sleep_w` and `slope`.
        threshold: The rates' rising SINRs, less the tolerance of a relative 1e-9.
        mbps: The rate by the number of thresholds met, so `mbps[0]` is 0.
        noise_w: At every receiver.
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


@inline
def rate_at(net: Network, sinr: float) -> float:
    met = 0
    for i in range(len(net.threshold)):
        met += sinr >= net.threshold[i]
    return net.mbps[met]


@inline
def is_donor(net: Network, v: int) -> bool:
    return v < len(net.donor) and net.donor[v]
