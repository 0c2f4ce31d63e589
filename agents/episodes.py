"""The loop in which an agent plays an episode of a single environment."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from iabgym.cost import hour_cost_wh
from iabgym.envs import NetworkEnv
from iabgym.envs.subenv import view_of
from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.plumbing.clock import now
from iabgym.scoring import Score, score

Act = Callable[[Any], Any]  # from an observation to an action


class Step(NamedTuple):
    """One step of an episode."""

    observation: Any
    action: Any
    decision_s: float  # that the agent took to choose the action
    reward: float
    next_observation: Any
    info: dict[str, Any]


class ScoredHour(NamedTuple):
    """One played hour of `EnergyAhead-v0`: its instance and plan, with their score and cost."""

    instance: Instance
    plan: Plan
    score: Score
    cost_wh: float


def play_episode(
    env: NetworkEnv, act: Act, observation: Any, hours: int | None = None
) -> Iterator[Step]:
    """Play from `observation` on, and yield each step before the next action is asked for.

    It stops once `hours` hours are committed or, by default, when the episode ends.
    """
    played, ended = 0, False
    while not ended if hours is None else played < hours:
        began = now()
        action = act(observation)
        decision_s = now() - began
        next_observation, reward, _, ended, info = env.step(action)
        yield Step(observation, action, decision_s, reward, next_observation, info)
        observation, played = next_observation, played + info["committed"]


def scored_hour(env: NetworkEnv, step: Step) -> ScoredHour:
    """Score the hour that the environment's latest step has played, and work out its cost."""
    played, settings = env.last_hour, view_of(env).simulator.settings
    assert played
    judged = score(*played)
    cost_wh = hour_cost_wh(
        judged.awake_power_w,
        step.info["woken_radios"],
        judged.unserved_ues,
        wake_cost_wh=settings.wake_cost_wh,
        unserved_wh=settings.unserved_wh,
    )
    return ScoredHour(*played, judged, cost_wh)
