"""Confidence intervals at 95%, for comparisons of methods.

Intervals over instances or weeks are percentile bootstrap intervals (Efron and Tibshirani, 1993):
whole units are resampled with replacement, and the interval runs from the 2.5th to the 97.5th
percentile of the statistic. Intervals over few samples, such as training seeds, are Student's.
"""

from collections.abc import Iterable

import numpy as np
from scipy import stats

_RESAMPLES = 2_000


def ratio_interval(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
    """Return `sum(above) / sum(below)` and the ends of its 95% bootstrap interval.

    The terms are resampled in pairs. The ends are NaN for one pair, and all is NaN if `below` sums
    to 0.
    """
    if not below.sum():
        return np.nan, np.nan, np.nan
    if len(above) == 1:
        return above[0] / below[0], np.nan, np.nan
    rng = np.random.default_rng(0)
    drawn = (rng.integers(len(above), size=len(above)) for _ in range(_RESAMPLES))
    low, high = np.percentile([above[i].sum() / (below[i].sum() or 1) for i in drawn], [2.5, 97.5])
    return above.sum() / below.sum(), low, high


def paired_savings(costs: np.ndarray, rival_costs: np.ndarray) -> np.ndarray:
    """Return what a method saves against a rival in each period, such as a week, that both played.

    The savings are in percent of the rival's mean cost, so their mean is the percent saved in all.
    """
    return 100 * (rival_costs - costs) / (rival_costs.mean() or 1)


def saving_interval(costs: np.ndarray, rival_costs: np.ndarray) -> tuple[float, float, float]:
    """Return the mean of `paired_savings`, and the ends of its 95% bootstrap interval."""
    return ratio_interval(100 * (rival_costs - costs), rival_costs)


def t_half_width(samples: Iterable[float]) -> float:
    """Return half the width of the 95% t interval of a mean, or NaN for fewer than two samples."""
    known = [sample for sample in samples if not np.isnan(sample)]
    if len(known) < 2:
        return np.nan
    return float(stats.sem(known) * stats.t.ppf(0.975, len(known) - 1))
