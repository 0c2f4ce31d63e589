"""Counter-based random numbers: each is a hash of a key, so any draw can be made on its own.

Draw `i` under a key is the SplitMix64 finaliser (Steele, Lea and Flood, 2014) applied to
`key + (i + 1) * gamma` modulo 2^64, where `gamma` is 2^64 over the golden ratio. Its top 63 bits
serve as a further key, and its top 53 as a uniform number. There is no state to share or restore.
"""

import numpy as np

from iabgym.kernels.jit import inline

# One seed feeds all of these, each through `mix(seed, stream)`.
UE_STREAM, STAY_STREAM, RADIO_OUTAGE_STREAM, LINK_OUTAGE_STREAM = 0, 2, 3, 4
CROWD_STREAM, REPORT_STREAM, COUNT_STREAM = range(5, 8)

_LARGEST_MEAN = 500


@inline
def mix(key: int, index: int) -> int:
    """Return a new 63-bit key, which is a hash of a key and an index."""
    z = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inline
def uniform(key: int, index: int) -> float:
    """Return the key's draw number `index`, uniform from 0 up to, but not including, 1."""
    return (mix(key, index) >> 10) * 2.0**-53


@inline
def randint(key: int, index: int, count: int) -> int:
    """Return the key's draw number `index`, as a uniform integer from 0 to `count - 1`."""
    return int(uniform(key, index) * count)


@inline
def poisson(key: int, mean: float) -> int:
    """Return a Poisson draw with this mean, by inverting the distribution function.

    A large mean is split into parts, whose draws add up, so that `exp` does not underflow.
    """
    count, parts = 0, int(mean / _LARGEST_MEAN) + 1
    for part in range(parts):
        k, probability, left = 0, np.exp(-mean / parts), uniform(key, part)
        while left >= probability > 0:
            left, k = left - probability, k + 1
            probability *= mean / parts / k
        count += k
    return count
