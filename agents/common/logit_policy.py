"""Stable-Baselines3 policies that are only a network from observations to logits."""

from collections.abc import Callable
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import (
    MaskableCategoricalDistribution,
    MaskableDistribution,
)
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from iabgym.errors import InputError

ALGORITHMS: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "sac": SAC}
_CRITIC_WIDTH = 32


class LogitPolicy(MaskableActorCriticPolicy):
    """A base for MaskablePPO policies, whose subclasses define `_make_network` and `logits`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        keywords["features_extractor_class"] = CombinedExtractor  # SB3 insists on one; it is unused
        super().__init__(*arguments, **keywords)

    def _make_network(self) -> nn.Module:
        raise NotImplementedError

    def logits(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Return the unmasked logits `[batch, action]` and values `[batch, 1]` of observations."""
        raise NotImplementedError

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._make_network()
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _choose(self, obs: Any, masks: Any) -> tuple[MaskableDistribution, Tensor]:
        """Return the distribution over the allowed actions, and the critic's values."""
        logits, values = self.logits(obs)
        if masks is not None:
            allowed = torch.as_tensor(masks, dtype=torch.bool, device=logits.device)
            logits = logits.masked_fill(~allowed.reshape(logits.shape), -1e8)
        if isinstance(self.action_space, spaces.MultiDiscrete):
            return self.action_dist.proba_distribution(logits), values
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits), values

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each observation, its value, and the action's log-probability."""
        distribution, values = self._choose(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return the values, the log-probabilities of `actions`, and the policy's entropies."""
        distribution, values = self._choose(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        """Return the policy's distribution over the allowed actions for each observation."""
        return self._choose(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> Tensor:
        """Return the critic's value of each observation."""
        return self.logits(obs)[1]


class ModulePolicy(LogitPolicy):
    """A user's plain `torch.nn.Module`, with a critic of ours for PPO; see docs/learning.md."""

    def __init__(self, *arguments: Any, module: Callable[..., nn.Module], **keywords: Any) -> None:
        self._make_module = lambda: module(self.observation_space, self.action_space, **keywords)
        super().__init__(*arguments)

    def _make_network(self) -> nn.Module:
        inputs, width = spaces.flatdim(self.observation_space), _CRITIC_WIDTH
        self.critic = nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, 1))
        return self._make_module()

    def logits(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Return the module's unmasked logits and our critic's values, for arrays or tensors."""
        parts = {
            key: torch.as_tensor(observation[key], device=self.device).float()
            for key in sorted(observation)
        }
        logits, batch = self.network(parts), len(parts["power"])
        wanted = spaces.flatdim(self.action_space)
        if not isinstance(logits, Tensor) or len(logits) != batch or logits[0].numel() != wanted:
            found = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise InputError(f"the module returns {found}, not {wanted} logits for each of {batch}")
        return logits.reshape(batch, -1), self.critic(torch.cat(list(parts.values()), 1))


def sb3_logits(policy: Any, observations: Any) -> Tensor:
    """Return the unmasked logits of any SB3 policy with discrete actions, for dict observations."""
    if isinstance(policy, LogitPolicy):
        return policy.logits(observations)[0]
    distribution = policy.get_distribution(policy.obs_to_tensor(observations)[0])
    parts = getattr(distribution, "distributions", None) or distribution.distribution
    return torch.cat([part.logits for part in (parts if isinstance(parts, list) else [parts])], 1)
