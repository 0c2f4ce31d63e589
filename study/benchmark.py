"""The frozen benchmark sets, with their best-known plans and bounds."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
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
# The tracks whose cases each name of `load_benchmark` stands for.
_TRACKS = {"v2": ("districts", "cities")} | {
    track: (track,) for track in ("v1", "districts", "cities", "nr")
}
MATCHING_VERSIONS = {"numpy": "2.4.6", "scipy": "1.17.1", "shapely": "2.2.0"}
_HASHED_AS_ARRAYS = ("sites.half_duplex", "radios.busy_w")  # as in the stored fingerprints


@dataclass(frozen=True)
class BenchmarkCase:
    """A benchmark instance with its best-known plan, that plan's value and a bound, by objective.

    Attributes:
        name: The case's name.
        plan: The best-known plan for each objective.
        value: That plan's awake power in W for "energy", or max-min rate in Mbps for "throughput".
        bound: A value that no plan on the power steps can beat, in the same units.
        track: "v1", "districts", "cities" or "nr".
        source: The instance's file or, if it is too large to ship, the arguments of `generate`.
        fingerprint: The hash that an instance from `generate` must have.
    """

    name: str
    plan: Mapping[str, Plan] = field(repr=False)
    value: Mapping[str, float]
    bound: Mapping[str, float]
    track: str
    source: Path | Mapping[str, Any] = field(repr=False)
    fingerprint: str | None = field(default=None, repr=False)

    @cached_property
    def instance(self) -> Instance:
        """The network and its UEs, which are read, or rebuilt from their seeds, at first use."""
        if isinstance(self.source, Path):
            return read_instance(self.source)
        instance = generate(**self.source)
        if fingerprint(instance) != self.fingerprint:
            found = " ".join(f"{name}=={metadata.version(name)}" for name in MATCHING_VERSIONS)
            known = " ".join(map("==".join, MATCHING_VERSIONS.items()))
            warn(
                f"benchmark case {self.name}: rebuilt from its seeds with {found}, it differs from "
                f"the frozen one, so it has no gaps; {known} on x86-64 Linux are known to match"
            )
        return instance

    @cached_property
    def is_frozen(self) -> bool:
        """Whether `instance` is the very one that the values and bounds are for."""
        return isinstance(self.source, Path) or fingerprint(self.instance) == self.fingerprint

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
        if broken or not self.is_frozen:
            return None
        return gap(objective, score(self.instance, plan).value(objective), self.value[objective])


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


def _case(name: str, entry: Mapping[str, Any], file: Path) -> BenchmarkCase:
    """Return the case of a stored entry, whose instance is in `file` if that was shipped."""
    best = entry["best"].items()
    return BenchmarkCase(
        name,
        plan={objective: plan_from_dict(known["plan"]) for objective, known in best},
        value={objective: known["value"] for objective, known in best},
        bound={objective: known["bound"] for objective, known in best},
        track=entry["track"],
        source=file if file.exists() else entry["recipe"],
        fingerprint=entry.get("fingerprint"),
    )


def case_names() -> list[str]:
    """Return the names of the cases of v2 and nr, without reading the cases."""
    return [path.name.removesuffix(".json.gz") for path in sorted(V2_FOLDER.glob("*.json.gz"))]


def load_benchmark(version: str) -> list[BenchmarkCase]:
    """Return the cases of a frozen benchmark, whose instances never change.

    docs/benchmark.md describes the cases and the rules.

    Args:
        version: The track "districts", "cities" or "nr"; "v2" for the first two together; or "v1"
            for 24 small hours of the paper's scenarios.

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
    if version not in _TRACKS:
        raise unknown("benchmark", version, _TRACKS)
    if version == "v1":
        return [
            _case(name, {"track": "v1", "best": best}, FOLDER / f"{name}.json")
            for name, best in unstamp(read_json(BEST), "best-known")["cases"].items()
        ]
    entries = {
        name: unstamp(read_json(V2_FOLDER / f"{name}.json.gz"), "benchmark-case")
        for name in case_names()
    }
    return [
        _case(name, entry, V2_FOLDER / f"{name}.npz")
        for track in _TRACKS[version]
        for name, entry in entries.items()
        if entry["track"] == track
    ]
