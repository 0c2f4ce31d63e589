"""An instance as arrays, in linear units."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import inline

TOLERANCE = 1e-9
FULL = 1 + TOLERANCE  # the most airtime that a radio can have


class Network(NamedTuple):
    """Receivers `v` are the sites, then the UEs. Radios are `r`."""

    gain: np.ndarray  # [v, r]
    main: np.ndarray  # [v]
    side: np.ndarray  # [v]
    demand: np.ndarray  # [v], Mbps; 0 for sites
    donor: np.ndarray  # [site]
    site: np.ndarray  # [r]
    idle_w: np.ndarray  # [r]
    sleep_w: np.ndarray  # [r]
    slope: np.ndarray  # [r]
    threshold: np.ndarray  # rising SINRs, the tolerance taken off
    mbps: np.ndarray  # by the number of thresholds met, so mbps[0] is 0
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
