"""A weighted sample of UEs with their strongest links, which stands for many hours at once."""

from typing import NamedTuple

import numpy as np

from iabgym.reports import Briefing

MOST_LINKS = 48  # of a UE. Weaker radios neither serve it nor interfere
_PART = 10_000  # UEs whose links are sorted at once


class Links(NamedTuple):
    """The radios that can reach each of some UEs, strongest first."""

    links: np.ndarray  # [ue]: how many there are
    radio: np.ndarray  # [ue, link]
    snr: np.ndarray  # [ue, link], for each watt


class Sample(NamedTuple):
    """Weighted UEs `u`, which are drawn from a pool, and the hours for which they stand."""

    links: Links  # of the pool
    demand: np.ndarray  # [pool], Mbps
    drawn: np.ndarray  # [u], its index in the pool
    source: np.ndarray  # [u]
    weight: np.ndarray  # [u], its share of its source
    ues: np.ndarray  # [s, h], the mean number that the source sends in the hour


def strongest_links(briefing: Briefing, snr_db: np.ndarray) -> Links:
    """Return the links of UEs whose SNRs in dB at full power are `snr_db[ue, r]`."""
    network, width = briefing.network, min(MOST_LINKS, snr_db.shape[1])
    radio, snr = (np.empty((len(snr_db), width), kind) for kind in (np.uint16, np.float32))
    for first in range(0, len(snr_db), _PART):
        rows = slice(first, first + _PART)
        part = snr_db[rows].astype(np.float32)
        radio[rows] = np.argsort(-part, axis=1)[:, :width]
        snr[rows] = 10 ** (np.take_along_axis(part, radio[rows], 1) / 10)
    links = (snr >= network.arrays.threshold[0]).sum(axis=1)
    snr /= network.levels_w[:, -1].astype(np.float32)[radio]
    return Links(links, radio, snr)
