"""The GNN as a Stable-Baselines3 policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from iabgym.agents.common.architecture import as_arrays
from iabgym.agents.common.checkpoint import PolicySpec
from iabgym.agents.common.layers import Logits, mlp
from iabgym.agents.common.logit_policy import LogitPolicy
from iabgym.agents.common.sb3_architecture import SB3Architecture
from iabgym.agents.common.torch_layers import TorchNetwork
from iabgym.agents.graph.features import Graph, build_graph
from iabgym.agents.graph.frozen import FrozenAgent
from iabgym.agents.graph.network import ROUNDS, WIDTH, forward, layer_sizes
from iabgym.agents.kinds import kind_named, load_part
from iabgym.envs.layout import ObservationNotes
from iabgym.errors import InputError
from iabgym.plumbing.plugins import load_object
from iabgym.scenarios.settings import Radios
from iabgym.scoring import Objective

_NEEDS_EDITS = "GraphPolicy needs an Edit environment with the dict observation"
# Among 150 equal edits a new network would hardly ever commit, and RL would see only crowded plans.
_FIRST_COMMIT_SCORE = 1.7


class EditNetwork(TorchNetwork):
    """The layers of `network`, as a torch module."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__(layer_sizes(width, rounds))
        self.depth = rounds
        nn.init.constant_(self.get_parameter("commit_score.2.bias"), _FIRST_COMMIT_SCORE)

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """Return the logits of every edit and then of the commit, and each state's value."""
        device = next(self.parameters()).device
        tensors: Any = [torch.as_tensor(array, device=device) for array in graph]
        logits, summary = forward(self, Graph(*tensors))
        # The value does not shape the trunk: a fresh critic would wreck cloned weights.
        return logits, mlp(self, "value", summary.detach())


class GraphPolicy(LogitPolicy):
    """A graph neural network for MaskablePPO on the Edit environments, for networks of any size.

    A subclass may replace `network` with any module from a `Graph` to logits and values.

    Args:
        observation_space: The dict observation space of an Edit environment, which SB3 passes.
        action_space: That environment's action space, which SB3 passes.
        lr_schedule: The learning rate's schedule, which SB3 passes.
        objective: What the features describe. By default, the environment's.
        power_steps_db: The power steps, in dB relative to full power. By default, the
            environment's.
        width: The size of each node's hidden state.
        rounds: The number of rounds of message passing between radios and receivers.
        nr: Whether the features assume the rates and power model of the NR scenarios. By
            default, they do if the environment has that equipment.
        kwargs: Passed on to SB3's `MaskableActorCriticPolicy`.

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
        nr: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if "parent" not in getattr(observation_space, "spaces", ()):
            raise InputError(_NEEDS_EDITS)
        notes: ObservationNotes = getattr(observation_space, "iabgym", ObservationNotes())
        self.objective = objective or notes.get("objective", "energy")
        if power_steps_db is None:
            power_steps_db = notes.get("power_steps_db", Radios().power_steps_db)
        self.power_steps_db = tuple(power_steps_db)
        self.nr = notes.get("nr", False) if nr is None else bool(nr)
        self._shape = {"width": width, "rounds": rounds}
        radios = observation_space["power"].shape[0]  # type: ignore[index]
        if action_space != spaces.Discrete(radios * (len(power_steps_db) + 1) + 1):
            raise InputError("GraphPolicy: pass the environment's power_steps_db in policy_kwargs")
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _make_network(self) -> nn.Module:
        return EditNetwork(**self._shape)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        settings = {
            "objective": self.objective,
            "power_steps_db": self.power_steps_db,
            "nr": self.nr,
        }
        return super()._get_constructor_parameters() | self._shape | settings

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """Convert observations to tensors as SB3 does, but for a network of any size.

        Args:
            observation: One dict observation of an Edit environment, or a batch of them.

        Returns:
            A dict of tensors with a leading batch axis, and whether the input was a batch.

        Raises:
            InputError: It is not the dict observation of an Edit environment.
        """
        if not isinstance(observation, dict) or "parent" not in observation:
            raise InputError(f"{_NEEDS_EDITS}, such as iabgym/EnergyEdit-v0")
        tensors = {
            key: torch.as_tensor(np.atleast_2d(value), device=self.device)
            for key, value in observation.items()
        }
        return tensors, np.ndim(observation["parent"]) > 1

    def logits(self, observation: Any) -> tuple[Tensor, Tensor]:
        """Return the unmasked logits and the critic's values for a batch of observations.

        Args:
            observation: A batch of dict observations, as arrays or tensors.

        Returns:
            The logits `[batch, action]` and the values `[batch, 1]`. The actions are the edits,
                numbered `radio * levels + level`, and then the commit.
        """
        arrays = {
            k: v.cpu().numpy() if isinstance(v, Tensor) else v for k, v in observation.items()
        }
        graph = build_graph(arrays, self.power_steps_db, self.objective == "energy", self.nr)
        logits, values = self.network(graph)
        return logits, values


class GraphArchitecture(SB3Architecture):
    """The architecture of `GraphPolicy`, for the Edit environments and networks of any size."""

    fits_any_size = True

    def policy_class(self) -> Any:
        return GraphPolicy

    def numpy_logits(self, policy: Any, power_steps_db: Sequence[float]) -> Logits | None:
        if type(policy) is not GraphPolicy or type(policy.network) is not EditNetwork:
            return None  # a user has changed it
        frozen = FrozenAgent(self.description, as_arrays(policy.state_dict()))
        return frozen.edit_logits(power_steps_db)


def is_graph_policy(spec: PolicySpec) -> bool:
    """Return whether the policy is a `GraphPolicy`: ours, or a user's subclass of it."""
    if spec.is_own_class:
        return GraphPolicy in getattr(load_object(spec.kind), "__mro__", ())
    return load_part(kind_named(spec.kind).architecture) is GraphArchitecture
