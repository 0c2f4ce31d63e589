"""A Stable-Baselines3 (SB3) model as an agent, with checks that it observes what it trained on."""

import inspect
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from iabgym.baselines.sleep.rules import distinct_depths, radio_by_radio
from iabgym.envs.layout import ObservationNotes
from iabgym.envs.pooling import pooled_length
from iabgym.envs.radios.columns import RADIO_COLUMNS
from iabgym.envs.sleep.batch import ROW_SPACE
from iabgym.envs.subenv import SubEnv, view_of
from iabgym.errors import InputError, quoted, warn

_ACTIONS = {spaces.Discrete: "edit", spaces.Box: "continuous", spaces.MultiDiscrete: "discrete"}
_FLAGS = [RADIO_COLUMNS.index(name) for name in ("present", "awake", "donor")]
_OWN_AGENT = "write an agent of your own that does the same (see docs/own-agent.md)"


def sb3_agent(
    model: Any, *, normalize: VecNormalize | None = None, **env_settings: Any
) -> Callable[[Any], Callable[[Any], Any]]:
    """Return a Stable-Baselines3 model as an agent for a study or the benchmark.

    The agent takes an environment, and returns a function from an observation to the model's most
    likely action. That function passes action masks to a model that takes them, and carries a
    recurrent model's state from step to step until the environment is reset. A policy whose weights
    fit any size is rebuilt for a network that is larger than those of its training. A model
    that was trained in `RadioVecEnv` is run by each radio of `Sleep-v0`.

    Args:
        model: A trained model of any algorithm, such as `PPO.load("mine.zip")`.
        normalize: The `VecNormalize` that the model was trained behind. Its statistics are
            applied to each observation, and are never updated.
        env_settings: Arguments of the environment, in place of those that the model recorded in
            training: the kinds of observation and action, `pad_to`, `report_hours` and the like.

    Returns:
        The agent. Its attribute `env_settings` holds the environment's arguments that it needs,
        and `resizes` lets a study widen their `pad_to` for a larger network.

    Raises:
        InputError: `normalize` is missing, or is not the model's `VecNormalize`. The agent raises
            it for an environment whose observations or actions differ from those in training.
    """
    if not all(hasattr(model, name) for name in ("predict", "observation_space", "action_space")):
        raise InputError(f"expected a Stable-Baselines3 model, not {quoted(model)}")
    _check_normalisation(model, normalize)
    if model.observation_space == ROW_SPACE:
        return lambda env: _each_radio(model, normalize, env)
    settings = _trained_interface(model, env_settings) | env_settings
    takes_masks = _takes_masks(model)

    def agent(env: Any) -> Callable[[Any], Any]:
        unwrapped = getattr(env, "unwrapped", env)
        view = view_of(unwrapped) if isinstance(unwrapped, SubEnv) else None
        fitted = model
        if view and isinstance(env, gymnasium.Env):
            _check_task(model, unwrapped, settings)
            if _is_other_size(model, env):
                fitted = _resized(model, env, normalize)
            _check_spaces(fitted, env)
            any_padding = fitted is not model or _is_radios(model.observation_space)
            _check_interface(unwrapped, settings | ({"pad_to": None} if any_padding else {}))
        state, episode = None, None

        def act(observation: Any) -> Any:
            nonlocal state, episode
            extras = {"action_masks": unwrapped.action_masks()} if takes_masks else {}
            if state is not None:
                if view is None:
                    raise InputError("a recurrent model needs one environment, to see its resets")
                extras |= {"state": state} if view.episodes_begun() == episode else {}
            if normalize is not None:
                observation = normalize.normalize_obs(observation)
            action, state = fitted.predict(observation, deterministic=True, **extras)
            episode = view.episodes_begun() if view else None
            return action

        return act

    vars(agent).update(env_settings=settings, resizes=True)
    return agent


def _each_radio(model: Any, normalize: VecNormalize | None, env: Any) -> Callable[[Any], Any]:
    """Return an agent for `Sleep-v0` that runs a model trained in `RadioVecEnv` on every radio."""

    timing = env.unwrapped.timing

    def decide(rows: Any) -> Any:
        extras = {"action_masks": distinct_depths(rows, timing)} if _takes_masks(model) else {}
        rows = rows if normalize is None else normalize.normalize_obs(rows)
        return model.predict(rows, deterministic=True, **extras)[0]

    return radio_by_radio(decide)


def _takes_masks(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def _notes_of(owner: Any) -> ObservationNotes:
    """Return the metadata that an iabgym environment attached to `owner.observation_space`."""
    return getattr(owner.observation_space, "iabgym", ObservationNotes())


def _trained_interface(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of the environment in training, as recorded or as the spaces imply."""
    if recorded := _notes_of(model).get("interface"):
        return recorded
    # Models from earlier releases hold no record, and wrappers that replace the space drop it.
    actions = _ACTIONS.get(type(model.action_space), "discrete")
    observation = "dict" if isinstance(model.observation_space, spaces.Dict) else "flat"
    if _is_radios(model.observation_space):
        observation = "radios"
    elif model.observation_space.shape == tuple(map(pooled_length, model.action_space.shape)):
        observation = "pooled"
    unseen = {"pooled": "pad_to and report_hours", "edit": "edit_from and max_edits"}
    if not given and (keys := unseen.get(observation) or unseen.get(actions)):
        warn(
            f"the model does not record its {keys}, so the defaults are used; "
            "pass the values that it was trained with to sb3_agent"
        )
    return {"actions": actions, "observation": observation}


def _is_raw(observations: Any, space: spaces.Space) -> bool:
    """Return whether a batch of observations looks unnormalised: all its values fit `space`."""
    if isinstance(space, spaces.Dict):
        # The features of "radios" have no bounds, but its flags are 0 or 1.
        flags = observations["radios"][..., _FLAGS] if _is_radios(space) else 0
        parts = (_is_raw(observations[key], part) for key, part in space.items())
        return all(parts) and bool(np.isin(flags, (0, 1)).all())
    if isinstance(space, spaces.Box):
        return bool(np.all((space.low <= observations) & (observations <= space.high)))
    return True


def _is_radios(space: spaces.Space) -> bool:
    """Return whether this is the space of the observation "radios"."""
    radios = space.get("radios") if isinstance(space, spaces.Dict) else None
    return isinstance(radios, spaces.Box) and radios.shape[-1] == len(RADIO_COLUMNS)


def _check_normalisation(model: Any, normalize: Any) -> None:
    """Raise InputError if `normalize` is known to differ from what the model was trained behind."""
    if normalize is not None and not isinstance(normalize, VecNormalize):
        raise InputError(
            f"normalize: expected a VecNormalize, as from its load(), not {quoted(normalize)}"
        )
    if normalize is not None and normalize.observation_space != model.observation_space:
        raise InputError(
            "normalize: it is for other observations than the model takes. Either it is from "
            f"another run, or a wrapper such as a frame stack lay between them; then {_OWN_AGENT}"
        )
    normalises = normalize is not None and normalize.norm_obs
    # SB3 saves the last observations of training, but clears them when it loads with an env.
    if (last := getattr(model, "_last_obs", None)) is not None:
        was_raw = _is_raw(last, model.observation_space)
        if was_raw and normalises:
            raise InputError("the model was trained on raw observations; leave out normalize=")
        if not was_raw and not normalises:
            raise InputError(
                "the model was trained on normalised observations; pass its VecNormalize to "
                f"sb3_agent as normalize=. If another wrapper changed them, {_OWN_AGENT}"
            )
    elif (
        normalize is None
        and isinstance(model, OnPolicyAlgorithm)
        and model._last_original_obs is not None  # which it keeps only behind a VecNormalize
    ):
        raise InputError(
            "the model was trained behind a VecNormalize; pass that to sb3_agent as "
            "normalize=, or load the model without env= if it scaled only the rewards"
        )


def _is_other_size(model: Any, env: Any) -> bool:
    """Return whether the model's spaces differ from the environment's because of the padding."""
    then, now = (_notes_of(one).get("interface") for one in (model, env.unwrapped))
    if not then or not now or np.array_equal(then["pad_to"], now["pad_to"]):
        return False
    same_kinds = all(then[key] == now[key] for key in ("observation", "actions"))
    return same_kinds and model.observation_space != env.observation_space


def _resized(model: Any, env: Any, normalize: VecNormalize | None) -> Any:
    """Return a copy of the model whose policy has the same weights, and the environment's spaces.

    Raises:
        InputError: The weights or the normaliser's statistics fit only the size of training.
    """
    then, now = (tuple(_notes_of(one)["interface"]["pad_to"]) for one in (model, env.unwrapped))
    sizes = f"was trained with pad_to={then}, but here sites, radios and UEs number {now}"
    if normalize is not None and normalize.norm_obs:
        raise InputError(
            f"the model {sizes}, and its VecNormalize has statistics for that size alone; train "
            "with a pad_to that fits, or with norm_obs=False and scale inside the policy"
        )
    resized = copy(model)
    resized.observation_space, resized.action_space = env.observation_space, env.action_space
    try:
        arguments = ({"use_sde": True} if model.use_sde else {}) | model.policy_kwargs
        resized.policy = model.policy_class(
            env.observation_space, env.action_space, model.lr_schedule, **arguments
        ).to(model.device)
        resized.policy.load_state_dict(model.policy.state_dict())
    except Exception as error:  # the policy's class is the user's, and may raise anything
        raise InputError(
            f"the model {sizes}, which its weights do not fit; train with a pad_to that fits"
        ) from error
    return resized


def _check_task(model: Any, env: Any, settings: Mapping[str, Any]) -> None:
    """Raise InputError if the same observations or actions meant something else in training."""
    then, now = _notes_of(model), _notes_of(env)
    if settings.get("ahead", then.get("ahead", now["ahead"])) != now["ahead"]:
        hours = ["the hour that it plays", "only the reports of earlier hours"]
        raise InputError(
            f"the model was trained to observe {hours[not now['ahead']]}, "
            f"but here it would observe {hours[now['ahead']]}"
        )
    steps_db = tuple(then.get("power_steps_db", now["power_steps_db"]))
    if settings["actions"] != "continuous" and steps_db != tuple(now["power_steps_db"]):
        raise InputError(
            f"the model was trained with the power steps {steps_db} dB, "
            f"but here they are {now['power_steps_db']} dB"
        )


def _check_spaces(model: Any, env: Any) -> None:
    """Raise InputError, with the likely cause, unless the model has the environment's spaces."""
    then, now = model.observation_space, env.observation_space
    if then == now and model.action_space == env.action_space:
        return
    size = spaces.flatdim(then)
    radios = _notes_of(env.unwrapped)["interface"]["pad_to"][1]
    stacks = [size // one for one in (spaces.flatdim(now), pooled_length(radios)) if not size % one]
    if model.action_space != env.action_space:
        fault = f"acts in {quoted(model.action_space)}, not in {quoted(env.action_space)}"
    elif stacks and stacks[0] > 1:
        raise InputError(
            f"the model seems to have been trained on a stack of {stacks[0]} frames, which "
            f"sb3_agent does not build; {_OWN_AGENT}"
        )
    elif size != spaces.flatdim(now):
        fault = f"observes {size:,} numbers, not {spaces.flatdim(now):,}"
    else:
        raise InputError(
            f"the model observes {quoted(then)}, not {quoted(now)}, so a wrapper rescaled or "
            f"reshaped its observations in training; {_OWN_AGENT}"
        )
    raise InputError(
        f"the model {fault}. If it was trained with another pad_to or report_hours, pass those to "
        f"sb3_agent. If a wrapper changed its spaces, {_OWN_AGENT}"
    )


def _check_interface(env: Any, settings: Mapping[str, Any]) -> None:
    """Raise InputError for an argument that changes the observations but not their space."""
    now = _notes_of(env)["interface"]
    for key in ("pad_to", "report_hours", "edit_from", "max_edits"):
        if settings.get(key) is not None and not np.array_equal(settings[key], now[key]):
            raise InputError(
                f"the model was trained with {key}={settings[key]!r}, "
                f"but the environment has {now[key]!r}"
            )
    rounded = settings.get("round_to_steps", False)
    if now["actions"] == "continuous" and rounded != now["round_to_steps"]:
        warn(
            f"the model was trained with round_to_steps={rounded}, but is scored with "
            f"{now['round_to_steps']}; the benchmark always rounds powers to the steps"
        )
