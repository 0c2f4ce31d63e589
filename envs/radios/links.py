"""Reports cut down to their strongest links, so that work on them grows linearly with a network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled

MOST_LINKS = 32  # of one receiver
HISTORY_HOURS = 32  # that stand for a whole history
# The most reports that are kept for each radio: of the whole history, and of one recent hour.
HISTORY_REPORTS, HOUR_REPORTS = 20, 3
RECENT_REPORTS = 4  # for each radio: once newer hours hold this many, an older one adds nothing
_EMPHASIS = 1.5  # a report is kept with a chance that falls as this power of its number of links


class Links(NamedTuple):
    """The strongest links `i` of each receiver `v`, in falling order of SNR.

    The receivers are the sites, and then the reports of each hour `h`. The recent hours come first,
    in any order, and then the hours of the history.
    """

    first: np.ndarray  # [h], the hour's first receiver
    kept: np.ndarray  # [h], how many of its reports are kept
    reported: np.ndarray  # [h], how many there were
    age: np.ndarray  # [h], 0 for the last hour, 1 for the one before, and -1 in the history
    heard: np.ndarray  # [v], the number of links
    radio: np.ndarray  # [v, i]
    snr: np.ndarray  # [v, i], linear, on the main lobe and at the radio's highest step
    weight: np.ndarray  # [v], of a report among those that are kept of its hour; 1 on average
    demand: np.ndarray  # [v], Mbps
    unserved: np.ndarray  # [v]


def new_links(sites: int, radios: int, recent_hours: int, history: Sequence[int]) -> Links:
    """Allocate `Links` for the sites, recent hours, and `history[h]` reports of older hours."""
    room = np.array([*[HOUR_REPORTS * radios] * recent_hours, *history], np.int64)
    receivers, width = sites + room.sum(), min(radios, MOST_LINKS)
    return Links(
        first=sites + np.cumsum(room) - room,
        kept=np.zeros_like(room),
        reported=np.zeros_like(room),
        age=np.append(np.arange(recent_hours), np.full(len(history), -1)).astype(np.int64),
        heard=np.zeros(receivers, np.int64),
        radio=np.zeros((receivers, width), np.uint32),
        snr=np.zeros((receivers, width), np.float32),
        weight=np.ones(receivers, np.float32),
        demand=np.zeros(receivers, np.float32),
        unserved=np.zeros(receivers, bool),
    )


def typical_hours(ues: Sequence[int]) -> list[int]:
    """Return the indices of the hours that stand for a history with `ues[hour]` reports.

    This is a systematic sample in proportion to the number of reports, without repeats.
    """
    ends = np.cumsum(ues)
    if not len(ends) or not ends[-1]:
        return []
    marks = (np.arange(HISTORY_HOURS) + 0.5) / HISTORY_HOURS * ends[-1]
    return np.unique(np.searchsorted(ends, marks)).tolist()


def sample_of(links_heard: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose at most `most` of an hour's reports, and return their indices and their weights.

    `links_heard` is each report's number of links. UEs with few links decide which radios can
    sleep, and are quick to process. So they are sampled more often and weigh less (systematic
    importance sampling).
    """
    if len(links_heard) <= most:
        return np.arange(len(links_heard)), np.ones(len(links_heard))
    importance = (np.minimum(links_heard, MOST_LINKS) + 2.0) ** -_EMPHASIS
    order = np.argsort(links_heard, kind="stable")
    ends = np.cumsum(importance[order])
    marks = (np.arange(most) + 0.5) * (ends[-1] / most)
    rows, times = np.unique(order[np.searchsorted(ends, marks)], return_counts=True)
    weight = times / importance[rows]
    return rows, weight / weight.mean()


@compiled
def keep_strongest(
    gain: np.ndarray,
    in_db: bool,
    rows: np.ndarray,
    to_snr: np.ndarray,
    least_snr: float,
    links: Links,
    first: int,
) -> None:
    """Store the strongest links of some receivers in `links`, from its receiver `first` on.

    Args:
        gain: `[receiver, r]`, the gains from all radios.
        in_db: Whether those gains are in dB, and not linear.
        rows: The receivers to store.
        to_snr: `[r]`, the linear factor that turns a gain into an SNR.
        least_snr: The linear SNR below which a link is dropped.
        links: Where the result goes.
        first: The receiver of `links` that takes the first of `rows`.
    """
    least = 10 * np.log10(least_snr / to_snr) if in_db else least_snr / to_snr
    heard, snr = np.empty(len(to_snr) + 1, np.uint32), np.empty(len(to_snr), np.float32)
    for n in range(len(rows)):
        row, found = gain[rows[n]], 0
        for r in range(len(to_snr)):
            heard[found] = r
            found += row[r] > least[r]
        for i in range(found):
            linear = np.exp(row[heard[i]] * (np.log(10) / 10)) if in_db else row[heard[i]]
            snr[i] = linear * to_snr[heard[i]]
        links.heard[first + n] = kept = min(found, links.radio.shape[1])
        for i in range(found):  # a link's rank is counted, which needs no branch, unlike a sort
            rank = np.int32(0)
            for j in range(found):
                rank += np.int32((snr[j] > snr[i]) | ((snr[j] == snr[i]) & (j < i)))
            if rank < kept:
                links.radio[first + n, rank], links.snr[first + n, rank] = heard[i], snr[i]
