"""The module from which the SB3 archives of releases 0.2.0 to 0.4.0 load their `GraphPolicy`."""

from iabgym.agents.graph.policy import GraphPolicy

__all__ = ["GraphPolicy"]
