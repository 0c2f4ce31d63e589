"""Where the episodes of `Sleep-v0` come from: an hour of a city or of a list, with its plan."""

import os
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines import solve
from iabgym.baselines.solving import check_solver
from iabgym.envs.sleep.settings import SleepOptions, SleepSettings
from iabgym.envs.sources import as_instances, city_seeds
from iabgym.errors import InputError, located, quoted
from iabgym.instance import Instance
from iabgym.io.json_files import read_plan
from iabgym.plan import Plan
from iabgym.reports import WEEK
from iabgym.scenarios import build_city, load_scenario
from iabgym.scenarios.loading import DEFAULT_SCENARIO_SLEEP
from iabgym.scenarios.splits import seed_range
from iabgym.slots.state import Slots, planned

MOVES_PER_SITE = 430  # of `fast`, unless its options say otherwise: about 3,000 at 7 sites
_LEAST_HOURS, _LEAST_POOL = 4, 64  # that a pool keeps: in each city, and in all
_KEPT_GAINS = 50_000_000  # in the cases that are kept, of which the least used make way


class Case(NamedTuple):
    """An hour with its plan, and the `Slots` in which an episode starts."""

    instance: Instance
    plan: Plan
    slots: Slots


def _case_of(instance: Instance, plan: Plan | None, settings: SleepSettings) -> Case:
    """Return an hour's case, with the plan of the settings' solver unless one is given."""
    if plan is None:
        options = settings.solver_options
        if options is None:
            moves = {"iterations": MOVES_PER_SITE * len(instance.sites)}
            options = moves if settings.solver == "fast" else {}
        result = solve(instance, settings.solver, headroom=settings.headroom, **options)
        if result.interrupted:
            raise KeyboardInterrupt
        plan = result.plan
    return Case(instance, plan, planned(instance, plan, settings))


class CityCases:
    """The hours of a scenario's cities.

    A plan takes as long to find as several episodes take to play. So each city of a pool has a
    fixed set of random hours, which are all solved at the first visit. A split gives a new hour
    each time.
    """

    def __init__(self, settings: SleepSettings) -> None:
        self._settings = settings
        self._scenario = load_scenario(settings.scenario or DEFAULT_SCENARIO_SLEEP)
        self._city_seeds = city_seeds(settings.city)
        self._ue_seeds = seed_range("weeks", settings.weeks)
        in_each = max(_LEAST_HOURS, _LEAST_POOL // len(self._city_seeds))
        self._pooled = 0 if isinstance(settings.city, str) else settings.hours_per_city or in_each
        busiest = build_city(self._scenario, self._city_seeds[0]).instance(WEEK // 14)
        self.networks = [busiest]
        self._kept = max(_KEPT_GAINS // busiest.gain_db.size // max(self._pooled, 1), 1)
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_pool_of"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._pool_of = lru_cache(self._kept)(self._solve_pool)

    def _hour(self, rng: np.random.Generator) -> dict[str, int]:
        ue_draw, hour_draw = rng.random(2).tolist()
        hour = self._settings.start_hour
        return {
            "ue_seed": self._ue_seeds[int(ue_draw * len(self._ue_seeds))],
            "hour": int(hour_draw * WEEK) if hour is None else hour,
        }

    def _solve(self, city_seed: int, ue_seed: int, hour: int) -> Case:
        instance = build_city(self._scenario, city_seed).instance(hour, ue_seed)
        return _case_of(instance, None, self._settings)

    def _solve_pool(self, city_seed: int) -> list[tuple[dict[str, int], Case]]:
        rng = np.random.default_rng([city_seed, self._ue_seeds[0]])
        hours = [self._hour(rng) for _ in range(self._pooled)]
        return [(hour, self._solve(city_seed, **hour)) for hour in hours]

    def draw(self, rng: np.random.Generator, options: SleepOptions) -> tuple[dict[str, int], Case]:
        """Return the `city_seed`, `ue_seed` and `hour` of an episode, and its case."""
        city_draw, pool_draw = rng.random(2).tolist()
        city_seed = options.city_seed
        if city_seed is None:
            city_seed = self._city_seeds[int(city_draw * len(self._city_seeds))]
        if self._pooled and options.hour is None and options.ue_seed is None:
            hour, case = self._pool_of(city_seed)[int(pool_draw * self._pooled)]
        else:
            given = options.model_dump(include={"hour", "ue_seed"}, exclude_none=True)
            hour = self._hour(rng) | given
            case = self._solve(city_seed, **hour)
        return {"city_seed": city_seed} | hour, case


class ListedCases:
    """A user's instances, each with its given plan or that of the solver. An hour picks one."""

    def __init__(self, settings: SleepSettings) -> None:
        self._settings, self.networks = settings, as_instances(settings.instances)
        self._cases: dict[int, Case] = {}
        if (plans := settings.plans) is None:
            return
        is_one = isinstance(plans, str | os.PathLike) or not isinstance(plans, Iterable)
        plans = [plans] if is_one else list(plans)
        if len(plans) != len(self.networks):
            raise InputError(f"plans: expected {len(self.networks)}, not {len(plans)}")
        for n, (instance, plan) in enumerate(zip(self.networks, plans, strict=True)):
            with located(f"plans[{n}]"):
                if not isinstance(plan, Plan | str | os.PathLike):
                    raise InputError(f"expected a Plan or a path, not {quoted(plan)}")
                plan = plan if isinstance(plan, Plan) else read_plan(plan)
                self._cases[n] = _case_of(instance, plan, settings)

    def draw(self, rng: np.random.Generator, options: SleepOptions) -> tuple[dict[str, int], Case]:
        """Return an episode's `hour`, which is its instance's place in the list, and its case."""
        if options.city_seed is not None or options.ue_seed is not None:
            raise InputError("city_seed and ue_seed need a scenario")
        hours = (options.hour, self._settings.start_hour, int(rng.random() * len(self.networks)))
        n = next(hour for hour in hours if hour is not None) % len(self.networks)
        if n not in self._cases:
            self._cases[n] = _case_of(self.networks[n], None, self._settings)
        return {"hour": n}, self._cases[n]


def cases_of(settings: SleepSettings) -> CityCases | ListedCases:
    """Return the source of an environment's episodes. Its `networks` show the sizes to expect."""
    if isinstance(settings.solver, str):
        check_solver(settings.solver, settings.solver_options or {})
    return CityCases(settings) if settings.instances is None else ListedCases(settings)
