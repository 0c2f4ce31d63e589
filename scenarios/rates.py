"""A band's noise power, and its table of rates by the data rate formula of 3GPP TS 38.306.

With L MIMO layers, and an MCS of b = modulation order * code rate bits per symbol, the bit/s are

    L * b * PRBs * 12 * 14000 * 2^numerology * (1 - overhead) * downlink_share.

The `paper` rates use all layers, and give each the whole SINR, so the thresholds are those of the
MCS table. The `rank-adaptive` rates split the power between the layers, and invert Shannon's
capacity formula with a gap:

    threshold in dB = 10 log10(L * (2^b - 1)) + gap_db.
"""

import math
from typing import NamedTuple

from iabgym.instance import Rate
from iabgym.scenarios.settings import Band, Mcs, shipped_table
from iabgym.scenarios.spectrum import SUBCARRIERS_PER_PRB

SYMBOLS_PER_S = 14_000  # at numerology 0
_LEAST_RISE = 1.1  # from one rank-adaptive rate to the next
_MOST_BITS = 100  # in a symbol, so that a threshold stays a number


def noise_dbm(band: Band) -> float:
    """Return a receiver's noise in dBm: thermal noise over the band, plus the noise figure."""
    hertz_db = 10 * math.log10(band.bandwidth_mhz * 1e6)
    return band.noise_density_dbm_hz + hertz_db + band.noise_figure_db


class Transmission(NamedTuple):
    """A number of MIMO layers and an MCS, with the rate and SINR threshold that they give."""

    layers: int
    mcs: Mcs
    rate: Rate


def transmissions(band: Band) -> list[Transmission]:
    """Return the layers and MCS behind each entry of the band's rate table.

    Rank-adaptive entries are sorted by threshold. One is kept only if it is at least 1.1 times as
    fast as the last one kept, or has the highest threshold.
    """
    table = band.mcs_table or tuple(map(Mcs.model_validate, shipped_table("mcs_thresholds.csv")))
    symbols_per_s = band.prbs * SUBCARRIERS_PER_PRB * SYMBOLS_PER_S * 2**band.numerology

    def sent(layers: int, mcs: Mcs) -> Transmission:
        usable = layers * symbols_per_s * (1 - band.overhead) * band.downlink_share
        mbps = usable * mcs.modulation_order * mcs.code_rate_x1024 / 1024 / 1e6
        sinr_db = mcs.sinr_db
        if band.rates == "rank-adaptive":
            bits = min(mcs.modulation_order * mcs.code_rate_x1024 / 1024, _MOST_BITS)
            sinr_db = 10 * math.log10(layers * math.expm1(bits * math.log(2))) + band.gap_db
        return Transmission(layers, mcs, Rate(sinr_db=sinr_db, mbps=mbps))

    if band.rates == "paper":
        return [sent(band.layers, mcs) for mcs in table]
    every = (sent(layers, mcs) for layers in range(1, band.layers + 1) for mcs in table)
    *rising, top = sorted(every, key=lambda one: one.rate.sinr_db)
    kept: list[Transmission] = []
    for one in rising:
        if not kept or one.rate.mbps >= _LEAST_RISE * kept[-1].rate.mbps:
            kept.append(one)
    return [*kept, top]


def rate_table(band: Band) -> tuple[Rate, ...]:
    return tuple(one.rate for one in transmissions(band))
