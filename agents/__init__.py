"""Policies, demonstrations, imitation and RL. Each name loads its libraries on first use."""

from typing import TYPE_CHECKING

from iabgym.plumbing.plugins import lazy_names

if TYPE_CHECKING:
    from iabgym.agents.common.agent import Agent, load_agent
    from iabgym.agents.controlling import controller
    from iabgym.agents.graph.policy import GraphPolicy
    from iabgym.agents.sb3_models import sb3_agent
    from iabgym.agents.sleep.radio_envs import RadioVecEnv
    from iabgym.agents.training.labelling import Labelling, label
    from iabgym.agents.training.running import train
    from iabgym.agents.training.sb3 import SB3VecEnv

__all__ = [
    "Agent",
    "GraphPolicy",
    "Labelling",
    "RadioVecEnv",
    "SB3VecEnv",
    "controller",
    "label",
    "load_agent",
    "sb3_agent",
    "train",
]

__getattr__ = lazy_names(
    __name__,
    {
        "controller": "controlling",
        "Agent": "common.agent",
        "load_agent": "common.agent",
        "GraphPolicy": "graph.policy",
        "Labelling": "training.labelling",
        "label": "training.labelling",
        "RadioVecEnv": "sleep.radio_envs",
        "SB3VecEnv": "training.sb3",
        "sb3_agent": "sb3_models",
        "train": "training.running",
    },
)
