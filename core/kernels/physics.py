"""The model's formulas, each defined once: SINR, rate, what a link occupies, and power drawn.

With the transmit power `P(r)` of radio `r`, and its gain `g(r,v)` to receiver `v`:

    SINR(r,v) = P(r) g(r,v) main(v) / (noise + side(v) * sum of P(q) g(q,v) over q != r)
    rate(r,v) = the Mbps of the highest threshold that the SINR meets, or 0
    power(r)  = sleep_w if P(r) = 0, and else idle_w + (busy_w + slope * P(r)) * airtime(r)

The last is the linear EARTH power model (Auer et al., 2011) with the added term `busy_w`.

The score, the router, the searches, the policy's features and the MILPs all take them from here.
A `formula` works on numbers in compiled code, and on whole arrays from Python. Units are linear.
docs/changing-the-model.md says how to change them.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.kernels.jit import formula, inline
from iabgym.kernels.network import NO_LIMITS, Network

TOLERANCE = 1e-9
FULL = 1 + TOLERANCE  # the most occupancy that a radio can have
_BUCKET_BITS = 16  # that are dropped from a float32 SINR; the rest place it to 0.03 dB


@formula
def sinr(signal_w: Any, interference_w: Any, noise_w: Any, main: Any, side: Any) -> Any:
    """Return the linear SINR, with the signal on the main lobe and all else on the side lobe."""
    return signal_w * main / (noise_w + side * interference_w)


@formula
def least_signal_w(threshold: Any, interference_w: Any, noise_w: Any, main: Any, side: Any) -> Any:
    """Return the signal in W at which `sinr` just meets a linear threshold."""
    return threshold * (noise_w + side * interference_w) / main


@inline
def add_received(strongest_w: float, rest_w: float, received_w: float) -> tuple[float, float]:
    """Add one radio's signal to what a receiver picks up, which is kept as two parts.

    In a single sum the strongest signal would swamp the others, and taking it off again to get its
    link's interference would leave only rounding error.
    """
    return max(received_w, strongest_w), rest_w + min(received_w, strongest_w)


@inline
def interference_at(strongest_w: float, rest_w: float, signal_w: float) -> float:
    """Return the watts received besides `signal_w`, from the two parts of `add_received`."""
    return rest_w + (strongest_w - signal_w)


@inline
def rate_at(net: Network, sinr: float) -> float:
    """Return the Mbps of the highest threshold that a linear SINR meets, or 0 if it meets none."""
    met = 0
    for i in range(len(net.threshold)):
        met += sinr >= net.threshold[i]
    return net.mbps[met]


def thresholds_met(net: Network, sinr: np.ndarray) -> np.ndarray:
    """Return how many thresholds each linear SINR of an array meets: its index into `net.mbps`."""
    return np.searchsorted(net.threshold, sinr, side="right")


class RateTable(NamedTuple):
    """A table that does the search of `rate_at` in constant time, for inner loops.

    The leading bits of an SINR as a float32 pick a bucket, and `look_up` goes on from there.
    """

    sure: np.ndarray  # [bucket]: how many thresholds all its SINRs meet
    first_bucket: int
    threshold: np.ndarray  # ends in NaN, which nothing meets


def rate_table_of(threshold: np.ndarray) -> RateTable:
    """Build the `RateTable` for the rising linear SINRs of `Network.threshold`."""
    ends = np.clip(threshold[[0, -1]], 1e-37, 1e37).astype(np.float32)
    first, last = (ends.view(np.int32) >> _BUCKET_BITS).tolist()
    starts = (np.arange(first - 1, last + 2, dtype=np.int32) << _BUCKET_BITS).view(np.float32)
    sure = np.searchsorted(threshold, starts.astype(float) * (1 - 1e-6))  # float32 may round up
    sure[0] = 0
    return RateTable(sure.astype(np.uint16), first - 1, np.append(threshold, np.nan))


@inline
def bucket_of(table: RateTable, sinr: float) -> Any:
    """Return the index into `table.sure` of a linear SINR, clipped to the table's range."""
    bucket: Any = (np.float32(sinr).view(np.int32) >> _BUCKET_BITS) - table.first_bucket
    return np.uint32(min(max(bucket, 0), len(table.sure) - 1))


@inline
def look_up(table: RateTable, sinr: float) -> Any:
    """Return the exact number of thresholds that a linear SINR meets."""
    met = table.sure[bucket_of(table, sinr)]
    while sinr >= table.threshold[met]:
        met += np.uint16(1)
    return met


def inbound_limits(sites: Any, site: np.ndarray) -> np.ndarray:
    """Return `Network.limits`: the radios that each half-duplex site silences while it receives.

    `sites` are an instance's sites, and `site[r]` is each radio's site index. A link adds its share
    of the frame, `load / rate`, to the occupancy of its parent radio, and to that of the radios
    that are listed here for its receiver.
    """
    listening = [s for s, one in enumerate(sites) if one.half_duplex and not one.donor]
    if not listening:
        return NO_LIMITS
    limits = np.full((len(sites), np.bincount(site).max()), -1)
    for s in listening:  # its radios are silent while it receives
        radios = np.flatnonzero(site == s)
        limits[s, : len(radios)] = radios
    return limits


def limits_of(net: Network, v: int, r: int) -> list[int]:
    """Return the radios whose time the link from `r` to `v` takes: `r`, and any it silences."""
    return [r, *(q for q in net.limits[v].tolist() if q >= 0)] if v < len(net.limits) else [r]


@inline
def occupy(net: Any, v: int, r: int, share: float, occupancy: np.ndarray) -> None:
    """Add the link's share of the frame to the `occupancy` of each radio in `limits_of`."""
    occupancy[r] += share
    if v < len(net.limits):
        for k in range(net.limits.shape[1]):
            if net.limits[v, k] >= 0:
                occupancy[net.limits[v, k]] += share


@formula
def idling_w(net: Network, r: Any) -> Any:
    """Return the watts that radio `r` draws above sleep when it is awake without traffic.

    From Python, an `r` of `...` gives all radios.
    """
    return net.idle_w[r] - net.sleep_w[r]


@formula
def sending_w(net: Network, r: Any, power_w: Any) -> Any:
    """Return the watts that radio `r` draws above idle when it sends at `power_w` all the time.

    Only a radio's own links cost energy, so receiving is free.
    """
    return net.busy_w[r] + net.slope[r] * power_w


@formula
def awake_w(net: Network, r: Any, power_w: Any, airtime: Any) -> Any:
    """Return the watts that radio `r` draws above sleep, at `power_w` and an airtime of up to 1."""
    return (power_w > 0) * (idling_w(net, r) + sending_w(net, r, power_w) * airtime)
