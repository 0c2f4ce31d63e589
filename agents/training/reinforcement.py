"""PPO, MaskablePPO or SAC, from scratch or from the weights so far."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from iabgym.agents.policy.agent import ALGORITHMS, Agent
from iabgym.agents.training.config import Training
from iabgym.agents.training.journal import Journal
from iabgym.agents.training.sb3 import SB3VecEnv
from iabgym.envs import NetworkVectorEnv
from iabgym.errors import InputError
from iabgym.scenarios import SPLITS, build_city

_DEFAULTS: dict[str, dict[str, Any]] = {
    "maskable-ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 2, "gae_lambda": 0.9},
    "ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 4},
    "sac": {"buffer_size": 20_000},
}
_REWARD_SCALE = 5.0


class EarlyCredit(VecEnvWrapper):
    """Pays each edit what it adds to the hour's reward, so an hour's sum is as before.

    Where hours do not bear on each other, each also ends an episode, so that no action is
    credited with the luck of the next hour.
    """

    def __init__(self, envs: VecEnv, independent_hours: bool) -> None:
        super().__init__(envs)
        self._independent = independent_hours
        self._paid = np.zeros(envs.num_envs)

    def reset(self) -> Any:
        self._paid[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, _, ended, infos = self.venv.step_wait()
        worth = np.array([info["hour_reward"] for info in infos])
        committed = np.array([info["committed"] for info in infos])
        rewards, self._paid = worth - self._paid, np.where(committed, 0, worth)
        if self._independent:
            ended = committed
            for info in infos:
                info["TimeLimit.truncated"] = False
        return observations, (_REWARD_SCALE * rewards).astype(np.float32), ended, infos


class _Watch(BaseCallback):
    def __init__(self, config: Training, journal: Journal, update: Callable[[float], None]) -> None:
        super().__init__()
        assert config.rl
        self._stage, self._journal, self._update = config.rl, journal, update

    def _on_step(self) -> bool:
        journal = self._journal
        for info in self.locals["infos"]:
            if info["committed"]:
                self.logger.record_mean("hours/reward", info["hour_reward"])
                self.logger.record_mean("hours/all_served", float(info["cost"] == 0))
        spent = self._stage.spent(journal.steps, journal.seconds)
        journal.steps = self.num_timesteps
        journal.tick(getattr(self.model.policy, "optimizer", None))
        self._update(spent)
        return spent < 1


def _environments(config: Training, agent: Agent, seed: int) -> VecEnv:
    assert config.rl
    arguments = agent.env_settings | config.dynamics.model_dump() | {"start_hour": None}
    if len(config.scenarios) == 1:
        arguments |= {"scenario": config.scenarios[0], "city": "train"}
    else:  # one padded env, over days of several cities of each scenario
        rng, stay = np.random.default_rng(seed), arguments.pop("stay")
        arguments["instances"], arguments["hours"] = [], 24
        for scenario in config.scenarios * 6:
            if stay is not None:
                scenario = scenario.model_copy(
                    update={"ues": scenario.ues.model_copy(update={"stay": stay})}
                )
            city_seed, ue_seed = rng.integers(len(SPLITS["train"]), size=2).tolist()
            city, day = build_city(scenario, city_seed), int(rng.integers(7))
            arguments["instances"] += [city.instance(24 * day + h, ue_seed) for h in range(24)]
        arguments["pad_to"] = agent.sizes[:3]
    envs = SB3VecEnv(NetworkVectorEnv(config.rl.envs, threads=1, **arguments))
    return EarlyCredit(envs, independent_hours=not config.dynamics.wake_cost_wh)


def reinforce(config: Training, journal: Journal, update: Callable[[float], None]) -> None:
    assert config.rl
    agent, seed = journal.agent, (config.seed + journal.steps) % 2**32
    algorithm = config.policy.algorithm
    try:
        model = ALGORITHMS[algorithm](
            agent.policy_class,
            _environments(config, agent, seed),
            policy_kwargs=dict(agent.policy_kwargs),
            seed=seed,
            device="cpu",
            **_DEFAULTS[algorithm] | config.rl.arguments,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"rl.arguments: {error}") from None
    model.policy.load_state_dict(agent.policy.state_dict())
    agent.policy, model.num_timesteps = model.policy, journal.steps
    if hasattr(model.policy, "optimizer"):
        journal.restore(model.policy.optimizer)
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(journal.folder / "tensorboard"))]))
    model.learn(2**62, _Watch(config, journal, update), reset_num_timesteps=False)
    model.logger.dump(model.num_timesteps)
    model.logger.close()
    journal.save(None, done=True)
