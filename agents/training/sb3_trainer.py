"""The trainer of policies that have the interface of Stable-Baselines3 (SB3)."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from iabgym.agents.common.checkpoint import Checkpoint, PolicySpec
from iabgym.agents.graph.policy import is_graph_policy
from iabgym.agents.training.checkpointing import TrainingRun
from iabgym.agents.training.config import Reinforcement, Training
from iabgym.agents.training.examples import recorded
from iabgym.agents.training.group_ppo import group_ppo
from iabgym.agents.training.rollouts import simulated
from iabgym.agents.training.sb3_training import reinforce
from iabgym.agents.training.trainer import Imitator, RLMethod
from iabgym.envs.layout import is_nr
from iabgym.instance import Instance


class SB3Trainer(Imitator):
    """The trainer of SB3 policies: imitation, and RL by an SB3 algorithm or by `group_ppo`."""

    rl_methods: ClassVar[Mapping[str, RLMethod]] = {
        "sb3": RLMethod(Reinforcement, reinforce),
        "group": RLMethod(Reinforcement, partial(group_ppo, simulated)),
    }

    def takes_coverage(self, spec: PolicySpec) -> bool:
        return is_graph_policy(spec)

    def default_arguments(
        self, spec: PolicySpec, networks: Sequence[Instance], start: Checkpoint | None
    ) -> dict[str, Any]:
        """Make a graph policy's features follow the equipment, or stay as its start knows them."""
        if not is_graph_policy(spec):
            return {}
        if start:
            return {"nr": bool(start.description.policy.arguments.get("nr"))}
        return {"nr": any(map(is_nr, networks))}

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        return recorded(datasets, run.agent)
