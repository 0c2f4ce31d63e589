"""Planning ahead on the fluid model, which serves large networks and short time limits.

Its samples and its moves are counted for each radio, so all work grows with the network.
"""

from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.fluid import Fluid, Sample, new_fluid, strongest_links
from iabgym.baselines.ahead.local_forecast import local_forecast_of
from iabgym.baselines.ahead.outages import coming_sites, expecting_outages
from iabgym.instance import Instance
from iabgym.kernels.network import Network
from iabgym.links import link_sinr
from iabgym.reports import Briefing, Situation

MOST_SMALL_SITES = 16  # up to here, whole hours are routed, and the forecast has a joint state
HOURS = 32  # that a sample stands for
SAMPLED = 40  # UEs for each radio, in a sample of the usual size
# The same without recent reports. Crowds may then be anywhere, and their rare meetings matter.
BLIND_HOURS, BLIND_SAMPLED = 128, 80


def is_large(briefing: Briefing) -> bool:
    """Return whether the network needs the local forecast and the fluid model."""
    return len(briefing.network.sites) > MOST_SMALL_SITES


def _packed(briefing: Briefing, sites: Network, sample: Sample, blocked: float = 0.0) -> Fluid:
    side = 10 ** ((briefing.ue_side_dbi - briefing.ue_main_dbi) / 10)
    return new_fluid(sites, sample, side, briefing.unserved_wh, blocked)


def likely_fluid(
    briefing: Briefing,
    belief: np.ndarray,
    ues: np.ndarray,
    per_radio: float,
    rng: np.random.Generator,
    situation: Situation | None = None,
) -> Fluid:
    """Sample `per_radio` UEs for each radio, which stand for hours with `ues[h]` UEs each.

    `belief` is the local forecast's. The outages follow on from those of `situation`, or else from
    an hour that had none.
    """
    size = round(per_radio * len(briefing.network.radios))
    sample = local_forecast_of(briefing).draw(belief, ues, size, rng)
    fluid = _packed(briefing, coming_sites(briefing, situation), sample, briefing.link_outage)
    return expecting_outages(briefing, fluid, situation)


def true_fluid(briefing: Briefing, coming: Instance, ues: Sequence[int] = ()) -> Fluid:
    """Pack the instance `coming` as one hour or, with `ues[h]`, as several that share its UEs."""
    net, sites, counts = coming.arrays, len(coming.sites), np.array(ues or [len(coming.ues)])
    snr = link_sinr(net, net.gain, 0)[sites:] * coming.levels_w[:, -1]
    links = strongest_links(briefing, 10 * np.log10(np.maximum(snr, np.finfo(np.float32).tiny)))
    hour = np.repeat(np.arange(len(counts)), counts)  # each hour is a source of its own
    drawn = np.arange(len(hour)), hour, 1 / counts[hour]
    sample = Sample(links, net.demand[sites:], *drawn, np.diag(counts))
    backhaul = briefing.network.arrays._replace(gain=net.gain[:sites])
    return _packed(briefing, backhaul, sample)._replace(randomness=0.0)
