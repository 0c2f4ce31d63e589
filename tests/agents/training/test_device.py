"""`device`, as far as it can be tested without a GPU."""

import sys

import pytest
import torch
from support import ROOT, TOWN
from torch.overrides import TorchFunctionMode

from iabgym import InputError
from iabgym.agents import train

SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}
LABELS = {"episodes": 1, "hours": 2, "options": {"iterations": 100}}
IMITATION = {
    "scenarios": [SMALL],
    "labels": LABELS,
    "cloning": {"steps": 2},
    "dagger": {"steps": 2, "rounds": 1, "cities": 1, "hours": 1},
    "rl": {"method": "group", "steps": 4, "envs": 2, "samples": 2},
    "validation": None,
}
OWN_MODULE = {
    "scenarios": [SMALL],
    "policy": {"kind": f"{ROOT / 'examples/own_network.py'}:Net", "actions": "discrete"},
    "rl": {"method": "sb3", "steps": 8, "envs": 2, "arguments": {"n_steps": 2, "batch_size": 4}},
    "validation": None,
}
POOLED = {"scenarios": [TOWN], "rl": {"steps": 20, "envs": 8}, "validation": {"hours": 1}}


class AssumesTheCpu(TorchFunctionMode):
    """Collects the lines of iabgym that would fail with weights on a GPU.

    They make a tensor without naming a device, or hand one to NumPy without fetching it first.
    """

    def __init__(self):
        super().__init__()
        self.lines, self.watched = set(), 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name, frame = kwargs or {}, getattr(function, "__name__", ""), sys._getframe(1)
        while frame.f_globals["__name__"] in ("torch._tensor", "torch.overrides"):
            frame = frame.f_back
        where = frame.f_globals["__name__"], frame.f_code.co_name
        # Weights are made on the CPU and then moved, and an optimiser moves its own state.
        if where[0].startswith("iabgym.") and where[1] not in ("__init__", "restore"):
            self.watched += 1
            makes = name in ("as_tensor", "tensor", "zeros", "ones", "arange", "full", "empty")
            if (
                (makes and "device" not in kwargs)
                or name == "__array__"
                or (name == "numpy" and not kwargs.get("force"))
            ):
                self.lines.add((*where, frame.f_lineno))
        return function(*args, **kwargs)


@pytest.mark.parametrize(
    ("config", "settings"),
    [("demo-imitation", IMITATION), ("group", OWN_MODULE), ("ahead-ppo", POOLED)],
)
def test_no_stage_assumes_the_cpu(tmp_path, config, settings):
    with AssumesTheCpu() as found:
        train(config, tmp_path, settings | {"device": "auto"})
    assert found.watched and not found.lines


def test_an_absent_device_is_refused_before_any_work(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    code, _, error = cli("train", "--set", "device=cuda", "--out", tmp_path / "run")
    assert code == 2 and "device: cuda is not available" in error and "use cpu or auto" in error
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("key", ["device", "seed", "policy_kwargs"])
def test_an_sb3_argument_that_training_sets_names_the_right_key(tmp_path, key):
    with pytest.raises(InputError, match=f"arguments.{key} cannot be set here; use the"):
        train("ppo", tmp_path, {"rl": {"arguments": {key: "cpu"}}})


def test_a_run_goes_on_with_another_device(tmp_path):
    settings = POOLED | {"validation": None}
    first = train("ahead-ppo", tmp_path, settings).read_bytes()
    more = settings | {"device": "auto", "rl": {"steps": 100, "envs": 8}}
    assert train("ahead-ppo", tmp_path, more).read_bytes() != first
