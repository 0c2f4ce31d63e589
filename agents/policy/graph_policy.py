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
from torch import Tensor, nn

from iabgym.agents.policy.features import Graph, build_graph
from iabgym.agents.policy.network import ROUNDS, WIDTH, forward, layer_sizes, mlp
from iabgym.envs.layout import ObservationNotes
from iabgym.errors import InputError
from iabgym.scenarios.settings import Radios
from iabgym.scoring import Objective

_NEEDS_EDITS = "GraphPolicy needs an Edit environment with the dict observation"


class EditNetwork(nn.Module):
    """The layers of `network`, as a torch module."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.depth = rounds
        for name, (inputs, outputs) in layer_sizes(width, rounds).items():
            *path, last = name.split(".")
            owner: nn.Module = self
            for step in path:
                if not hasattr(owner, step):
                    owner.add_module(step, nn.Module())
                owner = owner.get_submodule(step)
            owner.add_module(last, nn.Linear(inputs, outputs))

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """The logits of every edit and then of the commit, and the state's value."""
        layers, device = _TorchLayers(self), next(self.parameters()).device
        tensors: Any = [torch.as_tensor(array, device=device) for array in graph]
        logits, summary = forward(layers, Graph(*tensors))
        # The value does not shape the trunk: a fresh critic would wreck cloned weights.
        return logits, mlp(layers, "value", summary.detach())


class _TorchLayers:
    library: Any = torch

    def __init__(self, network: EditNetwork) -> None:
        self._network, self.rounds = network, network.depth

    def linear(self, name: str, inputs: Tensor) -> Any:
        return self._network.get_submodule(name)(inputs)

    def relu(self, inputs: Tensor) -> Tensor:
        return inputs.relu()


class GraphPolicy(MaskableActorCriticPolicy):
    """A policy for MaskablePPO on the Edit environments, whose weights fit networks of any size.

    Args:
        objective: What the features describe. By default, the environment's.
        power_steps_db: The steps behind the levels. By default, the environment's.
        width: Of every hidden layer.
        rounds: Of messages between radios and receivers.

    The other arguments are SB3's. A subclass may replace `network` with any module from a `Graph`
    to logits and values.

    Raises:
        InputError: The spaces are not those of an Edit environment with these power steps.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        objective: Objective | None = None,
        power_steps_db: Sequence[float] | None = None,
        width: int = WIDTH,
        rounds: int = ROUNDS,
        **kwargs: Any,
    ) -> None:
        if "parent" not in getattr(observation_space, "spaces", ()):
            raise InputError(_NEEDS_EDITS)
        notes: ObservationNotes = getattr(observation_space, "iabgym", ObservationNotes())
        self.objective = objective or notes.get("objective", "energy")
        if power_steps_db is None:
            power_steps_db = notes.get("power_steps_db", Radios().power_steps_db)
        self.power_steps_db = tuple(power_steps_db)
        self._shape = {"width": width, "rounds": rounds}
        radios = observation_space["power"].shape[0]  # type: ignore[index]
        if action_space != spaces.Discrete(radios * (len(power_steps_db) + 1) + 1):
            raise InputError("GraphPolicy: pass the environment's power_steps_db in policy_kwargs")
        kwargs["features_extractor_class"] = CombinedExtractor  # SB3 insists on one; it is unused
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = EditNetwork(**self._shape)
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"objective": self.objective, "power_steps_db": self.power_steps_db}
        return super()._get_constructor_parameters() | self._shape | own

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """As in SB3, but for observations of any size. Also says whether they are a batch."""
        if not isinstance(observation, dict) or "parent" not in observation:
            raise InputError(f"{_NEEDS_EDITS}, such as iabgym/EnergyEdit-v0")
        tensors = {
            key: torch.as_tensor(np.atleast_2d(value), device=self.device)
            for key, value in observation.items()
        }
        return tensors, np.ndim(observation["parent"]) > 1

    def logits(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Unmasked logits and values for a batch of observations, arrays or tensors."""
        arrays = {
            k: v.cpu().numpy() if isinstance(v, Tensor) else v for k, v in observation.items()
        }
        graph = build_graph(arrays, self.power_steps_db, self.objective == "energy")
        logits, values = self.network(graph)
        return logits, values

    def _choose(self, obs: Any, masks: Any) -> tuple[MaskableCategoricalDistribution, Tensor]:
        logits, values = self.logits(obs)
        if masks is not None:
            allowed = torch.as_tensor(masks, dtype=torch.bool, device=logits.device)
            logits = logits.masked_fill(~allowed.reshape(logits.shape), -1e8)
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits), values

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values, and the actions' log probabilities."""
        distribution, values = self._choose(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the log probabilities of `actions`, and entropies."""
        distribution, values = self._choose(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(
        self, obs: Any, action_masks: Any = None
    ) -> MaskableCategoricalDistribution:
        """Over the edits and the commit."""
        return self._choose(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's value of each observation."""
        return self.logits(obs)[1]
