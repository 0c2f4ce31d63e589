"""How many resource blocks a channel holds, by Table 5.3.2-1 of 3GPP TS 38.101-1 and -2."""

SUBCARRIERS_PER_PRB = 12
_SUBCARRIER_MHZ = 0.015  # at numerology 0
FR2_GHZ = 24

# By numerology: PRBs by bandwidth in MHz.
_FR1 = {
    0: {3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242}
    | {50: 270},
    1: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133}
    | {60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    2: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79}
    | {70: 93, 80: 107, 90: 121, 100: 135},
}
_FR2 = {
    2: {50: 66, 100: 132, 200: 264},
    3: {50: 32, 100: 66, 200: 132, 400: 264},
    5: {400: 66, 800: 124, 1600: 248},
    6: {400: 33, 800: 62, 1600: 124, 2000: 148},
}


def standard_prbs(carrier_ghz: float, bandwidth_mhz: float, numerology: int) -> int:
    """Return the number of physical resource blocks (PRBs) that TS 38.101 gives a channel.

    Where both the FR1 and the FR2 table have an entry, the carrier decides between them.

    Raises:
        ValueError: Neither table has this bandwidth at this numerology.
    """
    other, preferred = (_FR1, _FR2) if carrier_ghz >= FR2_GHZ else (_FR2, _FR1)
    known: dict[float, int] = dict(
        [*other.get(numerology, {}).items(), *preferred.get(numerology, {}).items()]
    )
    if bandwidth_mhz not in known:
        raise ValueError(
            f"TS 38.101 has no channel of {bandwidth_mhz:g} MHz at numerology {numerology}, only "
            f"{sorted(known)}; change bandwidth_mhz or numerology, or give prbs"
        )
    return known[bandwidth_mhz]


def occupied_mhz(prbs: int, numerology: int) -> float:
    return float(round(prbs * SUBCARRIERS_PER_PRB * _SUBCARRIER_MHZ * 2**numerology, 9))
