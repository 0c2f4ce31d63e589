"""What a policy is: its features, its network and its checkpoint file."""

from iabgym.plumbing.plugins import lazy_names

# SB3 archives of 0.1.0 name `iabgym.agents.policy.GraphPolicy`.
__getattr__ = lazy_names(__name__, {"GraphPolicy": "graph_policy"})
