"""The `policy` solver: a policy's likeliest plan, or the best of its samples after a repair."""

from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from iabgym.agents.common.checkpoint import SHIPPED, Samples, checkpoint_path, read_checkpoint
from iabgym.agents.common.layers import Observations
from iabgym.agents.kinds import load_part
from iabgym.agents.solver.at_once import edit_at_once, far_apart
from iabgym.agents.solver.ranking import Ranker
from iabgym.agents.solver.rollout import AnyAgent, answer
from iabgym.baselines import Run
from iabgym.baselines.simple import all_on
from iabgym.envs.layout import is_nr
from iabgym.envs.settings import EnvSettings, Hour
from iabgym.envs.simulator import Simulator
from iabgym.envs.sources import no_population
from iabgym.errors import InputError, located
from iabgym.instance import Instance, with_extra_idle_power
from iabgym.io.text import PathLike
from iabgym.kernels.physics import idling_w
from iabgym.plan import Plan, without_idle_radios
from iabgym.plumbing.clock import now, setting_up
from iabgym.routing import routed
from iabgym.scenarios.city import hour_of
from iabgym.scoring import Objective

Mode = Literal["default", "network"]

SAMPLES = {"energy": 4, "throughput": 64}
_MOST_PAIRS = 800_000  # radios x receivers over all samples, unless their number is given
_REPAIRED = 3  # samples, when none serves everyone
_SMALL_SITES = 24  # beyond which sampling takes tens of seconds, and `at_once` takes over


def policy(
    run: Run,
    *,
    checkpoint: str | Path = SHIPPED,
    mode: Mode = "default",
    samples: Samples | None = None,
    policy_class: str | None = None,
    hour: Hour | None = None,
    at_once: bool | None = None,
) -> Plan:
    """Run a trained policy on the instance, and return its plan.

    The mode `network` plays the likeliest action as it is. The mode `default` takes the best of
    `samples` plans and of all-on, so it is never worse than all-on.

    The policy's clock shows `hour`: by default that of a scenario's instance, or else 0.
    With `at_once`, each pass through the network makes many edits, far apart, towards one answer.
    The checkpoint gives the default of `samples`, and that of `at_once` on a large network.
    """
    checkpoint = checkpoint_path(checkpoint, run.objective, is_nr(run.instance))
    with setting_up():
        agent = agent_for(checkpoint, run.objective, policy_class)
    spec = agent.description.policy
    if at_once is None:
        at_once = spec.at_once and mode == "default" and len(run.instance.sites) > _SMALL_SITES
    hour = hour_of(run.instance) if hour is None else hour
    usual = spec.samples or SAMPLES[run.objective]
    affordable = max(_MOST_PAIRS // run.instance.gain_db.size, 1)
    count = 1 if at_once or mode == "network" else samples or min(usual, affordable)
    if mode == "default":
        run.offer(without_idle_radios(all_on(run)))
    return _decide(agent, run, mode, count, hour, at_once)


def agent_for(checkpoint: PathLike, objective: Objective, policy_class: str | None) -> AnyAgent:
    """Return the checkpoint's agent, which is cached. The graph policy loads without torch.

    Raises:
        InputError: The checkpoint cannot be read, plans ahead, or is for another objective.
    """
    path = checkpoint_path(checkpoint, objective)
    agent = _load(path.absolute(), path.stat().st_mtime_ns if path.exists() else 0, policy_class)
    if agent.description.kind.sets_depths:
        raise InputError(f"{checkpoint}: trained for Sleep-v0, so it is no solver")
    if agent.description.report_hours:
        raise InputError(
            f"{checkpoint}: trained to plan ahead, so it is a controller, not a solver"
        )
    if (trained_for := agent.description.objective) != objective:
        raise InputError(f"{checkpoint}: trained for {trained_for}, not {objective}")
    return agent


@lru_cache(maxsize=128)
def _load(path: Path, changed_ns: int, policy_class: str | None) -> AnyAgent:
    """Read an agent from a file. `changed_ns` serves only to keep the cache from going stale."""
    EnvSettings(), no_population()  # their first use is set-up too
    checkpoint = read_checkpoint(path)
    with located(path):
        if frozen := checkpoint.description.kind.frozen:
            agent: AnyAgent = load_part(frozen)(checkpoint.description, checkpoint.weights)
            return agent
    from iabgym.agents.common.agent import load_agent

    return load_agent(path, policy_class=policy_class)


def _without_wake_cost(instance: Instance) -> tuple[Instance, np.ndarray]:
    """Return the instance without its cost of waking, and that cost in Wh for each radio.

    A solver is given the cost of waking as a higher `idle_w` on some radios, whereas a policy
    observes it separately.
    """
    idle_w = idling_w(instance.arrays, ...)
    extra_w = idle_w - idle_w.min()
    extra_w[extra_w < 1e-9] = 0
    if not extra_w.any():
        return instance, extra_w
    return with_extra_idle_power(instance, -extra_w), extra_w


def _decide(agent: AnyAgent, run: Run, mode: Mode, count: int, hour: int, at_once: bool) -> Plan:
    """Run the policy `count` times on the hour, and return the routed plan that `mode` asks for."""
    instance, objective, deadline = run.instance, run.objective, now() + run.remaining_s
    if not instance.ues and mode == "default":
        return Plan()
    instance, wake_wh = _without_wake_cost(instance)
    arguments = agent.env_settings | {"instances": [instance], "wake_cost_wh": wake_wh.max()}
    simulator = Simulator(count, arguments)
    if simulator.sizes.levels != agent.description.sizes.levels and not agent.fits_any_size:
        raise InputError("the instance has another number of power steps than the policy")
    radios, top = len(instance.radios), simulator.sizes.levels - 1
    last = np.zeros(simulator.sizes.radios, int)
    last[:radios] = top * (wake_wh == 0)

    def look(levels: np.ndarray) -> Observations:
        return simulator.layout.parts(simulator.place(hour, levels, last))

    opening = np.full_like(last, simulator.opening_level)
    if at_once:
        if not agent.fits_any_size:
            raise InputError("at_once needs the graph policy")
        logits_of = agent.edit_logits(simulator.power_steps_db)
        edit_at_once(logits_of, look, opening, far_apart(instance), deadline)
        powers_w = simulator.power_w
    else:
        noise = np.minimum(np.arange(count), 1.0)  # the first is the likeliest answer
        rng = np.random.default_rng(run.seed)
        powers_w, _ = answer(
            agent, simulator, look(opening), noise, rng, same_hour=True, deadline=deadline
        )
    ranker = Ranker(instance, objective, wake_wh)
    if mode == "network":
        return routed(instance, powers_w[0, :radios], objective)
    distinct = {row.tobytes(): row for row in np.ascontiguousarray(powers_w[:, :radios])}
    ranked = sorted(distinct.values(), key=ranker.rank)
    if ranker.rank(ranked[0])[0]:
        repair = ranker.repair_nearby if at_once else ranker.repair
        ranked = sorted((repair(w, deadline) for w in ranked[:_REPAIRED]), key=ranker.rank)
    return without_idle_radios(routed(instance, ranked[0], objective))
