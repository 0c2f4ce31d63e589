"""The kind `repertoire`, which trains on torch and controls on NumPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.agents.common.layers import check_shapes
from iabgym.agents.kinds import Kind, RLMethod
from iabgym.agents.repertoire.choosing import LAYER_SIZES, controller_of, logits

if TYPE_CHECKING:
    from pathlib import Path

    from torch import Tensor

    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Checkpoint, Description
    from iabgym.agents.training.checkpointing import TrainingRun
    from iabgym.agents.training.config import Training
    from iabgym.baselines.ahead.controllers import Decide
    from iabgym.instance import Instance
    from iabgym.reports import Briefing


class RepertoireKind(Kind):
    """The kind that scores a shortlist of the plans which are prepared from a city's history."""

    prepares_from_briefing = True
    label_observation = "dict"

    def constructor(self, description: Description) -> partial[Any]:
        from iabgym.agents.common.torch_layers import TorchNetwork

        return partial(TorchNetwork, LAYER_SIZES)

    def logits(self, agent: Agent, inputs: Any) -> Tensor:
        from iabgym.agents.common.agent import on_device

        return logits(agent.policy, on_device(agent, inputs))

    def check_network(self, checkpoint: Checkpoint, network: Instance) -> None:
        check_shapes(checkpoint.weights, LAYER_SIZES)

    def controller(self, checkpoint: Checkpoint, briefing: Briefing) -> Decide:
        return controller_of(briefing, checkpoint.weights)

    def check_config(self, config: Training) -> None:
        if not config.ahead or config.reward:
            raise ValueError("the repertoire policy needs ahead: true, and no reward")

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        from iabgym.agents.repertoire.rollouts import shortlist_labels

        return shortlist_labels(datasets, run.agent)

    def rl_methods(self) -> Mapping[str, RLMethod]:
        from iabgym.agents.repertoire.rollouts import replayed
        from iabgym.agents.training.config import Reinforcement
        from iabgym.agents.training.group_ppo import group_ppo

        return {"group": RLMethod(Reinforcement, partial(group_ppo, replayed))}
