"""Compiling ahead of first use. Each part runs some code once, in a process of its own."""

import logging
from collections.abc import Callable

import numpy as np

import iabgym
from iabgym.instance import without_ues
from iabgym.plumbing.progress import progress_bar
from iabgym.plumbing.threads import CORES
from iabgym.plumbing.workers import run_tasks

_LARGE_SITES = 20


def warm_up() -> None:
    """Compile now, on all cores, the code that would otherwise be compiled on first use."""
    # Those that share no code come first, so that the later ones find the router compiled.
    parts = [
        _router,
        _features,
        _scenarios,
        _annealer,
        _environments,
        _controllers,
        _large,
        _generalist,
        _slots,
        _bounds,
    ]
    with progress_bar("compiling", len(parts)) as update:
        for done, _ in enumerate(run_tasks(_quietly, parts, CORES), 1):
            update(done)
    print("compiled")


def _quietly(part: Callable[[], None]) -> None:
    """Run one part of the warm-up with iabgym's log off, to hide the notice about compiling."""
    log = logging.getLogger("iabgym")
    log.disabled = True
    try:
        part()
    finally:
        log.disabled = False


def _instance() -> iabgym.Instance:
    """Return a small instance of the benchmark for the parts to run on."""
    from iabgym.study.benchmark import FOLDER

    return iabgym.read_instance(FOLDER / "centre-fr1-night-5.json")


def _router() -> None:
    iabgym.route(_instance(), {})


def _features() -> None:
    from iabgym.agents.graph.features import build_graph
    from iabgym.envs.layout import Layout, Sizes
    from iabgym.envs.pooling import pooled_from

    layout = Layout(Sizes(sites=2, radios=2, ues=2, levels=2), edit=True)
    build_graph(layout.parts(np.zeros((1, layout.length), np.float32)), [0], energy=True)
    pooled_from(layout, np.zeros(layout.length))


def _scenarios() -> None:
    from iabgym.scenarios import Scenario, generate
    from iabgym.scenarios.population import population_of, ue_count

    ue_count(population_of(Scenario()), 0, 0)
    iabgym.score(generate("centre-fr1", 0), iabgym.Plan())


def _annealer() -> None:
    from iabgym.baselines import solve
    from iabgym.study.benchmark import load_benchmark

    solve(_instance(), "fast", iterations=1)
    # A large network gets a first plan by set cover, and is annealed a part at a time.
    large = next(case for case in load_benchmark("v2") if len(case.instance.sites) >= _LARGE_SITES)
    solve(large.instance, "fast", iterations=1)


def _environments() -> None:
    from iabgym.envs import NetworkEnv

    env = NetworkEnv(link_outage=0.1)
    env.reset(seed=0)
    env.simulate(env.action_space.sample())
    assert env.instance
    for ahead in (False, True):
        NetworkEnv(ahead=ahead, observation="pooled").reset(seed=0)


def _controllers() -> None:
    from iabgym.baselines.ahead.controllers.sampled import oracle
    from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
    from iabgym.baselines.ahead.costs.routed_model import true_hour
    from iabgym.baselines.ahead.floor import CoverageFloor

    instance = _instance()
    network = without_ues(instance)
    briefing = iabgym.Briefing(network, (), 0, 0)
    power_w = oracle(briefing, instance, instance.levels_w[:, -1])
    costs_by_hour(true_hour(briefing, instance), power_w[None])
    CoverageFloor(briefing, 1)


def _large() -> None:
    from iabgym.baselines.ahead.costs.annealing import Budget
    from iabgym.baselines.ahead.costs.fluid_model import true_fluid
    from iabgym.baselines.ahead.costs.fluid_parts import cut_out
    from iabgym.baselines.ahead.costs.hour_search import Search, search_hour

    instance = _instance()
    briefing = iabgym.Briefing(without_ues(instance), (), 0, 0)
    fluid = true_fluid(briefing, instance)
    search_hour(briefing, Search(fluid, Budget(1)), instance.levels_w[:, -1], 0)
    cut_out(fluid, fluid.net.donor)


def _generalist() -> None:
    from iabgym.agents import controller
    from iabgym.agents.generalist.replays import Changes, replay
    from iabgym.envs import NetworkEnv
    from iabgym.envs.simulator import Simulator

    for form in ("radios", "dict"):
        env = NetworkEnv(ahead=True, observation=form, history_weeks=1)
        controller("generalist", env, checked=False)(env.reset(seed=0)[0])
    simulator = Simulator(1, {"ahead": True})
    simulator.begin(0, np.random.default_rng(0), {})
    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    replay(simulator.state(), simulator.power_w, Changes(*none), 0.0)


def _slots() -> None:
    from iabgym.envs import SleepEnv

    iabgym.replay(_instance(), iabgym.Plan(), seconds=0.01)
    SleepEnv(instances=[_instance()], plans=[iabgym.Plan()]).reset(seed=0)


def _bounds() -> None:
    from iabgym.baselines import solve
    from iabgym.baselines.milp.flow_branching import FlowBranching

    solve(_instance(), "milp")
    FlowBranching(_instance()).bound_root(0)
