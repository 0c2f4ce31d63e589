"""A batch of environments without Gymnasium's interface. The scalar env is a batch of one."""

from dataclasses import replace
from typing import Any

import numpy as np

from iabgym.envs import state as s
from iabgym.envs.hours import surviving_links
from iabgym.envs.layout import Layout, action_space
from iabgym.envs.settings import EnvSettings, ResetOptions
from iabgym.envs.sources import CitySource, ListSource
from iabgym.envs.stepping import boxed, simulate, step_some
from iabgym.errors import InputError, located, quoted
from iabgym.instance import Instance
from iabgym.kernels.evaluate import TOTALS
from iabgym.plan import Plan, from_arrays, to_arrays
from iabgym.records import parse
from iabgym.routing import route
from iabgym.scenarios.splits import seed_range
from iabgym.scoring import Objective, name_totals

_TOTALS = len(TOTALS)


class Simulator:
    def __init__(self, members: int, arguments: dict[str, Any]) -> None:
        with located("environment arguments"):
            self.settings = settings = parse(EnvSettings, arguments)
            self._ue_seeds = seed_range("weeks", settings.weeks)
        self.source: CitySource | ListSource
        if settings.instances is None:
            self.source = CitySource(settings, members)
        else:
            self.source = ListSource(settings)
        source = self.source
        self.edit = settings.actions == "edit"
        self.energy = settings.objective == "energy"
        self.layout = Layout(source.sizes, self.edit)
        self.action_space = action_space(source.sizes, settings.actions)
        top_level = source.sizes.levels - 1
        self.rules = s.Rules(
            energy=self.energy,
            actions=s.ACTION_KINDS[settings.actions],
            max_edits=settings.max_edits or 2 * source.sizes.radios,
            opening_level={"last": -1, "asleep": 0, "full": top_level}[settings.edit_from],
            listed=source.listed,
            given_tree=settings.router == "exact",
            wake_cost_wh=float(settings.wake_cost_wh),
            radio_outage=float(settings.radio_outage),
            link_outage=float(settings.link_outage),
            outage_hours=settings.outage_hours,
        )
        self.members = s.new_members(members, source.sizes, self.edit)
        self._box_up()

    def _box_up(self) -> None:
        source = self.source
        state = s.State(self.rules, source.crowd, source.worlds, self.members, self.layout.starts)
        self.box = boxed(state)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "box"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._box_up()

    def begin(self, m: int, rng: np.random.Generator, options: dict[str, Any] | None) -> dict:
        """Have member `m` start an episode at its next step; return the reset's info."""
        source, settings = self.source, self.settings
        city_draw, ue_draw, hour_draw = rng.random(3).tolist()
        hour = settings.start_hour
        chosen = {
            "city_seed": source.city_seeds[int(city_draw * len(source.city_seeds))],
            "ue_seed": self._ue_seeds[int(ue_draw * len(self._ue_seeds))],
            "hour": int(hour_draw * source.period) if hour is None else hour,
        }
        if options:
            with located("reset options"):
                chosen |= parse(ResetOptions, options).model_dump(exclude_none=True)
                shared = len(source.worlds.size) < len(self.members.clock)
                if "city_seed" in options and (source.listed or shared):
                    raise InputError("city_seed needs a scenario, and in a vector env a city split")
        world, hours = source.world(m, chosen["city_seed"]), settings.hours or source.period
        self.members.clock[m, : s.UES] = s.BEGIN, world, chosen["ue_seed"], chosen["hour"], hours
        self.members.action[m] = 0
        return chosen

    def advance(self) -> dict[str, np.ndarray]:
        """Run every member's command on this thread; return their observations."""
        buffer = np.empty((len(self.members.clock), self.layout.length), np.float32)
        if not step_some(self.box, buffer, 0, 1):
            raise self.bad_action(self.members.action)
        return {key: buffer[:, where] for key, where in self.layout.slices.items()}

    def checked(self, actions: Any, shape: tuple[int, ...]) -> np.ndarray:
        """`actions` as an array of this shape. Compiled code checks the values."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self.bad_action(actions) from None
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise self.bad_action(actions)
        return array

    def bad_action(self, action: Any) -> ValueError:
        _, radios, _, levels = self.source.sizes
        expected = {
            "discrete": f"{radios} whole numbers from 0 to {levels - 1}",
            "continuous": f"{radios} numbers from -1 to 1",
            "edit": f"one whole number from 0 to {radios * levels}",
        }[self.settings.actions]
        return ValueError(f"malformed action {quoted(action)}: an action is {expected}")

    def info(self, figures: list[float]) -> dict[str, Any]:
        info = name_totals(figures[:_TOTALS])
        woken, reward, hour, ues, committed, _ = figures[_TOTALS:]
        info["cost"] = float(info["unserved_ues" if self.energy else "disconnected_ues"])
        info["hour"] = int(hour)
        info["ues"] = int(ues)
        info["woken_radios"] = int(woken)
        info["energy_wh"] = figures[0] + woken * self.rules.wake_cost_wh
        info["hour_reward"] = reward
        info["committed"] = committed > 0
        return info

    def reward(self, info: dict[str, Any]) -> float:
        if not info["committed"]:
            return 0.0
        custom = self.settings.reward
        return info["hour_reward"] if custom is None else float(custom(info))

    def try_actions(self, m: int, actions: np.ndarray) -> np.ndarray:
        """`[action, figure]` for member `m`, with no state changed."""
        rows = np.array(actions, dtype=float).reshape(len(actions), self.members.action.shape[1])
        if self.rules.given_tree and len(rows) > 1:
            return np.vstack([self.try_actions(m, row[None]) for row in rows])
        power_w = np.empty((len(rows), self.source.sizes.radios))
        figures = np.empty((len(rows), s.FIGURES))
        if not simulate(self.box, m, rows, power_w, figures):
            raise self.bad_action(actions)
        if self.rules.given_tree and len(rows) and figures[0, s.COMMITTED]:
            self._route_exactly(m, power_w[0])
            simulate(self.box, m, rows, power_w, figures)
        return figures

    def _route_exactly(self, m: int, power_w: np.ndarray) -> None:
        from iabgym.baselines import route_exactly

        instance = self.instance(m)
        watts = dict(zip(instance.radio_index, power_w.tolist(), strict=False))
        plan = route_exactly(instance, watts, self.settings.objective)
        self.members.given_parent[m] = -1
        self.members.given_parent[m, self._rows(instance)] = to_arrays(instance, plan)[1]

    def prepare_exact_trees(self) -> None:
        """Solve the routing of every action that is about to commit an hour."""
        for m in np.flatnonzero(self.members.clock[:, s.COMMAND] == s.ACT).tolist():
            self.try_actions(m, self.members.action[m : m + 1])

    def _rows(self, instance: Instance) -> np.ndarray:
        """Where the instance's receivers lie among the padded ones."""
        first_ue = self.source.sizes.sites
        return np.asarray(np.r_[: len(instance.sites), first_ue : first_ue + len(instance.ues)])

    def instance(self, m: int, hours_ago: int = 0) -> Instance:
        world, seed, hour = self.members.clock[m, [s.WORLD, s.SEED, s.HOUR]].tolist()
        instance = self.source.instance(world, seed, hour - hours_ago)
        if not (self.rules.radio_outage or self.rules.link_outage):
            return instance
        shape = self.members.gain.shape[1:]
        alive = surviving_links(self.rules, seed, hour - hours_ago, *shape)
        alive = alive[self._rows(instance), : len(instance.radios)].T
        return replace(instance, gain_db=np.where(alive > 0, instance.gain_db, -np.inf))

    def last_plan(self, m: int, instance: Instance) -> Plan:
        power_w = self.members.committed_w[m, : len(instance.radios)]
        return from_arrays(instance, power_w, self.members.parent[m, self._rows(instance)])

    def picture(self, m: int, just_played: bool) -> tuple[Instance, Plan, Objective]:
        """What to draw: the hour just played, or else the present powers in the present hour."""
        instance, objective = self.instance(m, int(just_played)), self.settings.objective
        if just_played:
            return instance, self.last_plan(m, instance), objective
        power_w = dict(zip(instance.radio_index, self.members.power_w[m].tolist(), strict=False))
        return instance, route(instance, power_w, objective), objective

    def action_masks(self) -> np.ndarray:
        """`[member, choice]`: the choices that can change something."""
        if self.settings.actions == "continuous":
            raise ValueError("continuous actions have no mask")
        members, levels_w = self.members, self.levels_w
        allowed = np.repeat(members.working[..., None], levels_w.shape[-1], axis=-1)
        if not self.edit:
            allowed[..., 0] = True  # a fully masked radio would be sampled as if unmasked
            return allowed.reshape(len(allowed), -1)
        allowed &= levels_w != members.power_w[..., None]
        return np.hstack([allowed.reshape(len(allowed), -1), np.ones((len(allowed), 1), bool)])

    @property
    def levels_w(self) -> np.ndarray:
        """`[member, r, level]`."""
        return np.asarray(self.source.worlds.levels_w[self.members.clock[:, s.WORLD]])

    def instance_with_wake_cost(self, m: int) -> Instance:
        instance = self.instance(m)
        if not self.rules.wake_cost_wh:
            return instance
        radios = tuple(
            radio.model_copy(update={"idle_w": radio.idle_w + self.rules.wake_cost_wh})
            if watts == 0
            else radio
            for radio, watts in zip(instance.radios, self.members.committed_w[m], strict=False)
        )
        return replace(instance, radios=radios)

    def edits_left(self, m: int) -> int:
        return int(self.rules.max_edits - self.members.clock[m, s.EDITS])
