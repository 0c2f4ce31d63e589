"""Noticing a broken exporter, whose report files still arrive but lack the sites or the UEs."""

from itertools import dropwhile

import numpy as np

from iabgym.instance import Instance
from iabgym.links import reached, usable_links
from iabgym.rapp.changes import in_use
from iabgym.rapp.history import History
from iabgym.rapp.measurements import Measurements
from iabgym.reports import WEEK, Briefing

MANY_UES = 10  # a Poisson count with this mean is 0 once in 22,000 times


def silent_sites(
    network: Instance, power_w: np.ndarray, measured: Measurements | None
) -> list[str]:
    """Return the ids of the sites that should have reported in this period, and did not.

    A relay should report if links that were measured before give it a path to a donor at
    `power_w`. One whose radios all sleep may have lost its parent, so it counts only if nothing
    was reported at all.
    """
    net = network.arrays
    is_silent = reached(net, usable_links(net, power_w)) & ~net.donor
    if measured is not None:
        has_reported = np.isfinite(measured.backhaul_db).any(axis=0)
        if has_reported.any() or len(measured.demand_mbps):
            is_silent &= in_use(network, power_w) & ~has_reported
    return [network.sites[s].id for s in np.flatnonzero(is_silent)]


def usual_ues(history: History, hour: int) -> float:
    """Return the mean number of UEs at this hour of the week, before the present silence began."""
    earlier = dropwhile(lambda reports: not len(reports.demand_mbps), reversed(history.hours()))
    return float(Briefing(history.network, tuple(earlier)[::-1], 0, 0).weekly_ues[hour % WEEK])
