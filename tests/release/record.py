"""Write `stored/` with the installed iabgym. It was run once, at 09fd2b0 (0.1.0).

Never run it over those files: they stand for what users hold. A later release gets a folder of
its own.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import gymnasium
import interface as i
import yaml
from sb3_contrib import MaskablePPO

import iabgym
from iabgym.agents import GraphPolicy, Labelling, SB3VecEnv, label, train
from iabgym.baselines import solve
from iabgym.scenarios import generate, load_scenario
from iabgym.study import run_study

LABELS = {"episodes": 2, "hours": 3, "options": {"iterations": 250}}
CONFIGS = {
    "scenario": load_scenario(i.SMALL).model_dump(mode="json"),  # every key that there was
    "training": {
        "scenarios": [i.SMALL],
        "policy": {"arguments": {"width": 8}},
        "labels": LABELS | {"episodes": 8},
        "cloning": {"steps": 300, "learning_rate": 0.01},
    },
    "study": {
        "scenarios": [i.SMALL],
        "hours": [8, 19],
        "methods": ["random", "greedy", {"solver": "fast", "options": {"iterations": 250}}],
    },
}


def main():
    os.chdir(i.STORED)
    for kind, keys in CONFIGS.items():
        stamp = {"format": f"iabgym-{kind}", "version": 1}
        Path(f"{kind}.yaml").write_text(yaml.safe_dump(stamp | keys, default_flow_style=None))
    instance = generate(i.SMALL, 19)
    iabgym.write_instance(instance, "instance.json")
    solve(instance, "milp").write("plan.json")
    label(i.SMALL, "energy", "labels-v0", Labelling(**LABELS))
    run_study("study.yaml", "study", report=False)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(train("training.yaml", f"{folder}/graph"), "graph.safetensors")
        Path("training").mkdir()
        shutil.copy(f"{folder}/graph/config.json", "training")
        mlp = {"scenarios": [i.SMALL], "labels": LABELS, "cloning": {"steps": 30}, "rl": None}
        mlp["policy"] = {"arguments": {"net_arch": [4]}}
        shutil.copy(train("ppo-mlp", f"{folder}/mlp", mlp), "mlp.safetensors")
    envs = SB3VecEnv(gymnasium.make_vec("iabgym/EnergyEdit-v0", 2, scenario=i.SMALL))
    model = MaskablePPO(GraphPolicy, envs, n_steps=8, batch_size=16, policy_kwargs={"width": 4})
    model.learn(16).save("sb3.zip")
    for lock in Path().rglob(".lock"):
        lock.unlink()
    promised = {
        "names": i.public_names(),
        "flags": i.flags(),
        "instances": {name: i.instance_hash(name) for name in i.SCENARIOS},
        "episodes": {f"{e} {v}": i.episode(e, v) for e in i.ENV_IDS for v in i.ENV_VARIANTS},
        "decisions": {name: i.decision(name) for name in i.CHECKPOINTS},
    }
    Path("promised.json").write_text(json.dumps(promised) + "\n")


if __name__ == "__main__":
    main()
