"""A band's noise and its rates by 3GPP TS 38.306."""

import math

from iabgym.instance import Rate
from iabgym.scenarios.settings import Band, Mcs, shipped_table
from iabgym.scenarios.spectrum import SUBCARRIERS_PER_PRB

SYMBOLS_PER_S = 14_000  # at numerology 0


def noise_dbm(band: Band) -> float:
    hertz_db = 10 * math.log10(band.bandwidth_mhz * 1e6)
    return band.noise_density_dbm_hz + hertz_db + band.noise_figure_db


def rate_table(band: Band) -> tuple[Rate, ...]:
    table = band.mcs_table or map(Mcs.model_validate, shipped_table("mcs_thresholds.csv"))
    symbols_per_s = band.prbs * SUBCARRIERS_PER_PRB * SYMBOLS_PER_S * 2**band.numerology
    usable = band.layers * symbols_per_s * (1 - band.overhead) * band.downlink_share
    return tuple(
        Rate(sinr_db=m.sinr_db, mbps=usable * m.modulation_order * m.code_rate_x1024 / 1024 / 1e6)
        for m in table
    )
