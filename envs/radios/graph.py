"""The observation "radios" of one network, from its briefing and its latest reports."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from iabgym.baselines.ahead.forecasts.outages import (
    chance_of_failing,
    chance_of_working,
    coming_backhaul_db,
)
from iabgym.envs.radios import columns, links
from iabgym.envs.radios.features import describe
from iabgym.envs.radios.paths import NO_LINK, Model, Powers
from iabgym.kernels.physics import idling_w, rate_table_of, sending_w
from iabgym.kernels.tree import LEAST_PRICE
from iabgym.reports import Briefing, Reports, Situation

Observation = dict[str, np.ndarray]

_WEAKEST_LINK = 0.5  # of the lowest rate's SINR: the least SNR of a link that is kept


def typical_history(history: Sequence[Reports]) -> list[Reports]:
    """Return the sample of a history's hours that observations use; see `links.typical_hours`."""
    return [history[h] for h in links.typical_hours([len(one.demand_mbps) for one in history])]


class RadioGraph:
    """Builds one network's observation "radios", hour by hour, from the reports that it stores.

    Args:
        briefing: The network, its costs and its outage rates. Its history is not read.
        history: The hours that stand for that history, from `typical_history`.
        recent_hours: How many hours of recent reports an observation draws on.
    """

    def __init__(self, briefing: Briefing, history: Sequence[Reports], recent_hours: int) -> None:
        self._briefing, self._recent_hours = briefing, recent_hours
        self._model, self._net = _model_of(briefing), briefing.network.arrays
        self._full_w = briefing.network.levels_w[:, -1]
        self._to_snr = self._full_w / self._net.noise_w
        self._ue_to_snr = self._to_snr * 10 ** (briefing.ue_main_dbi / 10)
        self._least_snr = _WEAKEST_LINK * self._net.threshold[0]
        self._least_gain = self._least_snr / self._ue_to_snr  # of a UE's link to each radio
        sites, radios = len(self._net.donor), len(self._full_w)
        most = -(-links.HISTORY_REPORTS * radios // max(len(history), 1))
        room = [min(len(hour.demand_mbps), most) for hour in history]
        self._links = links.new_links(sites, radios, recent_hours, room)
        for h, hour in enumerate(history, recent_hours):
            self._store(h, most, hour.gain_db.T, True, hour.demand_mbps, hour.served)

    def copy(self) -> Self:
        """Return a copy with the same history, which takes new hours independently."""
        other = copy(self)
        other._links = links.Links(*(array.copy() for array in self._links))
        return other

    def add_hour(
        self, gain: np.ndarray, in_db: bool, demand_mbps: np.ndarray, served: np.ndarray
    ) -> None:
        """Take the reports with `gain[ue, radio]` as the last hour's, and drop the oldest hour."""
        age = self._links.age[: self._recent_hours]
        age[:] = (age + 1) % len(age)
        most = links.HOUR_REPORTS * len(self._full_w)
        self._store(int(age.argmin()), most, gain, in_db, demand_mbps, served)
        newest_first = np.argsort(age)
        self._links.kept[newest_first[self._telling(self._links.reported[newest_first]) :]] = 0

    def _telling(self, reported: Sequence[int] | np.ndarray) -> int:
        """Return how many of the newest hours it takes to hold `RECENT_REPORTS` per radio.

        `reported` is each hour's number of reports, newest first. Older hours are not used.
        """
        enough = links.RECENT_REPORTS * len(self._full_w)
        return int(np.searchsorted(np.cumsum(reported), enough)) + 1

    def _store(
        self, h: int, most: int, gain: np.ndarray, in_db: bool, mbps: np.ndarray, served: np.ndarray
    ) -> None:
        """Keep up to `most` of an hour's reports, as hour `h` of the links."""
        least = 10 * np.log10(self._least_gain) if in_db else self._least_gain
        kept, (rows, weight) = self._links, links.sample_of((gain > least).sum(axis=1), most)
        first, kept.kept[h], kept.reported[h] = kept.first.item(h), len(rows), len(mbps)
        gain = np.require(gain, float, ["C", "W"])  # any other layout would be compiled anew
        links.keep_strongest(gain, in_db, rows, self._ue_to_snr, self._least_snr, kept, first)
        kept.weight[first : first + len(rows)] = weight
        kept.demand[first : first + len(rows)] = mbps[rows]
        kept.unserved[first : first + len(rows)] = ~served[rows]

    def write(
        self,
        out: Observation,
        hour: int,
        expected_ues: int,
        power_w: np.ndarray,
        working: np.ndarray,
        backhaul: np.ndarray,
    ) -> None:
        """Write the coming `hour`'s observation into `out`, which comes from `columns.empty`.

        `backhaul[site, radio]` holds the linear gains that are expected in the coming hour. The
        other arguments are as in a `Situation`.
        """
        received = np.multiply(backhaul, self._net.main[:, None], order="C")
        sites = np.arange(len(backhaul))
        links.keep_strongest(received, False, sites, self._to_snr, self._least_snr, self._links, 0)
        share = np.minimum(power_w / self._full_w, 1) * working
        price_wh = sending_w(self._net, ..., power_w) + LEAST_PRICE
        powers = Powers(share.astype(np.float32), price_wh, np.array(working))
        arrays = out["radios"], out["neighbours"], out["edges"]
        describe(self._model, self._links, powers, hour, float(expected_ues), *arrays)

    def observe(self, situation: Situation) -> Observation:
        """Return the observation of a situation, whose reports replace all recent ones."""
        self._links.kept[: self._recent_hours] = self._links.reported[: self._recent_hours] = 0
        recent = situation.reports[: self._recent_hours]
        for hour in recent[: self._telling([len(one.demand_mbps) for one in recent])][::-1]:
            self.add_hour(hour.gain_db.T, True, hour.demand_mbps, hour.served)
        out = {key: part[0] for key, part in columns.empty(1, len(self._full_w)).items()}
        backhaul = np.exp(
            coming_backhaul_db(self._briefing, situation).T * (np.log(10) / 10), order="C"
        )
        known = situation.hour, situation.expected_ues, situation.power_w, situation.working
        self.write(out, *known, backhaul)
        return out


def _model_of(briefing: Briefing) -> Model:
    """Return the network and its costs, in the form that compiled code takes."""
    network, net = briefing.network, briefing.network.arrays
    probes_w = np.outer(10 ** (np.array(columns.PROBES_DB) / 10), network.levels_w[:, -1])
    table, time = rate_table_of(net.threshold), (1 / net.mbps[1:]).astype(np.float32)
    return Model(
        site=np.array(net.site, np.int64),
        donor=np.array(net.donor),
        half_duplex=np.array([site.half_duplex and not site.donor for site in network.sites]),
        site_side=(net.side / net.main).astype(np.float32),
        ue_side=np.float32(10 ** ((briefing.ue_side_dbi - briefing.ue_main_dbi) / 10)),
        idle_wh=idling_w(net, ...),
        probe_wh=np.ascontiguousarray(sending_w(net, ..., probes_w).T + LEAST_PRICE),
        table=table,
        time_by_bucket=np.append(NO_LINK, time)[table.sure],
        slowest=time.max(),
        quickest=time.min(),
        wake_wh=float(briefing.wake_cost_wh),
        unserved_wh=float(briefing.unserved_wh),
        failure_chance=float(chance_of_failing(briefing)),
        return_chance=float(chance_of_working(briefing, np.array(False))),
    )
