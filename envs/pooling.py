"""The pooled observation: a short vector that sums the UEs up by the radio that they receive best.

It is worked out from the flat observation alone. docs/environments.md says what each entry means.
"""

import numpy as np

from iabgym.envs import layout as at
from iabgym.envs.layout import Layout
from iabgym.kernels.jit import compiled, kernel

# The vector begins with OVERALL. Each name in BY_RADIO then has a block with an entry per radio.
OVERALL = ("day_sin", "day_cos", "week_sin", "week_cos", "expected_ues", "ues", "unserved")
BY_RADIO = ("power", "awake", "working", "best", "second", "weak", "best_earlier")
_EXPECTED_UES, _UES, _UNSERVED = map(OVERALL.index, ("expected_ues", "ues", "unserved"))
_POWER, _AWAKE, _WORKING, _BEST, _SECOND, _WEAK, _BEST_EARLIER = range(len(BY_RADIO))
_OVERALL, _BLOCKS = len(OVERALL), len(BY_RADIO)

WEAK_SNR_DB = 15.0
_WEAK_GAIN = (WEAK_SNR_DB - at.SNR_FLOOR_DB) / at.SNR_SPAN_DB
_FADING = 0.5  # a report's weight, against that of one an hour newer


def pooled_length(radios: int) -> int:
    return _OVERALL + _BLOCKS * radios


def from_reports(radios: int) -> np.ndarray:
    """Return the mask of the pooled entries that are computed from the UEs' reports."""
    by_radio = np.repeat(np.arange(_BLOCKS) >= _BEST, radios)
    return np.concatenate([np.arange(_OVERALL) >= _UES, by_radio])


def own_entries(pooled: np.ndarray, radios: np.ndarray, width: int) -> np.ndarray:
    """Return the overall entries and those of the given radios, padded to `width` radios."""
    blocks = pooled[_OVERALL:].reshape(_BLOCKS, -1)[:, radios]
    return np.append(pooled[:_OVERALL], np.pad(blocks, ((0, 0), (0, width - len(radios)))))


def pooled_from(layout: Layout, flat: np.ndarray) -> np.ndarray:
    """Return the pooled form of one flat observation."""
    out = np.empty(pooled_length(layout.sizes.radios), np.float32)
    _pool_one(np.array(flat, np.float32), layout.starts, layout.sizes.ues, out)
    return out


@compiled
def _pool_one(flat: np.ndarray, starts: np.ndarray, most_ues: int, out: np.ndarray) -> None:
    pool(flat, starts, most_ues, out)


@kernel
def pool(flat: np.ndarray, starts: np.ndarray, most_ues: int, out: np.ndarray) -> None:
    """Write the pooled form of the observation `flat` into `out`.

    `starts` is `Layout.starts`, and `most_ues` is the padded number of UEs in one hour.
    """
    radios = starts[at.POWER + 1] - starts[at.POWER]
    sites = starts[at.DONOR + 1] - starts[at.DONOR]
    hours = (starts[at.UE_MASK + 1] - starts[at.UE_MASK]) // most_ues
    ahead = starts[at.EXPECTED_UES + 1] > starts[at.EXPECTED_UES]
    for i in range(len(out)):
        out[i] = flat[starts[at.TIME] + i] if i < _EXPECTED_UES else 0
    blocks = out[_OVERALL:]
    for r in range(radios):
        blocks[_POWER * radios + r] = flat[starts[at.POWER] + r]
        blocks[_AWAKE * radios + r] = flat[starts[at.POWER] + r] > 0
        blocks[_WORKING * radios + r] = flat[starts[at.RADIO_MASK] + r]
    ues, newest, earlier = 0, 1e-30, 1e-30  # the last two sum the demands
    for age in range(hours):
        for u in range(age * most_ues, (age + 1) * most_ues):
            if not flat[starts[at.UE_MASK] + u]:
                break
            gain, best, second = flat[starts[at.GAIN] + (sites + u) * radios :], 0, -1
            for r in range(1, radios):
                if gain[r] > gain[best]:
                    best, second = r, best
                elif second < 0 or gain[r] > gain[second]:
                    second = r
            demand = flat[starts[at.DEMAND] + u] ** 2 * _FADING**age
            if age:
                earlier += demand
                blocks[_BEST_EARLIER * radios + best] += demand * (gain[best] > 0)
                continue
            ues, newest = ues + 1, newest + demand
            out[_UNSERVED] += flat[starts[at.UNSERVED] + u] if ahead else 0
            blocks[_BEST * radios + best] += demand * (gain[best] > 0)
            blocks[_WEAK * radios + best] += demand * (0 < gain[best] < _WEAK_GAIN)
            if second >= 0 and gain[second] > 0:
                blocks[_SECOND * radios + second] += demand
    for i in range(_BEST * radios, len(blocks)):
        blocks[i] = min(blocks[i] / (newest if i < _BEST_EARLIER * radios else earlier), 1)
    out[_UES], out[_UNSERVED] = ues / most_ues, out[_UNSERVED] / max(ues, 1)
    out[_EXPECTED_UES] = flat[starts[at.EXPECTED_UES]] if ahead else out[_UES]
