"""All that a controller knows when it plans ahead. docs/ahead.md describes the task."""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from iabgym import report_checks as check
from iabgym.errors import InputError, quoted
from iabgym.instance import UE, Instance, without_ues

DAY, WEEK = 24, 168  # hours
WAKE_COST_WH, UNSERVED_WH = 10.0, 50.0
OUTAGE_HOURS = 4

_RANGES = {  # of a briefing's numbers
    "ue_main_dbi": (-check.MOST_DB, check.MOST_DB),
    "ue_side_dbi": (-check.MOST_DB, check.MOST_DB),
    "wake_cost_wh": (0, check.MOST_AMOUNT),
    "unserved_wh": (0, check.MOST_AMOUNT),
    "radio_outage": (0, 1),
    "link_outage": (0, 1),
}

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Reports:
    """The measurement reports of one hour's UEs.

    Lists become arrays, and `served` may be given as 1 and 0.

    Attributes:
        hour: The hour, counted from a Monday 00:00.
        gain_db: `[radio, ue]`, the measured gains in dB; -inf where the radio was not received.
        demand_mbps: `[ue]`, each UE's demand in Mbps.
        served: `[ue]`, whether each UE was served.
        imputed: Whether some gains may be estimates, such as those of radios that slept.

    Raises:
        InputError: The shapes do not fit together, or a value is out of range.
    """

    hour: int
    gain_db: np.ndarray
    demand_mbps: np.ndarray
    served: np.ndarray
    imputed: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            hour=check.whole_hours("Reports.hour", self.hour),
            gain_db=check.gains_db("Reports.gain_db", self.gain_db, "ue"),
            demand_mbps=check.amounts("Reports.demand_mbps", self.demand_mbps, "ue"),
            served=check.mask("Reports.served", self.served, "ue"),
            imputed=bool(self.imputed),
        )
        if not self.gain_db.shape[1] == len(self.demand_mbps) == len(self.served):
            raise InputError(
                "Reports: expected gain_db[radio, ue], demand_mbps[ue] and served[ue], not the "
                f"shapes {self.gain_db.shape}, {self.demand_mbps.shape} and {self.served.shape}"
            )


def _reports_for(what: str, given: Any, radios: int) -> tuple[Reports, ...]:
    """Return several hours' reports as a tuple, or raise InputError unless they fit the radios."""
    hours = check.tuple_of(what, given, Reports)
    for n, reports in enumerate(hours):
        if (found := len(reports.gain_db)) != radios:
            raise InputError(
                f"{what}[{n}]: has reports for {found} radios, and the network has {radios}"
            )
    return hours


def _oldest_first(history: tuple[Reports, ...]) -> tuple[Reports, ...]:
    """Return a history sorted oldest first, or raise InputError if it cannot be put in order.

    Hours that are all counted from one Monday can be sorted. If they are hours of the week (0 to
    167), a lower hour may just begin the next week. Such a history is left as it is, and is refused
    only if it looks reversed or shuffled.
    """
    hours = [reports.hour for reports in history]
    back = [earlier - later for earlier, later in pairwise(hours) if later < earlier]
    if not back:
        return history
    if max(hours) >= WEEK and len(set(hours)) == len(hours):
        return tuple(sorted(history, key=lambda reports: reports.hour))
    is_reversed = 2 * back.count(1) > len(hours)
    if is_reversed or len(back) > max(DAY, len(hours) / 3):
        raise InputError(
            f"history: expected the oldest hour first, but {len(back)} of its {len(hours)} hours "
            "come after a later one"
        )
    return history


@dataclass(frozen=True, eq=False, repr=False)
class Briefing:
    """What a controller is told once, before the first hour: the network, its history and costs.

    Attributes:
        network: The sites, radios and backhaul gains, as an instance without UEs.
        history: The `Reports` of earlier hours, oldest first. Their hours may be counted from one
            Monday, and are then sorted, or from the Monday of each week.
        ue_main_dbi: The gain of every UE's main lobe, in dBi.
        ue_side_dbi: The gain of its side lobe, in dBi.
        wake_cost_wh: The cost in Wh of waking a radio that slept in the hour before.
        unserved_wh: The cost in Wh of leaving a UE unserved for an hour.
        radio_outage: The share of the time for which each radio is out of service.
        link_outage: The share of the time for which each link is blocked.
        outage_hours: How many hours one outage lasts.
        end: The local time at which the history ends, as ISO 8601 text, or None if it has no dates.

    Raises:
        InputError: The history does not fit the network or is out of order, or a value is out of
            range.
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
    end: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(network := self.network, Instance):
            raise InputError(f"network: expected an Instance, not {quoted(network)}")
        network = without_ues(network) if network.ues else network
        check.gains_db("network.gain_db", network.gain_db, "site")
        vars(self).update(
            {key: check.number(key, getattr(self, key), *ends) for key, ends in _RANGES.items()},
            network=network,
            history=_oldest_first(_reports_for("history", self.history, len(network.radios))),
            outage_hours=check.whole_hours("outage_hours", self.outage_hours, least=1),
            end=None if self.end is None else check.local_time("end", self.end),
        )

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

    Lists become arrays, `working` may be given as 1 and 0, and `expected_ues` is rounded. Reports
    of successive hours that are given oldest first are turned round.

    Attributes:
        hour: The hour to plan, counted from a Monday 00:00.
        expected_ues: The number of UEs that is expected in that hour.
        power_w: `[radio]`, the transmit powers in W in the hour before.
        reports: The `Reports` of the last few hours, newest first.
        backhaul_db: `[radio, site]`, the gains in dB in the hour before; -inf for a link in an
            outage.
        working: `[radio]`, False for a radio that was in an outage in the hour before.

    Raises:
        InputError: The shapes do not fit together, or a value is out of range.
    """

    hour: int
    expected_ues: int
    power_w: np.ndarray
    reports: tuple[Reports, ...]
    backhaul_db: np.ndarray
    working: np.ndarray

    def __post_init__(self) -> None:
        power_w = check.amounts("Situation.power_w", self.power_w, "radio")
        backhaul_db = check.gains_db("Situation.backhaul_db", self.backhaul_db, "site")
        working = check.mask("Situation.working", self.working, "radio")
        if not len(power_w) == len(backhaul_db) == len(working):
            raise InputError(
                "Situation: expected power_w[radio], backhaul_db[radio, site] and working[radio], "
                f"not the shapes {power_w.shape}, {backhaul_db.shape} and {working.shape}"
            )
        reports = _reports_for("Situation.reports", self.reports, len(power_w))
        if all((b.hour - a.hour) % WEEK == 1 for a, b in pairwise(reports)):
            reports = reports[::-1]
        vars(self).update(
            hour=check.whole_hours("Situation.hour", self.hour),
            expected_ues=round(check.number("Situation.expected_ues", self.expected_ues)),
            power_w=power_w,
            reports=reports,
            backhaul_db=backhaul_db.astype(float, copy=False),
            working=working,
        )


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
