"""Write `stored-0.3.0/` with the installed iabgym. It was run once, at 86aa5cd (0.3.0).

Never run it over those files: they stand for what users hold.

0.3.0 left the downlink's share of the frame out of the TR 38.864 power model. The files keep its
values, but the instances and episodes of the NR scenarios are promised at their right ones.
"""

import json
import os
import shutil
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import interface as i
import yaml

import iabgym
from iabgym.agents import train
from iabgym.baselines import solve
from iabgym.rapp import journal
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.running import nodes_of
from iabgym.scenarios import NR_SCENARIOS, generate, load_scenario
from iabgym.study import load_benchmark, run_study

COUNTS = {"counts": ["counts.csv"], "places": "places.csv"}
OF_0_2 = {
    kind: yaml.safe_load((i.STORED_0_2 / f"{kind}.yaml").read_text())
    for kind in ("training", "rapp")
}
CONFIGS = {
    "training": OF_0_2["training"] | {"policy": {"kind": "pooled", "arguments": {"width": 16}}},
    "study": {"scenarios": [i.SMALL_NR], "hours": [8, 19], "methods": ["all-on", "greedy"]},
    "rapp": OF_0_2["rapp"]
    | {
        "scenario": "centre-fr1-nr",
        "least_history": None,
        "sounding_every": None,
        "learning_hours": 0.25,
        "sounding_every_hours": 2,
        "backhaul_margin_db": 3,
    },
}
GRAPH = {
    "scenarios": [i.SMALL_NR],
    "policy": {"arguments": {"width": 8, "nr": True}},
    "labels": {"episodes": 8, "hours": 3, "options": {"iterations": 250}},
    "cloning": {"steps": 300, "learning_rate": 0.01},
}


def corrected(name):
    """Return the scenario with its radios' watts spelt out, and multiplied by the TDD share."""
    scenario, radio = load_scenario(name), generate(name, 0).radios[0]
    watts = radio.model_dump(include={"idle_w", "sleep_w"})
    watts |= {
        key: getattr(radio, key) * scenario.band.downlink_share for key in ("busy_w", "slope")
    }
    return load_scenario(scenario, {"radios": watts | {"power_model": "earth"}})


def run_the_rapp():
    """Run five periods with `a2` capped by its operator, and leave as if killed."""
    shutil.copy(i.STORED_0_2 / "hook.py", "hook.py")
    Path("radios.json").write_text(json.dumps({"d1": 6.3, "d2": 6.3, "a1": 2, "a2": 1}))
    settings = load_settings("rapp.yaml")
    loop = Loop(settings, nodes_of(settings), apply=True)
    for n in range(5):
        now_s = datetime(2026, 3, 2, 9, 5 * n, tzinfo=UTC).timestamp()
        i.write_reports(Path(), now_s)
        journal.record(Path("rapp"), loop.period(now_s))
    shutil.rmtree("inbox")


def main():
    i.STORED_0_3.mkdir()
    os.chdir(i.STORED_0_3)
    i.write_counts(Path())
    scenario = load_scenario(i.SMALL_NR, {"recorded": COUNTS}).model_dump(mode="json")
    scenario["recorded"] |= COUNTS  # every key that there was, with relative paths
    for kind, keys in (CONFIGS | {"scenario": scenario}).items():
        stamp = {"format": f"iabgym-{kind}", "version": 1}
        Path(f"{kind}.yaml").write_text(yaml.safe_dump(stamp | keys, default_flow_style=None))
    recorded_week = i.recorded_week("scenario.yaml")
    for name in ("counts.csv", "places.csv"):
        Path(name).unlink()
    instance = generate(i.SMALL_NR, 19)
    iabgym.write_instance(instance, "instance.json")
    iabgym.write_instance(instance, "instance.npz")
    (result := solve(instance, "all-on")).write("plan.json")
    iabgym.export_schedule(instance, result.plan, "schedule.csv")
    run_study("study.yaml", "study", report=False)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(train("training.yaml", f"{folder}/own"), "pooled.safetensors")
        Path("training").mkdir()
        shutil.copy(f"{folder}/own/config.json", "training")
        graph = train(i.STORED / "training.yaml", f"{folder}/graph", GRAPH)
        shutil.copy(graph, "graph-nr.safetensors")
    case = load_benchmark("nr")[0]
    plan = (best := solve(case.instance, "fast", iterations=20_000)).plan
    plans = {case.name: {"power_w": dict(plan.power_w), "parent": dict(plan.parent)}}
    stamp = {"format": "iabgym-plans", "version": 1}
    Path("plans.json").write_text(json.dumps(stamp | {"plans": plans}) + "\n")
    run_the_rapp()
    for lock in Path().rglob(".lock"):
        lock.unlink()
    env_ids = {"nr": (*i.ENV_IDS, i.AHEAD_ID), "pooled": (*i.ENV_IDS[:2], i.AHEAD_ID)}
    promised = {
        "names": i.public_names(),
        "flags": i.flags(),
        "instances": {name: i.instance_hash(corrected(name)) for name in NR_SCENARIOS},
        "episodes": {
            f"{e} {variant}": i.episode(e, variant, scenario=corrected(settings["scenario"]))
            for variant, settings in i.NR_VARIANTS.items()
            for e in env_ids[variant]
        },
        "auckland": i.recorded_week("auckland"),
        "recorded": recorded_week,
        "actions": i.ahead_actions("pooled", i.STORED_0_3),
        "decision": i.decision("graph-nr", i.STORED_0_3),
        "plans": {case.name: best.value},
    }
    Path("promised.json").write_text(json.dumps(promised) + "\n")


if __name__ == "__main__":
    main()
