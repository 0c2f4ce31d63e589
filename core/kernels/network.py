"""An instance as arrays, in linear units."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import inline

NO_LIMITS = np.zeros((0, 0), np.int64)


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
        idle_w: `[r]`, and so are `sleep_w`, `slope` and `busy_w`.
        threshold: The rates' rising SINRs, less the tolerance of a relative 1e-9.
        mbps: The rate by the number of thresholds met, so `mbps[0]` is 0.
        noise_w: At every receiver.
        limits: `[site, k]`, the radios whose time the site's inbound link takes besides its
            parent's, padded with -1. Those are a half-duplex site's own. Without any, it is empty.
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
    """With only the first UEs."""
    return Network(net.gain[: len(net.donor) + ues], *net[1:])


@inline
def is_donor(net: Network, v: int) -> bool:
    return v < len(net.donor) and net.donor[v]
