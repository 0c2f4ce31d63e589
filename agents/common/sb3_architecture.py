"""The architecture of policies that map observations to actions as Stable-Baselines3's do."""

from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from iabgym.agents.common.architecture import Architecture
from iabgym.agents.common.logit_policy import ALGORITHMS, sb3_logits
from iabgym.envs.layout import action_space


class SB3Architecture(Architecture):
    """An SB3 policy. Unless `policy_class` is overridden, it is the algorithm's own perceptron."""

    fits_any_size = False

    def policy_class(self) -> Any:
        """Return the policy's class, whose constructor starts with SB3's three arguments."""
        return ALGORITHMS[self.description.policy.algorithm].policy_aliases["MultiInputPolicy"]

    def constructor(self) -> partial[Any]:
        description, spec = self.description, self.description.policy
        spaces = description.layout.space("dict"), action_space(description.sizes, spec.actions)
        arguments = dict(spec.arguments)
        if self.fits_any_size:
            arguments |= description.model_dump(include={"objective", "power_steps_db"})
        return partial(self.policy_class(), *spaces, lambda _: 1e-3, **arguments)

    def logits(self, policy: Any, inputs: Any) -> Tensor:
        if isinstance(inputs, np.ndarray):
            inputs = self.description.layout.parts(inputs)
        return sb3_logits(policy, inputs)

    def choose(self, policy: Any, observations: Any, masks: Any, sample: bool) -> np.ndarray:
        takes_masks = self.description.policy.algorithm == "maskable-ppo"
        extra = {"action_masks": masks} if takes_masks else {}
        return np.asarray(policy.predict(observations, deterministic=not sample, **extra)[0])
