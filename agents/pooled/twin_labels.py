"""What a policy imitates in a twin: pooled observations, each with a controller's levels."""

import numpy as np

from iabgym.agents.controlling import controller
from iabgym.agents.episodes import play_episode
from iabgym.agents.policy.agent import Agent
from iabgym.agents.training.config import Training
from iabgym.envs import NetworkEnv
from iabgym.envs.pooling import pooled_from
from iabgym.envs.subenv import view_of
from iabgym.plumbing.progress import progress_bar


def taught_in_twin(config: Training, agent: Agent, progress: bool) -> tuple[np.ndarray, np.ndarray]:
    """Let the expert of `config.labels` play the twin; return its observations and actions.

    The observations are pooled, as `[hour, entry]`, and the actions are levels `[hour, radio]`. It
    plays in this process, so that the final comparison need not prepare the expert again.
    """
    labels = config.labels
    assert labels
    settings = config.env_settings(config.sources[0]) | agent.env_settings
    env = NetworkEnv(**settings | {"observation": "flat", "weeks": labels.split})
    name, options = labels.as_controller
    teach, layout = controller(name, env, **options), view_of(env).simulator.layout
    observations, actions = [], []
    with progress_bar("labelling", labels.episodes, progress) as update:
        for episode in range(labels.episodes):
            observation, _ = env.reset(seed=None if episode else config.seed)
            for step in play_episode(env, teach, observation, labels.hours):
                observations.append(pooled_from(layout, step.observation))
                actions.append(step.action)
            update(episode + 1)
    return np.array(observations), np.array(actions)
