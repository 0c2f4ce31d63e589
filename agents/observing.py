"""Planning ahead with an SB3 policy, which reads an environment's dict observations."""

from typing import Any

import numpy as np

from iabgym.agents.common.agent import Agent, agent_of, one_thread
from iabgym.agents.common.checkpoint import Checkpoint
from iabgym.agents.common.inventory import check_inventory
from iabgym.agents.episodes import Act
from iabgym.envs.codec import Codec
from iabgym.errors import InputError


def observing_actor(checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
    """Return the function that plays the policy's likeliest action for an observation."""
    agent = agent_of(checkpoint, policy_class)
    check_inventory(checkpoint, codec.briefing.network)
    check_spaces(agent, codec)

    @one_thread()
    def act(observation: Any) -> np.ndarray:
        batch = {key: part[None] for key, part in codec.parts(observation).items()}
        return np.asarray(agent.choose(batch, None, sample=False)[0])

    return act


def check_spaces(agent: Agent, codec: Codec) -> None:
    """Raise InputError unless the codec's environment has the spaces that the agent trained in."""
    description = agent.description
    if not codec.fits(description.sizes, description.report_hours, description.policy.actions):
        raise InputError(f"needs an environment with {agent.env_settings}")
