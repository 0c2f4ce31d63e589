"""The frozen benchmark sets, with their best-known plans and bounds."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.baselines.result import gap
from iabgym.errors import InputError, unknown
from iabgym.instance import Instance
from iabgym.io.documents import read_json, unstamp
from iabgym.io.instances import read_instance
from iabgym.io.json_files import plan_from_dict
from iabgym.plan import Plan
from iabgym.scenarios import generate
from iabgym.scoring import Objective, score

FOLDER = Path(str(resources.files("iabgym.study"))) / "benchmark-v1"
BEST = FOLDER.with_name("benchmark-v1-best.json")
V2_FOLDER = FOLDER.with_name("benchmark-v2")
VERSIONS = ("v1", "v2")
V2_TRACKS = ("districts", "cities")


@dataclass(frozen=True)
class BenchmarkCase:
    """An instance and, by objective, its best-known plan, that plan's value, and a bound.

    Values and bounds are awake power in W or common rate in Mbps. `track` is "v1", "districts" or
    "cities". An instance of v2 is read, or rebuilt from its seeds, when it is first used.
    """

    name: str
    instance: Instance
    plan: Mapping[str, Plan]
    value: Mapping[str, float]
    bound: Mapping[str, float]
    track: str = "v1"

    def gap(self, plan: Plan, objective: Objective) -> float | None:
        """A plan's gap to the best known; None if it does not meet the objective."""
        return gap(objective, score(self.instance, plan).value(objective), self.value[objective])


class _LazyCase(BenchmarkCase):
    def __init__(self, name: str, entry: dict[str, Any]) -> None:
        vars(self).update(name=name, track=entry["track"], _entry=entry, **_known(entry["best"]))

    @cached_property
    def instance(self) -> Instance:
        if (stored := V2_FOLDER / f"{self.name}.npz").exists():
            return read_instance(stored)
        entry = vars(self)["_entry"]
        instance = generate(**entry["recipe"])
        if fingerprint(instance) != entry["fingerprint"]:
            raise InputError(
                f"benchmark case {self.name}: rebuilt from its seeds, it differs from the frozen "
                "one; install the versions of NumPy and shapely in iabgym's constraints.txt"
            )
        return instance

    def __repr__(self) -> str:
        return f"<BenchmarkCase {self.name} of {self.track}>"


def fingerprint(instance: Instance) -> str:
    """A hash of all that a score depends on."""
    digest, net = hashlib.sha256(), instance.arrays
    for row in instance.gain_db:
        digest.update(np.rint(100 * np.maximum(row, -1e6)).astype("<i4").tobytes())
    figures = (net.demand, net.donor, net.site, net.idle_w, net.sleep_w, net.slope, net.mbps)
    for values in (*figures, net.main, net.side, net.threshold, instance.levels_w, [net.noise_w]):
        digest.update(" ".join(f"{value:.6g}" for value in np.ravel(values)).encode())
    return digest.hexdigest()


def _known(best: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "plan": {objective: plan_from_dict(entry["plan"]) for objective, entry in best.items()},
        "value": {objective: entry["value"] for objective, entry in best.items()},
        "bound": {objective: entry["bound"] for objective, entry in best.items()},
    }


def load_benchmark(version: str = "v1") -> list[BenchmarkCase]:
    """The cases of a frozen benchmark, whose instances never change; see docs/benchmark.md.

    Args:
        version: "v1" for its 24 cases, or "v2" for the hard districts and then the cities.

    Raises:
        InputError: There is no such version.
    """
    if version not in VERSIONS:
        raise unknown("benchmark", version, VERSIONS)
    if version == "v1":
        return [
            BenchmarkCase(name, read_instance(FOLDER / f"{name}.json"), **_known(best))
            for name, best in unstamp(read_json(BEST), "best-known")["cases"].items()
        ]
    cases: list[BenchmarkCase] = [
        _LazyCase(path.name.removesuffix(".json.gz"), unstamp(read_json(path), "benchmark-case"))
        for path in sorted(V2_FOLDER.glob("*.json.gz"))
    ]
    return sorted(cases, key=lambda case: V2_TRACKS.index(case.track))
