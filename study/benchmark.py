"""The frozen benchmark sets, with their best-known plans and bounds."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.baselines.result import gap
from iabgym.errors import unknown, warn
from iabgym.instance import Instance, options_in_use
from iabgym.io.documents import read_json, unstamp
from iabgym.io.instances import read_instance
from iabgym.io.json_files import plan_from_dict
from iabgym.plan import Plan, off_steps
from iabgym.scenarios import generate
from iabgym.scoring import Objective, score

FOLDER = Path(str(resources.files("iabgym.study"))) / "benchmark-v1"
BEST = FOLDER.with_name("benchmark-v1-best.json")
V2_FOLDER = FOLDER.with_name("benchmark-v2")
VERSIONS = ("v1", "v2", "nr")
_TRACKS = {"v2": ("districts", "cities"), "nr": ("nr",)}  # of the cases in V2_FOLDER
MATCHING_VERSIONS = {"numpy": "2.4.6", "scipy": "1.17.1", "shapely": "2.2.0"}
_HASHED_AS_ARRAYS = ("sites.half_duplex", "radios.busy_w")  # as in the stored fingerprints


@dataclass(frozen=True)
class BenchmarkCase:
    """A benchmark instance with its best-known plan, that plan's value and a bound, by objective.

    Attributes:
        name: The case's name.
        instance: The network and its UEs. Except in v1, it is read, or rebuilt from its seeds, at
            first use.
        plan: The best-known plan for each objective.
        value: That plan's awake power in W for "energy", or max-min rate in Mbps for "throughput".
        bound: A value that no plan on the power steps can beat, in the same units.
        track: "v1", "districts", "cities" or "nr".
    """

    name: str
    instance: Instance
    plan: Mapping[str, Plan]
    value: Mapping[str, float]
    bound: Mapping[str, float]
    track: str = "v1"

    def gap(self, plan: Plan, objective: Objective) -> float | None:
        """Return how far a plan falls short of the best-known value, as a share of that value.

        Args:
            plan: A plan for this case's instance.
            objective: "energy" or "throughput".

        Returns:
            The gap, which is negative for a better plan, or None if the plan does not meet the
                objective. It is None too, with a warning, if a power lies between the steps, or if
                the instance could not be rebuilt exactly. The best-known values and bounds hold for
                neither.

        Raises:
            InputError: The plan does not fit the instance.
        """
        if broken := off_steps(self.instance, plan):
            warn(f"benchmark case {self.name}: {broken}")
        if broken or not is_frozen(self):
            return None
        return gap(objective, score(self.instance, plan).value(objective), self.value[objective])


def is_frozen(case: BenchmarkCase) -> bool:
    """Return whether the case's instance is the very one that its values and bounds are for."""
    return not isinstance(case, _LazyCase) or case.loaded[1]


class _LazyCase(BenchmarkCase):
    """A case whose instance is read, or rebuilt from its seeds, at first use."""

    def __init__(self, name: str, entry: dict[str, Any]) -> None:
        vars(self).update(name=name, track=entry["track"], _entry=entry, **_known(entry["best"]))

    @property
    def instance(self) -> Instance:
        return self.loaded[0]

    @cached_property
    def loaded(self) -> tuple[Instance, bool]:
        """The instance, and whether it is the frozen one."""
        if (stored := V2_FOLDER / f"{self.name}.npz").exists():
            return read_instance(stored), True
        entry = vars(self)["_entry"]
        instance = generate(**entry["recipe"])
        if not (matches := fingerprint(instance) == entry["fingerprint"]):
            found = " ".join(f"{name}=={metadata.version(name)}" for name in MATCHING_VERSIONS)
            known = " ".join(map("==".join, MATCHING_VERSIONS.items()))
            warn(
                f"benchmark case {self.name}: rebuilt from its seeds with {found}, it differs from "
                f"the frozen one, so it has no gaps; {known} on x86-64 Linux are known to match"
            )
        return instance, matches

    def __repr__(self) -> str:
        return f"<BenchmarkCase {self.name} of {self.track}>"


def fingerprint(instance: Instance) -> str:
    """Return a hash of all that a score on this instance depends on."""
    digest, net = hashlib.sha256(), instance.arrays
    for row in instance.gain_db:
        digest.update(np.rint(100 * np.maximum(row, -1e6)).astype("<i4").tobytes())
    figures: list[Any] = [
        net.demand,
        net.donor,
        net.site,
        net.idle_w,
        net.sleep_w,
        net.slope,
        net.mbps,
    ]
    if len(net.limits) or net.busy_w.any():
        figures += (net.limits, net.busy_w)
    for values in (*figures, net.main, net.side, net.threshold, instance.levels_w, [net.noise_w]):
        digest.update(" ".join(f"{value:.6g}" for value in np.ravel(values)).encode())
    for option, values in sorted(options_in_use(instance).items()):
        if option not in _HASHED_AS_ARRAYS:
            alike = [float(one) if isinstance(one, int) else one for one in values]  # 0 is 0.0
            digest.update(f"{option}={alike}".encode())
    return digest.hexdigest()


def _known(best: Mapping[str, Any]) -> dict[str, Any]:
    """Return a case's fields `plan`, `value` and `bound`, from its stored entries by objective."""
    return {
        "plan": {objective: plan_from_dict(entry["plan"]) for objective, entry in best.items()},
        "value": {objective: entry["value"] for objective, entry in best.items()},
        "bound": {objective: entry["bound"] for objective, entry in best.items()},
    }


def case_names() -> list[str]:
    """Return the names of the cases of v2 and nr, without reading the cases."""
    return [path.name.removesuffix(".json.gz") for path in sorted(V2_FOLDER.glob("*.json.gz"))]


def load_benchmark(version: str = "v1") -> list[BenchmarkCase]:
    """Return the cases of a frozen benchmark, whose instances never change.

    docs/benchmark.md describes the cases and the rules.

    Args:
        version: "v1" for its 24 cases, "v2" for the hard districts and then the cities, or "nr" for
            the hours of the NR scenarios.

    Returns:
        A list of `BenchmarkCase`.

    Raises:
        InputError: There is no such version.

    Example:
        >>> from iabgym.study import load_benchmark
        >>> cases = load_benchmark("v1")
        >>> len(cases), cases[0].name
        (24, 'centre-fr1-night-5')
        >>> round(cases[0].value["energy"], 1)  # the best-known awake power in W
        34.1
        >>> abs(cases[0].gap(cases[0].plan["energy"], "energy")) < 1e-9
        True
    """
    if version not in VERSIONS:
        raise unknown("benchmark", version, VERSIONS)
    if version == "v1":
        return [
            BenchmarkCase(name, read_instance(FOLDER / f"{name}.json"), **_known(best))
            for name, best in unstamp(read_json(BEST), "best-known")["cases"].items()
        ]
    cases: list[BenchmarkCase] = [
        _LazyCase(name, unstamp(read_json(V2_FOLDER / f"{name}.json.gz"), "benchmark-case"))
        for name in case_names()
    ]
    return [case for track in _TRACKS[version] for case in cases if case.track == track]
