"""What `train` says of a finished run, and how `evaluate` enters one in a study."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from iabgym.agents.common.checkpoint import (
    VALIDATED,
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
    seed_folders,
)
from iabgym.cli.tables import print_table
from iabgym.io.documents import read_json

_STAGE_NAMES = {"start": "at the start", "cloning": "cloning", "dagger": "DAgger", "rl": "RL"}


def _first_run(path: Path) -> Path:
    """Return the first seed's folder if `path` holds several training seeds, or else `path`."""
    return [*seed_folders(path), path][0]


def checkpoint_in(path: Path) -> Checkpoint:
    """Read a checkpoint file, or the final checkpoint of a training run's folder."""
    return read_checkpoint(checkpoint_path(_first_run(path), "energy"))


def _config_of(path: Path) -> dict[str, Any]:
    """Return the config that a training run's folder records, which is empty for a lone file."""
    record = _first_run(path) / "config.json"
    return read_json(record) if record.is_file() else {}


def _change(before: float | None, after: float) -> str:
    return "" if before is None else f" ({after - before:+.1f})"


def print_gains(run: Path) -> None:
    """Print how a run's network did on the validation hours after each stage, and the change."""
    import pandas as pd

    description, _, _, notes = checkpoint_in(run)
    rows, served_before, gap_before = [], None, None
    for stage, result in notes.get(VALIDATED, {}).items():
        served = 100 * (1 - result["missed"])
        gap = 100 * result["gap"] if served else None
        spread = "" if result["half_width"] is None else f" ± {100 * result['half_width']:.1f}"
        rows.append(
            {
                "stage": _STAGE_NAMES[stage],
                "steps": f"{notes[stage]['steps']:,}" if stage in notes else "",
                "served %": f"{served:.1f}{_change(served_before, served)}",
                "gap %": "n/a" if gap is None else f"{gap:.1f}{spread}{_change(gap_before, gap)}",
            }
        )
        served_before, gap_before = served, gap
    if not rows:
        return
    table = pd.DataFrame(rows)
    if description.report_hours or description.kind.sets_depths:
        rival = "the oracle's" if description.report_hours else "that of `deadline`"
        print(f"{run}: the gap of its cost to {rival}, on validation hours")
        table = table.drop(columns="served %")
    else:
        print(
            f"{run}: the network alone on validation hours, and its gap to `fast` where it serves"
        )
    print_table(table)


def print_next_command(run: Path) -> None:
    """Print the command that compares a run with the baselines, unless its twin has done so."""
    config = _config_of(run)
    if config["briefing"]:
        return
    script = Path(sys.argv[0])
    is_script = script.name == "train.py"
    words = (
        ["python", str(script.with_name("evaluate.py"))] if is_script else ["iabgym", "evaluate"]
    )
    description = checkpoint_in(run).description
    words = ["iabgym", "benchmark", "sleep"] if description.kind.sets_depths else words
    words += ["--checkpoint", str(run)]
    if (spec := description.policy).is_own_class:
        words += ["--policy-class", spec.kind]
    print(f"compare it with the baselines, on test hours:\n  {shlex.join(words)}")


def default_study(checkpoints: Sequence[Path]) -> tuple[str, dict[str, Any]]:
    """Return the shipped study that suits these checkpoints, and the keys to change in it.

    The study takes their objectives and, from a run's folder, the first scenario that it was
    trained in and the city that it never left.
    """
    descriptions = [checkpoint_in(path).description for path in checkpoints]
    configs = [config for config in map(_config_of, checkpoints) if config.get("scenarios")]
    scenarios = {one["scenarios"][0]["name"]: one["scenarios"][0] for one in configs}
    changes: dict[str, Any] = {"scenarios": list(scenarios.values())} if scenarios else {}
    if any(description.report_hours for description in descriptions):
        cities = {config.get("city") for config in configs}
        return "default-ahead", changes | ({"city": cities.pop()} if len(cities) == 1 else {})
    objectives = list(dict.fromkeys(description.objective for description in descriptions))
    return "default", changes | ({"objectives": objectives} if objectives else {})


def methods_of(path: Path, policy_class: str | None) -> list[dict[str, Any]]:
    """Return a study's methods for a checkpoint: its network alone, and in the default mode.

    A policy that plans ahead gives only one method.
    """
    description = checkpoint_in(path).description
    options = (
        {"policy_class": policy_class} if policy_class and description.policy.is_own_class else {}
    )
    common = {"checkpoint": str(path), "objectives": [description.objective]}
    if description.report_hours:
        return [common | {"name": str(path), "options": options}]
    return [
        common | {"name": f"{path} (network)", "options": options | {"mode": "network"}},
        common | {"name": str(path), "options": options},
    ]
