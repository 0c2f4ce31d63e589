"""Measuring a policy on validation hours while it learns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iabgym.agents.common.agent import Agent, checkpoint_of
from iabgym.agents.controlling import actor_of, oracle_agent
from iabgym.agents.episodes import Act, play_episode
from iabgym.agents.solver.rollout import answer_each
from iabgym.agents.training.config import Training
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.envs import NetworkEnv
from iabgym.envs.subenv import codec_of
from iabgym.instance import Instance
from iabgym.intervals import t_half_width
from iabgym.reports import WEEK
from iabgym.routing import routed
from iabgym.scenarios import SPLITS, generate
from iabgym.scoring import score

_SEED = SPLITS["validation"][0]
_REFERENCE_MOVES = 5_000
_STRIDE = 37  # hours, so that a few of them cover day and night
_FIRST_HOUR = 7


class Validated(NamedTuple):
    """How a policy did on the validation hours.

    Attributes:
        missed: The share of the hours in which it does not meet the objective for every UE.
        gap: Its mean gap to `fast` in the other hours, or that of its total cost to the oracle's.
        half_width: Half of the 95% t interval of that mean, if it is one over several cities.
    """

    missed: float
    gap: float
    half_width: float | None = None


class Validator:
    """A measure of a policy's gap to `fast` or, when planning ahead, to the oracle.

    The network decides alone, without sampling or repair. Cities differ more than the hours of one
    city do, so each hour that is solved lies in a validation city of its own.
    """

    def __init__(self, config: Training, agent: Agent) -> None:
        assert config.validation
        self._config, self._agent, self._hours = config, agent, config.validation.hours
        self._city = _SEED if config.city is None else config.city

    def measure(self) -> Validated:
        """Return how the agent does with its present weights."""
        if self._config.ahead:
            return Validated(0.0, self._ahead_wh(self._actor) / (self._oracle_wh or 1) - 1)
        gaps = np.array([one for known in self._solved for one in self._gaps(known)], float)
        met = gaps[~np.isnan(gaps)]
        return Validated(
            missed=1 - len(met) / max(len(gaps), 1),
            gap=float(met.mean()) if len(met) else 0.0,
            half_width=t_half_width(met) if len(met) > 1 else None,
        )

    def _actor(self, env: NetworkEnv) -> Act:
        """Return the policy with its present weights, as its checkpoint would act in `env`."""
        return actor_of(checkpoint_of(self._agent), codec_of(env), self._config.policy.kind)

    @cached_property
    def _solved(self) -> list[dict[Instance, float]]:
        """For each scenario, the value of `fast` on each validation hour that has a nonzero one."""
        city, solved = self._config.city, []
        hours = [
            ((_FIRST_HOUR + _STRIDE * n) % WEEK, seed, seed if city is None else city)
            for n, seed in enumerate(SPLITS["validation"][: self._hours])
        ]
        for scenario in self._config.scenarios:
            instances = (generate(scenario, h, seed, city_seed=city) for h, seed, city in hours)
            values = {
                i: solve(i, "fast", self._config.objective, iterations=_REFERENCE_MOVES).value
                for i in instances
            }
            solved.append({instance: value for instance, value in values.items() if value})
        return list(filter(None, solved))

    def _gaps(self, known: dict[Instance, float]) -> list[float | None]:
        """Return the policy's gap to each known value, or None where it misses the objective."""
        objective, rng = self._config.objective, np.random.default_rng(0)
        powers_w, _ = answer_each(self._agent, list(known), np.zeros(len(known)), rng)
        gaps = []
        for (instance, best), power_w in zip(known.items(), powers_w, strict=True):
            plan = routed(instance, power_w[: len(instance.radios)], objective)
            gaps.append(gap(objective, score(instance, plan).value(objective), best))
        return gaps

    @cached_property
    def _envs(self) -> list[NetworkEnv]:
        place: dict[str, Any] = {"weeks": _SEED, "start_hour": _FIRST_HOUR, "reward": None}
        place["observation"] = "dict"  # the oracle needs it, and every policy can read it
        place |= {} if self._config.briefing else {"city": self._city}
        settings = map(self._config.env_settings, self._config.sources)
        return [NetworkEnv(**one | self._agent.env_settings | place) for one in settings]

    @cached_property
    def _oracle_wh(self) -> float:
        return self._ahead_wh(lambda env: oracle_agent(env, 0))

    def _ahead_wh(self, agent_of: Callable[[NetworkEnv], Act]) -> float:
        """Return an agent's total cost in Wh over the validation hours of all environments."""
        total_wh = 0.0
        for env in self._envs:
            observation, _ = env.reset(seed=0)
            for step in play_episode(env, agent_of(env), observation, self._hours):
                total_wh += step.info["cost_wh"]
        return total_wh
