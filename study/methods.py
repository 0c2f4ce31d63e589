"""Playing one task. This runs in a process of its own: see `guard`."""

import random
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from iabgym.agents.controlling import checkpoint_used, controller, study_settings
from iabgym.agents.episodes import play_episode, scored_hour
from iabgym.baselines import Result, Run, solve
from iabgym.baselines.registry import controllers, solvers
from iabgym.cost import hour_cost_wh
from iabgym.envs import NetworkEnv
from iabgym.envs.subenv import view_of
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.io.json_files import plan_to_dict
from iabgym.plan import Plan, off_steps, to_arrays
from iabgym.plumbing.clock import setting_up, setup_s
from iabgym.plumbing.plugins import forget_modules
from iabgym.plumbing.sharing import begin_run, spared_s
from iabgym.records import FrozenMap
from iabgym.scenarios import City, build_city
from iabgym.scoring import score
from iabgym.study.config import ORACLES, Method
from iabgym.study.own_agents import (
    AgentEnv,
    SealedAgentEnv,
    load_agent_function,
    settings_asked_by,
    within_rules,
)
from iabgym.study.slots import play_sleep, replay_figures
from iabgym.study.tasks import Case, Task

_OUR_MODULES = frozenset(sys.modules)  # what is loaded before any user's code
_users_packages: set[str] = set()  # of the users' methods that this process has imported


class NeedsNewProcess(Exception):
    """A user's code cannot be imported a second time, so its next week needs a new process."""


def random_agent(env: NetworkEnv) -> Callable[[Any], Any]:
    """Return a function that ignores its observation, and samples an action of `env`."""
    return lambda observation: env.action_space.sample()


def _seed_libraries(seed: int) -> None:
    """Seed the global random generators of Python, NumPy and torch, which a user's code may use."""
    with setting_up(), suppress(ImportError):
        import torch  # now, in case that code imports it only later

        torch.manual_seed(seed % 2**63)
    random.seed(seed)
    np.random.seed(seed % 2**32)


def _import_users_code(method: Method) -> None:
    """Import the module of a user's method, unless that has been done, and note its package."""
    _seed_libraries(0)  # for what it draws when it is imported
    name = str(method.agent or method.call[0])
    registry = controllers if method.controller else solvers
    function = load_agent_function(name) if method.agent else registry.find(name)
    # An entry point's name holds no module.
    module = name.rpartition(":")[0] or getattr(function, "func", function).__module__
    _users_packages.add(module.partition(".")[0])


def _start_afresh(method: Method) -> None:
    """Import a user's method anew, so that it keeps nothing from the weeks that it has played."""
    if _users_packages:
        forget_modules(_users_packages, kept=_OUR_MODULES)
        try:
            _import_users_code(method)
        except Exception:
            raise NeedsNewProcess from None


def _seed_users_code(method: Method, seed: int) -> None:
    """Import a method's code, and seed the generators that it may use, unless the code is ours."""
    if method.is_users:
        _import_users_code(method)
        _seed_libraries(seed)


def _make_env(task: Task, arguments: dict[str, Any]) -> NetworkEnv:
    """Return the environment with the task's `arguments`, and those that its agent asks for."""
    method = task.method
    if method.agent is None:
        return NetworkEnv(**arguments)
    _seed_users_code(method, 0)
    asked = settings_asked_by(str(method.agent), method.options)
    if task.case.benchmark_rules:
        asked = within_rules(asked, {"objective": task.objective, "ahead": False} | arguments)
    if asked.get("pad_to") and getattr(load_agent_function(str(method.agent)), "resizes", False):
        needed = view_of(NetworkEnv(**arguments | asked | {"pad_to": None})).simulator.sizes[:3]
        asked["pad_to"] = tuple(map(max, asked["pad_to"], needed))
    return AgentEnv(**arguments | asked)


def play(task: Task) -> Iterator[dict[str, Any] | None]:
    """Run a task. For each hour, yield None as its timing starts, and then its figures."""
    case, method = task.case, task.method
    if case.plan is not None:
        _seed_users_code(method, task.seed)
        name, options = method.call
        agent = load_agent_function(str(method.agent)) if method.agent else None
        yield None
        yield play_sleep(case, agent or partial(controller, name, **options))
        return
    if method.is_users and (case.week is not None or len(case.hours) > 1):
        _start_afresh(method)
    if case.week is not None:
        yield from _play_ahead(task)
        return
    solver, options = method.call
    if case.coverage:  # an environment's own hours have no coverage points
        hour = _city_of(case).instance(case.hours[0] or 0, case.seed or 0, coverage=case.coverage)
        case = replace(case, instance=hour)
    if case.instance is not None and not method.agent:  # an environment would only take memory
        _seed_users_code(method, task.seed * 1000)
        yield None
        result = solve(case.instance, solver, task.objective, task.time_limit, task.seed, **options)
        yield _figures(task, case.instance, result, woken=0)
        return
    arguments: dict[str, Any] = {"objective": task.objective, **task.dynamics.model_dump()}
    if case.instance is not None:
        arguments["instances"] = [case.instance]
    else:
        arguments |= {"scenario": case.scenario, "city": case.seed, "weeks": case.seed}
        arguments["start_hour"] = case.hours[0]
    env = _make_env(task, arguments)
    seed = task.seed * 1000 + (case.hours[0] or 0)
    env.action_space.seed(seed)
    observation, _ = env.reset(seed=task.seed)
    _seed_users_code(method, seed)
    agent = load_agent_function(str(method.agent)) if method.agent else None
    # The environment shows the instance, so the benchmark times whatever an agent does with it.
    act = agent(env) if agent and not case.benchmark_rules else None

    def acting(run: Run) -> Plan:
        nonlocal observation, act
        assert agent
        act = act or agent(env)
        info = {"committed": False}
        while not info["committed"]:
            observation, _, _, _, info = env.step(act(observation))
        return (env.last_hour or (None, Plan()))[1]

    awake: set[str] | None = None
    for _ in case.hours:
        instance = env.instance
        to_solve = env.instance_with_wake_cost if method.aware else instance
        yield None
        if agent:
            result = solve(instance, acting, task.objective, task.time_limit, task.seed)
        else:
            result = solve(to_solve, solver, task.objective, task.time_limit, task.seed, **options)
            if len(case.hours) > 1:
                env.step(env.plan_to_actions(result.plan)[0])
        now_awake = {radio for radio, watts in result.plan.power_w.items() if watts > 0}
        woken, awake = len(now_awake - (now_awake if awake is None else awake)), now_awake
        yield _figures(task, instance, result, woken)


def _is_on_steps(task: Task, instance: Instance, plan: Plan) -> bool:
    """Return whether all powers lie on the steps, or raise InputError if they must and do not."""
    if (broken := off_steps(instance, plan)) and task.case.steps_only:
        raise InputError(f"against the rules: {broken}")
    return not broken


def _city_of(case: Case) -> City:
    assert case.scenario and case.seed is not None
    return build_city(case.scenario, case.seed)


def _uncovered(task: Task, plan: Plan) -> float | None:
    """Return the share of the city's spots without a link, for energy plans in a scenario."""
    if task.case.scenario is None or task.objective != "energy":
        return None
    return _uncovered_at(_city_of(task.case), FrozenMap(plan.power_w))


@lru_cache(maxsize=1024)  # controllers play the same powers in many hours
def _uncovered_at(city: City, power_w: FrozenMap[float]) -> float:
    return city.uncovered(Plan(power_w))


def _replayed(task: Task, instance: Instance, plan: Plan) -> dict[str, Any]:
    """Return the figures of a plan's slot-level replay, or none if the study asks for no replay.

    The seed does not depend on the method, so all methods meet the same traffic.
    """
    if not task.case.replay:
        return {}
    seed = zlib.crc32(f"{task.seed} {task.case.name or instance.name}".encode())
    with setting_up():
        return replay_figures(task.case, instance, plan, seed)


def _with_waking_wh(task: Task, power_w: float, woken: int) -> float:
    """Return the energy of an hour at `power_w`, plus that of waking `woken` radios."""
    return hour_cost_wh(power_w, woken, 0, task.dynamics.wake_cost_wh, unserved_wh=0)


def _figures(task: Task, instance: Instance, result: Result, woken: int) -> dict[str, Any]:
    """Score a solver's result, and return the hour's row. `woken` is the number of radios woken."""
    if task.method.is_users:
        instance = copy(instance)  # with new `arrays`, in case the method has written to them
    judged, on_steps = score(instance, result.plan), _is_on_steps(task, instance, result.plan)
    value, bound, status = judged.value(task.objective), result.bound, result.status
    if wake_cost := task.dynamics.wake_cost_wh and task.objective == "energy":
        # A proof about one hour says nothing of the week.
        bound, status = None, "feasible" if status == "optimal" else status
    return judged.totals() | {
        "status": status,
        "served": not judged.missed(task.objective),
        "value": _with_waking_wh(task, value, woken) if value is not None and wake_cost else value,
        "bound": bound,
        "on_steps": on_steps,
        "runtime_s": result.runtime_s,
        "setup_s": result.setup_s,
        "woken_radios": woken,
        "energy_wh": _with_waking_wh(task, judged.total_power_w, woken),
        "uncovered": _uncovered(task, result.plan),
        "trace": [list(step) for step in result.trace],
        "plan": plan_to_dict(result.plan),
        **_replayed(task, instance, result.plan),
    }


def _play_ahead(task: Task) -> Iterator[dict[str, Any] | None]:
    """Play a task that plans ahead, yielding as `play` does. Each `value` is a cost in Wh."""
    case, method = task.case, task.method
    arguments = task.dynamics.model_dump() | {"unserved_wh": case.price_wh, "ahead": True}
    arguments |= {"scenario": case.scenario, "city": case.seed, "weeks": case.week}
    if trained := checkpoint_used(*method.call):
        description = trained.checkpoint.description
        arguments |= study_settings(description)
    env = _make_env(task, arguments)
    env.action_space.seed(task.seed)
    observation, _ = env.reset(seed=task.seed, options={"hour": case.hours[0]})
    _seed_users_code(method, task.seed)
    begin_run()
    set_up_s = setup_s() + spared_s()
    with setting_up():
        act = _ahead_agent(task, env)
    steps = play_episode(env, act, observation, len(case.hours))
    for _ in case.hours:
        yield None
        step = next(steps)
        instance, plan, judged, cost_wh = scored_hour(env, step)
        _is_on_steps(task, instance, plan)
        woken = step.info["woken_radios"]
        yield judged.totals() | {
            "status": "played",
            "served": not judged.unserved_ues,
            "value": cost_wh,
            "runtime_s": step.decision_s,
            "setup_s": setup_s() + spared_s() - set_up_s,
            "woken_radios": woken,
            "energy_wh": _with_waking_wh(task, judged.total_power_w, woken),
            "uncovered": _uncovered(task, plan),
            "plan": plan_to_dict(plan),
            "trace": to_arrays(instance, plan)[0].tolist(),  # each radio's watts, for the timeline
            **_replayed(task, instance, plan),
        }
        set_up_s = setup_s() + spared_s()


def _ahead_agent(task: Task, env: NetworkEnv) -> Callable[[Any], Any]:
    """Return the task's method as a function from an observation of `env` to an action."""
    method, (name, options) = task.method, task.method.call
    if method.agent:
        shown = SealedAgentEnv(env) if task.case.benchmark_rules else env
        return load_agent_function(str(method.agent))(shown)
    if name not in ORACLES:
        given = {"seed": task.seed, "time_limit": method.time_limit}
        given = {k: v for k, v in given.items() if v is not None and controllers.takes(name, k)}
        return controller(name, env, **given | options)
    return ORACLES[name](env, task.seed)
