"""The interface through which an `Agent` builds and runs any kind of policy on PyTorch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from iabgym.agents.common.checkpoint import Description
from iabgym.agents.common.layers import Logits
from iabgym.errors import InputError


class Architecture(ABC):
    """How the policy of one description is built and run. A kind must define `constructor`."""

    fits_any_size = True  # whether the weights suit networks of any size, without padding

    def __init__(self, description: Description) -> None:
        self.description = description

    @abstractmethod
    def constructor(self) -> partial[Any]:
        """Return the policy's torch class, with all the arguments that build it."""

    def logits(self, policy: Any, inputs: Any) -> torch.Tensor:
        """Return the unmasked logits of a batch, for imitation and for `group_ppo`."""
        return policy(on_device(policy, inputs))

    def numpy_logits(self, policy: Any, power_steps_db: Sequence[float]) -> Logits | None:
        """Return a function that computes `logits` faster on NumPy, or None if there is none."""
        return None

    def choose(self, policy: Any, observations: Any, masks: Any, sample: bool) -> np.ndarray:
        """Return an action for each of a batch of observations; see `Agent.choose`."""
        raise InputError("this policy reads no observations; use iabgym.agents.controller")


def on_device(policy: torch.nn.Module, array: Any) -> torch.Tensor:
    """Return the array as a tensor on the device that holds the policy's weights."""
    return torch.as_tensor(array, device=next(policy.parameters()).device)


def as_arrays(tensors: Mapping[str, torch.Tensor]) -> dict[str, np.ndarray]:
    """Return named tensors as NumPy arrays, with bfloat16 as float32."""
    exact = {k: v.float() if v.dtype is torch.bfloat16 else v for k, v in tensors.items()}
    return {key: value.numpy(force=True) for key, value in exact.items()}
