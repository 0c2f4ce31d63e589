"""What a method that plans ahead has learnt from, so that a table can say so beside its cost."""

from typing import Any

from iabgym.agents.controlling import checkpoint_used
from iabgym.agents.policy.lineage import BRIEFING, OTHER_CITIES, UNKNOWN, origins_of, other_city
from iabgym.baselines import CONTROLLERS
from iabgym.envs.view import city_name
from iabgym.errors import located
from iabgym.study.config import ORACLES
from iabgym.study.tasks import Task

_DATA = (
    dict.fromkeys(CONTROLLERS, BRIEFING)
    | dict.fromkeys(ORACLES, "the future")
    | {"all-on": "none", "last-hour": "the last hour"}
)


def disclosure(task: Task) -> dict[str, Any]:
    """Return the columns `data`, `training_s` and `pretraining_s` of a task's rows.

    They cover a checkpoint's start and datasets too. The CPU time spent in other cities is
    `pretraining_s`, and the rest is `training_s`. A checkpoint that was last trained in one other
    city also gets `trained_in`, which names it.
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
