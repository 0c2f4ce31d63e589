"""The interfaces through which a training run trains any kind of policy."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from iabgym.agents.common.agent import Agent
from iabgym.agents.common.checkpoint import Checkpoint, PolicySpec
from iabgym.agents.kinds import kind_named, load_part
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import RLStage, Rules, Training
from iabgym.agents.training.validation import Validated, Validator
from iabgym.instance import Instance


class RLMethod(NamedTuple):
    """A value of a training config's `rl.method`.

    Attributes:
        settings: The model of the config's key `rl`.
        train: `train(config, run, update)` trains `run.agent` while `run.spent` is below 1. It
            starts with `run.restore`, adds to `run.steps` and calls `run.tick` after each update,
            and ends with `run.save(optimizer, done=True)`.
    """

    settings: type[RLStage]
    train: Callable[[Training, TrainingRun, Update], None]


class Trainer(Rules):
    """How a kind of policy learns by RL. A kind must set `rl_methods`."""

    rl_methods: ClassVar[Mapping[str, RLMethod]]

    def rl_settings(self) -> Mapping[str, type[RLStage]]:
        return {name: method.settings for name, method in self.rl_methods.items()}

    def default_arguments(
        self, spec: PolicySpec, networks: Sequence[Instance], start: Checkpoint | None
    ) -> dict[str, Any]:
        """Return the `policy.arguments` that follow from the training networks or the start."""
        return {}

    def notes(self, networks: Sequence[Instance]) -> dict[str, Any]:
        """Return checkpoint metadata about `networks`, one for each of `config.sources`."""
        return {}

    def validator(self, config: Training, agent: Agent) -> Callable[[], Validated]:
        """Return a function that evaluates the agent's current weights on the validation hours."""
        return Validator(config, agent).measure


class Imitator(Trainer):
    """How a kind of policy learns from an expert's labels, as well as by RL."""

    label_observation = "dict"

    @abstractmethod
    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return inputs and labels for behaviour cloning when planning ahead, a row per hour."""


def trainer_of(config: Training) -> Trainer:
    """Return the trainer of the config's kind of policy."""
    trainer: Trainer = load_part(kind_named(config.policy.kind).trainer)()
    return trainer
