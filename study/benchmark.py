"""The frozen benchmark set, with its best-known plans and bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from iabgym.baselines.result import gap
from iabgym.instance import Instance
from iabgym.io.documents import read_json, unstamp
from iabgym.io.instances import read_instance
from iabgym.io.json_files import plan_from_dict
from iabgym.plan import Plan
from iabgym.scoring import Objective, score

FOLDER = Path(str(resources.files("iabgym.study"))) / "benchmark-v1"
BEST = FOLDER.with_name("benchmark-v1-best.json")


@dataclass(frozen=True)
class BenchmarkCase:
    """An instance and, by objective, its best-known plan, that plan's value, and a bound."""

    name: str
    instance: Instance
    plan: Mapping[str, Plan]
    value: Mapping[str, float]
    bound: Mapping[str, float]

    def gap(self, plan: Plan, objective: Objective) -> float | None:
        """A plan's gap to the best known; None if it does not meet the objective."""
        return gap(objective, score(self.instance, plan).value(objective), self.value[objective])


def load_benchmark() -> list[BenchmarkCase]:
    """The 24 cases of benchmark v1. Its instances never change."""
    return [
        BenchmarkCase(
            name=name,
            instance=read_instance(FOLDER / f"{name}.json"),
            plan={objective: plan_from_dict(entry["plan"]) for objective, entry in best.items()},
            value={objective: entry["value"] for objective, entry in best.items()},
            bound={objective: entry["bound"] for objective, entry in best.items()},
        )
        for name, best in unstamp(read_json(BEST), "best-known")["cases"].items()
    ]
