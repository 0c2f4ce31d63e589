"""The `pooled` policy: a multilayer perceptron from the pooled observation to each radio's level.

Each radio has two heads: whether it is awake, and its power step if so. What is learnt about
waking a radio then holds for all its steps.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from iabgym.agents.common.architecture import Architecture
from iabgym.envs.pooling import BY_RADIO, OVERALL, from_reports
from iabgym.errors import whole_number

_MOST_WIDTH = 4096
_FIRST_AWAKE_LOGIT = 1.0  # a new network that mostly sleeps would serve nobody, and learn nothing
_FIRST_SCALE = 0.01  # of the last layer, so that a new network explores alike in all hours


class PooledPolicy(nn.Module):
    """The perceptron as a torch module, for so many radios and levels of power.

    With `reports=False` it sees only the clock, the expected load and its own powers: that is its
    ablation.
    """

    used: Tensor

    def __init__(self, radios: int, levels: int, width: int = 128, reports: bool = True) -> None:
        super().__init__()
        self._radios = radios
        width = whole_number("width", width, least=1, most=_MOST_WIDTH)
        used = torch.as_tensor(bool(reports) | ~from_reports(self._radios))
        self.register_buffer("used", used, persistent=False)
        self.layers = nn.Sequential(
            nn.Linear(len(used), width),
            nn.LayerNorm(width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.LayerNorm(width),
            nn.ReLU(),
            heads := nn.Linear(width, self._radios * levels),
        )
        # Shared by all radios: from a radio's own entries straight to its heads.
        self.own = nn.Linear(len(BY_RADIO), levels)
        with torch.no_grad():
            for weights in (*heads.parameters(), *self.own.parameters()):
                weights.mul_(_FIRST_SCALE)
            self.own.bias[0] = _FIRST_AWAKE_LOGIT

    def forward(self, pooled: Tensor) -> Tensor:
        """Return the log-probability of each radio's levels, as `[env, radio * levels + level]`."""
        inputs = pooled * self.used
        # The square root spreads out small shares and light loads.
        inputs = torch.cat([2 * inputs[:, :4] - 1, inputs[:, 4:].sqrt()], 1)
        by_radio = inputs[:, len(OVERALL) :].reshape(len(inputs), -1, self._radios)
        heads = self.layers(inputs).reshape(len(inputs), -1, self._radios)
        heads = heads + self.own.weight @ by_radio + self.own.bias[:, None]
        awake, steps = heads[:, :1], heads[:, 1:].log_softmax(1)
        asleep = nn.functional.logsigmoid(-awake)
        return torch.cat([asleep, asleep + awake + steps], 1).transpose(1, 2).flatten(1)


class PooledArchitecture(Architecture):
    """The architecture of `PooledPolicy`, whose weights fit only the radios of its training."""

    fits_any_size = False

    def constructor(self) -> partial[Any]:
        sizes, arguments = self.description.sizes, self.description.policy.arguments
        return partial(PooledPolicy, sizes.radios, sizes.levels, **arguments)

    def choose(self, policy: Any, observations: Any, masks: Any, sample: bool) -> np.ndarray:
        """Return levels `[env, radio]`, sampled or else greedy.

        The greedy choice first decides between asleep and awake, and then takes the likeliest step.
        """
        log_p = self.logits(policy, observations).unflatten(1, (self.description.radios, -1))
        if sample:
            return torch.distributions.Categorical(logits=log_p).sample().numpy(force=True)
        is_awake = log_p[..., 0].exp() < 0.5
        return (is_awake * (1 + log_p[..., 1:].argmax(-1))).numpy(force=True)
