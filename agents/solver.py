"""The `policy` solver: a network's answer, or the best of its samples after a repair."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from iabgym.agents.agent import Agent, cached_agent
from iabgym.agents.config import SHIPPED
from iabgym.agents.rollout import answer, one_thread
from iabgym.baselines import Run
from iabgym.coverage import link_rates, quiet_rates, reached
from iabgym.envs import state as s
from iabgym.envs.simulator import Simulator
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.kernels.evaluate import AWAKE_W, DISCONNECTED, MIN_RATE, UNSERVED, evaluate_plan
from iabgym.kernels.jit import now
from iabgym.kernels.router import route_powers
from iabgym.plan import Plan, from_arrays, without_idle_radios
from iabgym.records import Count
from iabgym.scoring import Objective

Mode = Literal["default", "network"]

SAMPLES = {"energy": 4, "throughput": 64}
_MOST_PAIRS = 800_000  # radios x receivers over all samples, unless their number is given
_REPAIRED = 3  # samples, when none serves everyone


def policy(
    run: Run,
    *,
    checkpoint: str | Path = SHIPPED,
    mode: Mode = "default",
    samples: Annotated[Count, Field(le=64)] | None = None,
    policy_class: str | None = None,
) -> Plan:
    """`network` plays the likeliest action as it is. `default` takes the best of `samples`."""
    agent = cached_agent(checkpoint, run.objective, policy_class)
    if agent.description.objective != run.objective:
        raise InputError(f"{checkpoint}: trained for {agent.description.objective}")
    return _decide(agent, run, mode, samples)


def _without_wake_cost(instance: Instance) -> tuple[Instance, np.ndarray]:
    """A solver is told of a wake-up cost by a higher `idle_w` on some radios. Split it off."""
    net = instance._network
    extra_w = net.idle_w - net.sleep_w - (net.idle_w - net.sleep_w).min()
    extra_w[extra_w < 1e-9] = 0
    if not extra_w.any():
        return instance, extra_w
    radios = tuple(
        radio.model_copy(update={"idle_w": radio.idle_w - watts})
        for radio, watts in zip(instance.radios, extra_w.tolist(), strict=True)
    )
    return replace(instance, radios=radios), extra_w


def _decide(agent: Agent, run: Run, mode: Mode, samples: int | None) -> Plan:
    instance, objective, deadline = run.instance, run.objective, now() + run.remaining_s
    if not instance.ues and mode == "default":
        return Plan()
    affordable = max(_MOST_PAIRS // instance.gain_db.size, 1)
    count = 1 if mode == "network" else samples or min(SAMPLES[objective], affordable)
    instance, wake_wh = _without_wake_cost(instance)
    last_w = instance.levels_w[:, -1] * (wake_wh == 0)
    arguments = agent.env_settings | {"instances": [instance], "wake_cost_wh": wake_wh.max()}
    simulator = Simulator(count, arguments)
    if agent.fits_any_size and agent.policy.power_steps_db != instance.power_steps_db:
        agent = copy.copy(agent)
        agent.policy = copy.copy(agent.policy)
        agent.policy.power_steps_db = instance.power_steps_db
    elif simulator.source.sizes.levels != agent.sizes.levels and not agent.fits_any_size:
        raise InputError("the instance has another number of power steps than the policy")
    members, radios = simulator.members, len(instance.radios)
    members.committed_w[:, :radios] = last_w
    members.power_w[:] = simulator.levels_w[..., simulator.rules.opening_level]
    members.clock[:, s.COMMAND], members.clock[:, s.HOURS_LEFT] = s.JUMP, 1
    noise = np.minimum(np.arange(count), 1.0)  # the first is the likeliest answer
    with one_thread():
        rng = np.random.default_rng(run.seed)
        powers_w, _ = answer(
            agent, simulator, simulator.advance(), noise, rng, same_hour=True, deadline=deadline
        )
    judge = _Judge(instance, objective, wake_wh)
    if mode == "network":
        return judge.plan(powers_w[0, :radios])
    distinct = {row.tobytes(): row for row in np.ascontiguousarray(powers_w[:, :radios])}
    ranked = sorted(distinct.values(), key=judge.rank)
    if judge.rank(ranked[0])[0]:
        ranked = sorted((judge.repair(w, deadline) for w in ranked[:_REPAIRED]), key=judge.rank)
    return without_idle_radios(judge.plan(ranked[0]))


class _Judge:
    def __init__(self, instance: Instance, objective: Objective, wake_wh: np.ndarray) -> None:
        self.instance, self.net, self.wake_wh = instance, instance._network, wake_wh
        self.energy = objective == "energy"

    def plan(self, power_w: np.ndarray) -> Plan:
        power_w = np.ascontiguousarray(power_w)
        return from_arrays(self.instance, power_w, route_powers(self.net, power_w, self.energy))

    def rank(self, power_w: np.ndarray) -> tuple[float, float]:
        """UEs left out, then the cost with idle radios asleep."""
        parent = route_powers(self.net, power_w, self.energy)
        used = np.zeros(len(power_w))
        used[parent[parent >= 0]] = 1
        totals = evaluate_plan(self.net, power_w * used, parent).totals
        if self.energy:
            return totals[UNSERVED], totals[AWAKE_W] + used @ self.wake_wh
        return totals[DISCONNECTED], -totals[MIN_RATE]

    def repair(self, power_w: np.ndarray, deadline: float) -> np.ndarray:
        """Turn radios up to full power, one at a time, until everyone is served.

        Next is the radio that serves the most. Where none helps alone, it is the one whose
        backhaul brings the most UEs within reach.
        """
        net, full_w = self.net, self.instance.levels_w[:, -1]
        best, quiet = power_w, quiet_rates(net, full_w)

        def promise(trial_w: np.ndarray) -> tuple[float, int, float]:
            missed, cost = self.rank(trial_w)
            return missed, -self._reach(trial_w, quiet), cost

        while self.rank(power_w)[0] and (power_w < full_w).any() and now() < deadline:
            trials = [
                np.where(np.arange(len(full_w)) == r, full_w, power_w)
                for r in np.flatnonzero(power_w < full_w)
            ]
            power_w = min(trials, key=promise)
            best = min(best, power_w, key=self.rank)
        return best

    def _reach(self, power_w: np.ndarray, quiet: np.ndarray) -> int:
        """UEs that some radio of an online site could reach."""
        online = reached(self.net, link_rates(self.net, power_w) > 0)[self.net.site]
        return int(quiet[len(self.net.donor) :, online].any(axis=1).sum())
