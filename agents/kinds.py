"""The table of the kinds of policy, and the interface behind which each keeps all that differs.

Looking up a kind, reading its checkpoint and deciding on NumPy must not load PyTorch. So a kind's
module imports whatever needs PyTorch inside the methods that build or train the policy.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from iabgym.baselines.registry import controllers
from iabgym.errors import InputError
from iabgym.plumbing.plugins import load_object

if TYPE_CHECKING:
    from pathlib import Path

    from torch import Tensor

    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Checkpoint, Description, PolicySpec
    from iabgym.agents.episodes import Act
    from iabgym.agents.graph.frozen import FrozenAgent
    from iabgym.agents.training.checkpointing import TrainingRun
    from iabgym.agents.training.config import RLStage, Training
    from iabgym.agents.training.validation import Validated
    from iabgym.baselines.ahead.controllers import Decide
    from iabgym.envs.codec import Codec
    from iabgym.instance import Instance
    from iabgym.reports import Briefing

KINDS = {
    "generalist": "iabgym.agents.generalist.kind:GeneralistKind",
    "graph": "iabgym.agents.graph.kind:GraphKind",
    "mlp": "iabgym.agents.observing:MlpKind",
    "pooled": "iabgym.agents.pooled.kind:PooledKind",
    "repertoire": "iabgym.agents.repertoire.kind:RepertoireKind",
}
_OWN_CLASS = "iabgym.agents.own_class:OwnClassKind"  # for any `module:Class`
DEFAULT_KIND, DEFAULT_KIND_AHEAD = "graph", "repertoire"

Update = Callable[[float], None]  # is told the share of a stage that is done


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


class Kind:
    """A kind of policy: how it is built, run and trained.

    The defaults are those of a controller for any network that learns by RL alone. Such a kind
    defines `constructor`, `check_network`, `controller` and `rl_methods`.

    Attributes:
        reads_observations: Whether in an environment it runs through `actor`, and not as the
            controller that `make_controller` starts.
        prepares_from_briefing: Whether its controller learns from the briefing's history too,
            which a study discloses.
        trains_in_twin: Whether a config may give a briefing in place of scenarios.
        label_observation: The form of observation in which its expert labels are stored, or None
            if it does not learn by imitation.
    """

    reads_observations = False
    prepares_from_briefing = False
    trains_in_twin = False
    label_observation: str | None = None

    # Building.

    def check_spec(self, spec: PolicySpec) -> None:
        """Raise ValueError if the policy's settings, such as its `arguments`, do not suit it."""

    def constructor(self, description: Description) -> partial[Any]:
        """Return the policy's torch class, with all the arguments that build it."""
        raise NotImplementedError

    def fits_any_size(self, spec: PolicySpec) -> bool:
        """Return whether the weights suit networks of any size, without padding."""
        return True

    def env_settings(self, description: Description, padded: bool) -> dict[str, Any]:
        """Return the arguments of the environment that the policy acts in.

        With `padded`, they include the `pad_to` of training, if it matters to the policy.
        """
        actions = description.policy.actions
        return {"objective": description.objective, "actions": actions, "ahead": True}

    def logits(self, agent: Agent, inputs: Any) -> Tensor:
        """Return the unmasked logits of a batch, for imitation and for `group_ppo`."""
        from iabgym.agents.common.agent import on_device

        return agent.policy(on_device(agent, inputs))

    def choose(
        self, agent: Agent, observations: Any, masks: np.ndarray | None, sample: bool
    ) -> np.ndarray:
        """Return an action for each of a batch of observations; see `Agent.choose`."""
        raise InputError("this policy reads no observations; use iabgym.agents.controller")

    # Running as a solver.

    def frozen(self, checkpoint: Checkpoint) -> FrozenAgent | None:
        """Return the checkpoint's policy on NumPy, or None if the solver must run it on torch."""
        return None

    def can_freeze(self, agent: Agent) -> bool:
        """Return whether a `FrozenAgent` with this agent's weights decides as it does."""
        return False

    # Running as a controller.

    def check_network(self, checkpoint: Checkpoint, network: Instance) -> None:
        """Raise InputError unless the weights can control this network without an environment."""
        raise NotImplementedError

    def controller(self, checkpoint: Checkpoint, briefing: Briefing) -> Decide:
        """Start the controller that has these weights."""
        raise NotImplementedError

    def actor(self, checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
        """Return a function from an observation of the codec's environment to an action."""
        return codec.wrap(self.controller(checkpoint, codec.briefing))

    def study_settings(self, description: Description) -> dict[str, Any]:
        """Return the arguments that the policy needs in a study's `EnergyAhead-v0`."""
        return {}

    # Training.

    def check_config(self, config: Training) -> None:
        """Raise ValueError if the policy cannot be trained as this config says."""

    def notes(self, networks: Sequence[Instance]) -> dict[str, Any]:
        """Return what its checkpoints record of the networks that it trains on, one per source."""
        return {}

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs and the labels that it clones when planning ahead, a row per hour."""
        raise NotImplementedError

    def rl_methods(self) -> Mapping[str, RLMethod]:
        """Return the RL methods that can train it, by name."""
        raise NotImplementedError

    def validator(self, config: Training, agent: Agent) -> Callable[[], Validated]:
        """Return a function that measures the agent as it then is; see `Validator.measure`.

        By default, a policy that plans ahead plays its `actor` on the oracle's hours.
        """
        from iabgym.agents.training.validation import Validator

        return Validator(config, agent).measure


@cache
def kind_named(name: str) -> Kind:
    """Return the kind of a name in `KINDS`, or else that of a user's own class."""
    kind: Kind = load_object(KINDS.get(name, _OWN_CLASS))()
    return kind


def has_own_controller(name: str) -> bool:
    """Return whether a kind is also a built-in controller, with shipped weights of that name."""
    return name in KINDS and name in controllers.built_in
