"""Controllers as agents of `EnergyAhead-v0`, and a trained policy as a controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.agents.common.checkpoint import (
    SHIPPED,
    Checkpoint,
    Description,
    checkpoint_path,
    read_checkpoint,
)
from iabgym.agents.common.lineage import other_city
from iabgym.agents.episodes import Act
from iabgym.agents.kinds import kind_named, load_part
from iabgym.agents.sleeping import sleep_controller
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.controllers.checking import with_check
from iabgym.baselines.ahead.controllers.sampled import crowd_oracle, oracle
from iabgym.baselines.ahead.floor import COVERAGE_FLOOR
from iabgym.baselines.ahead.forecasts import has_reports
from iabgym.baselines.registry import TRAINED_CONTROLLERS, Function, controllers
from iabgym.envs.codec import Codec
from iabgym.envs.sleep.env import SleepVectorEnv, SleepView
from iabgym.envs.subenv import SubEnv, codec_of, view_of
from iabgym.errors import InputError, located, quoted, warn
from iabgym.instance import Instance
from iabgym.records import Seed, Share
from iabgym.reports import Briefing, Reports, Situation
from iabgym.scenarios.city import pool_of

POLICY = "policy"  # the controller that runs a checkpoint of any kind
_WITHOUT_REPORTS = ("radios", "pooled")  # the observations that only sum the reports up
_SAMPLED_UES, _SAMPLED_HOURS = 5_000, (32, 512)  # of the crowd oracle

# From a checkpoint, an environment's codec and the name of a user's class, to an agent.
Actor = Callable[[Checkpoint, Codec, str | None], Act]


class Controller(ABC):
    """How a checkpoint of one kind plans ahead from reports alone, as it does in the rApp."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint

    @abstractmethod
    def check_network(self, network: Instance) -> None:
        """Raise InputError unless the weights can control this network."""

    @abstractmethod
    def start(self, briefing: Briefing) -> Decide:
        """Return the function that decides each hour's powers with these weights."""


def _controller_of(checkpoint: Checkpoint) -> Controller:
    if not (part := checkpoint.description.kind.controller):
        raise InputError("reads an env's observations; use iabgym.agents.controller")
    found: Controller = load_part(part)(checkpoint)
    return found


def actor_of(checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
    """Return a checkpoint's policy as a function from an observation to an action.

    `codec` translates for the environment. A kind of policy with an `Actor` is run by that, and any
    other by its `Controller`, on the reports that `codec` decodes from each observation.
    """
    if not (part := checkpoint.description.kind.actor):
        return codec.wrap(_controller_of(checkpoint).start(codec.briefing))
    actor: Actor = load_part(part)
    return actor(checkpoint, codec, policy_class)


def study_settings(description: Description) -> dict[str, Any]:
    """Return the arguments that a policy needs in a study's `EnergyAhead-v0`."""
    if not description.kind.controller:
        return description.env_settings(padded=True)
    # A controller reads the reports, and works out any observation of its own from them.
    return {"report_hours": description.report_hours} if description.kind.observation else {}


class Trained(NamedTuple):
    """The checkpoint that a controller runs, with the path or name by which the user gave it."""

    source: str | Path
    checkpoint: Checkpoint

    def check_network(self, network: Instance) -> None:
        """Raise InputError unless the weights can control this network without an environment."""
        with located(self.source):
            _controller_of(self.checkpoint).check_network(network)

    def warn_of_other_city(self, city: str | None) -> None:
        """Warn if the weights were trained in a single city other than the one named `city`."""
        if city and (trained_in := other_city(self.checkpoint.notes, city)):
            warn(f"{self.source}: trained in {trained_in}, and plays {city}")


def controller(name: str | Function, env: Any, **options: Any) -> Callable[[Any], np.ndarray]:
    """Return a controller as a function from an observation to an action.

    In `EnergyAhead-v0`, it reads the network and its history from `env` now, and later only the
    observations that it is handed, which may come from another environment of the same city.
    `Sleep-v0`, single or vector, has `awake`, `dtx`, `timers`, `deadline` and `policy`.

    Args:
        name: A controller's name or function, as for `iabgym.baselines.make_controller`.
        env: A single environment, wrapped or not, or a vector environment's `member(i)`.
        options: Passed on to the controller; see docs/ahead.md.

    Returns:
        A function that takes one observation and returns the action to pass to `env.step`.

    Raises:
        InputError: The name, an option or the environment is wrong. The returned function raises it
            for an observation of another city.
        ResetNeeded: The environment draws its city at each reset, and has had none.

    Example:
        >>> import gymnasium as gym
        >>> from iabgym.agents import controller
        >>> env = gym.make("iabgym/EnergyAhead-v0")
        >>> observation, info = env.reset(seed=0)
        >>> act = controller("all-on", env)
        >>> action = act(observation)
        >>> bool((action > 0).all())  # level 0 would put a radio to sleep
        True
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """
    if isinstance(subenv := getattr(env, "unwrapped", env), SleepView | SleepVectorEnv):
        return sleep_controller(name, subenv, **options)
    if not isinstance(subenv, SubEnv):
        raise InputError(f"expected one environment of iabgym, not {quoted(env)}")
    codec = codec_of(subenv)
    trained = checkpoint_used(name, options)
    is_checked = trained and options.get("checked", kind_named(str(name)).is_checked)
    if is_checked and view_of(subenv).simulator.settings.observation in _WITHOUT_REPORTS:
        warn(f"the observation has no reports to check plans on, so {name} has checked=False")
        is_checked = False
    if trained and trained.checkpoint.description.kind.actor and not is_checked:
        with located(trained.source):
            act = actor_of(trained.checkpoint, codec, options.get("policy_class"))
        trained.warn_of_other_city(codec.briefing.network.name)
        return act
    return codec.wrap(make_controller(name, codec.briefing, **options))


def oracle_agent(env: SubEnv, seed: int) -> Callable[[Any], np.ndarray]:
    """Return the oracle, an agent that is shown the coming hour's UEs before it plans."""
    codec = codec_of(env)
    return codec.wrap(
        lambda now: oracle(codec.briefing, env.peek_at_coming_hour(), now.power_w, seed)
    )


def crowd_oracle_agent(env: SubEnv, seed: int) -> Callable[[Any], np.ndarray]:
    """Return the crowd oracle, an agent that samples the true distribution of the coming UEs."""
    codec, view = codec_of(env), view_of(env)

    def decide(now: Situation) -> np.ndarray:
        city, (hour, ue_seed) = view.city(), view.coming()
        assert city
        count = np.clip(_SAMPLED_UES // max(now.expected_ues, 1), *_SAMPLED_HOURS)
        pool = pool_of(city)
        _, spots, mbps = zip(*(pool.draw(hour, ue_seed, n + 1) for n in range(count)), strict=True)
        gain_db, demand_mbps = pool.gain_db[np.concatenate(spots)].T, np.concatenate(mbps)
        drawn = Reports(hour, gain_db, demand_mbps, np.ones(len(demand_mbps), bool))
        return crowd_oracle(codec.briefing, now, drawn, list(map(len, spots)), seed)

    return codec.wrap(decide)


def takes_checkpoint(name: object) -> bool:
    """Return whether the controller of this name runs the weights of its option `checkpoint`."""
    return name in TRAINED_CONTROLLERS


def checkpoint_used(name: str | Function, options: Mapping[str, Any]) -> Trained | None:
    """Return the checkpoint that this controller runs with these options, or None if it has none.

    Raises:
        InputError: An option is wrong, or the checkpoint is damaged or not for this controller.
    """
    if not takes_checkpoint(name):
        return None
    source = controllers.checked(name, options).get("checkpoint", SHIPPED)
    checkpoint = read_checkpoint(checkpoint_path(source, "ahead" if name == POLICY else str(name)))
    if checkpoint.description.kind.sets_depths:
        raise InputError(f"{source}: trained for Sleep-v0, not to plan ahead")
    if not checkpoint.description.report_hours:
        raise InputError(f"{source}: not trained to plan ahead; it is for the `policy` solver")
    if name not in (POLICY, kind := checkpoint.description.policy.kind):
        raise InputError(f"{source}: holds a {kind} policy; run it with the controller `policy`")
    return Trained(source, checkpoint)


@cache
def trained_controller(name: str) -> Function:
    """Return the controller `name` that runs a checkpoint, as a function for the registry.

    `name` is "policy", for a checkpoint of any kind, or the name of a kind, such as "generalist".
    With the option `checked`, its plans pass `with_check`, which takes the last three options and
    needs a history.
    """

    def start(
        briefing: Briefing,
        *,
        checkpoint: str | Path = SHIPPED,
        policy_class: str | None = None,
        checked: bool = kind_named(name).is_checked,
        coverage_floor: Share = COVERAGE_FLOOR,
        follow_load: bool = True,
        seed: Seed = 0,
    ) -> Decide:
        trained = checkpoint_used(name, {"checkpoint": checkpoint})
        assert trained
        trained.check_network(briefing.network)
        trained.warn_of_other_city(briefing.network.name)
        decide = _controller_of(trained.checkpoint).start(briefing)
        if checked and has_reports(briefing):
            return with_check(decide, briefing, coverage_floor, follow_load, seed)
        return decide

    return start
