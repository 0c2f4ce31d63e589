"""The fluid model of an hour: a weighted sample of UEs in a network of any size, as arrays.

`routed_cost` routes whole sampled hours. A large network would need hundreds of them before each
of its places had met a crowd, and nearly all would overload some radio. Here, one sample of UEs `u`
stands for all hours `h`, which differ only in how many UEs each source `s` sends. A UE is attached
once, and its traffic is treated as divisible. `fluid_cost` keeps the attachments and the cost up to
date as the powers change, `fluid_paths` finds the backhaul, and `fluid_overload` estimates what
does not fit.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.ahead.forecasts.samples import Links, Sample
from iabgym.kernels import physics
from iabgym.kernels.jit import compiled
from iabgym.kernels.network import Network
from iabgym.kernels.rng import mix, uniform

NO_LINK = np.float32(1e30)  # as airtime for each Mbps


class UEs(NamedTuple):
    """The sampled UEs, with their links listed both by UE and by radio."""

    first_link: np.ndarray  # [u + 1]
    radio: np.ndarray  # [link], strongest first for each UE
    snr: np.ndarray  # [link], for each watt
    first_hearer: np.ndarray  # [r + 1]
    hearer: np.ndarray  # [link], the UEs that each radio reaches
    hearer_snr: np.ndarray  # [link]
    source: np.ndarray  # [u]
    traits: np.ndarray  # [u, (DEMAND, WEIGHT, MEAN, PEAK)]


# A UE's Mbps, its share of its source, and how many UEs it stands for: on average, and as the root
# mean square over the hours, which stresses those with a crowd.
DEMAND, WEIGHT, MEAN, PEAK = range(4)


class Attachments(NamedTuple):
    """The cheapest radio of each UE and the next cheapest, each of which is -1 if there is none."""

    radio: np.ndarray  # [u, (first, second)]
    time: np.ndarray  # [u, (first, second)], airtime for each Mbps
    notice: np.ndarray  # [u], the least SNR at which a radio's change bears on it


class Backhaul(NamedTuple):
    """The radios' powers, and the tree of cheapest paths to the sites that follows from them."""

    power_w: np.ndarray  # [r], 0 if it is asleep or out
    price: np.ndarray  # [r], W for a unit of airtime
    above: np.ndarray  # [r], W for each Mbps on the path to its site; 0 if it cannot serve
    serves: np.ndarray  # [r]: it sends, and its site has a path
    distance: np.ndarray  # [site], W for each Mbps; infinite without a path
    parent: np.ndarray  # [site]
    time: np.ndarray  # [site], airtime for each Mbps from its parent
    order: np.ndarray  # the sites with a radio that serves, parents first, and then -1


class Paths(NamedTuple):
    """The workspace of `fluid_paths`, which describes the trial's powers."""

    received: np.ndarray  # [site], the sum of all radios' SNRs
    covered: np.ndarray  # [site]: Dijkstra's algorithm includes it
    first_radio: np.ndarray  # [site], the first that is awake, or -1
    next_radio: np.ndarray  # [r], the next that is awake at its site, or -1
    second: np.ndarray  # [site], its second parent
    second_distance: np.ndarray  # [site], W for each Mbps through that parent
    second_time: np.ndarray  # [site], airtime for each Mbps from that parent
    sites: np.ndarray  # scratch, for a list of sites
    heard: np.ndarray  # scratch, for those of them that hear a radio


class Traffic(NamedTuple):
    """Sums over the UEs that are attached to each radio. The last row is for those with none."""

    mean: np.ndarray  # [r + 1, (MBPS, AIRTIME, ALONE, PEAK_AIRTIME)]
    by_source: np.ndarray  # [r + 1, s, (MBPS, AIRTIME, SQUARES)], for one UE of the source
    by_second: np.ndarray  # [r + 1, r + 1, (MBPS, AIRTIME, SECOND_AIRTIME)], weighted by PEAK
    changed: np.ndarray  # [r + 1], since `Loads.access` was computed


MBPS, AIRTIME = 0, 1
ALONE = SQUARES = SECOND_AIRTIME = 2  # UEs with no second radio; squared airtimes; airtime there
PEAK_AIRTIME = 3


class Loads(NamedTuple):
    """The workspace of `fluid_overload`, with a value for each hour."""

    ues: np.ndarray  # [s, h]
    access: np.ndarray  # [r, (MBPS, AIRTIME, SQUARES), h], of the radio's own UEs
    total: np.ndarray  # the same with backhaul, where AIRTIME is the occupancy
    site_mbps: np.ndarray  # [site, h]
    room_mbps: np.ndarray  # [site, h], that the path to it can still carry
    relief: np.ndarray  # [r, h], the airtime that other radios could take over
    stranded: np.ndarray  # [r, h], the expected Mbps that outages leave no room for
    seconds: np.ndarray  # [r, r + 1], the second radios of its UEs, and then -1
    serving: np.ndarray  # [r], scratch
    cost_wh: np.ndarray  # [r], of its overload and stranded traffic


class Fluid(NamedTuple):
    """The fluid model of an hour, and its state at the powers that were last accepted."""

    net: Network  # the sites
    site_snr: np.ndarray  # [r, site], for each watt, on the main lobe
    site_side: np.ndarray  # [site], the side lobe over the main lobe
    side: float  # the same for a UE
    table: physics.RateTable
    time_by_bucket: np.ndarray  # airtime for each Mbps, with SINRs rounded down to a bucket
    unserved_wh: float
    typical_mbps: float  # of a UE
    randomness: float  # 1 if the hour's UEs are drawn at random, and 0 if they are the sample
    works: np.ndarray  # [r], the probability that the radio is in service
    link_failure: float  # the probability that a backhaul link is cut
    centres: np.ndarray  # the radios around which moves are made; empty for anywhere
    free: int  # only the first so many radios may change, and the others are awake
    ues: UEs
    attached: Attachments
    traffic: Traffic
    backhaul: Backhaul
    overload_wh: np.ndarray  # [r]
    trial: Backhaul  # scratch, as are the rest
    moved: Attachments  # of the UEs in `touched`
    touched: np.ndarray
    marked: np.ndarray  # [u]
    paths: Paths
    loads: Loads


def airtime_table(net: Network) -> tuple[physics.RateTable, np.ndarray]:
    """Return a rate table, and the airtime for each Mbps at the lowest SINR of each bucket."""
    table = physics.rate_table_of(net.threshold)
    return table, np.append(NO_LINK, 1 / net.mbps[1:]).astype(np.float32)[table.sure]


def new_fluid(
    sites: Network, sample: Sample, side: float, unserved_wh: float, blocked: float = 0.0
) -> Fluid:
    """Pack a sample into the arrays that `fluid_cost` evaluates. No radio fails in them.

    Args:
        sites: The network without UEs.
        sample: The UEs and the hours.
        side: The gain of a UE's side lobe over that of its main lobe.
        unserved_wh: The cost of an unserved UE.
        blocked: The share of the links to UEs that are left out, at random.
    """
    radios, count = len(sites.site), len(sample.drawn)
    (sources, hours), demand = sample.ues.shape, sample.demand[sample.drawn]
    mean = sample.weight * sample.ues.mean(axis=1)[sample.source]
    peak = sample.weight * np.sqrt((sample.ues**2).mean(axis=1))[sample.source]
    traits = np.column_stack([demand, sample.weight, mean, peak])
    links = _listed(sample.links, sample.drawn, radios, float(blocked))
    by_site, by_radio = (len(sites.donor), hours), (radios, hours)
    shapes = (radios, 3, hours), (radios, 3, hours), by_site, by_site, by_radio, by_radio
    sums = np.zeros((radios + 1, 4))
    sums[-1, ALONE] = mean.sum()  # at first, no UE is attached
    return Fluid(
        sites._replace(gain=np.ascontiguousarray(sites.gain)),  # another order would compile anew
        np.array(sites.gain.T * sites.main / sites.noise_w, float, order="C"),
        sites.side / sites.main,
        side,
        *airtime_table(sites),
        unserved_wh=float(unserved_wh),
        typical_mbps=float((mean @ demand) / (mean.sum() or 1) or 1),
        randomness=1.0,
        works=np.ones(radios),
        link_failure=0.0,
        centres=np.zeros(0, np.int64),
        free=radios,
        ues=UEs(*links, sample.source.astype(np.uint32), traits),
        attached=_new_attachments(count),
        traffic=Traffic(
            sums,
            np.zeros((radios + 1, sources, 3)),
            np.zeros((radios + 1, radios + 1, 3)),
            np.ones(radios + 1, bool),
        ),
        backhaul=_new_backhaul(radios, len(sites.donor)),
        overload_wh=np.zeros(radios),
        trial=_new_backhaul(radios, len(sites.donor)),
        moved=_new_attachments(count),
        touched=np.zeros(count + 1, np.uint32),
        marked=np.zeros(count, bool),
        paths=_new_paths(radios, len(sites.donor)),
        loads=Loads._make(
            (
                np.array(sample.ues, np.float32, order="C"),
                *(np.zeros(shape, np.float32) for shape in shapes),
                np.full((radios, radios + 1), -1, np.int32),
                np.zeros(radios, np.int64),
                np.zeros(radios),
            )
        ),
    )


def _new_attachments(ues: int) -> Attachments:
    radio, time = np.full((ues, 2), -1, np.int32), np.zeros((ues, 2), np.float32)
    return Attachments(radio, time, np.zeros(ues, np.float32))


def _new_backhaul(radios: int, sites: int) -> Backhaul:
    by_radio = np.zeros(radios), np.zeros(radios), np.zeros(radios), np.zeros(radios, bool)
    time, order = np.zeros(sites, np.float32), np.full(sites + 1, -1)
    return Backhaul(*by_radio, np.zeros(sites), np.full(sites, -1), time, order)


def _new_paths(radios: int, sites: int) -> Paths:
    return Paths(
        received=np.zeros(sites),
        covered=np.zeros(sites, bool),
        first_radio=np.full(sites, -1),
        next_radio=np.full(radios, -1),
        second=np.full(sites, -1),
        second_distance=np.zeros(sites),
        second_time=np.zeros(sites, np.float32),
        sites=np.zeros(sites, np.uint32),
        heard=np.zeros(sites, np.uint32),
    )


@compiled
def _listed(
    pool: Links, drawn: np.ndarray, radios: int, blocked: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the first six fields of `UEs` for the UEs `drawn` from a pool."""
    most = 0
    for row in drawn:
        most += pool.links[row]
    first_link, first_hearer = np.zeros(len(drawn) + 1, np.uint32), np.zeros(radios + 2, np.uint32)
    radio, snr, count = np.empty(most, np.uint16), np.empty(most, np.float32), 0
    for u, row in enumerate(drawn):
        for link in range(pool.links[row]):
            if blocked == 0 or uniform(mix(0, u), link) >= blocked:
                radio[count], snr[count] = pool.radio[row, link], pool.snr[row, link]
                first_hearer[radio[count] + 2] += 1
                count += 1
        first_link[u + 1] = count
    for r in range(radios):
        first_hearer[r + 2] += first_hearer[r + 1]
    hearer, hearer_snr = np.empty(count, np.uint32), np.empty(count, np.float32)
    for u in range(len(drawn)):
        for link in range(first_link[u], first_link[u + 1]):
            at = first_hearer[radio[link] + 1]
            hearer[at], hearer_snr[at], first_hearer[radio[link] + 1] = u, snr[link], at + 1
    return first_link, radio, snr, first_hearer[:-1], hearer, hearer_snr
