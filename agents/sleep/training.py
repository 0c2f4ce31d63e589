"""Training the sleep policy by SB3's MaskablePPO, with each radio as an environment."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Annotated, Any, ClassVar

from gymnasium import spaces
from pydantic import Field
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from iabgym.agents.common.agent import Agent, checkpoint_of
from iabgym.agents.common.architecture import Architecture
from iabgym.agents.sleep.radio_envs import RadioVecEnv
from iabgym.agents.sleeping import DEPTHS, WIDTH, episode_costs_w, policy_agent, sleep_controller
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import RLStage, Training
from iabgym.agents.training.sb3_training import learn
from iabgym.agents.training.trainer import RLMethod, Trainer
from iabgym.agents.training.validation import Validated
from iabgym.envs import SleepVectorEnv
from iabgym.envs.settings import Dynamics
from iabgym.envs.sleep.batch import ROW_SPACE
from iabgym.errors import InputError, located
from iabgym.records import Count, Positive
from iabgym.scenarios import SPLITS
from iabgym.slots.settings import SlotSettings

_HOURS_PER_CITY = 4


class SleepRL(RLStage):
    """The key `rl` of the sleep policy, for which a step is one radio's choice of a depth."""

    environment: dict[str, Any] = Field(default_factory=dict)  # arguments of Sleep-v0
    cities: Annotated[Count, Field(le=100_000)] = 200  # the first of the split `train`
    envs: Annotated[Count, Field(le=4096)] = 128  # networks
    radios: Annotated[Count, Field(le=100_000)] = 704  # SB3's environments
    learning_rate: Positive = 2e-3  # at the start; it falls to 0 as the budget is spent
    arguments: dict[str, Any] = Field(default_factory=dict)  # of PPO


class SleepArchitecture(Architecture):
    """SB3's perceptron with two hidden layers, from one radio's row to its depth."""

    def constructor(self) -> partial[Any]:
        def shape(width: int = WIDTH, depths: int = DEPTHS) -> tuple[int, int]:
            return width, depths

        width, depths = shape(**self.description.policy.arguments)
        return partial(
            MaskableActorCriticPolicy,
            ROW_SPACE,
            spaces.Discrete(depths),
            lambda _: 1e-3,
            net_arch=[width, width],
        )


def _envs(config: Training, count: int, **settings: Any) -> SleepVectorEnv:
    assert isinstance(config.rl, SleepRL)
    settings = config.rl.environment | {"scenario": config.scenarios[0]} | settings
    with located("rl.environment"):
        return SleepVectorEnv(count, threads=1, **settings)


def train_radios(config: Training, run: TrainingRun, update: Update) -> None:
    """Train the run's agent until the RL budget is spent."""
    stage = config.rl
    assert isinstance(stage, SleepRL)
    city = SPLITS["train"][: stage.cities] if config.city is None else config.city
    radios = RadioVecEnv(_envs(config, stage.envs, city=city), stage.radios)
    if radios.action_space != run.agent.policy.action_space:
        raise InputError("policy.arguments.depths must be the number of the environment's states")
    scaled = VecNormalize(radios, norm_obs=False, gamma=stage.arguments.get("gamma", 0.99))
    decay = {"learning_rate": lambda _: stage.learning_rate * max(1 - run.spent, 0.01)}
    learn(config, run, update, scaled, decay | stage.arguments)


class SleepTrainer(Trainer):
    """The sleep policy learns by RL alone, and is validated against the rule `deadline`."""

    rl_methods: ClassVar[Mapping[str, RLMethod]] = {"sb3": RLMethod(SleepRL, train_radios)}

    def check_config(self, config: Training) -> None:
        is_hourly = config.ahead or config.reward or config.dynamics != Dynamics()
        if is_hourly or len(config.scenarios) != 1 or config.objective != "energy":
            raise ValueError(
                "the sleep policy takes one scenario, and no ahead, objective, reward or dynamics"
            )

    def validator(self, config: Training, agent: Agent) -> Callable[[], Validated]:
        assert config.validation
        hours = config.validation.hours
        pool = SPLITS["validation"][: -(-hours // _HOURS_PER_CITY)]
        city = pool if config.city is None else config.city
        envs = _envs(config, hours, city=city, weeks="validation", late_j=SlotSettings().late_j)
        rule_w = cache(lambda: episode_costs_w(envs, sleep_controller("deadline", envs)).sum())

        def measure() -> Validated:
            policy = policy_agent(checkpoint_of(agent), envs.timing)
            return Validated(0, float(episode_costs_w(envs, policy).sum() / (rule_w() or 1) - 1))

        return measure
