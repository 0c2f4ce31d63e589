"""Instances and plans as JSON."""

from typing import Any, Literal

import numpy as np

from iabgym.errors import located, unknown
from iabgym.instance import (
    UE,
    Building,
    Instance,
    Origin,
    Radio,
    Rate,
    Site,
    check_size,
    index_ids,
)
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.text import PathLike, write_atomic
from iabgym.plan import Plan
from iabgym.records import Decibels, NonNegative, Number, Record, parse
from iabgym.scoring import Objective

Status = Literal["optimal", "feasible", "infeasible", "not_found"]


class _InstanceFile(Record):
    name: str | None = None
    noise_dbm: Decibels
    power_steps_db: tuple[Decibels, ...]
    rates: tuple[Rate, ...]
    sites: tuple[Site, ...]
    radios: tuple[Radio, ...]
    ues: tuple[UE, ...]
    gain_db: dict[str, dict[str, Decibels]]
    origin: Origin | None = None
    buildings: tuple[Building, ...] = ()


class _PlanFile(Record):
    power_w: dict[str, NonNegative]
    parent: dict[str, str]
    # What a solver adds. None of it is trusted: `score` judges the plan anew.
    solver: str | None = None
    status: Status | None = None
    objective: Objective | None = None
    value: Number | None = None
    bound: Number | None = None
    runtime_s: Number | None = None
    setup_s: Number | None = None
    unserved: tuple[str, ...] = ()
    unreachable: tuple[str, ...] = ()
    trace: tuple[tuple[Number, Number | None, Number | None], ...] = ()


def instance_from_dict(data: object, gain_db: np.ndarray | None = None) -> Instance:
    """Return the instance that a file's parsed JSON describes, or raise an InputError.

    An array `gain_db[r, v]`, if given, stands in for the gains in `data`.
    """
    body = unstamp(data, "instance")
    lists = [body.get(key) for key in ("sites", "radios", "ues")]
    check_size(*(len(items) if isinstance(items, list) else 0 for items in lists))
    file = parse(_InstanceFile, body)
    if gain_db is not None:
        return Instance(**dict(file) | {"gain_db": gain_db})
    radios = index_ids("radios", [radio.id for radio in file.radios])
    receivers = index_ids("sites and UEs", [node.id for node in file.sites + file.ues])
    gain_db = np.full((len(radios), len(receivers)), -np.inf)
    with located("gain_db"):
        for radio, gains in file.gain_db.items():
            if radio not in radios:
                raise unknown("radio", radio, radios)
            with located(radio):
                try:
                    gain_db[radios[radio], [receivers[v] for v in gains]] = list(gains.values())
                except KeyError as error:
                    raise unknown("receiver", error.args[0], receivers) from None
    return Instance(**dict(file) | {"gain_db": gain_db})


def instance_to_dict(instance: Instance, with_gains: bool = True) -> dict[str, Any]:
    """Return an instance as data for JSON.

    Without `with_gains`, the key `gain_db` is left empty, for files that store the array apart.
    """
    rows = instance.gain_db.tolist() if with_gains else []
    gain_db = {
        radio.id: {v: g for v, g in zip(instance.receiver_index, row, strict=True) if g > -np.inf}
        for radio, row in zip(instance.radios, rows, strict=False)
    }
    file = _InstanceFile(**instance.__getstate__() | {"gain_db": gain_db})
    skipped = set() if instance.buildings else {"buildings"}
    data = file.model_dump(mode="json", exclude_none=True, exclude=skipped)
    return stamp("instance") | data


def plan_from_dict(data: object) -> Plan:
    file = parse(_PlanFile, unstamp(data, "plan"))
    return Plan(file.power_w, file.parent)


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    return stamp("plan") | {"power_w": dict(plan.power_w), "parent": dict(plan.parent)}


def read_plan(path: PathLike) -> Plan:
    """Read a plan from a JSON file. What a solver added to it, such as its status, is left out.

    Args:
        path: The file, which may be packed with gzip, bzip2, xz or zip.

    Returns:
        The `Plan`, which has not been checked against any instance.

    Raises:
        InputError: The file cannot be read, or is no valid plan.
    """
    data = read_json(path)
    with located(path):
        return plan_from_dict(data)


def write_plan(plan: Plan, path: PathLike) -> None:
    """Write a plan to a JSON file atomically.

    Args:
        plan: The powers and the routing tree.
        path: The file.

    Raises:
        InputError: The file cannot be written.
    """
    write_atomic(path, dump_json(plan_to_dict(plan)))
