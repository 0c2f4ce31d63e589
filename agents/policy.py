"""The graph network as a Stable-Baselines3 policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from iabgym.agents.features import Graph, build_graph
from iabgym.agents.network import EditNetwork
from iabgym.errors import InputError
from iabgym.scenarios.settings import Radios
from iabgym.scoring import Objective


class GraphPolicy(MaskableActorCriticPolicy):
    """A policy for MaskablePPO on the Edit environments, whose weights fit networks of any size.

    Pass `objective` and, if they are not the standard ones, `power_steps_db` as `policy_kwargs`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        objective: Objective = "energy",
        power_steps_db: Sequence[float] = Radios().power_steps_db,
        width: int = 32,
        rounds: int = 2,
        **kwargs: Any,
    ) -> None:
        if (
            not isinstance(observation_space, spaces.Dict)
            or "parent" not in observation_space.spaces
        ):
            raise InputError("GraphPolicy needs an Edit environment with the dict observation")
        self._own = {"objective": objective, "width": width, "rounds": rounds}
        self.power_steps_db = tuple(power_steps_db)
        radios = (observation_space["power"].shape or (0,))[0]
        if action_space != spaces.Discrete(radios * (len(power_steps_db) + 1) + 1):
            raise InputError("GraphPolicy: pass the environment's power_steps_db in policy_kwargs")
        kwargs["features_extractor_class"] = CombinedExtractor  # SB3 insists on one; it is unused
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = EditNetwork(self._own["width"], self._own["rounds"])  # type: ignore[arg-type]
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        steps = {"power_steps_db": self.power_steps_db}
        return super()._get_constructor_parameters() | self._own | steps

    def logits(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Unmasked logits and values for a batch of observations, arrays or tensors."""
        arrays = {
            k: v.cpu().numpy() if isinstance(v, Tensor) else v for k, v in observation.items()
        }
        logits, values = self.network(self._graph(arrays))
        return logits, values

    def _graph(self, arrays: dict[str, np.ndarray]) -> Graph:
        levels = np.array([0, *(10 ** (step / 10) for step in sorted(self.power_steps_db))])
        return build_graph(arrays, levels, self._own["objective"] == "energy")

    def _choose(self, obs: Any, masks: Any) -> tuple[MaskableCategoricalDistribution, Tensor]:
        logits, values = self.logits(obs)
        if masks is not None:
            allowed = torch.as_tensor(masks, dtype=torch.bool, device=logits.device)
            logits = logits.masked_fill(~allowed.reshape(logits.shape), -1e8)
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits), values

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._choose(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._choose(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(
        self, obs: Any, action_masks: Any = None
    ) -> MaskableCategoricalDistribution:
        return self._choose(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self.logits(obs)[1]
