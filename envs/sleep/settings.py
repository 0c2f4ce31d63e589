"""The keyword arguments of `Sleep-v0`, and the options of its reset."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from iabgym.envs.settings import Hour
from iabgym.records import Count, Number, Record, Seed
from iabgym.slots.settings import Milliseconds, SlotSettings


class SleepSettings(SlotSettings):
    """The checked keyword arguments of `Sleep-v0`, which docs/sleep.md explains."""

    budget_ms: Milliseconds | tuple[Milliseconds, Milliseconds] = 100  # type: ignore[assignment]
    scenario: Any = None
    instances: Any = None
    plans: Any = None
    city: Any = 0
    weeks: Any = "train"
    start_hour: Hour | None = None
    hours_per_city: Annotated[Count, Field(le=10_000)] | None = None
    solver: Any = "fast"
    solver_options: dict[str, Any] | None = None
    headroom: Annotated[Number, Field(ge=1, le=1000)] = 2
    pad_to: Count | None = None  # radios

    @model_validator(mode="before")
    @classmethod
    def _pool_as_list(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("city"), np.ndarray):
            return data | {"city": data["city"].tolist()}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.instances is not None and (self.scenario is not None or self.city != 0):
            raise ValueError("give a scenario and a city, or instances, not both")
        if self.plans is not None and self.instances is None:
            raise ValueError("plans need instances")
        return self

    @property
    def budgets_ms(self) -> tuple[float, float]:
        """The least and the greatest delay budget of an episode."""
        return float(np.min(self.budget_ms)), float(np.max(self.budget_ms))


class SleepOptions(Record):
    """The checked `options` of a reset, each of which fixes what is otherwise drawn."""

    hour: Hour | None = None
    city_seed: Seed | None = None
    ue_seed: Seed | None = None
    file_seed: Seed | None = None
    budget_ms: Milliseconds | None = None
