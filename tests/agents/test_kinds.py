"""A new kind of policy needs its own code and one row in the table, as CONTRIBUTING.md says."""

import subprocess
import sys
from functools import partial
from typing import ClassVar

import gymnasium
import numpy as np
import pytest
import torch
from support import TOWN

import iabgym
from iabgym import InputError
from iabgym.agents import controller, train
from iabgym.agents.common.architecture import Architecture
from iabgym.agents.common.checkpoint import SHIPPED, checkpoint_path, read_checkpoint
from iabgym.agents.controlling import Controller, checkpoint_used
from iabgym.agents.kinds import KINDS, Kind, load_part
from iabgym.agents.training.config import RLStage
from iabgym.agents.training.trainer import RLMethod, Trainer
from iabgym.plan import watts_at

VILLAGE = TOWN | {"area_km2": 0.02, "sites": {"count": 3}}
COUNTER = {
    "policy": {"kind": "counter"},
    "scenarios": [VILLAGE],
    "dynamics": {"history_weeks": 1},
    "rl": {"method": "count", "steps": 2, "stride": 1},
    "validation": {"hours": 1, "checks": 1},
}


class Counting(RLStage):
    stride: int


class Level(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("level", torch.zeros(1))


def count(config, run, update):
    while run.spent < 1:
        run.agent.policy.level += config.rl.stride
        run.steps += 1
        run.tick(None)
    run.save(None, done=True)


class CounterArchitecture(Architecture):
    def constructor(self):
        return partial(Level)


class CounterTrainer(Trainer):
    trains_in_twin = True
    rl_methods: ClassVar = {"count": RLMethod(Counting, count)}


class CounterController(Controller):
    """It sets all radios to one level, which each step of its training raises."""

    def check_network(self, network):
        if self.checkpoint.weights["level"] > len(network.power_steps_db):
            raise InputError("its level is too high")

    def start(self, briefing):
        levels = np.full(len(briefing.network.radios), int(self.checkpoint.weights["level"].item()))
        return lambda situation: watts_at(briefing.network, levels)


@pytest.fixture
def config(monkeypatch, tmp_path):
    kind = Kind(
        architecture=f"{__name__}:CounterArchitecture",
        trainer=f"{__name__}:CounterTrainer",
        controller=f"{__name__}:CounterController",
    )
    monkeypatch.setitem(KINDS, "counter", kind)
    (tmp_path / "new.yaml").write_text("format: iabgym-training\nversion: 1\nahead: true\n")
    return tmp_path / "new.yaml"


def test_a_new_kind_trains_resumes_is_tuned_in_a_twin_and_controls(config, tmp_path, monkeypatch):
    train(config, tmp_path / "run", COUNTER)
    path = train(config, tmp_path / "run", COUNTER | {"rl": COUNTER["rl"] | {"steps": 3}})
    assert "best" in read_checkpoint(path).notes
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=VILLAGE, history_weeks=1)
    observation, _ = env.reset(seed=0)
    assert controller("policy", env, checkpoint=path)(observation).tolist() == [3] * 9

    monkeypatch.setattr("iabgym.agents.training.comparison.RIVALS", ("all-on",))
    iabgym.write_briefing(env.briefing, tmp_path / "city.npz")
    twin = {"briefing": tmp_path / "city.npz", "scenarios": [], "comparison": {"weeks": 2}}
    tuned = train(config, tmp_path / "twin", COUNTER | twin | {"start": str(path), "dynamics": {}})
    assert controller("policy", env, checkpoint=tuned)(observation).tolist() == [5] * 9
    assert "The policy" in (tmp_path / "twin/comparison.txt").read_text()


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"rl": {"method": "group", "steps": 1}}, "needs rl.method: count, not 'group'"),
        (
            {"rl": COUNTER["rl"] | {"strides": 1}},
            r"rl: unknown key 'strides' \(did you mean 'stride'",
        ),
        ({"rl": COUNTER["rl"] | {"steps": 0}}, "rl.steps: input should be greater"),
        ({"labels": {}, "cloning": {"steps": 1}}, "learns by rl alone"),
    ],
)
def test_a_config_is_checked_against_its_kind(config, tmp_path, wrong, cause):
    with pytest.raises(InputError, match=cause):
        train(config, tmp_path / "run", COUNTER | wrong)


def test_a_kinds_controller_takes_only_its_own_checkpoints():
    assert checkpoint_used("generalist", {}).checkpoint.description.policy.kind == "generalist"
    with pytest.raises(InputError, match="holds a repertoire policy"):
        checkpoint_used("generalist", {"checkpoint": checkpoint_path(SHIPPED, "ahead")})
    assert checkpoint_used("timetable", {}) is None


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_each_part_in_the_table_has_its_interface(kind):
    assert issubclass(load_part(kind.architecture), Architecture)
    assert isinstance(load_part(kind.trainer)(), Trainer)
    assert not kind.controller or issubclass(load_part(kind.controller), Controller)
    assert all(callable(load_part(part)) for part in (kind.actor, kind.frozen) if part)


def test_reading_and_checking_a_checkpoint_load_no_torch():
    code = """
import sys
import iabgym.rapp.config, iabgym.study.disclosure
from iabgym.agents.controlling import checkpoint_used
for name in ("policy", "generalist"):
    checkpoint_used(name, {}).check_network(None)
assert "torch" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
