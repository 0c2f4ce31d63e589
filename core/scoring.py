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
    """A receiver's link from its parent. `sinr_db` is None where there is no signal."""

    radio: str
    sinr_db: float | None
    rate_mbps: float
    load_mbps: float
    airtime: float


@dataclass(frozen=True)
class Score:
    """What a plan achieves. docs/model.md defines each figure."""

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
    radio_occupancy: Mapping[str, float] = field(default=FrozenMap({}), repr=False)
    hops: Mapping[str, int] = field(default=FrozenMap({}), repr=False)

    def missed(self, objective: Objective) -> int:
        """The number of UEs that are unserved (for energy) or disconnected (for throughput)."""
        check_objective(objective)
        return self.unserved_ues if objective == "energy" else self.disconnected_ues

    def value(self, objective: Objective) -> float | None:
        """The awake power or the max-min rate; None if a UE is missed or the rate is undefined."""
        if self.missed(objective):
            return None
        return self.awake_power_w if objective == "energy" else self.min_rate_mbps

    def totals(self) -> dict[str, Any]:
        """The network-wide fields, as a dict."""
        return {key: getattr(self, key) for key in TOTALS}

    def to_dict(self) -> dict[str, Any]:
        """All fields, as a dict that can be written as JSON."""
        return self.totals() | {
            "unserved": list(self.unserved),
            "links": {receiver: asdict(link) for receiver, link in self.links.items()},
            "radio_airtime": dict(self.radio_airtime),
            "delivered_mbps": dict(self.delivered_mbps),
            "radio_occupancy": dict(self.radio_occupancy),
            "hops": dict(self.hops),
        }


def name_totals(totals: list[float]) -> dict[str, Any]:
    """The compiled code's totals under their names, with None for NaN."""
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

    Raises InputError for an id that the instance lacks or a power outside a radio's range.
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
