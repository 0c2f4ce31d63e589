"""Policies that read an environment's observations, and the kind `mlp`, which is SB3's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.agents.common.inventory import check_inventory
from iabgym.agents.kinds import Kind, RLMethod
from iabgym.envs.layout import action_space
from iabgym.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from torch import Tensor

    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Checkpoint, Description, PolicySpec
    from iabgym.agents.episodes import Act
    from iabgym.agents.training.checkpointing import TrainingRun
    from iabgym.agents.training.config import Training
    from iabgym.envs.codec import Codec
    from iabgym.instance import Instance


class ObservingKind(Kind):
    """A base for the kinds that map observations to actions, with the interface of an SB3 policy.

    They learn by imitation, and by RL in the environment itself.
    """

    reads_observations = True
    label_observation = "dict"

    def policy_class(self, spec: PolicySpec) -> Any:
        """Return the policy's class, whose constructor starts with SB3's three arguments."""
        raise NotImplementedError

    def constructor(self, description: Description) -> partial[Any]:
        spec = description.policy
        spaces = description.layout.space("dict"), action_space(description.sizes, spec.actions)
        arguments = dict(spec.arguments)
        if self.fits_any_size(spec):
            arguments |= description.model_dump(include={"objective", "power_steps_db"})
        return partial(self.policy_class(spec), *spaces, lambda _: 1e-3, **arguments)

    def fits_any_size(self, spec: PolicySpec) -> bool:
        return False

    def env_settings(self, description: Description, padded: bool) -> dict[str, Any]:
        objective, actions = description.objective, description.policy.actions
        settings: dict[str, Any] = {"objective": objective, "actions": actions}
        if description.report_hours:
            settings |= {"ahead": True, "report_hours": description.report_hours}
        if actions == "edit":
            settings["edit_from"] = "asleep" if objective == "energy" else "full"
        return settings | ({"pad_to": description.sizes[:3]} if padded else {})

    def logits(self, agent: Agent, inputs: Any) -> Tensor:
        from iabgym.agents.common.logit_policy import sb3_logits

        if isinstance(inputs, np.ndarray):
            inputs = agent.description.layout.parts(inputs)
        return sb3_logits(agent.policy, inputs)

    def choose(
        self, agent: Agent, observations: Any, masks: np.ndarray | None, sample: bool
    ) -> np.ndarray:
        extra = {"action_masks": masks} if agent.spec.algorithm == "maskable-ppo" else {}
        return np.asarray(agent.policy.predict(observations, deterministic=not sample, **extra)[0])

    def check_network(self, checkpoint: Checkpoint, network: Instance) -> None:
        raise InputError("reads an env's observations; use iabgym.agents.controller")

    def actor(self, checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
        from iabgym.agents.common.agent import agent_of, one_thread

        agent = agent_of(checkpoint, policy_class)
        check_inventory(checkpoint, codec.briefing.network)
        check_spaces(agent, codec)

        @one_thread()
        def act(observation: Any) -> np.ndarray:
            batch = {key: part[None] for key, part in codec.parts(observation).items()}
            return np.asarray(agent.choose(batch, None, sample=False)[0])

        return act

    def study_settings(self, description: Description) -> dict[str, Any]:
        return self.env_settings(description, padded=True)

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        from iabgym.agents.training.examples import recorded

        return recorded(datasets, run.agent)

    def rl_methods(self) -> Mapping[str, RLMethod]:
        from iabgym.agents.training.config import Reinforcement
        from iabgym.agents.training.group_ppo import group_ppo
        from iabgym.agents.training.rollouts import simulated
        from iabgym.agents.training.sb3_training import reinforce

        return {
            "sb3": RLMethod(Reinforcement, reinforce),
            "group": RLMethod(Reinforcement, partial(group_ppo, simulated)),
        }


class MlpKind(ObservingKind):
    """The kind `mlp`: the perceptron that the SB3 algorithm has for dict observations."""

    def policy_class(self, spec: PolicySpec) -> Any:
        from iabgym.agents.common.logit_policy import ALGORITHMS

        return ALGORITHMS[spec.algorithm].policy_aliases["MultiInputPolicy"]


def check_spaces(agent: Agent, codec: Codec) -> None:
    """Raise InputError unless the codec's environment has the spaces that the agent trained in."""
    description = agent.description
    if not codec.fits(description.sizes, description.report_hours, description.policy.actions):
        raise InputError(f"needs an environment with {agent.env_settings}")
