"""All that a controller knows when it plans ahead. docs/ahead.md describes the task."""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from iabgym.instance import UE, Instance

DAY, WEEK = 24, 168  # hours
WAKE_COST_WH, UNSERVED_WH = 10.0, 50.0
OUTAGE_HOURS = 4

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Reports:
    """The measurement reports of one hour's UEs.

    Attributes:
        hour: The hour, counted from a Monday 00:00.
        gain_db: `[radio, ue]`, the measured gains in dB; -inf where the radio was not received.
        demand_mbps: `[ue]`, each UE's demand in Mbps.
        served: `[ue]`, whether each UE was served.
        imputed: Whether some gains may be estimates, such as those of radios that slept.
    """

    hour: int
    gain_db: np.ndarray
    demand_mbps: np.ndarray
    served: np.ndarray
    imputed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Briefing:
    """What a controller is told once, before the first hour: the network, its history and costs.

    Attributes:
        network: The sites, radios and backhaul gains, as an instance without UEs.
        history: The `Reports` of earlier hours, oldest first.
        ue_main_dbi: The gain of every UE's main lobe, in dBi.
        ue_side_dbi: The gain of its side lobe, in dBi.
        wake_cost_wh: The cost in Wh of waking a radio that slept in the hour before.
        unserved_wh: The cost in Wh of leaving a UE unserved for an hour.
        radio_outage: The share of the time for which each radio is out of service.
        link_outage: The share of the time for which each link is blocked.
        outage_hours: How many hours one outage lasts.
    """

    network: Instance
    history: tuple[Reports, ...]
    ue_main_dbi: float
    ue_side_dbi: float
    wake_cost_wh: float = WAKE_COST_WH
    unserved_wh: float = UNSERVED_WH
    radio_outage: float = 0.0
    link_outage: float = 0.0
    outage_hours: int = OUTAGE_HOURS

    def instance(self, reports: Reports, backhaul_db: np.ndarray | None = None) -> Instance:
        """Return the network with the UEs of one hour's reports, as an instance to solve or score.

        Args:
            reports: The UEs' gains and demands. The UEs get numbered ids and no coordinates.
            backhaul_db: `[radio, site]`, gains in dB to use in place of the network's own.

        Raises:
            ValueError: The shapes do not fit the network, or a gain or demand is out of range.
        """
        prefix = "u"
        while any(site.id.startswith(prefix) for site in self.network.sites):
            prefix += "e"
        ues = tuple(
            UE(
                id=f"{prefix}{u}",
                demand_mbps=mbps,
                main_dbi=self.ue_main_dbi,
                side_dbi=self.ue_side_dbi,
            )
            for u, mbps in enumerate(reports.demand_mbps.tolist())
        )
        backhaul_db = self.network.gain_db if backhaul_db is None else backhaul_db
        return replace(self.network, ues=ues, gain_db=np.hstack([backhaul_db, reports.gain_db]))

    @cached_property
    def weekly_ues(self) -> np.ndarray:
        """The history's mean number of UEs in each hour of the week, as `[168]` from Monday 00:00.

        An hour that it lacks takes the mean of that hour on other days, or else the mean of all.
        """
        hours = np.array([reports.hour for reports in self.history], int)
        ues = np.array([len(reports.demand_mbps) for reports in self.history], float)
        mean = np.full(WEEK, ues.mean() if len(ues) else 0.0)
        for period in (DAY, WEEK):
            seen = np.resize(np.bincount(hours % period, minlength=period), WEEK)
            total = np.resize(np.bincount(hours % period, ues, period), WEEK)
            mean = np.where(seen > 0, total / np.maximum(seen, 1), mean)
        return mean


@dataclass(frozen=True, eq=False)
class Situation:
    """What a controller is told before each hour.

    Attributes:
        hour: The hour to plan, counted from a Monday 00:00.
        expected_ues: The number of UEs that is expected in that hour.
        power_w: `[radio]`, the transmit powers in W in the hour before.
        reports: The `Reports` of the last few hours, newest first.
        backhaul_db: `[radio, site]`, the gains in dB in the hour before; -inf for a link in an
            outage.
        working: `[radio]`, False for a radio that was in an outage in the hour before.
    """

    hour: int
    expected_ues: int
    power_w: np.ndarray
    reports: tuple[Reports, ...]
    backhaul_db: np.ndarray
    working: np.ndarray


def private_copy(original: T) -> T:
    """Return a briefing or situation that a user's code can change without harm to other methods.

    Read-only arrays, such as those of a city's history, are shared and take no more memory.
    """
    part: Any = original
    if isinstance(part, np.ndarray):
        part = part.copy("K") if part.flags.writeable else part
    elif isinstance(part, tuple):
        part = tuple(map(private_copy, part))
    elif isinstance(part, Instance):
        part = copy(part)  # which leaves out its cached `arrays`
    elif isinstance(part, Briefing | Situation | Reports):
        values = {field.name: private_copy(getattr(part, field.name)) for field in fields(part)}
        part = object.__new__(type(part))
        vars(part).update(values)
    return cast(T, part)
