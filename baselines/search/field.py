"""A network, or a window of one, as the search reads it, and where the search stands in it."""

from typing import NamedTuple

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.network import Network

MOST_LINKS = 48  # of a receiver. Weaker radios never become its parent, though they interfere
_DROPPED_BITS = 48  # of a float64 SINR; the rest place it to 0.26 dB


class Rules(NamedTuple):
    energy: bool
    met: np.ndarray  # by an SINR's top bits: thresholds that it is sure to meet
    threshold: np.ndarray  # ends in NaN, which nothing meets
    time: np.ndarray  # by thresholds met: airtime for a unit of load; infinite for none
    probe: float  # a typical UE's load
    ues_per_airtime: float  # roughly: how many UEs an overload leaves out


class Field(NamedTuple):
    """Receivers `v` are sites and then UEs. Costs are in units of what waking a radio costs."""

    rules: Rules
    free: int  # the radios whose levels may change come first
    gain: np.ndarray  # [r, v]
    floor_w: np.ndarray  # [v]: noise and all outside interference, over the main lobe's gain
    leak: np.ndarray  # [v]: side lobe over main lobe
    links: np.ndarray  # [v]: how many it has
    link_radio: np.ndarray  # [v, link], loudest first
    link_gain: np.ndarray  # [v, link]
    donor: np.ndarray  # [site]
    pinned: np.ndarray  # [site]: receivers outside the window hang on it
    site: np.ndarray  # [r]
    levels_w: np.ndarray  # [r, level]
    idle: np.ndarray  # [r], the cost of being awake
    slope: np.ndarray  # [r], the cost of a watt at full airtime
    emphasis: np.ndarray  # [r], for throughput: a factor on the airtime of a lasting bottleneck


class Stand(NamedTuple):
    """Levels and a tree. All are views of `real` and `whole`, so that a copy is quick."""

    real: np.ndarray
    whole: np.ndarray
    level: np.ndarray  # [r]
    parent: np.ndarray  # [v], -1 for none
    power_w: np.ndarray  # [r]
    airtime: np.ndarray  # [r]
    heard_w: np.ndarray  # [v], from all radios of the field
    time: np.ndarray  # [v], of the link from the parent
    load: np.ndarray  # [v], what a UE asks for, or what flows through a site


@compiled
def new_stand(receivers: int, radios: int) -> Stand:
    real, whole = np.zeros(2 * radios + 3 * receivers), np.zeros(radios + receivers, np.int32)
    heard, time, load = 2 * radios, 2 * radios + receivers, 2 * radios + 2 * receivers
    return Stand(
        real,
        whole,
        whole[:radios],
        whole[radios:],
        real[:radios],
        real[radios:heard],
        real[heard:time],
        real[time:load],
        real[load:],
    )


@inline
def copy_stand(source: Stand, target: Stand) -> None:
    for i in range(len(source.real)):
        target.real[i] = source.real[i]
    for i in range(len(source.whole)):
        target.whole[i] = source.whole[i]


@inline
def time_at(rules: Rules, sinr: float) -> float:
    met = rules.met[np.float64(sinr).view(np.uint64) >> np.uint64(_DROPPED_BITS)]
    met += np.uint16(sinr >= rules.threshold[met])
    while sinr >= rules.threshold[met]:
        met += np.uint16(1)
    return rules.time[met]


@inline
def sinr_of(field: Field, stand: Stand, v: int, signal_w: float) -> float:
    return signal_w / (field.floor_w[v] + field.leak[v] * max(stand.heard_w[v] - signal_w, 0.0))


def whole_field(instance: Instance, energy: bool) -> tuple[Field, np.ndarray]:
    """The instance as a field, and each receiver's own load."""
    net, levels_w = instance.arrays, instance.levels_w
    is_ue = np.arange(len(net.gain)) >= len(net.donor)
    # For throughput, loads are such that the donors' radios alone would be just full.
    even_mbps = net.mbps[-1] * max(net.donor[net.site].sum(), 1) / max(is_ue.sum(), 1)
    load = net.demand.copy() if energy else even_mbps * is_ue
    probe = float(load.sum() / max(is_ue.sum(), 1) or net.mbps[-1] * 1e-6)
    idle_w = net.idle_w - net.sleep_w
    unit_w = np.median(idle_w) + 0.1 * np.median(net.slope * levels_w[:, -1])
    unit_w = unit_w or (idle_w + net.slope * levels_w[:, -1]).max() or 1.0
    first_bucket = (net.threshold.view(np.uint64) >> np.uint64(_DROPPED_BITS)).astype(int) + 1
    widths = np.diff(first_bucket, prepend=0, append=2 ** (64 - _DROPPED_BITS))
    rules = Rules(
        energy=energy,
        met=np.repeat(np.arange(len(widths), dtype=np.uint16), widths),
        threshold=np.append(net.threshold, np.nan),
        time=np.append(np.inf, 1 / net.mbps[1:]),
        probe=probe,
        ues_per_airtime=float(min(np.median(net.mbps) / probe, is_ue.sum())),
    )
    field = Field(
        rules,
        len(net.site),
        transposed(net.gain),
        net.noise_w / net.main,
        net.side / net.main,
        *_strongest_links(net, np.ascontiguousarray(levels_w[:, -1])),
        net.donor,
        np.zeros(len(net.donor), bool),
        net.site.astype(np.int32),
        levels_w,
        idle_w / unit_w,
        net.slope / unit_w,
        np.ones(len(net.site)),
    )
    return field, load


@compiled
def transposed(values: np.ndarray) -> np.ndarray:
    """In tiles that fit the cache, which is many times quicker than NumPy's way."""
    (rows, columns), tile = values.shape, 32
    result = np.empty((columns, rows))
    for first in range(0, rows, tile):
        for j in range(columns):
            for i in range(first, min(first + tile, rows)):
                result[j, i] = values[i, j]
    return result


@compiled
def _strongest_links(net: Network, full_w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    receivers, radios = net.gain.shape
    most = min(radios, MOST_LINKS)
    links = np.zeros(receivers, np.int32)
    radio, gain = np.zeros((receivers, most), np.int32), np.zeros((receivers, most))
    for v in range(receivers):
        faintest_w = net.threshold[0] * net.noise_w / net.main[v]
        for r in range(0 if v < len(net.donor) and net.donor[v] else radios):
            heard_w = net.gain[v, r] * full_w[r]
            if heard_w < faintest_w or net.site[r] == v:
                continue
            place = min(links[v], most - 1)
            while place and gain[v, place - 1] * full_w[radio[v, place - 1]] < heard_w:
                radio[v, place], gain[v, place] = radio[v, place - 1], gain[v, place - 1]
                place -= 1
            radio[v, place], gain[v, place] = r, net.gain[v, r]
            links[v] = min(links[v] + 1, most)
            if links[v] == most:
                faintest_w = gain[v, -1] * full_w[radio[v, -1]]
    return links, radio, gain
