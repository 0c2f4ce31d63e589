"""The `Layers` that run on torch, for training."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn


class TorchNetwork(nn.Module):
    """Linear layers by name, for a forward pass that NumPy can run too; see `layers.Layers`."""

    library: Any = torch

    def __init__(self, sizes: Mapping[str, tuple[int, int]]) -> None:
        super().__init__()
        for name, (inputs, outputs) in sizes.items():
            *path, last = name.split(".")
            owner: nn.Module = self
            for step in path:
                if not hasattr(owner, step):
                    owner.add_module(step, nn.Module())
                owner = owner.get_submodule(step)
            owner.add_module(last, nn.Linear(inputs, outputs))

    def linear(self, name: str, inputs: Tensor) -> Any:
        return self.get_submodule(name)(inputs)

    def relu(self, inputs: Tensor) -> Tensor:
        return inputs.relu()
