"""Controllers as agents of `EnergyAhead-v0`, and a trained policy as a controller."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.agents.policy import chooser
from iabgym.agents.policy.checkpoint import (
    REPERTOIRE,
    SHIPPED,
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
)
from iabgym.agents.policy.network import NumpyLayers
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.making import Decide
from iabgym.baselines.registry import Function, controllers
from iabgym.envs.codec import Codec
from iabgym.envs.member import Member, codec_of
from iabgym.errors import InputError, quoted
from iabgym.reports import Briefing, Situation


def controller(name: str | Function, env: Any, **options: Any) -> Callable[[Any], np.ndarray]:
    """A function from an observation of `EnergyAhead-v0` to an action.

    It reads the network and its history from `env` now, and later only the observations that it
    is handed, which may come from another environment of the same city.

    Args:
        name: As for `iabgym.baselines.make_controller`.
        env: A single environment, wrapped or not, or a vector environment's `member(i)`.
        options: The controller's own; see docs/ahead.md.

    Raises:
        InputError: The name, an option or the environment is wrong. The returned function raises
            it for an observation of another city.
        ResetNeeded: The environment draws its city at each reset, and has had none.
    """
    if not isinstance(member := getattr(env, "unwrapped", env), Member):
        raise InputError(f"expected one environment of iabgym, not {quoted(env)}")
    codec = codec_of(member)
    if name == "policy" and (act := _observing_policy(codec, options)):
        return act
    decide = make_controller(name, codec.briefing, **options)
    return lambda observation: codec.action(decide(codec.situation(observation)))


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
    for name, (inputs, outputs) in chooser.LAYER_SIZES.items():
        shapes = [np.shape(weights.get(f"{name}.{part}", ())) for part in ("weight", "bias")]
        if shapes != [(outputs, inputs), (outputs,)]:
            raise InputError(f"{checkpoint}: the weights do not fit the policy, at {name}")
    return choosing(chooser.Chooser(briefing), NumpyLayers(weights))


def choosing(city: chooser.Chooser, layers: NumpyLayers) -> Decide:
    def decide(situation: Situation) -> np.ndarray:
        plans, features = city.shortlist(city.outlook(situation)[None], situation.power_w[None] > 0)
        return np.asarray(
            city.repertoire.power_w[plans[0, chooser.logits(layers, features).argmax()]]
        )

    return decide


def _observing_policy(codec: Codec, options: dict[str, Any]) -> Callable[[Any], np.ndarray] | None:
    """The checkpoint's agent, if it is one that acts on observations themselves."""
    source = controllers.checked("policy", options).get("checkpoint", SHIPPED)
    description = read_ahead_checkpoint(source).description
    if description.policy.kind == REPERTOIRE:
        return None
    from iabgym.agents.policy.agent import load_agent, one_thread

    agent = load_agent(source, policy_class=options.get("policy_class"))
    if not codec.fits(description.sizes, description.report_hours, description.policy.actions):
        raise InputError(f"{source}: needs an environment with {agent.env_settings}")

    @one_thread()
    def act(observation: Any) -> np.ndarray:
        batch = {key: part[None] for key, part in codec.parts(observation).items()}
        return np.asarray(agent.choose(batch, None, sample=False)[0])

    return act
