"""Compiled code on disk follows the kernels' sources, and nothing else."""

import os
import subprocess
import sys

import pytest
from support import TINY

from iabgym.kernels.physics import rate_at

CALLER = """
from iabgym.kernels.jit import compiled
from iabgym_inner import Pair, scaled
@compiled
def first(pair): return scaled(pair.a)
print(first(Pair(a=1, b=2)), "compiled" if first.stats.cache_misses else "loaded")
"""
INNER = """
from collections import namedtuple
from iabgym.kernels.jit import kernel
Pair, FACTOR = namedtuple("Pair", "a b"), 10
@kernel
def scaled(x): return FACTOR * x
"""


def run(folder, code, **environment):
    command = [sys.executable, "-B", "-c", code]
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")} | environment
    return subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)


def test_only_an_edit_that_reaches_a_kernel_compiles_it_again(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    for inner, expected in (
        (INNER, "10 compiled"),
        (f"# a remark\ndef plain_python(): pass\n{INNER}", "10 loaded"),
        (INNER.replace("10", "20"), "20 compiled"),
        (INNER.replace("* x", "+ x"), "11 compiled"),
        (INNER.replace('"a b"', '"b a"'), "10 compiled"),
    ):
        (tmp_path / "iabgym_inner.py").write_text(inner)
        done = run(tmp_path, "import caller")
        assert done.stdout.strip() == expected, done.stderr


@pytest.mark.parametrize("writable", [True, False])
def test_compiling_is_announced_once_and_needs_no_folder(tmp_path, writable):
    (tmp_path / "file").touch()
    code = "from iabgym.kernels.evaluate import new_outcome as f; print(len(f(10, 2).rate))"
    done = run(tmp_path, code, **{} if writable else {"NUMBA_CACHE_DIR": f"{tmp_path}/file/x"})
    assert done.stdout.strip() == "10", done.stderr
    assert done.stderr.count("compiling") == 1
    assert done.stderr.count("NUMBA_CACHE_DIR") == (not writable)


def test_a_constant_is_followed_through_any_module_class_or_closure(tmp_path):
    (tmp_path / "reader.py").write_text(
        "import iabgym.kernels.physics, mine\n"
        "from iabgym.kernels.jit import compiled\n"
        "iabgym.kernels.physics.FULL = mine.FULL\n"
        "def make(offset):\n"
        "    @compiled\n"
        "    def read():\n"
        "        alias = mine\n"
        "        return alias.DUPLEX, iabgym.kernels.physics.FULL, mine.Kind.A.value, offset\n"
        "    return read\n"
        "print(*make(mine.OFFSET)())\n"
    )
    text = "import enum\nDUPLEX, FULL = {}, {}\nKind = enum.Enum('Kind', dict(A={}))\nOFFSET = {}"
    for edits in range(5):
        values = ["2"] * edits + ["1"] * (4 - edits)
        (tmp_path / "mine.py").write_text(text.format(*values))
        done = run(tmp_path, "import reader")
        assert done.stdout.split() == values, done.stderr


def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "iabgym_inner.py").write_text(INNER)
    run(tmp_path, "import caller")
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        for path in (tmp_path / "compiled").rglob(pattern):
            path.write_bytes(path.read_bytes()[:kept])
        assert run(tmp_path, "import caller").stdout.strip() == "10 compiled"
    assert run(tmp_path, "import caller").stdout.strip() == "10 loaded"


def test_python_can_call_any_kernel(tiny):
    assert rate_at(tiny.arrays, 1e9) == tiny.rates[-1].mbps
    assert rate_at(tiny.arrays, sinr=0.0) == 0


@pytest.mark.slow
def test_a_first_step_compiles_nothing_for_other_kinds_of_environment(tmp_path):
    code = f"""
import gymnasium, iabgym
gymnasium.make("iabgym/Energy-v0", instances=[{str(TINY[0])!r}]).reset(seed=0)
"""
    done = run(tmp_path, code)
    assert done.returncode == 0, done.stderr
    modules = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert {"router", "hours"} <= modules and not {"reporting", "pooling"} & modules


@pytest.mark.slow
def test_warm_up_reaches_all_compiled_code_that_python_calls(tmp_path):
    code = """
import importlib, pkgutil, sys, numba
from iabgym.cli import warm_up
warm_up.CORES = 1
warm_up.warm_up()
from iabgym.envs.stepping import stepper
assert stepper.cache_info().currsize == 4, "a kind of step is missing"
for part in ("agents", "baselines", "envs", "kernels", "scenarios", "slots"):
    package = importlib.import_module(f"iabgym.{part}")
    for found in pkgutil.walk_packages(package.__path__, f"iabgym.{part}."):
        importlib.import_module(found.name)
for module in [module for name, module in sys.modules.items() if name.startswith("iabgym")]:
    for name, value in vars(module).items():
        if isinstance(value, numba.core.dispatcher.Dispatcher) and not value.signatures:
            print(name)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    called_only_by_compiled_code = {"new_outcome", "_included", "connect", "route_reports"}
    called_only_by_compiled_code |= {"load_network", "_tally_all", "_weigh"}
    assert set(done.stdout.split()) - called_only_by_compiled_code == {"compiled"}


def test_a_new_process_loads_every_kind_of_step_and_compiles_none():
    code = """
import itertools
from iabgym.envs import NetworkEnv
for ahead, observation in itertools.product((False, True), ("flat", "pooled")):
    NetworkEnv(ahead=ahead, observation=observation).reset(seed=0)
"""
    for _ in range(2):  # the first may find the cache empty
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_an_environment_gives_the_same_reward_without_the_compiler():
    code = f"""
import gymnasium, iabgym
env = gymnasium.make("iabgym/Energy-v0", instances=[{str(TINY[0])!r}])
env.reset(seed=0)
print(round(env.step(env.action_space.nvec - 1)[1], 9))
"""
    compiled, interpreted = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)
        for variables in ({}, {"NUMBA_DISABLE_JIT": "1"})
    )
    assert float(compiled) == float(interpreted) != 0


def test_a_cache_from_another_processor_is_passed_over_for_a_writable_folder(tmp_path):
    (tmp_path / "caller.py").write_text(
        "import os, pathlib\n"
        "from iabgym.kernels import cache\n"
        "cache._folders = lambda: [pathlib.Path('image'), pathlib.Path('home')]\n"
        "cache._is_writable = lambda folder: folder.name == os.environ['WRITABLE']\n" + CALLER
    )
    (tmp_path / "iabgym_inner.py").write_text(INNER)
    run(tmp_path, "import caller", WRITABLE="image", NUMBA_CPU_NAME="generic")
    image = {path: path.read_bytes() for path in (tmp_path / "image").iterdir()}
    said = [run(tmp_path, "import caller", WRITABLE="home").stdout.strip() for _ in range(2)]
    assert said == ["10 compiled", "10 loaded"]
    assert image == {path: path.read_bytes() for path in (tmp_path / "image").iterdir()}
