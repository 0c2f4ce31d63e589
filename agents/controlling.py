"""Controllers as agents of `EnergyAhead-v0`, and a trained policy as a controller."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.agents.policy import shortlist
from iabgym.agents.policy.checkpoint import (
    POOLED,
    REPERTOIRE,
    SHIPPED,
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
)
from iabgym.agents.policy.deployment import check_inventory, pooled_controller
from iabgym.agents.policy.network import check_shapes
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.sampled import crowd_oracle, oracle
from iabgym.baselines.registry import Function, controllers
from iabgym.envs.codec import Codec
from iabgym.envs.subenv import SubEnv, codec_of, view_of
from iabgym.envs.view import city_name
from iabgym.errors import InputError, located, quoted, warn
from iabgym.instance import Instance
from iabgym.reports import Briefing, Reports, Situation
from iabgym.scenarios.city import pool_of

if TYPE_CHECKING:
    from iabgym.agents.policy.agent import Agent

_SAMPLED_UES, _SAMPLED_HOURS = 5_000, (32, 512)  # of the crowd oracle


def controller(name: str | Function, env: Any, **options: Any) -> Callable[[Any], np.ndarray]:
    """Return a controller as a function from an observation of `EnergyAhead-v0` to an action.

    It reads the network and its history from `env` now, and later only the observations that it is
    handed, which may come from another environment of the same city.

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
    if not isinstance(subenv := getattr(env, "unwrapped", env), SubEnv):
        raise InputError(f"expected one environment of iabgym, not {quoted(env)}")
    codec = codec_of(subenv)
    if name == "policy":
        source = controllers.checked(name, options).get("checkpoint", SHIPPED)
        checkpoint, city = read_ahead_checkpoint(source), view_of(subenv).city()
        if city and (trained := other_city(checkpoint, city.scenario.name, city.seed)):
            here = city_name([city.scenario.name], city.seed)
            warn(f"{source}: trained in {trained}, and plays {here}")
        if checkpoint.description.policy.kind != REPERTOIRE:
            from iabgym.agents.policy.agent import load_agent

            agent = load_agent(source, policy_class=options.get("policy_class"))
            with located(source):
                check_inventory(checkpoint, codec.briefing.network)
                return acting(agent, codec, checkpoint.notes)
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


def other_city(checkpoint: Checkpoint, scenario: str, city_seed: int | None) -> str | None:
    """Return the one city that the checkpoint was trained in, or None if it is this or several."""
    trained = checkpoint.notes.get("city")
    return None if trained in (None, city_name([scenario], city_seed)) else str(trained)


def read_ahead_checkpoint(source: str | Path) -> Checkpoint:
    """Read a checkpoint, and raise InputError unless it was trained to plan ahead."""
    checkpoint = read_checkpoint(checkpoint_path(source, "ahead"))
    if not checkpoint.description.report_hours:
        raise InputError(f"{source}: not trained to plan ahead; it is for the `policy` solver")
    return checkpoint


def deployable_checkpoint(source: str | Path, network: Instance) -> Checkpoint:
    """Read a checkpoint, and raise InputError unless it can control this network by itself."""
    checkpoint = read_ahead_checkpoint(source)
    with located(source):
        if (kind := checkpoint.description.policy.kind) == REPERTOIRE:
            check_shapes(checkpoint.weights, shortlist.LAYER_SIZES)
        elif kind == POOLED:
            check_inventory(checkpoint, network)
        else:
            raise InputError("reads an env's observations; use iabgym.agents.controller")
    return checkpoint


def policy(
    briefing: Briefing, *, checkpoint: str | Path = SHIPPED, policy_class: str | None = None
) -> Decide:
    """Return the controller of a trained `repertoire` or `pooled` policy."""
    description, weights, _, notes = deployable_checkpoint(checkpoint, briefing.network)
    if description.policy.kind == REPERTOIRE:
        return shortlist.controller_of(briefing, weights)
    from iabgym.agents.policy.agent import load_agent

    return pooled_controller(briefing, load_agent(checkpoint), notes)


def acting(
    agent: "Agent", codec: Codec, notes: Mapping[str, Any] | None = None
) -> Callable[[Any], np.ndarray]:
    """Return a function from an observation to the likeliest action of an agent that plans ahead.

    `notes` are those of the agent's checkpoint, if it has one.
    """
    from iabgym.agents.policy.agent import one_thread

    description, kind = agent.description, agent.description.policy.kind
    if kind == REPERTOIRE:
        weights = {name: w.numpy(force=True) for name, w in agent.policy.state_dict().items()}
        return codec.wrap(shortlist.controller_of(codec.briefing, weights))
    fits = codec.fits(description.sizes, description.report_hours, description.policy.actions)
    misfit = f"needs an environment with {agent.env_settings}"
    if kind == POOLED:  # from the reports it works out its own observation, whatever the padding
        from_reports = codec.wrap(pooled_controller(codec.briefing, agent, notes or {}))
    elif not fits:
        raise InputError(misfit)

    @one_thread()
    def act(observation: Any) -> np.ndarray:
        batch: Any
        if kind != POOLED:
            batch = {key: part[None] for key, part in codec.parts(observation).items()}
        elif not codec.is_pooled(observation):
            return from_reports(observation)
        elif fits:
            batch = observation[None]
        else:
            raise InputError(misfit)
        return np.asarray(agent.choose(batch, None, sample=False)[0])

    return act
