"""A policy with all that is needed to use it, and its checkpoint file.

A checkpoint is a safetensors file: tensors, and a JSON description. Loading one runs no code.
"""

import json
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from pydantic import Field
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC

from iabgym.agents.config import SHIPPED, PolicySpec
from iabgym.agents.policy import GraphPolicy
from iabgym.envs.layout import Layout, Sizes, action_space
from iabgym.errors import InputError, located
from iabgym.instance import MAX_POWER_STEPS, check_size
from iabgym.io.documents import stamp, unstamp
from iabgym.io.text import PathLike, open_bytes, write_atomic
from iabgym.plugins import load_object
from iabgym.records import Count, Decibels, Record, parse
from iabgym.scoring import Objective

ALGORITHMS: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "sac": SAC}
MAX_CHECKPOINT_MB = 2_000


class Description(Record):
    objective: Objective
    policy: PolicySpec
    sites: Count
    radios: Count
    ues: Count
    power_steps_db: Annotated[tuple[Decibels, ...], Field(min_length=1, max_length=MAX_POWER_STEPS)]


class Agent:
    """An SB3 policy, with the objective and the kind of environment that it was made for."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.spec = spec = description.policy
        check_size(description.sites, description.radios, description.ues)
        levels = len(description.power_steps_db) + 1
        self.sizes = Sizes(description.sites, description.radios, description.ues, levels)
        self.policy_kwargs = dict(spec.arguments)
        if spec.kind == "graph":
            self.policy_class: Any = GraphPolicy
        elif spec.kind == "mlp":
            self.policy_class = ALGORITHMS[spec.algorithm].policy_aliases["MultiInputPolicy"]
        else:
            self.policy_class = load_object(spec.kind)
        self.fits_any_size = isinstance(self.policy_class, type) and issubclass(
            self.policy_class, GraphPolicy
        )
        if self.fits_any_size:
            self.policy_kwargs |= description.model_dump(include={"objective", "power_steps_db"})
        observations = Layout(self.sizes, spec.actions == "edit").space("dict")
        actions = action_space(self.sizes, spec.actions)
        try:
            self.policy = self.policy_class(
                observations, actions, lambda _: 1e-3, **self.policy_kwargs
            )
        except TypeError as error:
            raise InputError(f"policy.arguments: {error}") from None

    @property
    def env_settings(self) -> dict[str, Any]:
        """The arguments that make an environment the kind this agent acts in."""
        settings: dict[str, Any] = {"objective": self.description.objective}
        settings["actions"] = self.spec.actions
        if self.spec.actions == "edit":
            settings["edit_from"] = "asleep" if settings["objective"] == "energy" else "full"
        if not self.fits_any_size:
            settings["pad_to"] = self.sizes[:3]
        return settings

    def save(
        self, path: PathLike, tensors: dict[str, torch.Tensor] | None = None, **notes: Any
    ) -> None:
        """Write a checkpoint. A training run adds `tensors` and `notes` to resume from."""
        weights = {f"policy.{key}": value for key, value in self.policy.state_dict().items()}
        weights = {
            key: value.detach().cpu().clone() for key, value in (weights | (tensors or {})).items()
        }
        header = stamp("checkpoint") | self.description.model_dump(mode="json") | {"notes": notes}
        write_atomic(path, safetensors.torch.save(weights, {"iabgym": json.dumps(header)}))

    def load_weights(self, tensors: dict[str, torch.Tensor]) -> None:
        weights = {
            k.removeprefix("policy."): v for k, v in tensors.items() if k.startswith("policy.")
        }
        if not all(torch.isfinite(value).all() for value in weights.values()):
            raise InputError("the weights hold NaN")
        try:
            self.policy.load_state_dict(weights)
        except RuntimeError as error:
            cause = str(error).splitlines()[-1].strip()[:200]
            raise InputError(f"the weights do not fit the policy: {cause}") from None

    @torch.inference_mode()
    def choose(
        self, observations: dict[str, np.ndarray], masks: np.ndarray | None, sample: bool
    ) -> np.ndarray:
        """The likeliest action for each of a batch of observations, or a sampled one."""
        extra = {"action_masks": masks} if self.spec.algorithm == "maskable-ppo" else {}
        return np.asarray(self.policy.predict(observations, deterministic=not sample, **extra)[0])


def checkpoint_path(source: PathLike, objective: Objective) -> Path:
    """The file meant by "shipped", by a run's folder or by a path."""
    if source == SHIPPED:
        return Path(str(resources.files("iabgym.agents"))) / "weights" / f"{objective}.safetensors"
    return Path(source) / "policy.safetensors" if Path(source).is_dir() else Path(source)


def read_checkpoint(path: Path) -> tuple[Description, dict[str, torch.Tensor], dict[str, Any]]:
    """The description, the tensors and the notes."""
    with open_bytes(path, MAX_CHECKPOINT_MB), located(path):
        try:
            with safetensors.safe_open(path, "pt") as file:
                header = json.loads((file.metadata() or {})["iabgym"])
                tensors = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
        except (safetensors.SafetensorError, KeyError, ValueError, RecursionError):
            raise InputError("not an iabgym checkpoint, or one that is cut off") from None
        body = unstamp(header, "checkpoint")
        notes = body.pop("notes", {})
        return parse(Description, body), tensors, notes


def load_agent(
    source: PathLike = SHIPPED, objective: Objective = "energy", *, policy_class: str | None = None
) -> Agent:
    """Load a checkpoint, a run's folder, or the shipped weights for `objective`.

    A checkpoint of your own class loads only if you name it, as `module:Class`, in
    `policy_class`: a file never decides what code is imported.
    """
    path = checkpoint_path(source, objective)
    description, tensors, _ = read_checkpoint(path)
    with located(path):
        if ":" in (kind := description.policy.kind):
            if policy_class is None:
                raise InputError(f"trained with {kind!r}; to import it, give it as policy_class")
            spec = description.policy.model_copy(update={"kind": policy_class})
            description = description.model_copy(update={"policy": spec})
        with torch.random.fork_rng([]):
            agent = Agent(description)
        agent.load_weights(tensors)
    agent.policy.set_training_mode(False)
    return agent


def cached_agent(source: PathLike, objective: Objective, policy_class: str | None) -> Agent:
    path = checkpoint_path(source, objective)
    changed = path.stat().st_mtime_ns if path.exists() else 0
    return _cached(str(path.absolute()), changed, policy_class)


@lru_cache(maxsize=128)
def _cached(path: str, changed: int, policy_class: str | None) -> Agent:
    return load_agent(path, policy_class=policy_class)
