"""The kind `module:Class`: a user's SB3 policy, subclass of `GraphPolicy`, or plain module."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from iabgym.agents.graph.kind import GraphKind
from iabgym.agents.observing import ObservingKind
from iabgym.errors import InputError
from iabgym.plumbing.plugins import load_object

if TYPE_CHECKING:
    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Description, PolicySpec


class OwnClassKind(ObservingKind):
    """The kind of a class that the user names, and which is imported only to build the policy."""

    def policy_class(self, spec: PolicySpec) -> Any:
        return load_object(spec.kind)

    def constructor(self, description: Description) -> partial[Any]:
        from stable_baselines3.common.policies import BasePolicy
        from torch.nn import Module

        from iabgym.agents.common.logit_policy import ModulePolicy

        named = super().constructor(description)
        parents = getattr(named.func, "__mro__", ())
        if Module not in parents or BasePolicy in parents:
            return named
        if description.policy.algorithm != "maskable-ppo":
            raise InputError("a plain torch module needs algorithm: maskable-ppo")
        return partial(ModulePolicy, *named.args, **named.keywords | {"module": named.func})

    def fits_any_size(self, spec: PolicySpec) -> bool:
        from iabgym.agents.graph.policy import GraphPolicy

        return GraphPolicy in getattr(self.policy_class(spec), "__mro__", ())

    def can_freeze(self, agent: Agent) -> bool:
        return GraphKind().can_freeze(agent)
