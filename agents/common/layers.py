"""Named linear layers, for a forward pass that is written once and runs on NumPy and on torch."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from iabgym.errors import InputError

Array = Any  # NumPy's or torch's
Observations = dict[str, np.ndarray]  # a batch, part by part
Logits = Callable[[Observations], np.ndarray]


class Layers(Protocol):
    """The interface to a network's weights, and to the library (NumPy or torch) that runs them."""

    library: Any
    depth: Any  # rounds of messages

    def linear(self, name: str, inputs: Array) -> Array: ...

    def relu(self, inputs: Array) -> Array: ...


def mlp(layers: Layers, name: str, inputs: Array) -> Array:
    """Apply the two-layer perceptron of this name, with a ReLU between its layers."""
    return layers.linear(f"{name}.2", layers.relu(layers.linear(f"{name}.0", inputs)))


def check_shapes(weights: Mapping[str, np.ndarray], sizes: Mapping[str, tuple[int, int]]) -> None:
    """Raise InputError unless each layer has a weight and a bias of the right shape."""
    for name, (inputs, outputs) in sizes.items():
        for key, shape in ((f"{name}.weight", (outputs, inputs)), (f"{name}.bias", (outputs,))):
            if key not in weights or weights[key].shape != shape:
                raise InputError(f"the weights do not fit the policy: {key} should be {shape}")


class NumpyLayers:
    """The `Layers` that run on NumPy, from each layer's `weight` and `bias` as torch names them."""

    library: Any = np

    def __init__(self, weights: Mapping[str, np.ndarray], depth: int = 0) -> None:
        self.depth = depth
        self._weights = {key: np.array(w.T, np.float32, order="C") for key, w in weights.items()}

    def linear(self, name: str, inputs: np.ndarray) -> np.ndarray:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ self._weights[f"{name}.weight"]
        outputs += self._weights[f"{name}.bias"]
        return outputs.reshape(*inputs.shape[:-1], -1)

    def relu(self, inputs: np.ndarray) -> np.ndarray:
        return np.maximum(inputs, 0, out=inputs)
