"""The Gymnasium environments. Make them with `gymnasium.make` or `gymnasium.make_vec`."""

from iabgym.envs.scalar import NetworkEnv
from iabgym.envs.vector import NetworkVectorEnv

__all__ = ["NetworkEnv", "NetworkVectorEnv"]
