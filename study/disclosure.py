"""What a method that plans ahead has learnt from, so that a table can say so beside its cost."""

from datetime import datetime, time, timedelta
from typing import Any

from iabgym.agents.common.checkpoint import SHIPPED
from iabgym.agents.common.lineage import (
    BRIEFING,
    HISTORY_END,
    OTHER_CITIES,
    UNKNOWN,
    origins_of,
    other_city,
)
from iabgym.agents.controlling import checkpoint_used
from iabgym.baselines import CONTROLLERS
from iabgym.envs.view import city_name
from iabgym.errors import InputError, located
from iabgym.study.config import ORACLES
from iabgym.study.tasks import Task

_FIRST_GENERALIST_S = 701.8919079240001  # the training time of the weights of 0.5.0
_DATA = (
    dict.fromkeys(CONTROLLERS, BRIEFING)
    | dict.fromkeys(ORACLES, "the future")
    | {"all-on": "none", "last-hour": "the last hour"}
)


def disclosure(task: Task) -> dict[str, Any]:
    """Return the columns that disclose a method's training: `data`, `training_s`, `pretraining_s`.

    `data` names what the task's method has learnt from, including through a checkpoint's initial
    weights and datasets. The CPU time spent on other cities is `pretraining_s`, and the rest is
    `training_s`. A checkpoint that was last trained in one other city also gets `trained_in`, which
    names it.
    """
    name, options = task.method.call
    found: dict[str, Any] = {"training_s": 0.0, "pretraining_s": 0.0}
    if not (trained := checkpoint_used(name, options)):
        return {"data": _DATA.get(name, UNKNOWN)} | found  # a user's code may have read anything
    checkpoint, city = trained.checkpoint, city_name([task.case.source], task.case.seed)
    seen = {BRIEFING} if checkpoint.description.kind.prepares_from_briefing else set()
    with located(trained.source):
        origins = origins_of(checkpoint.notes)
    for origin in origins:
        is_elsewhere = origin.is_elsewhere(city)
        seen.add(OTHER_CITIES if is_elsewhere else origin.data)
        found["pretraining_s" if is_elsewhere else "training_s"] += origin.cpu_s
    if trained_in := other_city(checkpoint.notes, city):
        found["trained_in"] = trained_in
    return {"data": ", ".join(sorted(seen))} | found


def earlier_disclosure(task: Task) -> dict[str, Any]:
    """Return the `disclosure` of a run that 0.5.0 or an earlier release stored without one.

    It is today's, except that the generalist then shipped with other weights.
    """
    name, options = task.method.call
    had_other_weights = name == "generalist" and options.get("checkpoint", SHIPPED) == SHIPPED
    return disclosure(task) | ({"pretraining_s": _FIRST_GENERALIST_S} if had_other_weights else {})


def check_learnt_before(task: Task) -> None:
    """Raise InputError if the task's checkpoint has seen reports from after its first hour."""
    if not (monday := task.case.monday) or not (trained := checkpoint_used(*task.method.call)):
        return
    start = datetime.combine(monday, time()) + timedelta(hours=task.case.hours[0] or 0)
    end = trained.checkpoint.notes.get(HISTORY_END)
    if end and str(end) > start.isoformat():  # ISO text sorts by time
        raise InputError(
            f"{trained.source}: has learnt from a briefing that ends at {end}, so it cannot be "
            f"scored on the week of {monday}; train on each week's own briefing, and put {{date}} "
            "in the checkpoint's name"
        )
