"""Write `stored-0.2.0/` with the installed iabgym. It was run once, at 8fb59f3 (0.2.0).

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

import iabgym
from iabgym.agents import Labelling, label, train
from iabgym.baselines import solve
from iabgym.rapp import journal
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.nodes import HookNodes
from iabgym.scenarios import CROWD_SCENARIOS, generate, load_scenario
from iabgym.study import load_benchmark, run_study

AHEAD = {"ahead": True, "scenarios": [i.CROWD], "city": 0, "dynamics": i.DYNAMICS}
CONFIGS = {
    "scenario": load_scenario(i.CROWD).model_dump(mode="json"),  # every key that there was
    "training": AHEAD | {"rl": {"method": "group", "steps": 2000, "envs": 16}, "validation": None},
    "study": {
        "play": "ahead",
        "scenarios": [i.CROWD],
        "dynamics": i.DYNAMICS,
        "hours": [8, 9],
        "methods": ["all-on", {"controller": "sampled", "options": {"iterations": 50}}],
    },
    "rapp": {
        "inbox": "inbox",
        "folder": "rapp",
        "hook": {"command": ["python3", "./hook.py"], "takes_all": True, "time_limit_s": 30},
        "sites": [
            {"id": "donor", "donor": True, "radios": [{"id": "d1"}, {"id": "d2"}]},
            {"id": 7, "radios": [{"id": "a1", "max_w": 2}, {"id": "a2"}]},
        ],
        "period_s": 300,
        "options": {"iterations": 200},
        "settle_s": 0,
        "stale_after": 2.5,
        "sounding_every": 24,
        "least_history": 3,
        "most_history": 100,
        "calm_after_fault": 3,
    },
}
HOOK = """import json
import sys
from pathlib import Path

path, message = Path(__file__).with_name("radios.json"), json.load(sys.stdin)
radios = json.loads(path.read_text())
if message["action"] == "set":
    path.write_text(json.dumps(radios | {message["radio"]: message["power_w"]}))
print(json.dumps({"power_w": radios}))
"""


def run_the_rapp():
    """Five periods, after which it is killed with radios asleep."""
    Path("hook.py").write_text(HOOK)
    Path("radios.json").write_text(json.dumps({"d1": 6.3, "d2": 6.3, "a1": 2, "a2": 6.3}))
    settings = load_settings("rapp.yaml")
    loop = Loop(settings, HookNodes(settings.hook, settings.network()), apply=True)
    for n in range(5):
        now_s = datetime(2026, 3, 2, 9, 5 * n, tzinfo=UTC).timestamp()
        i.write_reports(Path(), now_s)
        journal.record(Path("rapp"), loop.period(now_s))
    shutil.rmtree("inbox")


def main():
    i.STORED_0_2.mkdir()
    os.chdir(i.STORED_0_2)
    for kind, keys in CONFIGS.items():
        stamp = {"format": f"iabgym-{kind}", "version": 1}
        Path(f"{kind}.yaml").write_text(yaml.safe_dump(stamp | keys, default_flow_style=None))
    iabgym.write_instance(generate(i.CROWD, 19), "instance.npz")
    how = Labelling(episodes=1, hours=4, options={"iterations": 50})
    label(i.CROWD, "energy", "ahead-v0", how, ahead=True, city=0, dynamics=i.DYNAMICS)
    run_study("study.yaml", "study", report=False)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(train("training.yaml", f"{folder}/own"), "repertoire.safetensors")
        Path("training").mkdir()
        shutil.copy(f"{folder}/own/config.json", "training")
        mlp = {"policy": {"kind": "mlp", "arguments": {"net_arch": [4]}}, "rl": None}
        mlp |= {"datasets": ["ahead-v0"], "cloning": {"steps": 30}}
        shutil.copy(train("training.yaml", f"{folder}/mlp", mlp), "ahead-mlp.safetensors")
    case = load_benchmark("v2")[0]
    result = solve(case.instance, "fast", iterations=20_000)
    plans = {case.name: {"power_w": dict(result.plan.power_w), "parent": dict(result.plan.parent)}}
    stamp = {"format": "iabgym-plans", "version": 1}
    Path("plans.json").write_text(json.dumps(stamp | {"plans": plans}) + "\n")
    run_the_rapp()
    for lock in Path().rglob(".lock"):
        lock.unlink()
    episodes = [f"{i.AHEAD_ID} {variant}" for variant in i.ENV_VARIANTS]
    episodes += [f"{e} {v}" for e in (*i.ENV_IDS, i.AHEAD_ID) for v in i.CROWD_VARIANTS]
    promised = {
        "names": i.public_names(),
        "flags": i.flags(),
        "instances": {name: i.instance_hash(name) for name in CROWD_SCENARIOS},
        "episodes": {name: i.episode(*name.split()) for name in episodes},
        "history": i.history(),
        "sites": i.sites_episode(),
        "actions": i.ahead_actions("ahead-mlp"),
        "plans": {case.name: result.value},
    }
    Path("promised.json").write_text(json.dumps(promised) + "\n")


if __name__ == "__main__":
    main()
