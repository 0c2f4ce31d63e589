"""The Gymnasium environments. Make them with `gymnasium.make` or `gymnasium.make_vec`."""

from typing import Any

import gymnasium

from iabgym.envs.radios.columns import EDGE_COLUMNS, RADIO_COLUMNS
from iabgym.envs.scalar import NetworkEnv
from iabgym.envs.sleep.env import SleepEnv, SleepVectorEnv
from iabgym.envs.vector import NetworkVectorEnv
from iabgym.errors import needs_extra, unknown
from iabgym.slots.columns import SLEEP_COLUMNS

__all__ = [
    "EDGE_COLUMNS",
    "RADIO_COLUMNS",
    "SLEEP_COLUMNS",
    "NetworkEnv",
    "NetworkVectorEnv",
    "SleepEnv",
    "SleepVectorEnv",
    "parallel_env",
]

_BY_SITE = [f"iabgym/{name}-v0" for name in ("EnergyAhead", "Energy", "Throughput", "Sleep")]


def parallel_env(env_id: str = "iabgym/EnergyAhead-v0", **settings: Any) -> Any:
    """Return a PettingZoo environment in which each site sets its own radios.

    The reward is shared, except in `Sleep-v0`, where a site gets the sum of its own radios'
    rewards.

    Args:
        env_id: The Gymnasium environment whose task it poses. It cannot be an Edit environment.
        settings: That environment's arguments, except for graph observations. With
            `pad_sites=True`, all agents get the spaces of the site with the most radios.

    Returns:
        A `ParallelEnv` whose agents are named by the sites' ids.

    Raises:
        InputError: The id or a setting is wrong, or the `pettingzoo` extra is not installed.
    """
    if env_id not in _BY_SITE:
        raise unknown("environment", env_id, _BY_SITE)
    with needs_extra("pettingzoo", "an agent for each site"):
        from iabgym.envs.by_site import SiteEnv
        from iabgym.envs.sleep.by_site import SleepSiteEnv
    kind = SleepSiteEnv if env_id == "iabgym/Sleep-v0" else SiteEnv
    return kind(**gymnasium.spec(env_id).kwargs | settings)
