"""Compiled code that turns the hour just played into reports, with errors of measurement."""

import numpy as np

from iabgym.envs import layout as at
from iabgym.envs.hours import clipped, observe_receivers
from iabgym.envs.state import ERROR_BITS, HOUR, SEED, TOPOLOGY, UES, State
from iabgym.kernels.jit import inline, kernel
from iabgym.kernels.rng import REPORT_STREAM, mix

_ERRORS_PER_DRAW = 63 // ERROR_BITS


@inline
def _make_room(values: np.ndarray, size: int) -> None:
    """Shift `values` towards its end by `size`, dropping the oldest, and zero the front."""
    for start in range(len(values) - size, 0, -size):
        older, newer = values[start : start + size], values[start - size : start]
        for i in range(size):
            older[i] = newer[i]
    for i in range(size):
        values[i] = 0


@kernel
def report(state: State, m: int, served: np.ndarray) -> None:
    """Add `m`'s hour as its newest reports, where `served[v]` says which UEs were served.

    The UEs' gains in `SubEnvs.gain` get the same errors, so that `m` then holds the hour as it was
    measured.
    """
    subenvs, starts = state.subenvs, state.starts
    clock, reports = subenvs.clock[m], subenvs.reports[m]
    sites, radios = state.topologies.donor.shape[1], subenvs.gain.shape[2]
    most_ues = subenvs.gain.shape[1] - sites
    gains = reports[starts[at.GAIN] + sites * radios : starts[at.GAIN + 1]]
    _make_room(gains, most_ues * radios)
    _make_room(reports[starts[at.REJECTION] + sites : starts[at.REJECTION + 1]], most_ues)
    for part in (at.DEMAND, at.UE_MASK, at.UNSERVED):
        _make_room(reports[starts[part] : starts[part + 1]], most_ues)
    observe_receivers(state, m, reports)

    hour_key = mix(mix(clock[SEED], REPORT_STREAM), clock[HOUR])
    for u in range(clock[UES]):
        reports[starts[at.UNSERVED] + u] = not served[sites + u]
        seen = state.topologies.seen_gain[clock[TOPOLOGY], subenvs.pool_row[m, sites + u]]
        gain, target, key = subenvs.gain[m, sites + u], gains[u * radios :], mix(hour_key, u)
        for first in range(0, radios, _ERRORS_PER_DRAW):
            bits = mix(key, first)
            for r in range(first, min(first + _ERRORS_PER_DRAW, radios)):
                quantile = bits & (2**ERROR_BITS - 1)
                bits >>= ERROR_BITS
                gain[r] *= state.error[quantile, 0]
                target[r] = clipped(seen[r] + state.error[quantile, 1]) * (gain[r] > 0)
