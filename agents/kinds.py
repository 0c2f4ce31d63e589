"""The table of the kinds of policy, each of which is a row that names its parts.

A part is imported on first use, so reading a checkpoint, or deciding on NumPy, loads no PyTorch.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from iabgym.plumbing.plugins import load_object


class Kind(NamedTuple):
    """A kind of policy. Its parts are named as `module:object`, and it has only those it supports.

    Attributes:
        architecture: Its `common.architecture.Architecture`, which builds and runs it on PyTorch.
        trainer: Its `training.trainer.Trainer`.
        controller: Its `controlling.Controller`, if it can plan ahead from reports alone.
        actor: Its `controlling.Actor`, if it can plan ahead from an environment's observations.
        frozen: The class that runs it on NumPy as a solver, built from a description and weights.
        needs: The values that it requires of some of a config's `policy` keys.
        observation: The form of observation that it reads, if not the environment's default.
        prepares_from_briefing: Whether its controller learns from the briefing's history too,
            which a study discloses.
        is_checked: Whether the controller of its name has its plans checked by default.
        sets_depths: Whether it is for `Sleep-v0`, and so no solver or controller of hours.
    """

    architecture: str
    trainer: str
    controller: str | None = None
    actor: str | None = None
    frozen: str | None = None
    needs: Mapping[str, str] = {}
    observation: str | None = None
    prepares_from_briefing: bool = False
    is_checked: bool = False
    sets_depths: bool = False


_MLP = Kind(
    architecture=".common.sb3_architecture:SB3Architecture",
    trainer=".training.sb3_trainer:SB3Trainer",
    actor=".observing:observing_actor",
)
_OWN_CLASS = _MLP._replace(architecture=".own_class:OwnClassArchitecture")  # any `module:Class`
KINDS = {
    "generalist": Kind(
        architecture=".generalist.training:GeneralistArchitecture",
        trainer=".generalist.training:GeneralistTrainer",
        controller=".generalist.deciding:GeneralistController",
        actor=".generalist.deciding:generalist_actor",
        prepares_from_briefing=True,
        is_checked=True,
    ),
    "graph": _MLP._replace(
        architecture=".graph.policy:GraphArchitecture",
        frozen=".graph.frozen:FrozenAgent",
        needs={"algorithm": "maskable-ppo", "actions": "edit"},
    ),
    "mlp": _MLP,
    "pooled": Kind(
        architecture=".pooled.network:PooledArchitecture",
        trainer=".pooled.training:PooledTrainer",
        controller=".pooled.deciding:PooledController",
        actor=".pooled.deciding:pooled_actor",
        needs={"actions": "discrete"},
        observation="pooled",
    ),
    "repertoire": Kind(
        architecture=".repertoire.training:RepertoireArchitecture",
        trainer=".repertoire.training:RepertoireTrainer",
        controller=".repertoire.choosing:RepertoireController",
        prepares_from_briefing=True,
    ),
    "sleep": Kind(
        architecture=".sleep.training:SleepArchitecture",
        trainer=".sleep.training:SleepTrainer",
        needs={"algorithm": "maskable-ppo", "actions": "discrete"},
        sets_depths=True,
    ),
}
DEFAULT_KIND, DEFAULT_KIND_AHEAD = "graph", "repertoire"


def kind_named(name: str) -> Kind:
    """Return the kind of a name in `KINDS`, or else that of a user's own class."""
    return KINDS.get(name, _OWN_CLASS)


@cache
def load_part(name: str) -> Any:
    """Import one part of a kind. A name that starts with a dot is inside `iabgym.agents`."""
    return load_object(f"iabgym.agents{name}" if name.startswith(".") else name)
