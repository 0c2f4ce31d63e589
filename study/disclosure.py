"""What a method that plans ahead has learnt from, so that a table can say so beside its cost."""

from typing import Any

from iabgym.agents.controlling import checkpoint_used, other_city
from iabgym.agents.policy.checkpoint import BRIEFING, OTHER_CITIES, TRUE_CITY
from iabgym.baselines import CONTROLLERS
from iabgym.study.config import ORACLES
from iabgym.study.tasks import Task

_DATA = (
    dict.fromkeys(CONTROLLERS, BRIEFING)
    | dict.fromkeys(ORACLES, "the future")
    | {"all-on": "none", "last-hour": "the last hour"}
)
_UNKNOWN = "not known"  # we cannot tell what a user's own code has read


def disclosure(task: Task) -> dict[str, Any]:
    """Return the columns `data` and `training_s` of a task's rows.

    A checkpoint that was trained in one other city also gets `trained_in`, which names it.
    """
    name, options = task.method.call
    if not (trained := checkpoint_used(name, options)):
        return {"data": _DATA.get(name, _UNKNOWN), "training_s": 0.0}
    checkpoint = trained.checkpoint
    notes, elsewhere = checkpoint.notes, other_city(checkpoint, task.case.source, task.case.seed)
    data = notes.get("data", TRUE_CITY if "city" in notes else OTHER_CITIES)
    data = OTHER_CITIES if elsewhere else data
    if checkpoint.description.kind.prepares_from_briefing:
        data = f"{BRIEFING}, {data}"
    found = {"data": data, "training_s": notes.get("cpu_s", 0.0)}
    return found | ({"trained_in": elsewhere} if elsewhere else {})
