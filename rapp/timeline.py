"""The powers that the radios sent in the last few periods, for reports that arrive late."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from iabgym.records import Record


class Stretch(Record):
    """The watts by radio, or None where they could not be read, from a Unix time on."""

    since_s: float
    power_w: dict[str, float | None]


def extended(
    timeline: Sequence[Stretch], since_s: float, power_w: Mapping[str, float | None], kept_s: float
) -> list[Stretch]:
    """Return the timeline with these powers from `since_s` on, and at most `kept_s` before that."""
    if timeline and timeline[-1].power_w == power_w:
        return list(timeline)
    earlier = [stretch for stretch in timeline if stretch.since_s < since_s]
    latest = Stretch(since_s=since_s, power_w=dict(power_w))
    ends = pairwise([*earlier, latest])
    return [*(one for one, after in ends if after.since_s > since_s - kept_s), latest]


def least_power_w(
    timeline: Sequence[Stretch], radios: Sequence[str], first_s: float, last_s: float
) -> np.ndarray:
    """Return the least watts `[r]` between two times, with NaN for those that are not known.

    A report with the very time of a change was measured before it.
    """
    first, last = (max(sum(one.since_s < t for one in timeline) - 1, 0) for t in (first_s, last_s))
    during = timeline[min(first, last) : last + 1]
    return np.array([[one.power_w.get(radio) for radio in radios] for one in during], float).min(0)
