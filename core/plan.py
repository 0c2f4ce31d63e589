"""Plans, and their conversion to and from the arrays that solvers work on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from iabgym.errors import InputError, located, unknown
from iabgym.instance import Instance
from iabgym.kernels.physics import TOLERANCE
from iabgym.kernels.tree import mark_used
from iabgym.records import FrozenMap

_STEP_DIGITS = 1e-5  # relative: a step may be written with six digits


@dataclass(frozen=True)
class Plan:
    """A transmit power for each radio, and a routing tree.

    A plan is immutable. Its ids and powers are checked only when it is used with an instance, as
    in `score`. `Plan()` is the network switched off.

    Attributes:
        power_w: The transmit power in W, by radio id. A radio that is omitted or has 0 is asleep.
        parent: The id of the radio that serves each site or UE, by that receiver's id. A receiver
            that is omitted has no parent.
    """

    power_w: Mapping[str, float] = field(default_factory=dict)
    parent: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        power_w = {radio: float(watts) for radio, watts in self.power_w.items()}
        vars(self).update(power_w=FrozenMap(power_w), parent=FrozenMap(self.parent))


def to_arrays(instance: Instance, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Return a plan as `power_w[r]` in W and `parent[v]`, a radio's index or -1 for none.

    Raises:
        InputError: The instance lacks an id, or a power is outside its radio's range.
    """
    radios, receivers = instance.radio_index, instance.receiver_index
    power_w = np.zeros(len(radios))
    parent = np.full(len(receivers), -1, np.int64)
    with located("power_w"):
        for radio, watts in plan.power_w.items():
            if radio not in radios:
                raise unknown("radio", radio, radios)
            max_w = instance.radios[radios[radio]].max_w
            if not 0 <= watts <= max_w * (1 + TOLERANCE):
                raise InputError(f"radio {radio!r}: {watts} W is outside 0 to {max_w} W")
            power_w[radios[radio]] = watts
    with located("parent"):
        for receiver, radio in plan.parent.items():
            if receiver not in receivers:
                raise unknown("receiver", receiver, receivers)
            if radio not in radios:
                raise InputError(f"{receiver!r}: {unknown('radio', radio, radios)}")
            parent[receivers[receiver]] = radios[radio]
    return power_w, parent


def from_arrays(instance: Instance, power_w: np.ndarray, parent: np.ndarray) -> Plan:
    """Return the plan with `power_w[r]` in W and `parent[v]`, a radio's index or -1 for none."""
    radios = [radio.id for radio in instance.radios]
    return Plan(
        {radio: watts for radio, watts in zip(radios, power_w.tolist(), strict=True) if watts > 0},
        {
            receiver.id: radios[r]
            for receiver, r in zip(instance.receivers, parent.tolist(), strict=True)
            if r >= 0
        },
    )


def without_idle_radios(plan: Plan) -> Plan:
    """Return the plan with every radio that is nobody's parent asleep, which is never worse."""
    used = set(plan.parent.values())
    return Plan({radio: w for radio, w in plan.power_w.items() if radio in used}, plan.parent)


def pruned(instance: Instance, parent: np.ndarray) -> np.ndarray:
    """Return a copy of `parent[v]` in which the sites with no UE behind them have no parent."""
    used = np.ones(len(parent), bool)
    mark_used(instance.arrays, parent, len(parent), used)
    return np.where(used, parent, -1)


def watts_at(instance: Instance, level: np.ndarray) -> np.ndarray:
    """Return the transmit powers in W, as `[..., r]`, of the power levels `level[..., r]`."""
    return np.asarray(instance.levels_w[np.arange(len(instance.radios)), level])


def levels_at_least(instance: Instance, power_w: np.ndarray) -> np.ndarray:
    """Return each radio's lowest level that is not below `power_w[r]`, or else its top level."""
    lower = instance.levels_w < power_w[:, None] * (1 - TOLERANCE)
    return np.asarray(np.minimum(lower.sum(axis=1), len(instance.power_steps_db)))


def off_steps(instance: Instance, plan: Plan) -> str | None:
    """Return an error message for the plan's first power that is not a power step, or else None."""
    power_w = to_arrays(instance, plan)[0]
    on_a_step = np.isclose(power_w[:, None], instance.levels_w, rtol=_STEP_DIGITS, atol=0)
    for r in np.flatnonzero(~on_a_step.any(axis=1)):
        steps = ", ".join(f"{watts:.7g}" for watts in instance.levels_w[r, 1:])
        radio = instance.radios[r].id
        return f"radio {radio!r}: {power_w[r]:.7g} W is not one of its power steps ({steps} W)"
    return None
