"""The columns of the observation "radios", with their units and meanings.

A report's *cell* is the radio that it receives best.
"""

from collections import namedtuple
from typing import Any

import numpy as np
from gymnasium import spaces

WH, UES, AIRTIME, NUMBER = "Wh", "UEs", "airtime", "number"

NEIGHBOURS = 16
# The powers at which what-ifs are taken, in dB relative to a radio's highest step.
PROBES_DB = (-18, -12, -9, -6, -3, 0)

# What is known of a radio itself, and of its site's path to a donor.
STATE = {
    "present": NUMBER,  # 0 for padding
    "working": NUMBER,  # 0 if it was out in the last hour
    "outage_chance": NUMBER,  # the probability that it is out in the coming hour
    "awake": NUMBER,  # 1 if it sent in the last hour
    "power": NUMBER,  # the cube root of its power over its highest
    "donor": NUMBER,  # 1 if its site is a donor
    "half_duplex": NUMBER,  # 1 if its site is a half-duplex relay
    "hops": NUMBER,  # the links on its site's path to a donor
    "has_path": NUMBER,  # 1 if there is such a path
    "exposure": NUMBER,  # the radios whose failure alone would cut that path
    "day_sin": NUMBER,  # of the coming hour of the day
    "day_cos": NUMBER,  # likewise
    "reports_per_radio": NUMBER,  # the size of the sample, over the number of radios
    "idle_wh": WH,  # the cost of being awake for an hour
    "least_sending_wh": WH,  # what sending for a whole hour adds, 18 dB below its highest power
    "most_sending_wh": WH,  # the same at its highest power
    "wake_wh": WH,  # the cost of waking
    "unserved_wh": WH,  # the cost of an unserved UE
    "path_wh": WH,  # the cost of one UE's traffic on its site's path
    "ideal_path_wh": WH,  # the same on the best path that waking radios could give
    "ue_airtime": AIRTIME,  # of an average UE at the highest rate
    "expected_ues": UES,  # in the coming hour, over the number of radios
    "last_hour_ues": UES,  # the same in the last hour
    "recent_cell_ues": UES,  # expected in its cell, going by the recent reports
    "usual_cell_ues": UES,  # going by all reports
    "last_hour_cell_ues": UES,  # going by the last hour's
    "last_hour_unserved_ues": UES,  # the UEs of its cell that went unserved
    "last_hour_occupancy": AIRTIME,  # its occupancy, going by the last hour's reports
    "recent_occupancy": AIRTIME,  # going by the recent reports
    "usual_occupancy": AIRTIME,  # going by all reports
    "peak_occupancy": AIRTIME,  # the highest in any hour of the sample
    "recent_overload": AIRTIME,  # the mean of its occupancy above 1, going by the recent reports
    "usual_overload": AIRTIME,  # going by all reports
    "recent_path_occupancy": AIRTIME,  # as above, for the fullest radio on its site's path
    "usual_path_overload": AIRTIME,  # likewise
    "listening": AIRTIME,  # of its site's backhaul link
}

# A what-if is a first-order estimate: receivers take their cheapest parent after the change, and
# all other paths stay. It has a column for each of four groups of receivers, summed over the group:
# the UEs of the last hours, each hour weighted 0.4 times as much as the next; the sample's UEs,
# weighted to give each cell its recent load; all of them alike; and the sites, with their loads.
GROUPS = ("recent", "similar", "usual", "backhaul")
WHAT_IFS = {
    "asleep_wh": WH,  # the change in the cost of sending and of unserved UEs, if the radio slept
    **{f"down{-db}_wh" if db else "full_wh": WH for db in PROBES_DB},  # at that power
    "ideal_wh": WH,  # what others' receivers would save by moving to it, given the ideal path
    "leading_wh": WH,  # what waking it is worth to receivers for which no sleeping radio is better
    "ues": UES,  # that it carries
    "sole_ues": UES,  # those of them that no other radio could carry
    "backup_ues": UES,  # for which it is the only alternative
    "reached_ues": UES,  # without a parent, that it could serve
    "hedged_ues": UES,  # that it would protect from a single failure, once for each such failure
    "airtime": AIRTIME,  # of its links
    "halved_airtime": AIRTIME,  # what half its power would add to that
    "doubled_airtime": AIRTIME,  # what twice its power would save
    "spilt_airtime": AIRTIME,  # what its receivers would take elsewhere, if it slept
    "relief_airtime": AIRTIME,  # what it could take off radios that are nearly full
    "interference_airtime": AIRTIME,  # what its interference costs others now
    "full_interference_airtime": AIRTIME,  # what it would add to that at full power
}
# The shares of the first three groups in one forecast of the coming hour's UEs.
FORECAST = (0.3, 0.35, 0.35)

RADIO_UNITS = STATE | {
    f"{group}_{name}": unit for name, unit in WHAT_IFS.items() for group in GROUPS
}
RADIO_COLUMNS = tuple(RADIO_UNITS)

# What a radio's neighbour could do for it. The next four columns say the same the other way round.
RELATIONS = (
    "takes_ues",  # the radio's UEs that the neighbour could take over
    "takes_sole_ues",  # those of them that have no other parent
    "rivals_wh",  # what waking the neighbour is worth to the receivers for which the radio leads
    "feeds",  # 0 to 1 as it would give the radio's site a near-ideal path, plus 1 for the parent
)
EDGE_COLUMNS = (*RELATIONS, *(f"back_{name}" for name in RELATIONS), "same_site")


def _numbered(names: Any) -> Any:
    """Return a named tuple that gives each name its position, for compiled code."""
    return namedtuple("Columns", names)(*range(len(names)))


AT, WHAT_IF, RELATION = _numbered(STATE), _numbered(WHAT_IFS), _numbered(RELATIONS)


def space(radios: int) -> spaces.Dict:
    """Return the observation's space for a network that is padded to this many radios."""
    most = np.finfo(np.float32).max
    return spaces.Dict(
        {
            "edges": spaces.Box(0, most, (radios, NEIGHBOURS, len(EDGE_COLUMNS)), np.float32),
            "neighbours": spaces.Box(0, max(radios - 1, 1), (radios, NEIGHBOURS), np.int64),
            "radios": spaces.Box(-most, most, (radios, len(RADIO_COLUMNS)), np.float32),
        }
    )


def empty(count: int, radios: int) -> dict[str, np.ndarray]:
    """Return `count` observations in which every radio is padding, and its own neighbour."""
    return {
        "edges": np.zeros((count, radios, NEIGHBOURS, len(EDGE_COLUMNS)), np.float32),
        "neighbours": np.tile(np.arange(radios)[:, None], (count, 1, NEIGHBOURS)),
        "radios": np.zeros((count, radios, len(RADIO_COLUMNS)), np.float32),
    }
