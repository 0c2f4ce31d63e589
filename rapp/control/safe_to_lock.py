"""Whether an operator may lock a radio `r` that is under `--hold`, without an outage.

The loop writes `loss_from_locking` into the journal, from which `why_not_to_lock` answers `--hold`.
`staying_w[r]` are the powers of the radios that can be counted on, which leaves out all that are
about to be locked. Whatever is not known counts as a loss.
"""

import time
from datetime import datetime
from pathlib import Path

import numpy as np

from iabgym.instance import Instance
from iabgym.io.roles import listed
from iabgym.links import allowed_links, connectable, reached, usable_links
from iabgym.rapp import journal
from iabgym.rapp.config import MILLIWATT, Settings
from iabgym.rapp.control import claims, holds
from iabgym.rapp.control.actuator import Actuator
from iabgym.rapp.control.planner import instance_of
from iabgym.rapp.control.sequencing import State, in_use
from iabgym.rapp.control.state_file import LoopState, read_state
from iabgym.rapp.reports.history import History

_JOURNAL_ROUNDING_S = 1


def why_not_to_lock(settings: Settings, radio: str) -> str | None:
    """Return why locking a held radio may cause an outage, or None if it is known to be safe.

    The rApp judges that in each period. Its last verdict stands only while it is fresh, and while
    no hold has ended and no radio or parent has been changed.
    """
    folder = Path(settings.folder)
    waiting = "the rApp judges that in its next period. If it is stopped, use --once --apply"
    if not (entry := journal.last_live_entry(folder)):
        return waiting
    age_s = time.time() - datetime.fromisoformat(entry["time"]).timestamp()
    if abs(age_s) > settings.stale_after * settings.period_s + _JOURNAL_ROUNDING_S:
        return waiting
    then, stored = entry["confirmed"], claims.read_claims(folder).values()
    sent_w = {claim.radio.id: claim.setting.sent_w for claim in stored if claim.intended is None}
    if sent_w.get(radio) == then["power_w"].get(radio) == 0:
        return None
    cause: str | None = entry.get("leaving", {}).get(radio, waiting)
    is_unchanged = (
        entry.get("releases") == sum(holds.read_holds(folder).releases.values())
        and then["parents"] == read_state(folder).parents
        and then["power_w"].items() <= sent_w.items()
    )
    return cause or (None if is_unchanged else waiting)


def loss_from_locking(
    r: int, faults: list[str], planned_w: np.ndarray, actuator: Actuator, state: LoopState
) -> str | None:
    """Return what may be lost if the radio is locked, or None if surely nothing.

    `faults` are those of this period, and `planned_w[r]` are the powers of the plan without it.
    """
    if faults:
        return f"the rApp cannot tell what hangs on it during a fault ({faults[0]})"
    settings, history, ownership = actuator.settings, actuator.history, actuator.ownership
    network, has_hook = history.network, settings.hook is not None
    sending = State(ownership.sent_w, np.where(has_hook, actuator.parent, -1))
    staying_w = actuator.state().power_w * ~ownership.to_be_locked
    if cause := _loss_of_sites(history, r, sending, staying_w, has_hook):
        return cause
    if not staying_w[network.arrays.donor[network.arrays.site]].any():
        return "no other radio of a donor is awake"
    if (ownership.power_w < planned_w - MILLIWATT).any():
        return "the radios that are to take its UEs are not all up yet"
    reports = history.periods[-1].reports if history.periods else None
    if reports is None or (
        not len(reports.served) and state.periods_without_ues <= settings.stale_after
    ):
        return "the last reports do not tell which UEs need it"
    then_s = state.newest_report_s
    was_heard = state.least_power_w(network.radio_index, then_s, then_s) > 0
    hour = instance_of(settings, network, reports, was_heard | ownership.to_be_locked)
    return _loss_of_ues(hour, r, staying_w)


def _loss_of_sites(
    history: History, r: int, sending: State, staying_w: np.ndarray, has_hook: bool
) -> str | None:
    """Return which sites in use may reach their donor through the radio, or None if none does.

    `sending` has the powers on the air, and the parents that are known. A site without one may hang
    on any radio that could feed it.
    """
    network, net = history.network, history.network.arrays
    sites, radios = len(network.sites), np.arange(len(staying_w))
    may_feed = history.possible_links(sending.power_w).T & allowed_links(net)[:sites]
    parent = sending.parent[:, None]
    feeds = np.where(parent >= 0, parent == radios, may_feed)  # [site, r]
    below = feeds[:, r]
    while (wider := below | feeds[:, below[net.site]].any(axis=1)).sum() > below.sum():
        below = wider
    below = below & in_use(network, sending.power_w * (radios != r))
    if not below.any():
        return None

    def named(chosen: np.ndarray) -> str:
        return listed(network.sites[s].id for s in np.flatnonzero(chosen))

    if (cut_off := below & ~reached(net, usable_links(net, staying_w))).any():
        return f"these sites would lose their path to a donor: {named(cut_off)}"
    if has_hook:
        return f"these sites are not known to have left it: {named(below)}"
    return (
        f"these sites have another path, but may hang on it: {named(below)}. Without a hook the "
        "rApp cannot see or change their parents, so check them yourself"
    )


def _loss_of_ues(hour: Instance, r: int, staying_w: np.ndarray) -> str | None:
    """Return how many UEs of the hour the radio reaches and the others do not, or None if none."""
    net, sites = hour.arrays, len(hour.sites)
    in_reach = usable_links(net, hour.levels_w[:, -1])[sites:, r]
    lost = in_reach & ~connectable(net, staying_w)[sites:]
    if lost.any():
        return f"by the last reports, {lost.sum()} of {len(lost)} UEs would lose their signal"
    return None
