"""Controllers as agents of `EnergyAhead-v0`, and a trained policy as a controller."""

from collections.abc import Callable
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
    city_name,
    read_checkpoint,
)
from iabgym.agents.policy.network import check_shapes
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.sampled import oracle
from iabgym.baselines.registry import Function, controllers
from iabgym.envs.codec import Codec
from iabgym.envs.member import Member, codec_of, view_of
from iabgym.errors import InputError, located, quoted, warn
from iabgym.reports import Briefing, Reports, Situation
from iabgym.scenarios.city import pool_of

if TYPE_CHECKING:
    from iabgym.agents.policy.agent import Agent

_SAMPLED_UES, _SAMPLED_HOURS = 5_000, (32, 512)  # of the crowd oracle


def controller(name: str | Function, env: Any, **options: Any) -> Callable[[Any], np.ndarray]:
    """Return a controller as a function from an observation of `EnergyAhead-v0` to an action.

    It reads the network and its history from `env` now, and later only the observations that it
    is handed, which may come from another environment of the same city.

    Args:
        name: As for `iabgym.baselines.make_controller`.
        env: A single environment, wrapped or not, or a vector environment's `member(i)`.
        options: Passed on to the controller; see docs/ahead.md.

    Raises:
        InputError: The name, an option or the environment is wrong. The returned function raises
            it for an observation of another city.
        ResetNeeded: The environment draws its city at each reset, and has had none.
    """
    if not isinstance(member := getattr(env, "unwrapped", env), Member):
        raise InputError(f"expected one environment of iabgym, not {quoted(env)}")
    codec = codec_of(member)
    if name == "policy":
        source = controllers.checked(name, options).get("checkpoint", SHIPPED)
        checkpoint, city = read_ahead_checkpoint(source), view_of(member).city()
        if city and (trained := other_city(checkpoint, city.scenario.name, city.seed)):
            here = city_name([city.scenario.name], city.seed)
            warn(f"{source}: trained in {trained}, and plays {here}")
        if checkpoint.description.policy.kind != REPERTOIRE:
            from iabgym.agents.policy.agent import load_agent

            with located(source):
                return acting(load_agent(source, policy_class=options.get("policy_class")), codec)
    return codec.wrap(make_controller(name, codec.briefing, **options))


def oracle_agent(env: Member, seed: int) -> Callable[[Any], np.ndarray]:
    """The oracle, which peeks at the coming hour."""
    codec = codec_of(env)
    return codec.wrap(
        lambda now: oracle(codec.briefing, env.peek_at_coming_hour(), now.power_w, seed)
    )


def crowd_oracle_agent(env: Member, seed: int) -> Callable[[Any], np.ndarray]:
    """The crowd oracle: it draws hours from the true distribution of the coming one."""
    codec, view = codec_of(env), view_of(env)

    def decide(now: Situation) -> np.ndarray:
        city, (hour, ue_seed) = view.city(), view.coming()
        assert city
        count = np.clip(_SAMPLED_UES // max(now.expected_ues, 1), *_SAMPLED_HOURS)
        pool = pool_of(city)
        _, spots, mbps = zip(*(pool.draw(hour, ue_seed, n + 1) for n in range(count)), strict=True)
        gain_db, demand_mbps = pool.gain_db[np.concatenate(spots)].T, np.concatenate(mbps)
        gain_db = np.where(now.working[:, None], gain_db, -np.inf)
        drawn = Reports(hour, gain_db, demand_mbps, np.ones(len(demand_mbps), bool))
        hours = codec.briefing.instance(drawn, now.backhaul_db)
        return oracle(codec.briefing, hours, now.power_w, seed, list(map(len, spots)))

    return codec.wrap(decide)


def other_city(checkpoint: Checkpoint, scenario: str, city_seed: int | None) -> str | None:
    """Where the checkpoint was trained, if that was in one city, and not in this one."""
    trained = checkpoint.notes.get("city")
    return None if trained in (None, city_name([scenario], city_seed)) else str(trained)


def read_ahead_checkpoint(source: str | Path) -> Checkpoint:
    checkpoint = read_checkpoint(checkpoint_path(source, "ahead"))
    if not checkpoint.description.report_hours:
        raise InputError(f"{source}: not trained to plan ahead; it is for the `policy` solver")
    return checkpoint


def policy(
    briefing: Briefing, *, checkpoint: str | Path = SHIPPED, policy_class: str | None = None
) -> Decide:
    """The controller that makes a repertoire from the history, and lets a network choose."""
    description, weights, _, _ = read_ahead_checkpoint(checkpoint)
    if description.policy.kind != REPERTOIRE:
        raise InputError(f"{checkpoint}: reads an env's observations; use iabgym.agents.controller")
    with located(checkpoint):
        check_shapes(weights, shortlist.LAYER_SIZES)
    return shortlist.controller_of(briefing, weights)


def acting(agent: "Agent", codec: Codec) -> Callable[[Any], np.ndarray]:
    """From an observation to the likeliest action of an agent that plans ahead."""
    from iabgym.agents.policy.agent import one_thread

    description = agent.description
    if description.policy.kind == REPERTOIRE:
        weights = {name: tensor.numpy() for name, tensor in agent.policy.state_dict().items()}
        return codec.wrap(shortlist.controller_of(codec.briefing, weights))
    if not codec.fits(description.sizes, description.report_hours, description.policy.actions):
        raise InputError(f"needs an environment with {agent.env_settings}")

    @one_thread()
    def act(observation: Any) -> np.ndarray:
        if description.policy.kind == POOLED:
            return np.asarray(agent.choose(codec.pooled(observation)[None], None, sample=False)[0])
        batch = {key: part[None] for key, part in codec.parts(observation).items()}
        return np.asarray(agent.choose(batch, None, sample=False)[0])

    return act
