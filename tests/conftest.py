import importlib.util
import json
import os

import pytest
from hypothesis import settings
from support import DATA, SHARED, TINY

import iabgym

# The tests run side by side. Threads that spin while they wait for a core make a child process
# that trains many times slower.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data, which only the maintainers have."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def referee(shared):
    spec = importlib.util.spec_from_file_location("referee", shared / "referee.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def milan(shared):
    """name -> (instance, its best-known results by objective)."""
    best = json.loads((shared / "benchmark/milan-best.json").read_text())
    folder = shared / "benchmark/milan"
    return {name: (iabgym.read_instance(folder / f"{name}.json"), best[name]) for name in best}


@pytest.fixture(scope="session")
def tiny_best():
    return json.loads((DATA / "tiny-best.json").read_text())


@pytest.fixture
def tiny():
    return iabgym.read_instance(TINY[0])


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; return the exit code, stdout and stderr."""
    from iabgym.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return ended.value.code or 0, captured.out, captured.err

    return run
