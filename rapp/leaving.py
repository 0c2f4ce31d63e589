"""What the network may lose if an operator locks a radio `r` that is under `--hold`.

`staying_w[r]` are the powers of the radios that can be counted on, which leaves out all that are
about to be locked. Whatever is not known counts as a loss.
"""

import numpy as np

from iabgym.instance import Instance
from iabgym.io.roles import listed
from iabgym.links import allowed_links, link_rates, reached, usable_links
from iabgym.rapp.changes import State, in_use
from iabgym.rapp.history import History


def loss_of_sites(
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


def loss_of_ues(hour: Instance, r: int, staying_w: np.ndarray) -> str | None:
    """Return how many UEs of the hour the radio reaches and the others do not, or None if none."""
    net, sites = hour.arrays, len(hour.sites)
    in_reach = usable_links(net, hour.levels_w[:, -1])[sites:, r]
    lost = in_reach & ~reached(net, link_rates(net, staying_w) > 0)[sites:]
    if lost.any():
        return f"by the last reports, {lost.sum()} of {len(lost)} UEs would lose their signal"
    return None
