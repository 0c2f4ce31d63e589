"""Noticing a broken exporter, whose report files stop, or lack the sites or the UEs."""

from itertools import dropwhile

import numpy as np

from iabgym.instance import Instance
from iabgym.links import reached, usable_links
from iabgym.rapp.config import Settings
from iabgym.rapp.control.sequencing import in_use
from iabgym.rapp.control.state_file import LoopState
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.nodes import Fault
from iabgym.rapp.reports.history import History
from iabgym.reports import WEEK, Briefing

MANY_UES = 10  # a Poisson count with this mean is 0 once in 22,000 times


def counted(
    state: LoopState, network: Instance, power_w: np.ndarray, measured: Measurements | None
) -> LoopState:
    """Return the state with this period added to its counts of periods without reports."""
    silent = _silent_sites(network, power_w, measured)
    has_ues = measured is not None and len(measured.demand_mbps) > 0
    return state.but(
        newest_report_s=state.newest_report_s if measured is None else measured.newest_s,
        silent_periods=state.silent_periods + 1 if measured is None else 0,
        silent_sites={site: state.silent_sites.get(site, 0) + 1 for site in silent},
        periods_without_ues=0 if has_ues else state.periods_without_ues + 1,
    )


def check_freshness(settings: Settings, state: LoopState, now_s: float) -> None:
    """Raise Fault if no report has come for too long, by the clock or by the periods."""
    age_s = now_s - state.newest_report_s
    is_fresh = -settings.period_s <= age_s <= settings.stale_after * settings.period_s
    if not is_fresh or state.silent_periods > settings.stale_after:
        raise Fault("the reports are stale" if state.newest_report_s else "no report has come yet")


def silence_of_sites(settings: Settings, state: LoopState) -> str | None:
    """Return a fault if sites that should report have long been silent."""
    sites = [site for site, periods in state.silent_sites.items() if periods > settings.stale_after]
    if not sites:
        return None
    return (
        f"these sites should report and do not: {', '.join(sites)}. Check their backhaul, "
        "and the exporter of the reports"
    )


def silence_of_ues(settings: Settings, state: LoopState, history: History, hour: int) -> str | None:
    """Return a fault if no UE has reported for long, and this hour of the week is usually busy."""
    if state.periods_without_ues <= settings.stale_after:
        return None
    earlier = dropwhile(lambda reports: not len(reports.demand_mbps), reversed(history.hours()))
    usual = Briefing(history.network, tuple(earlier)[::-1], 0, 0).weekly_ues[hour % WEEK]
    if usual < MANY_UES:
        return None
    return (
        f"no UE has reported for {state.periods_without_ues} periods, where the "
        f"history expects about {usual:.0f}. Check the exporter of the reports"
    )


def _silent_sites(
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
