"""Write `stored-0.4.0/` with the installed iabgym. It was run once, at 11d16ea (0.4.0).

Never run it over those files: they stand for what users hold.
"""

import json
import os
import shutil
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import interface as i
import yaml
from record_0_3 import CONFIGS as OF_0_3
from record_0_3 import run_the_rapp

import iabgym
from iabgym.agents import Labelling, label, train
from iabgym.rapp import hold_commands, journal
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.running import nodes_of
from iabgym.study import run_benchmark, run_study

CONFIGS = {
    "training": {
        "ahead": True,
        "scenarios": [],
        "briefing": "briefing.npz",
        "dynamics": {"report_hours": i.DYNAMICS["report_hours"]},
        "policy": {"kind": "pooled", "arguments": {"width": 16}},
        "labels": {"solver": "last-hour", "episodes": 2, "hours": 24},
        "cloning": {"steps": 150, "batch": 32, "learning_rate": 0.01},
        "rl": {"method": "group", "steps": 2000, "envs": 16},
        "comparison": {"weeks": 2},
        "validation": None,
    },
    "study": {
        "play": "ahead",
        "scenarios": [i.CROWD],
        "hours": [8, 9],
        "dynamics": i.DYNAMICS | i.OUTAGES,
        "prices_wh": [15],
        "benchmark_rules": True,
        "methods": ["all-on", "random"],
    },
    "rapp": OF_0_3["rapp"],
}


def hold_a_radio():
    """Hold the sleeping `d2`, run one more period, and leave as if killed."""
    settings = load_settings("rapp.yaml")
    hold_commands.release(settings, ["a1"])
    hold_commands.hold(settings, ["d2"], print)
    loop = Loop(settings, nodes_of(settings), apply=True)
    i.write_reports(Path(), now_s := datetime(2026, 3, 2, 9, 25, tzinfo=UTC).timestamp())
    journal.record(Path("rapp"), loop.period(now_s))
    shutil.rmtree("inbox")


def main():
    i.STORED_0_4.mkdir()
    os.chdir(i.STORED_0_4)
    for kind, keys in CONFIGS.items():
        stamp = {"format": f"iabgym-{kind}", "version": 1}
        Path(f"{kind}.yaml").write_text(yaml.safe_dump(stamp | keys, default_flow_style=None))
    iabgym.write_briefing(i.briefing_of(i.CROWD), "briefing.npz")
    run_study("study.yaml", "study", report=False)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(train("training.yaml", folder), "twin.safetensors")
        shutil.copy(f"{folder}/comparison.txt", "comparison.txt")
        Path("training").mkdir()
        config = Path(folder, "config.json").read_text()  # it holds the briefing's absolute path
        Path("training/config.json").write_text(config.replace(str(Path.cwd()), "{folder}"))
    how = Labelling(episodes=2, hours=3, options={"iterations": 250})
    label(i.SMALL_NR, "energy", "labels-v0", how, observation="pooled", actions="continuous")
    run_the_rapp()
    hold_a_radio()
    for lock in Path().rglob("*.lock"):
        lock.unlink()
    promised = {
        "names": i.public_names(),
        "flags": i.flags(),
        "instances": {"centre-fr1-nr-crowds": i.instance_hash("centre-fr1-nr-crowds")},
        "episodes": {f"{i.AHEAD_ID} failures": i.episode(i.AHEAD_ID, "failures")},
        "coverage": i.coverage(),
        "twins": {name: i.twin_weeks(name) for name in ("stored", *i.TWIN_SCENARIOS)},
        "actions": i.ahead_actions("twin", i.STORED_0_4),
        "benchmark": i.first_row(
            run_benchmark("recorded", controller="all-on", only="2021-08").rows
        ),
    }
    Path("promised.json").write_text(json.dumps(promised) + "\n")


if __name__ == "__main__":
    main()
