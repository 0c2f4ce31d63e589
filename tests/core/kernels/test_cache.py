"""Compiled code on disk follows the kernels' sources, and nothing else."""

import os
import subprocess
import sys

import pytest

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
    code = "from iabgym.kernels.evaluate import new_outcome as f; print(len(f(1, 2)))"
    done = run(tmp_path, code, **{} if writable else {"NUMBA_CACHE_DIR": f"{tmp_path}/file/x"})
    assert done.stdout.strip() == "10", done.stderr
    assert done.stderr.count("compiling") == 1
    assert done.stderr.count("NUMBA_CACHE_DIR") == (not writable)
