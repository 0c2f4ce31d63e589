"""The graph policy with fixed weights, on NumPy alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iabgym.agents.common.checkpoint import Description
from iabgym.agents.common.layers import Logits, NumpyLayers, Observations, check_shapes
from iabgym.agents.graph.features import build_graph, scale_totals
from iabgym.agents.graph.network import ROUNDS, WIDTH, forward, layer_sizes
from iabgym.errors import whole_number

_NETWORK = "network."  # starts the name of each of its tensors in the policy


class FrozenAgent:
    """A graph policy that decides as an `Agent` with these weights would, without loading torch."""

    fits_any_size = True

    def __init__(self, description: Description, weights: Mapping[str, np.ndarray]) -> None:
        self.description, arguments = description, description.policy.arguments
        width = whole_number("width", arguments.get("width", WIDTH))
        rounds = whole_number("rounds", arguments.get("rounds", ROUNDS), most=len(weights))
        weights = {key.removeprefix(_NETWORK): value for key, value in weights.items()}
        check_shapes(weights, layer_sizes(width, rounds))
        self._layers = NumpyLayers(weights, rounds)

    @property
    def env_settings(self) -> dict[str, Any]:
        return self.description.env_settings(padded=False)

    def edit_logits(self, power_steps_db: Sequence[float]) -> Logits:
        """Return a function from a batch of Edit observations with these steps to their logits.

        The logits are `[batch, action]`, and are not masked.
        """
        energy = self.description.objective == "energy"
        nr = bool(self.description.policy.arguments.get("nr"))

        def logits(observations: Observations) -> np.ndarray:
            graph = build_graph(observations, power_steps_db, energy, nr)
            share = self.description.radios / graph.radios.shape[1]
            if self.description.policy.scale_totals and share < 1:
                scale_totals(graph, share)
            return np.asarray(forward(self._layers, graph)[0])

        return logits
