"""A batch of environments without Gymnasium's interface. The scalar env is a batch of one."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from iabgym.cost import hour_cost_wh
from iabgym.envs import state as s
from iabgym.envs.box import boxed
from iabgym.envs.hours import surviving_links
from iabgym.envs.layout import Layout, ObservationNotes, action_space, is_nr, unit_box
from iabgym.envs.pooling import pooled_length
from iabgym.envs.radios import columns
from iabgym.envs.radios.observer import Observer
from iabgym.envs.settings import INTERFACE_KEYS, EnvSettings, ResetOptions, parse_arguments
from iabgym.envs.sources import CitySource, ListSource, Source, TwinSource
from iabgym.envs.splits import split_of, split_of_date
from iabgym.envs.stepping import all_valid, simulate, stepper
from iabgym.errors import InputError, located, quoted, warn
from iabgym.instance import Instance
from iabgym.kernels.evaluate import TOTALS
from iabgym.plan import to_arrays
from iabgym.plumbing.threads import on_threads
from iabgym.records import parse
from iabgym.scenarios.recording import start_of
from iabgym.scenarios.splits import seed_range
from iabgym.scoring import name_totals

_TOTALS, _COUNTS = len(TOTALS), ("active_radios", "unserved_ues", "disconnected_ues")


class ActionChecker(ABC):
    """The check of an action's shape and type, which every batch of environments makes."""

    def checked(self, actions: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Return `actions` as a numeric array, or raise ValueError unless it has this shape.

        The range of the values is left for the step to check.
        """
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self.bad_action(actions) from None
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise self.bad_action(actions)
        return array

    @abstractmethod
    def bad_action(self, action: Any) -> ValueError:
        """Return the error for a malformed action, which says what a valid one looks like."""


class Simulator(ActionChecker):
    """A batch of `count` sub-environments, which compiled code steps together.

    `begin` starts a sub-environment's episode. `look`, `step` and `place` each return the
    observations as `[m, entry]`, or for "radios" as a dict of arrays. A step leaves its results in
    `figures`. `state.py` explains the index letters.
    """

    def __init__(self, count: int, arguments: dict[str, Any], threads: int = 1) -> None:
        self.settings = settings = parse_arguments(EnvSettings, arguments)
        with located("environment arguments"):
            self._ue_seeds = seed_range("weeks", settings.weeks)
        self.count, self._threads = count, min(threads, count)
        self.source: Source
        if settings.briefing is not None:
            self.source = TwinSource(settings)
        elif settings.instances is None:
            self.source = CitySource(settings, count)
        else:
            self.source = ListSource(settings)
        source = self.source
        self.sizes, self.power_steps_db = source.sizes, source.power_steps_db
        self.edit = settings.actions == "edit"
        self.energy = settings.objective == "energy"
        self.ahead, self.same_radios = settings.ahead, source.same_radios
        self._observer = Observer(settings, source) if settings.observation == "radios" else None
        report_hours = 1 if self._observer else settings.report_hours  # it keeps the earlier ones
        self.layout = Layout(self.sizes, self.edit, report_hours * self.ahead)
        self.action_space = action_space(self.sizes, settings.actions)
        self.max_edits = settings.max_edits or 2 * self.sizes.radios
        self.commit_action = self.sizes.radios * self.sizes.levels
        top_level = self.sizes.levels - 1
        self.opening_level = {"last": -1, "asleep": 0, "full": top_level}[settings.edit_from]
        rounded = settings.round_to_steps and settings.actions == "continuous"
        self._rules = s.Rules(
            energy=self.energy,
            ahead=self.ahead,
            actions=s.ROUNDED if rounded else s.ACTION_KINDS[settings.actions],
            max_edits=self.max_edits,
            opening_level=self.opening_level,
            listed=source.listed,
            given_tree=settings.router == "exact",
            wake_cost_wh=float(settings.wake_cost_wh),
            radio_outage=float(settings.radio_outage),
            link_outage=float(settings.link_outage),
            outage_hours=settings.outage_hours,
            sites=self.sizes.sites,
            spare_sites=self.sizes.sites - source.sites,
            report_hours=self.layout.report_hours,
            unserved_wh=float(settings.unserved_wh),
            history_weeks=settings.history_weeks,
        )
        self._pooled = settings.observation == "pooled"
        self._length = pooled_length(self.sizes.radios) if self._pooled else self.layout.length
        self.subenvs = s.new_subenvs(count, self.sizes, self.edit, self.layout.length * self.ahead)
        self.figures = self.subenvs.figures  # [m, column]
        self.seeds = {key: np.zeros(count, np.int64) for key in ("city_seed", "ue_seed")}
        # The seed of the UEs would give the coming hour away.
        self.shown_seeds = ("city_seed",) if self.ahead else tuple(self.seeds)
        self.started = self._has_warned_of_split = False
        self.episodes = [0] * count  # how many each sub-environment has begun
        self._pack()

    def _pack(self) -> None:
        """Box the state for compiled code. A box cannot be pickled, so a copy packs its own."""
        self._state = self.state()
        self._box = boxed(self._state)

    def state(self) -> s.State:
        """Return all that compiled code reads and writes, without copying any array."""
        source = self.source
        errors = s.report_errors(self.settings.report_error_db) if self.ahead else s.NO_ERRORS
        return s.State(
            self._rules,
            source.population,
            source.topologies,
            self.subenvs,
            self.layout.starts,
            errors,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_box", "_state")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._pack()

    def observation_space(self) -> spaces.Space:
        """Return one sub-environment's observation space, with `ObservationNotes` attached."""
        space: spaces.Space
        if self._observer:
            space = columns.space(self.sizes.radios)
        elif self._pooled:
            space = unit_box(self._length)
        else:
            space = self.layout.space(self.settings.observation)
        interface = self.settings.model_dump(include=set(INTERFACE_KEYS))
        vars(space)["iabgym"] = ObservationNotes(
            objective=self.settings.objective,
            power_steps_db=self.power_steps_db,
            ahead=self.ahead,
            nr=is_nr(self.source.network(0)),
            interface=interface | {"pad_to": self.sizes[:3]},
        )
        return space

    def begin(self, m: int, rng: np.random.Generator, options: dict[str, Any] | None) -> dict:
        """Make sub-environment `m` start an episode at the next `look` or `step`.

        Return the episode's `city_seed`, `ue_seed` and first `hour`. Those that neither the reset
        `options` nor the settings fix are drawn from `rng`.
        """
        source, settings = self.source, self.settings
        city_draw, ue_draw, hour_draw = rng.random(3).tolist()
        hour = settings.start_hour
        chosen = {
            "city_seed": source.city_seeds[int(city_draw * len(source.city_seeds))],
            "ue_seed": self._ue_seeds[int(ue_draw * len(self._ue_seeds))],
            "hour": int(hour_draw * source.period) if hour is None else hour,
        }
        given, hours, monday = {}, settings.hours or source.period, 0
        if options:
            with located("reset options"):
                chosen |= (given := parse(ResetOptions, options).model_dump(exclude_none=True))
                if day := chosen.pop("date", None):
                    chosen["ue_seed"], midnight = start_of(source.scenario, day, chosen["ue_seed"])
                    chosen["hour"] = midnight + given.get("hour", 0)
                    self._warn_of_other_split(str(day), chosen["ue_seed"])
                if "city_seed" in options and not isinstance(source, CitySource):
                    raise InputError("city_seed needs a scenario")
        if record := source.recording:
            if len(self._ue_seeds) > 1 and not given.keys() & {"date", "ue_seed"}:
                chosen["ue_seed"] = record.within_split(chosen["ue_seed"], chosen["hour"] + hours)
            monday = record.monday_of(chosen["ue_seed"])
            hours = min(hours, record.hours_from(monday + chosen["hour"]))
        clock = self.subenvs.clock[m]
        clock[s.TOPOLOGY] = source.topology(m, chosen["city_seed"])
        if source.topologies is not self._state.topologies:  # it has made room for another city
            self._pack()
        clock[s.COMMAND] = s.BEGIN
        clock[s.SEED] = chosen["ue_seed"]
        clock[s.HISTORY_SEED] = -1 - chosen["city_seed"]  # which no episode can have
        clock[s.HOUR] = clock[s.FIRST_HOUR] = chosen["hour"]
        clock[s.MONDAY], clock[s.HOURS_LEFT] = monday, hours
        self.figures[m] = 0  # nothing is played yet
        self.figures[m, s.PLAYED_HOUR] = chosen["hour"]
        for key, seeds in self.seeds.items():
            seeds[m] = chosen[key]
        self.started = True
        self.episodes[m] += 1
        return chosen

    def _warn_of_other_split(self, day: str, ue_seed: int) -> None:
        """Warn, once for each environment, if a reset's date lies outside the split `weeks`."""
        expected, found = (
            split_of(self._ue_seeds[0]),
            split_of_date(self.source.scenario, day, ue_seed),
        )
        if expected != found and not self._has_warned_of_split:
            self._has_warned_of_split = True
            warn(
                f"the date {day} is in the {found} split, but this environment is for {expected} "
                f'weeks; make it with weeks="{found}" if that is what you mean'
            )

    def look(self) -> Any:
        """Return the observations without acting. Episodes that were just begun start."""
        return self.step(0, only=np.zeros(self.count, bool))

    def step(self, actions: Any, only: np.ndarray | None = None) -> Any:
        """Play each sub-environment's action, and return the observations as `[m, entry]`.

        With the mask `only[m]`, the others do not act. One that was just begun starts its episode
        instead of acting. An action out of range raises ValueError, and changes nothing.
        """
        subenvs = self.subenvs
        if only is None:
            subenvs.action.flat[:] = actions
        else:
            self.check_range(actions, only)
            command = subenvs.clock[:, s.COMMAND]
            command[~only & (command == s.ACT)] = s.LOOK
        if self._rules.given_tree:
            for m in np.flatnonzero(subenvs.clock[:, s.COMMAND] == s.ACT).tolist():
                self.try_actions(m, subenvs.action[m : m + 1])  # leaves the exact tree behind
        seen = np.empty((self.count, self._length), np.float32)
        commands = subenvs.clock[:, s.COMMAND].copy() if self._observer else None
        step_some = stepper(ahead=self.ahead, pooled=self._pooled)
        if (threads := self._threads) == 1:
            valid = step_some(self._box, seen, 0, 1)
        else:
            valid = all(on_threads(lambda n: step_some(self._box, seen, n, threads), threads))
        if not valid:
            raise self.bad_action(actions)
        if self._observer and commands is not None:
            return self._observer.observe(self._state, self._box, commands, threads)
        return seen

    def place(self, hours: Any, levels: np.ndarray, last_levels: np.ndarray) -> np.ndarray:
        """Move the sub-environments to the given hours and powers, and return the observations.

        This is for listed instances, where an hour picks one of them. `levels[m, r]` are the
        present power levels, and `last_levels[m, r]` those of the hour before. In each argument,
        one value may stand for all sub-environments.
        """
        subenvs, radio = self.subenvs, np.arange(self.sizes.radios)
        subenvs.clock[:, s.COMMAND], subenvs.clock[:, s.HOUR] = s.JUMP, hours
        topology = subenvs.clock[:, s.HOUR, None] % self.source.listed
        subenvs.power_w[:] = self.source.topologies.levels_w[topology, radio, levels]
        subenvs.committed_w[:] = self.source.topologies.levels_w[topology, radio, last_levels]
        return self.look()

    @property
    def truncated(self) -> np.ndarray:
        """The mask `[m]` of the episodes that the last step has ended."""
        return self.figures[:, s.TRUNCATED] > 0

    @property
    def power_w(self) -> np.ndarray:
        """The present powers `[m, r]`, including the edits made so far in this hour."""
        return self.subenvs.power_w.copy()

    @property
    def last_power_w(self) -> np.ndarray:
        """The powers `[m, r]` of the hour last played. An episode starts from full power."""
        return np.asarray(np.minimum(self.subenvs.committed_w, self.levels_w[..., -1]))

    @property
    def working(self) -> np.ndarray:
        """The mask `[m, r]` of the radios that are neither padding nor in an outage."""
        return self.subenvs.working.copy()

    def levels_of(self, power_w: np.ndarray) -> np.ndarray:
        """Return the level nearest to each of the powers `power_w[m, r]`."""
        return np.asarray(np.abs(self.levels_w - power_w[..., None]).argmin(axis=-1))

    def check_range(self, actions: np.ndarray, only: np.ndarray) -> None:
        """Stage the actions selected by `only[m]`, and raise ValueError if one is out of range."""
        self.subenvs.action.flat[:] = actions
        self.subenvs.action[~only] = 0
        if not all_valid(self._box):
            raise self.bad_action(actions)

    def bad_action(self, action: Any) -> ValueError:
        _, radios, _, levels = self.sizes
        expected = {
            "discrete": f"{radios} whole numbers from 0 to {levels - 1}",
            "continuous": f"{radios} numbers from -1 to 1",
            "edit": f"one whole number from 0 to {radios * levels}",
        }[self.settings.actions]
        return ValueError(f"malformed action {quoted(action)}: an action is {expected}")

    def info(self, m: int, figures: list[float]) -> dict[str, Any]:
        """Return sub-environment `m`'s info dict for one row of figures."""
        info = self._with_step(name_totals(figures[:_TOTALS]), figures[_TOTALS:], int, float)
        for key in self.shown_seeds:
            info[key] = self.seeds[key].item(m)
        if self.edit:
            info["commit_reward"] = self.settings.hour_reward(info) if figures[s.ACTED] else 0.0
        return info

    def infos(self) -> dict[str, np.ndarray]:
        """Return the info of all sub-environments as arrays `[m]`, with NaN in place of None."""
        figures = self.figures.T.copy()
        info = dict(zip(TOTALS, figures, strict=False))
        # Called on an array of one entry, `np.float64` itself gives a scalar in older NumPy.
        whole, real = partial(np.array, dtype=np.int64), partial(np.array, dtype=float)
        info |= {key: whole(info[key]) for key in _COUNTS}
        info = self._with_step(info, figures[_TOTALS:], whole, real)
        if self.edit:
            info["commit_reward"] = self._rewards(figures[s.ACTED] > 0)
        return info | {key: self.seeds[key].copy() for key in self.shown_seeds}

    def _with_step(self, info: dict[str, Any], step: Any, whole: Any, real: Any) -> dict[str, Any]:
        """Add the step's own figures to the score's totals in `info`, and return it.

        `whole` and `real` convert counts and other numbers, so that scalars and arrays both work.
        """
        woken, info["hour_reward"], hour, ues, committed, _, _ = step
        wake_wh, missed = woken * self._rules.wake_cost_wh, info["unserved_ues"]
        info["cost"] = real(missed if self.energy else info["disconnected_ues"])
        info["hour"], info["ues"], info["woken_radios"] = whole(hour), whole(ues), whole(woken)
        info["energy_wh"], info["committed"] = info["total_power_w"] + wake_wh, committed > 0
        if self.ahead:
            info["cost_wh"] = hour_cost_wh(
                info["awake_power_w"],
                woken,
                missed,
                wake_cost_wh=self._rules.wake_cost_wh,
                unserved_wh=self._rules.unserved_wh,
            )
        return info

    def reward(self, info: dict[str, Any]) -> float:
        """Return the reward of the step behind `info`, which is 0 unless it commits the hour."""
        if not info["committed"]:
            return 0.0
        return info["commit_reward"] if self.edit else self.settings.hour_reward(info)

    def rewards(self, infos: dict[str, np.ndarray]) -> np.ndarray:
        """Return the last step's reward `[m]` in each sub-environment, given its `infos`."""
        if self.edit:
            return np.where(infos["committed"], infos["commit_reward"], 0.0)
        return self._rewards(infos["committed"])

    def _rewards(self, wanted: np.ndarray) -> np.ndarray:
        """Return what a commit of the last step's plan earns where `wanted[m]`, and else 0."""
        rewards = self.figures[:, s.REWARD] * wanted
        for m in np.flatnonzero(wanted).tolist() if self.settings.reward else ():
            info = self.info(m, self.figures[m].tolist())
            rewards[m] = info["commit_reward"] if self.edit else self.reward(info)
        return np.asarray(rewards)

    def try_actions(self, m: int, actions: np.ndarray) -> np.ndarray:
        """Return the figures `[action, column]` of each action in `m`, without playing any."""
        rows = np.array(actions, dtype=float).reshape(len(actions), self.subenvs.action.shape[1])
        if self._rules.given_tree and len(rows) > 1:
            return np.vstack([self.try_actions(m, row[None]) for row in rows])
        power_w = np.empty((len(rows), self.sizes.radios))
        figures = np.empty((len(rows), s.FIGURES))
        if not simulate(self._box, m, rows, power_w, figures):
            raise self.bad_action(actions)
        if self._rules.given_tree and len(rows) and figures[0, s.COMMITTED]:
            self._route_exactly(m, power_w[0])
            simulate(self._box, m, rows, power_w, figures)
        return figures

    def _route_exactly(self, m: int, power_w: np.ndarray) -> None:
        """Store the optimal tree for these powers in `given_parent[m]`."""
        from iabgym.baselines import route_exactly

        instance = self.instance(m)
        watts = dict(zip(instance.radio_index, power_w.tolist(), strict=False))
        plan = route_exactly(instance, watts, self.settings.objective)
        self.subenvs.given_parent[m] = -1
        self.subenvs.given_parent[m, self.receiver_rows(instance)] = to_arrays(instance, plan)[1]

    def receiver_rows(self, instance: Instance) -> np.ndarray:
        """Return the index `v` of each of the instance's receivers in the padded arrays."""
        first_ue = self.sizes.sites
        return np.asarray(np.r_[: len(instance.sites), first_ue : first_ue + len(instance.ues)])

    def instance(self, m: int, hours_ago: int = 0) -> Instance:
        """Return the true instance, outages included, of `m`'s coming hour or an earlier one."""
        topology, seed, hour = self.subenvs.clock[m, [s.TOPOLOGY, s.SEED, s.HOUR]].tolist()
        instance = self.source.instance(topology, seed, hour - hours_ago)
        if not (self._rules.radio_outage or self._rules.link_outage):
            return instance
        shape = self.subenvs.gain.shape[1:]
        alive = surviving_links(self._rules, seed, hour - hours_ago, *shape)
        alive = alive[self.receiver_rows(instance), : len(instance.radios)].T
        return replace(instance, gain_db=np.where(alive > 0, instance.gain_db, -np.inf))

    def action_masks(self) -> np.ndarray:
        """Return the mask `[m, choice]` of the discrete choices that can change something."""
        if self.settings.actions == "continuous":
            raise ValueError("continuous actions have no mask")
        subenvs, levels_w = self.subenvs, self.levels_w
        usable = levels_w[..., -1] > 0 if self.ahead else subenvs.working  # an outage may end
        allowed = np.repeat(usable[..., None], levels_w.shape[-1], axis=-1)
        if not self.edit:
            allowed[..., 0] = True  # a fully masked radio would be sampled as if unmasked
            return allowed.reshape(len(allowed), -1)
        allowed &= levels_w != subenvs.power_w[..., None]
        return np.hstack([allowed.reshape(len(allowed), -1), np.ones((len(allowed), 1), bool)])

    @property
    def levels_w(self) -> np.ndarray:
        """The power of each level, as `[m, r, level]`. Level 0 is asleep."""
        return np.asarray(self.source.topologies.levels_w[self.subenvs.clock[:, s.TOPOLOGY]])

    def edits_left(self, m: int) -> int:
        return int(self.max_edits - self.subenvs.clock[m, s.EDITS])
