"""Turning measured values into gains, and telling measurements from placeholders."""

import math
from typing import Literal

import numpy as np

from iabgym.errors import InputError
from iabgym.records import Decibels, Record
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.spectrum import SUBCARRIERS_PER_PRB

RSRP_RANGE_DBM = (-156, -30)  # what an NR receiver can report, by TS 38.133
_MOST_LOSS_DB = 250  # no link has more, so such a value is a placeholder
_LINEAR = 0.01  # values that are all above 0 and below this are not in dB


class Conventions(Record):
    """How to read a file's values."""

    quantity: Literal["gain_db", "path_loss_db", "rsrp_dbm"] | None = None
    loss_sign: Literal["positive", "negative"] | None = None
    reference_dbm: Decibels | None = None
    tx_gain_dbi: Decibels | None = None
    rx_gain_dbi: Decibels | None = None  # by default each receiver's own main lobe
    offset_db: Decibels = 0


def are_readings(quantity: str, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return which values are measurements, and not placeholders such as 0 or -999."""
    stated = values[values != 0]
    if len(stated) and ((stated > 0) & (stated < _LINEAR)).all():
        unit = "watts, not dBm" if quantity == "rsrp_dbm" else "ratios, not dB"
        raise InputError(f"values such as {stated[0]:g} look like {unit}; convert them")
    if quantity == "rsrp_dbm":
        real = (values >= RSRP_RANGE_DBM[0]) & (values <= RSRP_RANGE_DBM[1])
        what = "what a receiver can report"
        if not real.any() and np.median(values) >= 0:
            raise InputError(
                "RSRP is mostly above 0, so it is not in dBm. If it is a reported index, "
                "subtract 156 for NR, or 140 for LTE"
            )
    else:
        real, what = (values != 0) & (np.abs(values) < _MOST_LOSS_DB), "what a link can have"
    if not real.any():
        raise InputError(f"every {quantity}, such as {values[0]:g}, is outside {what}")
    if not real.all():
        notes.append(
            f"WARNING: {(~real).sum()} values outside {what}, such as {values[real.argmin()]:g}, "
            "are placeholders, and count as missing"
        )
    return np.asarray(real)


def usual_reference_dbm(scenario: Scenario) -> float:
    """Return the power of the reference signal behind an RSRP: `max_w` over all subcarriers."""
    subcarriers = SUBCARRIERS_PER_PRB * scenario.band.prbs
    return 10 * math.log10(1000 * scenario.radios.max_w / subcarriers)


def to_gain_db(
    quantity: str,
    values: np.ndarray,
    main_dbi: np.ndarray,
    chosen: Conventions,
    scenario: Scenario,
    notes: list[str],
) -> np.ndarray:
    """Convert path losses, RSRPs or gains to gains in dB, and add each assumption to `notes`.

    `main_dbi` holds the main lobe of each value's receiver. An RSRP includes it (TS 38.215), and a
    gain does not.
    """
    if quantity == "path_loss_db":
        if chosen.loss_sign is None and values.min() < 0 < values.max():
            raise InputError("path losses have both signs; settle it with --loss-sign")
        sign = chosen.loss_sign or ("negative" if values.min() < 0 else "positive")
        antenna_db = scenario.radios.main_dbi if chosen.tx_gain_dbi is None else chosen.tx_gain_dbi
        values = antenna_db + (values if sign == "negative" else -values)
        notes.append(f"path loss is in dB, written {sign} (--loss-sign), without antennas")
        notes.append(f"each radio has {antenna_db:g} dBi towards every receiver (--tx-gain-dbi)")
    elif quantity == "rsrp_dbm":
        spread_dbm = usual_reference_dbm(scenario)
        reference_dbm = spread_dbm if chosen.reference_dbm is None else chosen.reference_dbm
        stated_dbi = chosen.rx_gain_dbi
        values = values - reference_dbm - (main_dbi if stated_dbi is None else stated_dbi)
        values += chosen.tx_gain_dbi or 0
        notes.append(
            f"RSRP is in dBm, of a reference signal of {reference_dbm:.2f} dBm (--reference-dbm)"
        )
        lobe = "each receiver's main lobe" if stated_dbi is None else f"{stated_dbi:g} dBi more"
        notes.append(f"it includes the radio's antenna and {lobe} (--rx-gain-dbi)")
    else:
        if np.median(values) >= 0:
            raise InputError(
                "gains are mostly above 0; a gain is antenna gain minus path loss, in dB"
            )
        values = values + (chosen.tx_gain_dbi or 0)
        notes.append("gain is in dB: the radio's antenna gain minus path loss")
    if chosen.tx_gain_dbi and quantity != "path_loss_db":
        notes.append(f"{chosen.tx_gain_dbi:g} dBi of the radio's antenna is added (--tx-gain-dbi)")
    notes.append(f"{chosen.offset_db:g} dB is added to every gain (--offset-db)")
    return np.asarray(values + chosen.offset_db)
