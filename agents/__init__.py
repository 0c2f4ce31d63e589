"""Policies, demonstrations, imitation and RL. Each name loads its libraries on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iabgym.agents.agent import Agent, load_agent
    from iabgym.agents.labelling import Labelling, label
    from iabgym.agents.policy import GraphPolicy
    from iabgym.agents.sb3 import SB3VecEnv
    from iabgym.agents.training import train

__all__ = ["Agent", "GraphPolicy", "Labelling", "SB3VecEnv", "label", "load_agent", "train"]

_HOMES = {
    "Agent": "agent",
    "load_agent": "agent",
    "Labelling": "labelling",
    "label": "labelling",
    "GraphPolicy": "policy",
    "SB3VecEnv": "sb3",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
