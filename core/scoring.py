"""The score of a plan: the source of every figure that iabgym reports."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from iabgym.errors import unknown
from iabgym.instance import Instance
from iabgym.kernels.evaluate import TOTALS, evaluate_plan
from iabgym.plan import Plan, to_arrays
from iabgym.records import FrozenMap

Objective = Literal["energy", "throughput"]


def check_objective(objective: str) -> None:
    if objective not in get_args(Objective):
        raise unknown("objective", objective, get_args(Objective))


@dataclass(frozen=True)
class Link:
    """A receiver's link from its parent, as `score` found it.

    Attributes:
        radio: The id of the parent, which is the radio that transmits.
        sinr_db: The SINR at the receiver in dB, or None if there is no signal.
        rate_mbps: The rate in Mbps while the link is on; 0 if the SINR meets no threshold.
        load_mbps: The total demand in Mbps of the connected UEs whose traffic takes the link.
        airtime: The share of the frame that the load needs, `load_mbps / rate_mbps`; 0 if the
            rate is 0.
    """

    radio: str
    sinr_db: float | None
    rate_mbps: float
    load_mbps: float
    airtime: float


@dataclass(frozen=True)
class Score:
    """What a plan achieves on an instance, as `score` returns it. docs/model.md has the formulas.

    A UE is *connected* if its parents lead to a donor over links with rates above 0. It is
    *served* if, in addition, no radio on that path has an occupancy above 1.

    Attributes:
        total_power_w: The power in W that all radios draw, awake or asleep.
        awake_power_w: The total in W, less what the network would draw with every radio asleep.
            The energy objective minimises it.
        active_radios: The number of radios with a transmit power above 0.
        unserved_ues: The number of UEs that are not served.
        disconnected_ues: The number of UEs that are not connected.
        min_rate_mbps: The max-min rate in Mbps, which is the highest that all UEs can have at once
            on this tree. It is 0 if a UE is not connected, and None without UEs. The throughput
            objective maximises it.
        efficiency_mbps_per_w: The lowest delivered rate divided by the total power. It is None
            without UEs, or if no power is drawn.
        unserved: The ids of the UEs that are not served.
        links: The `Link` of each receiver that has a parent, by the receiver's id.
        radio_airtime: The share of the frame that each radio's links need, by id. It may pass 1.
        delivered_mbps: The Mbps that each UE gets, by id. That is its demand if it is served, 0 if
            it is not connected, and else its demand over the greatest occupancy on its path.
        radio_occupancy: Each radio's airtime plus, at a half-duplex site, the share of the frame
            in which the site receives, by id.
        hops: The number of links between each UE and its donor, by id; 0 if it is not connected.
    """

    total_power_w: float
    awake_power_w: float
    active_radios: int
    unserved_ues: int
    disconnected_ues: int
    min_rate_mbps: float | None
    efficiency_mbps_per_w: float | None
    unserved: tuple[str, ...] = field(repr=False)
    links: Mapping[str, Link] = field(repr=False)
    radio_airtime: Mapping[str, float] = field(repr=False)
    delivered_mbps: Mapping[str, float] = field(repr=False)
    radio_occupancy: Mapping[str, float] = field(repr=False)
    hops: Mapping[str, int] = field(repr=False)

    def missed(self, objective: Objective) -> int:
        """Return the number of UEs that break the objective's constraint.

        Args:
            objective: "energy" counts the unserved UEs, and "throughput" the disconnected ones.

        Raises:
            InputError: The objective is unknown.
        """
        check_objective(objective)
        return self.unserved_ues if objective == "energy" else self.disconnected_ues

    def value(self, objective: Objective) -> float | None:
        """Return the plan's value under an objective.

        Args:
            objective: "energy" or "throughput".

        Returns:
            The awake power in W for energy, or the max-min rate in Mbps for throughput. It is None
            if a UE is `missed`, and for throughput also if there are no UEs.

        Raises:
            InputError: The objective is unknown.
        """
        if self.missed(objective):
            return None
        return self.awake_power_w if objective == "energy" else self.min_rate_mbps

    def totals(self) -> dict[str, Any]:
        """Return the network-wide fields, `total_power_w` to `efficiency_mbps_per_w`, as a dict."""
        return {key: getattr(self, key) for key in TOTALS}

    def to_dict(self) -> dict[str, Any]:
        """Return all fields as a dict that can be written as JSON."""
        return self.totals() | {
            "unserved": list(self.unserved),
            "links": {receiver: asdict(link) for receiver, link in self.links.items()},
            "radio_airtime": dict(self.radio_airtime),
            "delivered_mbps": dict(self.delivered_mbps),
            "radio_occupancy": dict(self.radio_occupancy),
            "hops": dict(self.hops),
        }


def name_totals(totals: list[float]) -> dict[str, Any]:
    """Return the values of `Outcome.totals` under their names in `Score`, with None for NaN."""
    total_w, awake_w, active, unserved, disconnected, min_rate, efficiency = totals
    return {
        "total_power_w": total_w,
        "awake_power_w": awake_w,
        "active_radios": int(active),
        "unserved_ues": int(unserved),
        "disconnected_ues": int(disconnected),
        "min_rate_mbps": min_rate if min_rate == min_rate else None,
        "efficiency_mbps_per_w": efficiency if efficiency == efficiency else None,
    }


def score(instance: Instance, plan: Plan) -> Score:
    """Compute a plan's rates, airtime, power and unserved UEs, and return them as a `Score`.

    Any plan can be scored, even one with loops, sleeping parents or overloaded radios.

    Args:
        instance: The network.
        plan: The transmit powers and the routing tree.

    Returns:
        The `Score`, with the figures of both objectives.

    Raises:
        InputError: The instance lacks an id of the plan, or a power is outside its radio's range.

    Example:
        The radio draws 40 W more than in sleep, and 2 x 10 W for a quarter of the frame:

        >>> from iabgym import UE, Instance, Plan, Radio, Rate, Site, score
        >>> instance = Instance(
        ...     sites=[Site(id="s", donor=True, main_dbi=0, side_dbi=0)],
        ...     radios=[Radio(id="r", site="s", max_w=10, idle_w=50, sleep_w=10, slope=2)],
        ...     ues=[UE(id="u", demand_mbps=25, main_dbi=0, side_dbi=0)],
        ...     gain_db=[[float("-inf"), -100]],
        ...     rates=[Rate(sinr_db=0, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[0],
        ... )
        >>> result = score(instance, Plan(power_w={"r": 10}, parent={"u": "r"}))
        >>> round(result.awake_power_w, 1), result.unserved_ues
        (45.0, 0)
        >>> round(result.links["u"].sinr_db, 1), result.links["u"].airtime
        (30.0, 0.25)
    """
    power_w, parent = to_arrays(instance, plan)
    out = evaluate_plan(instance.arrays, power_w, parent)
    links = {
        receiver.id: Link(
            radio=instance.radios[r].id,
            sinr_db=10 * math.log10(sinr) if sinr > 0 else None,
            rate_mbps=rate,
            load_mbps=load,
            airtime=load / rate if rate else 0.0,
        )
        for receiver, r, sinr, rate, load in zip(
            instance.receivers,
            *(column.tolist() for column in (parent, out.sinr, out.rate, out.load)),
            strict=True,
        )
        if r >= 0
    }
    ues = [ue.id for ue in instance.ues]
    first = len(instance.sites)
    return Score(
        **name_totals(out.totals.tolist()),
        unserved=tuple(ues[u] for u in np.flatnonzero(~out.served[first:])),
        links=FrozenMap(links),
        radio_airtime=_by_id(instance.radio_index, out.airtime),
        delivered_mbps=_by_id(ues, out.delivered[first:]),
        radio_occupancy=_by_id(instance.radio_index, out.occupancy),
        hops=_by_id(ues, out.hops[first:].astype(int)),
    )


def _by_id(ids: Iterable[str], values: np.ndarray) -> FrozenMap[Any]:
    return FrozenMap(dict(zip(ids, values.tolist(), strict=True)))
