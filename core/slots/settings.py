"""The settings of a slot-level run, their limits, and the sleep depths of 3GPP TR 38.864."""

import math
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from iabgym.instance import Instance
from iabgym.records import NonNegative, Number, Positive, Record, Share

SLOT_MS = 0.5
MAX_SECONDS, MAX_FILES, MAX_FILES_IN_FLIGHT = 3_600, 2_000_000, 20_000

Seconds = Annotated[Positive, Field(le=MAX_SECONDS)]
Milliseconds = Annotated[Number, Field(ge=SLOT_MS, le=60_000)]


class SleepState(NamedTuple):
    """One sleep depth of a radio. Powers are shares of its `idle_w - sleep_w`.

    Attributes:
        power: What it draws at this depth, and on the ramps down to it and up from it.
        transition_ms: The time to go down and come up again. Each ramp takes half of it.
        extra_ms: The extra energy of going down and up, in ms at a power of 1.
    """

    power: Share
    transition_ms: Annotated[NonNegative, Field(le=1e6)]
    extra_ms: NonNegative


ON = SleepState(1, 0, 0)  # depth 0, with micro sleep whenever nothing is sent


class Category(NamedTuple):
    """A base station category of TR 38.864, with powers in units of deep sleep's.

    Attributes:
        light: The power of light sleep.
        micro: The power of micro sleep, which is that of an idle radio.
        full: The power at full downlink load.
        transition_ms: The times to go down and come up, for light and for deep sleep.
        transition_energy: The extra energy of that, in units times ms.
    """

    light: float
    micro: float
    full: float
    transition_ms: tuple[float, float]
    transition_energy: tuple[float, float]

    @property
    def states(self) -> tuple[SleepState, ...]:
        """Its depths: on, light sleep and deep sleep."""
        idle = self.micro - 1
        asleep = zip((self.light - 1, 0), self.transition_ms, self.transition_energy, strict=True)
        return ON, *(SleepState(power / idle, ms, energy / idle) for power, ms, energy in asleep)


# By power model, and by whether the band is FR2. They are as CTTC's 5G-LENA simulator has them.
TR38864 = {
    ("tr38864-1", False): Category(25, 55, 280, (6, 50), (90, 1_000)),
    ("tr38864-1", True): Category(25, 38, 152, (6, 50), (90, 1_000)),
    ("tr38864-2", False): Category(2.1, 5.5, 32, (640, 10_000), (1_088, 17_000)),
    ("tr38864-2", True): Category(2.1, 3, 17.6, (640, 10_000), (1_088, 17_000)),
}


class SlotSettings(Record):
    """The settings that `replay` and `Sleep-v0` share, which docs/sleep.md explains."""

    seconds: Seconds = 10
    budget_ms: Milliseconds = 100
    ssb_ms: Milliseconds = 160
    step_ms: Milliseconds = 10
    file_mbit: Annotated[Number, Field(ge=1e-3, le=1e6)] = 4
    late_j: NonNegative = 20
    states: Annotated[tuple[SleepState, ...], Field(min_length=2, max_length=16)] | None = None

    @model_validator(mode="after")
    def _starts_from_on(self) -> Self:
        if self.states and self.states[0] != ON:
            raise ValueError("states: the first is depth 0, which is (1, 0, 0)")
        if any(state.transition_ms < 2 * SLOT_MS for state in (self.states or ())[1:]):
            raise ValueError("states: going down and up takes at least two slots, which is 1 ms")
        return self

    @property
    def steps(self) -> int:
        """The number of steps that cover `seconds`."""
        return math.ceil(slots_in(1000 * self.seconds) / slots_in(self.step_ms)) or 1

    def states_of(self, instance: Instance) -> tuple[SleepState, ...]:
        """Return `states`, or else the depths that go with the instance's power model.

        An instance does not name its category, but the ratio of idle to sleeping power tells it.
        Radios of any other model get category 1 in FR1.
        """
        radio = instance.radios[0]
        matching = (
            category
            for category in TR38864.values()
            if radio.busy_w
            and math.isclose(radio.idle_w, category.micro * radio.sleep_w, rel_tol=1e-4)
        )
        return self.states or next(matching, TR38864["tr38864-1", False]).states


def slots_in(ms: float) -> int:
    """Return the whole number of slots that is nearest to a time."""
    return round(ms / SLOT_MS)
