"""What all kinds of policy share: the `Agent`, its checkpoint file, and layers to build from."""

from iabgym.plumbing.plugins import lazy_names

# SB3 archives of 0.1.0 name `iabgym.agents.policy.GraphPolicy`.
__getattr__ = lazy_names(__name__, {"GraphPolicy": "graph_policy"})
