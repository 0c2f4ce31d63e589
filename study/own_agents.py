"""Loading a user's agent, and finding the environment that it asks for."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iabgym.envs import NetworkEnv
from iabgym.envs.sealed import SealedEnv
from iabgym.envs.settings import INTERFACE_KEYS
from iabgym.envs.subenv import SubEnv
from iabgym.errors import InputError, quoted
from iabgym.plumbing.plugins import installed_folders, load_object
from iabgym.reports import Briefing, private_copy

# The router is part of a method and is timed with it, and no score depends on the reward.
_FREE_KEYS = (*INTERFACE_KEYS, "router", "reward")


class _WithOwnBriefing(SubEnv):
    """An environment whose `briefing` is a private copy, which an agent may change harmlessly."""

    _briefings: tuple[Briefing, Briefing] | None = None  # the shared one, and its copy

    @property
    def briefing(self) -> Briefing:
        """The city's network, its history and the costs, which is what a controller is told."""
        shared = super().briefing
        if self._briefings is None or self._briefings[0] is not shared:
            self._briefings = shared, private_copy(shared)
        return self._briefings[1]


class AgentEnv(_WithOwnBriefing, NetworkEnv):
    """The environment that a study gives to an agent."""


class SealedAgentEnv(_WithOwnBriefing, SealedEnv):
    """The environment that an agent gets under the benchmark's rules, when it plans ahead."""


def load_agent_function(name: str) -> Any:
    """Import the agent called `file.py:function` or `module:function`.

    Raises:
        InputError: It cannot be imported, raises an error while it is, or is not a function.
    """
    source = name.rpartition(":")[0]
    if source.endswith(".py") and Path(source).is_file():
        _prefer_folder_of(Path(source).resolve())
    try:
        agent = load_object(name)
    except InputError:
        raise
    except Exception as error:  # such as a model's file that is missing
        raise InputError(f"{source}: importing it raised {type(error).__name__}: {error}") from None
    if not callable(agent):
        raise InputError(f"{name} is not a function")
    return agent


def _prefer_folder_of(file: Path) -> None:
    """Make imports find the modules beside `file`, and not their namesakes from another run.

    Each training seed or city may have a folder with the same `agent.py` and the same helpers.
    Python would otherwise keep the modules, and so the weights, of the folder that came first.
    """
    installed = installed_folders()
    rivals = [
        place
        for place in (Path(entry).resolve() for entry in sys.path)
        if place != file.parent and (place / file.name).is_file() and str(place) not in installed
    ]
    if not rivals:
        return
    if str(file.parent) in sys.path:
        sys.path.remove(str(file.parent))
    first = next(n for n, entry in enumerate(sys.path) if Path(entry).resolve() in rivals)
    sys.path.insert(first, str(file.parent))
    own = {path.name.removesuffix(".py") for path in file.parent.iterdir()}
    for name in [name for name in sys.modules if name.partition(".")[0] in own]:
        package, origin = name.partition(".")[0], getattr(sys.modules[name], "__file__", None)
        homes = [rival / entry for rival in rivals for entry in (package, f"{package}.py")]
        if origin and any(map(Path(origin).resolve().is_relative_to, homes)):
            del sys.modules[name]


def settings_asked_by(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return an agent's environment arguments: its `env_settings`, overridden by `options`."""
    return dict(getattr(load_agent_function(name), "env_settings", {})) | dict(options)


def within_rules(asked: Mapping[str, Any], task: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that an agent asked for, as the benchmark's rules let it have them.

    Args:
        asked: The arguments from `settings_asked_by`.
        task: The arguments that the track sets, which an agent may repeat but not change.

    Raises:
        InputError: An argument would change the task.
    """
    for key, value in asked.items():
        if key not in _FREE_KEYS and (key not in task or task[key] != value):
            raise InputError(
                f"against the rules: the agent sets {key} to {quoted(value)}, "
                f"but may choose only {', '.join(_FREE_KEYS)}"
            )
    return dict(asked) | {"round_to_steps": True}
