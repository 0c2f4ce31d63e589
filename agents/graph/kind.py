"""The kind `graph`, which trains on torch and solves on NumPy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iabgym.agents.observing import ObservingKind

if TYPE_CHECKING:
    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Checkpoint, PolicySpec
    from iabgym.agents.graph.frozen import FrozenAgent


class GraphKind(ObservingKind):
    """The kind of `GraphPolicy`, for the Edit environments and networks of any size."""

    def check_spec(self, spec: PolicySpec) -> None:
        if (spec.algorithm, spec.actions) != ("maskable-ppo", "edit"):
            raise ValueError("the graph policy needs algorithm: maskable-ppo and actions: edit")

    def policy_class(self, spec: PolicySpec) -> Any:
        from iabgym.agents.graph.policy import GraphPolicy

        return GraphPolicy

    def fits_any_size(self, spec: PolicySpec) -> bool:
        return True

    def frozen(self, checkpoint: Checkpoint) -> FrozenAgent:
        from iabgym.agents.graph.frozen import FrozenAgent

        return FrozenAgent(checkpoint.description, checkpoint.weights)

    def can_freeze(self, agent: Agent) -> bool:
        from iabgym.agents.graph.policy import EditNetwork, GraphPolicy

        return type(agent.policy) is GraphPolicy and type(agent.policy.network) is EditNetwork
