"""The state of a batch of environments, as arrays that compiled code reads and writes.

Shapes throughout this package use these index letters:

- `m` is a sub-environment, which is one environment of the batch. A single environment has m = 0.
- `w` is a topology: the sites, radios and gains of one city, twin or listed instance. Several
  sub-environments can share one, and `SubEnvs.clock[m, TOPOLOGY]` says which one `m` is in.
- `r` is a radio, and `u` is a UE.
- `v` is a receiver. The sites come first, padded to a fixed number, and then the UEs.
- `pool` is a row of a topology's possible receivers: the padded sites, and then the spots, which
  are the positions at which a UE can stand.

Gains are linear ratios, unless they are called "seen", which means scaled as in an observation.
"""

from collections import namedtuple
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from iabgym.envs.layout import SNR_SPAN_DB, Sizes, scaled_gain, scaled_rejection
from iabgym.instance import Instance, radio_arrays, receiver_arrays
from iabgym.kernels.evaluate import TOTALS
from iabgym.kernels.network import Network
from iabgym.links import link_sinr
from iabgym.scenarios.population import Population

DISCRETE, CONTINUOUS, EDIT, ROUNDED = range(4)  # ROUNDED is continuous, rounded to the steps
ACTION_KINDS = {"discrete": DISCRETE, "continuous": CONTINUOUS, "edit": EDIT}

# Columns of SubEnvs.clock. COMMAND says what the next call does: ACT, BEGIN an episode, only
# LOOK, or JUMP to the clock's hour with the powers as they stand.
# With recorded demand, MONDAY is the hour of the recording from which HOUR is counted.
COMMAND, TOPOLOGY, SEED, HOUR, HOURS_LEFT, UES, EDITS, FIRST_HOUR, MONDAY, HISTORY_SEED = range(10)
ACT, BEGIN, LOOK, JUMP = range(4)

# Columns of SubEnvs.figures, after the score's totals.
WOKEN, REWARD, PLAYED_HOUR, PLAYED_UES, COMMITTED, TRUNCATED = range(len(TOTALS), len(TOTALS) + 6)
ACTED = TRUNCATED + 1  # 0 at the start of an episode
FIGURES = ACTED + 1

# In turn, the fields of SubEnvs.preview and of Topologies.size.
RADIO_AIRTIME, LINK_AIRTIME, PARENT, MISSED = range(4)
SITES, RADIOS, SPOTS, INDOOR_SPOTS, PLACE_SPOTS = range(5)


def _numbered(arrays: dict[str, np.ndarray]) -> Any:
    """Return a named tuple that gives each name its place in `arrays`, for compiled code."""
    return namedtuple("Rows", arrays)(*range(len(arrays)))


# The row in which each array of `Network` is kept, such as `RADIO_ROW.idle_w`.
RADIO_ROW, RECEIVER_ROW = _numbered(radio_arrays(())), _numbered(receiver_arrays(()))
SEEN_REJECTION = len(RECEIVER_ROW)  # a further row of Topologies.receiver

ERROR_BITS = 12  # a report's error is one of 4,096 equally likely quantiles
NO_ERRORS = np.zeros((0, 2), np.float32)
_NO_PLACES = np.zeros((0, 0), np.int64)


class Rules(NamedTuple):
    """The settings that compiled code needs. Most mean the same as in `EnvSettings`."""

    energy: bool
    ahead: bool
    actions: int  # DISCRETE, CONTINUOUS, EDIT or ROUNDED
    max_edits: int
    opening_level: int  # of every radio when an hour's edits begin; -1 keeps the last powers
    listed: int  # the number of instances played in turn; 0 with a scenario
    given_tree: bool  # a commit takes the tree in SubEnvs.given_parent
    wake_cost_wh: float
    radio_outage: float
    link_outage: float
    outage_hours: int
    sites: int  # the padded number, which is the index of the first UE
    spare_sites: int  # of those, the ones that `pad_to` has added
    report_hours: int  # that an observation holds when planning ahead
    unserved_wh: float
    history_weeks: int


class Topologies(NamedTuple):
    """The fixed data of each topology `w`, padded to the same sizes.

    A field that is named as in `Network` has the same meaning and units.
    """

    size: np.ndarray  # [w, column]
    gain: np.ndarray  # [w, pool, r]
    seen_gain: np.ndarray  # [w, pool, r], as observed
    receiver: np.ndarray  # [w, pool, row]
    places: np.ndarray  # [w, place, n]: the spots at which crowds gather
    donor: np.ndarray  # [w, site]
    site: np.ndarray  # [w, r]
    radio: np.ndarray  # [w, row, r]
    levels_w: np.ndarray  # [w, r, level]
    threshold: np.ndarray  # [w, rate]
    mbps: np.ndarray  # [w, rate + 1]
    noise_w: np.ndarray  # [w]
    limits: np.ndarray  # [w, site, k]


class SubEnvs(NamedTuple):
    """The changing state of each sub-environment `m`, in its present hour.

    When planning ahead, the arrays hold the last hour as it was reported. The coming hour exists
    only during a step.
    """

    clock: np.ndarray  # [m, column]
    action: np.ndarray  # [m, r], or [m, 1] for edits
    pool_row: np.ndarray  # [m, v], each receiver's row in the topology's pool
    gain: np.ndarray  # [m, v, r]
    receiver: np.ndarray  # [m, row, v]
    working: np.ndarray  # [m, r], neither padding nor in an outage
    power_w: np.ndarray  # [m, r], as edited so far
    committed_w: np.ndarray  # [m, r], in the hour last played
    parent: np.ndarray  # [m, v], in the hour last played
    given_parent: np.ndarray  # [m, v], the exact router's tree
    preview: np.ndarray  # [m, row, r or v]: the present powers' tree, for the Edit observation
    figures: np.ndarray  # [m, column], of the last step
    reports: np.ndarray  # [m, :], laid out as an observation; empty unless planning ahead


class State(NamedTuple):
    """Everything that a compiled step reads or writes."""

    rules: Rules
    population: Population
    topologies: Topologies
    subenvs: SubEnvs
    starts: np.ndarray  # [part + 1], where each part of the flat observation starts
    error: np.ndarray  # [quantile, (factor on a gain, shift of its observation)]


def report_errors(spread_db: float) -> np.ndarray:
    """Return `State.error`, the quantiles of a normal error with standard deviation `spread_db`.

    Looking an error up in this table is many times quicker than drawing it.
    """
    error_db = spread_db * _normal_quantiles()
    return np.column_stack([10 ** (error_db / 10), error_db / SNR_SPAN_DB]).astype(np.float32)


@cache
def _normal_quantiles() -> np.ndarray:
    count = 2**ERROR_BITS
    return np.array([NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)])


def new_topologies(
    count: int, sizes: Sizes, spots: int, like: list[Instance], places: tuple[int, int] = (0, 0)
) -> Topologies:
    """Allocate `count` empty topologies, for `fill_topology` to fill.

    Each has room for `spots` UE positions, for the rates and half-duplex limits of any instance in
    `like`, and for crowds at `places`, which is (the number of places, the spots of each).
    """
    pool, radios, rates = sizes.sites + spots, sizes.radios, max(len(i.rates) for i in like)
    limits = max(instance.arrays.limits.shape[1] for instance in like)
    return Topologies(
        size=np.zeros((count, PLACE_SPOTS + 1), np.int64),
        gain=np.zeros((count, pool, radios)),
        seen_gain=np.zeros((count, pool, radios), np.float32),
        receiver=np.zeros((count, pool, SEEN_REJECTION + 1)),
        places=np.zeros((count, *places), np.int64),
        donor=np.zeros((count, sizes.sites), bool),
        site=np.zeros((count, radios), np.int64),
        radio=np.zeros((count, len(RADIO_ROW), radios)),
        levels_w=np.zeros((count, radios, sizes.levels)),
        threshold=np.full((count, rates), np.inf),
        mbps=np.zeros((count, rates + 1)),
        noise_w=np.zeros(count),
        limits=np.full((count, sizes.sites * (limits > 0), limits), -1),
    )


def fill_topology(
    topologies: Topologies,
    w: int,
    instance: Instance,
    net: Network,
    indoor_spots: int = 0,
    places: np.ndarray = _NO_PLACES,
) -> None:
    """Store `net`, which is the instance's network with a UE on each spot, as topology `w`.

    The first `indoor_spots` spots are indoors, and `places[place, n]` lists the spots of each place
    at which crowds gather.
    """
    sites, radios, padded = len(instance.sites), len(instance.radios), topologies.donor.shape[1]
    spots = len(net.gain) - sites
    rows = np.r_[:sites, padded : padded + spots]
    levels_w = instance.levels_w
    snr = link_sinr(net, net.gain * levels_w[:, -1], 0)
    topologies.size[w] = sites, radios, spots, indoor_spots, places.shape[1]
    topologies.places[w, :, : places.shape[1]] = places
    topologies.gain[w, rows, :radios] = net.gain
    topologies.seen_gain[w, rows, :radios] = scaled_gain(snr)
    topologies.receiver[w, rows] = np.column_stack(
        [
            *(getattr(net, name) for name in RECEIVER_ROW._fields),
            scaled_rejection(net.main, net.side),
        ]
    )
    topologies.donor[w, :sites] = net.donor
    topologies.site[w, :radios] = net.site
    topologies.radio[w, :, :radios] = [getattr(net, name) for name in RADIO_ROW._fields]
    topologies.levels_w[w, :radios] = levels_w
    topologies.threshold[w, : len(net.threshold)] = net.threshold
    topologies.mbps[w] = net.mbps[-1]
    topologies.mbps[w, : len(net.mbps)] = net.mbps
    topologies.noise_w[w] = net.noise_w
    topologies.limits[w, : len(net.limits), : net.limits.shape[1]] = net.limits


def new_subenvs(count: int, sizes: Sizes, edit: bool, report_length: int) -> SubEnvs:
    """Allocate `count` sub-environments, each with `report_length` entries for its reports."""
    receivers, radios = sizes.sites + sizes.ues, sizes.radios
    return SubEnvs(
        clock=np.zeros((count, HISTORY_SEED + 1), np.int64),
        action=np.zeros((count, 1 if edit else radios)),
        pool_row=np.zeros((count, receivers), np.int64),
        gain=np.zeros((count, receivers, radios)),
        receiver=np.zeros((count, len(RECEIVER_ROW), receivers)),
        working=np.zeros((count, radios), bool),
        power_w=np.zeros((count, radios)),
        committed_w=np.zeros((count, radios)),
        parent=np.full((count, receivers), -1, np.int64),
        given_parent=np.full((count, receivers), -1, np.int64),
        preview=np.zeros((count, 4, max(radios, receivers)), np.float32),
        figures=np.zeros((count, FIGURES)),
        reports=np.zeros((count, report_length), np.float32),
    )
