"""What a controller expects of outages in the coming hour, from those of the last one.

A radio or link is out for a share `q` of the time, in spells of `L` hours. A spell ends in any one
hour with the probability `1 / L`, and the next one is an outage with the probability `q`. So

    P(fails | it worked) = q / L,        P(returns | it was out) = (1 - q) / L.

The age of an outage is not used, so one that outlasts `L` does no harm. If `q` is 0, a radio that
is out has been switched off on purpose, and does not return.
"""

from typing import Any

import numpy as np

from iabgym.kernels.network import Network
from iabgym.reports import Briefing, Situation

EVEN = 0.5  # a radio that works with a greater probability is taken to be in service


def chance_of_failing(briefing: Briefing) -> float:
    """Return the probability that a radio that worked in the last hour is out in the next."""
    return briefing.radio_outage / briefing.outage_hours


def chance_of_working(briefing: Briefing, working: np.ndarray) -> np.ndarray:
    """Return each radio's probability of being in service, after an hour with `working[r]`."""
    back = (1 - briefing.radio_outage) / briefing.outage_hours if briefing.radio_outage else 0.0
    return np.where(working, 1 - chance_of_failing(briefing), back)


def staying_out(briefing: Briefing, working: np.ndarray) -> np.ndarray:
    """Return which radios were out in the last hour, and are likely to be so in the next."""
    return np.asarray(~working & (chance_of_working(briefing, working) <= EVEN))


def coming_backhaul_db(briefing: Briefing, situation: Situation) -> np.ndarray:
    """Return the backhaul gains `[radio, site]` that hold in the coming hour if a radio works.

    A link that was cut is taken to stay so, unless it was its radio that was out.
    """
    return np.where(situation.working[:, None], situation.backhaul_db, briefing.network.gain_db)


def coming_sites(briefing: Briefing, situation: Situation | None) -> Network:
    """Return the network without UEs, with the backhaul that is expected after a situation."""
    sites = briefing.network.arrays
    if situation is None:
        return sites
    return sites._replace(gain=10 ** (coming_backhaul_db(briefing, situation).T / 10))


def outage_chances(briefing: Briefing, situation: Situation | None) -> dict[str, Any]:
    """Return the fields by which either cost model expects outages in the coming hour.

    They are `works[r]`, each radio's probability of being in service, and `link_failure`, that of
    a backhaul link being cut. Without a situation, the last hour is taken to have had no outage.
    """
    working = situation.working if situation else np.ones(len(briefing.network.radios), bool)
    link_failure = briefing.link_outage / briefing.outage_hours
    return {"works": chance_of_working(briefing, working), "link_failure": link_failure}
