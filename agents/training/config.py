"""What a training YAML can set. The stages that it names run in the order written here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from iabgym.agents.policy.checkpoint import SHIPPED, PolicySpec
from iabgym.agents.training.labelling import Expert, Labelling
from iabgym.envs.settings import Dynamics
from iabgym.errors import located
from iabgym.io.configs import beside, overlay, read_config
from iabgym.io.text import PathLike
from iabgym.records import Count, Positive, Record, Seed, parse
from iabgym.scenarios import Scenario
from iabgym.scenarios.loading import anchor_scenarios, resolve_scenarios
from iabgym.scoring import Objective


class Budget(Record):
    """A stage ends after `steps` or after `seconds`, whichever comes first."""

    steps: Count | None = None
    seconds: Positive | None = None

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.steps is None and self.seconds is None:
            raise ValueError("give steps or seconds")
        return self

    def spent(self, steps: int, seconds: float) -> float:
        """The share that is used up."""
        return max(steps / (self.steps or 1e300), seconds / (self.seconds or 1e300))


class Cloning(Budget):
    """A step is one batch."""

    batch: Annotated[Count, Field(le=4096)] = 24
    learning_rate: Positive = 3e-3


class Dagger(Cloning):
    """Each round plays `hours` hours in `cities` new cities, then trains on all hours so far."""

    rounds: Count = 4
    cities: Annotated[Count, Field(le=256)] = 8
    hours: Annotated[Count, Field(le=10_000)] = 12
    expert: Expert = Expert(options={"iterations": 1750})


class Reinforcement(Budget):
    """A step is one environment step. `arguments` go to the SB3 algorithm."""

    envs: Annotated[Count, Field(le=4096)] = 32
    arguments: dict[str, Any] = Field(default_factory=dict)


class Training(Record):
    objective: Objective = "energy"
    scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1)]
    dynamics: Dynamics = Dynamics()
    seed: Seed = 0
    policy: PolicySpec = PolicySpec()
    start: str | None = None  # a checkpoint, or "shipped"
    datasets: tuple[str, ...] = ()
    labels: Labelling | None = None
    cloning: Cloning | None = None
    dagger: Dagger | None = None
    rl: Reinforcement | None = None

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.cloning or self.dagger or self.rl):
            raise ValueError("nothing to train: give cloning, dagger or rl")
        if self.cloning and not (self.labels or self.datasets):
            raise ValueError("cloning needs labels or datasets")
        if (self.cloning or self.dagger) and self.policy.actions == "continuous":
            raise ValueError("imitation needs actions: edit or discrete")
        if len({scenario.radios.power_steps_db for scenario in self.scenarios}) > 1:
            raise ValueError("all scenarios need the same power steps")
        return self

    @property
    def experts(self) -> list[Expert]:
        experts = (self.labels, self.dagger.expert if self.dagger else None)
        return [expert for expert in experts if expert]


def _anchor(data: dict[str, Any], folder: Path) -> None:
    anchor_scenarios(data, folder)
    if "start" in data:
        data["start"] = beside(folder, data["start"], [SHIPPED])
    if isinstance(data.get("datasets"), list):
        data["datasets"] = [beside(folder, name) for name in data["datasets"]]


def load_training(source: PathLike, settings: Mapping[str, Any] | None = None) -> Training:
    changes = dict(settings or {})
    _anchor(changes, Path.cwd())
    data = overlay(read_config("training", source, _anchor), changes)
    with located(source):
        return parse(Training, resolve_scenarios({"scenarios": ["centre-fr1"]} | data))
