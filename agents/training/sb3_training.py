"""Stable-Baselines3's PPO, MaskablePPO or SAC, from scratch or from the weights so far."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from iabgym.agents.common.agent import Agent
from iabgym.agents.common.logit_policy import ALGORITHMS
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Training
from iabgym.agents.training.sb3 import SB3VecEnv
from iabgym.envs import NetworkVectorEnv
from iabgym.envs.settings import EnvSettings
from iabgym.errors import InputError
from iabgym.records import parse

_DEFAULTS: dict[str, dict[str, Any]] = {
    "maskable-ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 2, "gae_lambda": 0.9},
    "ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 4},
    "sac": {"buffer_size": 20_000},
}


class Shaped(VecEnvWrapper):
    """A wrapper that shapes rewards and episodes for training, as `config.rl` sets it.

    With `early_credit`, each edit is rewarded with its change to the hour's reward, which leaves an
    hour's sum as it was. With `hours_apart`, each hour ends an episode, so that no action is
    credited with the next hour's random outcome.
    """

    def __init__(self, envs: VecEnv, config: Training, settings: EnvSettings) -> None:
        super().__init__(envs)
        self._stage, self._apart = config.reinforcement, config.hours_apart
        self._hour_reward = settings.hour_reward
        self._paid = np.zeros(envs.num_envs)

    def reset(self) -> Any:
        self._paid[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        committed = np.array([info["committed"] for info in infos])
        if self._stage.early_credit:
            hour_rewards = np.array([self._hour_reward(info) for info in infos])
            rewards, self._paid = hour_rewards - self._paid, np.where(committed, 0, hour_rewards)
        if self._apart:
            ended = committed
            for info in infos:
                info["TimeLimit.truncated"] = False
        return observations, (self._stage.reward_scale * rewards).astype(np.float32), ended, infos


class _Joined(VecEnvWrapper):
    """Several vector environments of the same size and spaces, joined into one."""

    def __init__(self, parts: list[SB3VecEnv]) -> None:
        self._parts = parts
        super().__init__(parts[0])
        self.num_envs = sum(part.num_envs for part in parts)

    def seed(self, seed: int | None = None) -> Any:
        seeds = (part.seed((seed or 0) + n * part.num_envs) for n, part in enumerate(self._parts))
        return [*chain(*seeds)]

    def reset(self) -> Any:
        return _stacked([part.reset() for part in self._parts])

    def step_async(self, actions: np.ndarray) -> None:
        for part, its_actions in zip(self._parts, np.split(actions, len(self._parts)), strict=True):
            part.step_async(its_actions)

    def step_wait(self) -> Any:
        seen, rewards, ended, infos = zip(*(part.step_wait() for part in self._parts), strict=True)
        return _stacked(seen), np.concatenate(rewards), np.concatenate(ended), [*chain(*infos)]

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        return [*chain(*(part.env_method(method_name, *args, **kwargs) for part in self._parts))]


def _stacked(observations: Sequence[Any]) -> dict[str, np.ndarray]:
    return {key: np.concatenate([part[key] for part in observations]) for key in observations[0]}


class _Watch(BaseCallback):
    """A callback that logs, validates and saves, and stops SB3 when the budget is spent."""

    def __init__(self, run: TrainingRun, update: Update) -> None:
        super().__init__()
        self._run, self._update = run, update

    def _on_step(self) -> bool:
        run = self._run
        for info in self.locals["infos"]:
            if info.get("committed"):
                self.logger.record_mean("hours/reward", info["hour_reward"])
                self.logger.record_mean("hours/all_served", float(info["cost"] == 0))
        spent = run.spent
        run.steps = self.num_timesteps
        run.tick(getattr(self.model.policy, "optimizer", None))
        self._update(spent)
        return spent < 1


def _environments(config: Training, agent: Agent) -> VecEnv:
    """Return the vector environment to train in, with equally many sub-environments per scenario.

    Each episode has a new city unless one is set.
    """
    each = -(-config.reinforcement.envs // len(config.scenarios))
    padding = {"pad_to": agent.sizes[:3]}
    settings = [config.env_settings(one) | agent.env_settings | padding for one in config.scenarios]
    parts = [SB3VecEnv(NetworkVectorEnv(each, threads=1, **one)) for one in settings]
    joined = parts[0] if len(parts) == 1 else _Joined(parts)
    return Shaped(joined, config, parse(EnvSettings, settings[0]))


def reinforce(config: Training, run: TrainingRun, update: Update) -> None:
    """Train the run's agent with the config's SB3 algorithm, until the RL budget is spent."""
    arguments = _DEFAULTS[config.policy.algorithm] | config.reinforcement.arguments
    learn(config, run, update, _environments(config, run.agent), arguments)


def learn(
    config: Training, run: TrainingRun, update: Update, envs: VecEnv, arguments: dict[str, Any]
) -> None:
    """Run the config's SB3 algorithm with these arguments in `envs`, from the agent's weights."""
    agent, seed = run.agent, (config.seed + run.steps) % 2**32
    algorithm = config.policy.algorithm
    try:
        model = ALGORITHMS[algorithm](
            agent.policy_class,
            envs,
            policy_kwargs=dict(agent.policy_kwargs),
            seed=seed,
            device=next(agent.policy.parameters()).device,
            **arguments,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"rl.arguments: {error}") from None
    model.policy.load_state_dict(agent.policy.state_dict())
    agent.policy, model.num_timesteps = model.policy, run.steps
    if hasattr(model.policy, "optimizer"):
        run.restore(model.policy.optimizer)
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder / "tensorboard"))]))
    model.learn(2**62, _Watch(run, update), reset_num_timesteps=False)
    model.logger.dump(model.num_timesteps)
    model.logger.close()
    run.save(getattr(model.policy, "optimizer", None), done=True)
