"""The checkpoint file: tensors and a JSON description, as safetensors. Loading runs no code."""

import json
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
import safetensors
import safetensors.numpy
from pydantic import Field, model_validator

from iabgym.agents.kinds import DEFAULT_KIND, KINDS, Kind, kind_named
from iabgym.envs.layout import Layout, Sizes
from iabgym.errors import InputError, located
from iabgym.instance import MAX_POWER_STEPS
from iabgym.io.documents import stamp, unstamp
from iabgym.io.packing import open_bytes
from iabgym.io.text import PathLike, write_atomic
from iabgym.records import Count, Decibels, Integer, Record, parse
from iabgym.scoring import Objective

SHIPPED = "shipped"
VALIDATED = "validated"  # the note of how the weights did at the "start", and after each stage
MAX_CHECKPOINT_MB = 2_000
_WEIGHTS = "policy."  # starts the name of each of the policy's own tensors

Samples = Annotated[Count, Field(le=64)]


class PolicySpec(Record):
    """The kind of a policy, and how it is built and run.

    Attributes:
        kind: A name in `KINDS`, or `module:Class`.
        arguments: Passed to the policy's class.
        algorithm: The SB3 algorithm that the policy is made for.
        actions: The environment's kind of action.
        samples: The `policy` solver's default number of samples for these weights.
        at_once: That solver's default for `at_once` on large networks.
        scale_totals: Whether it scales a large network's totals down to the size in training.
    """

    kind: str = DEFAULT_KIND
    arguments: dict[str, Any] = Field(default_factory=dict)
    algorithm: Literal["maskable-ppo", "ppo", "sac"] = "maskable-ppo"
    actions: Literal["edit", "discrete", "continuous"] = "edit"
    samples: Samples | None = None
    at_once: bool = False  # on large networks
    scale_totals: bool = False

    @property
    def is_own_class(self) -> bool:
        """Whether `kind` names a user's class."""
        return ":" in self.kind

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.kind not in KINDS and not self.is_own_class:
            raise ValueError(f"kind is {', '.join(KINDS)} or module:Class, not {self.kind!r}")
        required = kind_named(self.kind).needs
        if self.model_dump(include=set(required)) != required:
            values = " and ".join(f"{key}: {value}" for key, value in required.items())
            raise ValueError(f"the {self.kind} policy needs {values}")
        if self.at_once and self.actions != "edit":
            raise ValueError("at_once needs actions: edit")
        needs = {"sac": ["continuous"], "maskable-ppo": ["edit", "discrete"]}.get(self.algorithm)
        if needs and self.actions not in needs:
            raise ValueError(f"{self.algorithm} needs actions: {' or '.join(needs)}")
        return self


class Description(Record):
    """A checkpoint's header: its policy, and the largest network that it was trained on."""

    objective: Objective
    policy: PolicySpec
    sites: Count
    radios: Count
    ues: Count
    power_steps_db: Annotated[tuple[Decibels, ...], Field(min_length=1, max_length=MAX_POWER_STEPS)]
    report_hours: Annotated[Integer, Field(ge=0, le=48)] = 0  # above 0 if it plans ahead

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.sites, self.radios, self.ues, len(self.power_steps_db) + 1)

    @property
    def layout(self) -> Layout:
        return Layout(self.sizes, self.policy.actions == "edit", self.report_hours)

    @property
    def kind(self) -> Kind:
        return kind_named(self.policy.kind)

    def env_settings(self, padded: bool) -> dict[str, Any]:
        """Return the keyword arguments that make the policy's environment.

        With `padded`, they include `pad_to`, which pads observations to the sizes of training.
        """
        settings: dict[str, Any] = {"objective": self.objective, "actions": self.policy.actions}
        if self.report_hours:
            settings |= {"ahead": True, "report_hours": self.report_hours}
        if self.policy.actions == "edit":
            settings["edit_from"] = "asleep" if self.objective == "energy" else "full"
        if self.kind.observation:
            settings["observation"] = self.kind.observation
        return settings | ({"pad_to": self.sizes[:3]} if padded else {})


class Checkpoint(NamedTuple):
    """The contents of a checkpoint file."""

    description: Description
    weights: Mapping[str, np.ndarray]
    extras: Mapping[str, np.ndarray]  # with `notes`, what a training run resumes from
    notes: dict[str, Any]


def checkpoint_path(source: PathLike, task: str, nr: bool = False) -> Path:
    """Return the checkpoint file that "shipped", a run's folder or a path stands for.

    Weights are shipped for the tasks "energy", "throughput" and "ahead", and under the name of each
    kind that is a controller of its own. The first two have another set for NR equipment, `nr`.
    """
    if source == SHIPPED:
        name = f"{task}-nr" if nr and task in get_args(Objective) else task
        return Path(str(resources.files("iabgym.agents"))) / "weights" / f"{name}.safetensors"
    return Path(source) / "policy.safetensors" if Path(source).is_dir() else Path(source)


def seed_folders(source: PathLike) -> list[Path]:
    """Return the runs' folders inside a folder that `train` has filled for several seeds."""
    return sorted(path.parent for path in Path(source).glob("seed-*/policy.safetensors"))


def write_checkpoint(checkpoint: Checkpoint, path: PathLike) -> None:
    tensors = {_WEIGHTS + key: value for key, value in checkpoint.weights.items()}
    tensors = {k: np.array(v, order="C") for k, v in (tensors | dict(checkpoint.extras)).items()}
    header = stamp("checkpoint") | checkpoint.description.model_dump(mode="json")
    metadata = {"iabgym": json.dumps(header | {"notes": checkpoint.notes})}
    write_atomic(path, safetensors.numpy.save(tensors, metadata))


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint file, or raise InputError if it is damaged or a weight is not finite."""
    with open_bytes(path, MAX_CHECKPOINT_MB), located(path):
        try:
            with safetensors.safe_open(path, "np") as file:
                header = json.loads((file.metadata() or {})["iabgym"])
                tensors = {key: _tensor(file, path, key) for key in file.keys()}  # noqa: SIM118
        except (safetensors.SafetensorError, KeyError, ValueError, RecursionError):
            raise InputError("not an iabgym checkpoint, or one that is cut off") from None
        body = unstamp(header, "checkpoint")
        notes = body.pop("notes", {})
        weight_keys = [key for key in tensors if key.startswith(_WEIGHTS)]
        weights = {key.removeprefix(_WEIGHTS): tensors.pop(key) for key in weight_keys}
        if not all(np.isfinite(value).all() for value in weights.values()):
            raise InputError("the weights hold NaN")
        return Checkpoint(parse(Description, body), weights, tensors, notes)


def _tensor(file: Any, path: Path, key: str) -> np.ndarray:
    """Return one tensor of an open safetensors file as an array, with bfloat16 as float32."""
    if file.get_slice(key).get_dtype() != "BF16":
        return np.asarray(file.get_tensor(key))
    with safetensors.safe_open(path, "pt") as with_torch:  # NumPy has no such type
        return np.asarray(with_torch.get_tensor(key).float().numpy())
