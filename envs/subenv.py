"""What one environment offers beside Gymnasium's interface, alone or in a batch."""

import datetime
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from iabgym.envs.codec import Codec, encode_powers
from iabgym.envs.simulator import Simulator
from iabgym.envs.view import View
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.plan import Plan, to_arrays
from iabgym.reports import Briefing, Reports


class SubEnv:
    """The helpers of one sub-environment of a simulator.

    Those that need a present hour raise ResetNeeded before the first reset.
    """

    def __init__(self, simulator: Simulator, index: int) -> None:
        self._simulator, self._index, self._view = simulator, index, View(simulator, index)

    def _running(self) -> Simulator:
        if not self._simulator.started:
            raise ResetNeeded("call reset() first")
        return self._simulator

    def _running_view(self) -> View:
        self._running()
        return self._view

    def action_masks(self) -> np.ndarray:
        """Return the flat mask of the choices that have an effect, as MaskablePPO expects it.

        Raises:
            ValueError: The actions are continuous.
            ResetNeeded: `reset` has not been called.
        """
        return np.asarray(self._running().action_masks()[self._index])

    def simulate(self, action: Any) -> tuple[float, dict[str, Any]]:
        """Return the reward and info that `step(action)` would give, without changing any state.

        When planning ahead, the action is tried on the last hour's reports.

        Args:
            action: An action of a single environment.

        Raises:
            ValueError: The action is malformed.
            ResetNeeded: `reset` has not been called.
        """
        rewards, infos = self.simulate_batch([action])
        return float(rewards[0]), infos[0]

    def simulate_batch(self, actions: Any) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """Run `simulate` for many actions, in one compiled call.

        Args:
            actions: A sequence of actions, each of which is tried from the present state.

        Returns:
            An array with each action's reward, and a list with each action's info dict.

        Raises:
            ValueError: An action is malformed.
            ResetNeeded: `reset` has not been called.
        """
        simulator, m = self._running(), self._index
        checked = simulator.checked(actions, (len(actions), *(simulator.action_space.shape or ())))
        infos = [simulator.info(m, row) for row in simulator.try_actions(m, checked).tolist()]
        return np.array([simulator.reward(info) for info in infos]), infos

    @property
    def instance(self) -> Instance:
        """The hour now observed, outages included, ready for a solver.

        When planning ahead, that is the last hour as its UEs reported it.
        """
        return self._running_view().known_instance()

    def peek_at_coming_hour(self) -> Instance:
        """Return the true instance of the hour that the next action plays.

        This is for teachers and oracles, and never for agents.

        Raises:
            ResetNeeded: `reset` has not been called.
        """
        return self._running().instance(self._index)

    @property
    def briefing(self) -> Briefing:
        """The city's network, its history and the costs, which is what a controller is told."""
        return self._view.briefing()

    @property
    def date(self) -> datetime.date | None:
        """The date of the hour that the next action plays, or None without recorded demand."""
        return self._running_view().date()

    @property
    def history(self) -> tuple[Reports, ...]:
        """The reports of the city's earlier weeks, oldest first. Listed instances have none."""
        return self.briefing.history

    @property
    def instance_with_wake_cost(self) -> Instance:
        """`instance`, with the cost of waking added to the `idle_w` of the radios that slept."""
        return self._running_view().instance_with_wake_cost()

    @property
    def last_hour(self) -> tuple[Instance, Plan] | None:
        """The instance and plan of the hour last played; None before the first."""
        return self._view.last_hour()

    def plan_to_actions(self, plan: Plan) -> list[Any]:
        """Return the actions that set a plan's powers in the present hour and commit it.

        Discrete actions round a power up to the next step. The tree is the router's, not the
        plan's.

        Args:
            plan: A plan for `instance`.

        Returns:
            A list of actions to play in order. It has one, except in the Edit environments.

        Raises:
            InputError: The plan does not fit the instance.
            ValueError: The plan needs more edits than are left in this hour.
            ResetNeeded: `reset` has not been called.
        """
        simulator, m, instance = self._running(), self._index, self.instance
        _, radios, _, levels = simulator.sizes
        power_w = to_arrays(instance, plan)[0]
        level = encode_powers(instance, power_w, radios, simulator.settings.actions == "continuous")
        if not simulator.edit:
            return [level]
        wanted_w = simulator.levels_w[m, np.arange(radios), level]
        differs = simulator.working[m] & (wanted_w != simulator.power_w[m])
        edits = [r * levels + int(level[r]) for r in np.flatnonzero(differs).tolist()]
        left = simulator.edits_left(m)
        if len(edits) > left:
            raise ValueError(f"the plan needs {len(edits)} edits, and {left} are left this hour")
        return edits if len(edits) == left else [*edits, simulator.commit_action]


def codec_of(subenv: SubEnv) -> Codec:
    """Return the sub-environment's `Codec`, or raise InputError unless it plans ahead."""
    simulator = subenv._simulator
    if not simulator.ahead:
        raise InputError("a controller needs the environment iabgym/EnergyAhead-v0")
    return Codec(subenv.briefing, simulator.layout, simulator.settings.actions == "continuous")


def view_of(subenv: SubEnv) -> View:
    """Return the sub-environment's `View`, for code that needs more than agents are shown."""
    return subenv._view
