"""Counter-based random numbers: each is a hash of a key, so any draw can be made on its own."""

import numpy as np

from iabgym.kernels.jit import inline

# One seed feeds all of these, each through `mix(seed, stream)`.
UE_STREAM, STAY_STREAM, RADIO_OUTAGE_STREAM, LINK_OUTAGE_STREAM = 0, 2, 3, 4
CROWD_STREAM, REPORT_STREAM, COUNT_STREAM = range(5, 8)

_LARGEST_MEAN = 500


@inline
def mix(key: int, index: int) -> int:
    """A new 63-bit key from a key and an index (the SplitMix64 finaliser)."""
    z = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inline
def uniform(key: int, index: int) -> float:
    """A number from 0 up to, but not including, 1."""
    return (mix(key, index) >> 10) * 2.0**-53


@inline
def randint(key: int, index: int, count: int) -> int:
    return int(uniform(key, index) * count)


@inline
def poisson(key: int, mean: float) -> int:
    """By inverting the distribution, in parts small enough that `exp` does not underflow."""
    count, parts = 0, int(mean / _LARGEST_MEAN) + 1
    for part in range(parts):
        k, probability, left = 0, np.exp(-mean / parts), uniform(key, part)
        while left >= probability > 0:
            left, k = left - probability, k + 1
            probability *= mean / parts / k
        count += k
    return count
