"""The kind `module:Class`: a user's SB3 policy, subclass of `GraphPolicy`, or plain module."""

from functools import partial
from typing import Any

from stable_baselines3.common.policies import BasePolicy
from torch.nn import Module

from iabgym.agents.common.checkpoint import Description
from iabgym.agents.common.logit_policy import ModulePolicy
from iabgym.agents.graph.policy import GraphArchitecture, is_graph_policy
from iabgym.errors import InputError
from iabgym.plumbing.plugins import load_object


class OwnClassArchitecture(GraphArchitecture):
    """The architecture of a class that the user names."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.fits_any_size = is_graph_policy(description.policy)

    def policy_class(self) -> Any:
        return load_object(self.description.policy.kind)

    def constructor(self) -> partial[Any]:
        named = super().constructor()
        parents = getattr(named.func, "__mro__", ())
        if Module not in parents or BasePolicy in parents:
            return named
        if self.description.policy.algorithm != "maskable-ppo":
            raise InputError("a plain torch module needs algorithm: maskable-ppo")
        return partial(ModulePolicy, *named.args, **named.keywords | {"module": named.func})
