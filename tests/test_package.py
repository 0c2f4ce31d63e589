"""The package as a whole: what it ships, and what its public names say of themselves."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

PUBLIC = ["iabgym"] + [
    f"iabgym.{part}" for part in ("scenarios", "baselines", "envs", "agents", "study", "cli")
]


def test_a_wheel_would_hold_every_folder_of_the_source():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in setup["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setup["packages"])


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_has_a_docstring_and_a_line_in_the_reference(package):
    module, reference = importlib.import_module(package), (ROOT / "docs/api.md").read_text()
    for name in module.__all__:
        assert f"`{name}`" in reference or f"`{name}(" in reference, name
        thing = getattr(module, name)
        if inspect.isclass(thing) or inspect.isfunction(thing):
            assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            if not key.startswith("_") and (inspect.isfunction(member) or type(member) is property):
                assert member.__doc__, f"{name}.{key}"


def test_only_the_registry_names_the_agents_from_a_lower_layer():
    """import-linter cannot see a module that is named in a string."""
    lower = [
        p
        for part in ("core", "scenarios", "baselines", "envs")
        for p in (ROOT / part).rglob("*.py")
    ]
    naming = [path for path in lower if re.search(r"[\"']iabgym\.agents\b", path.read_text())]
    assert naming == [ROOT / "baselines/registry.py"]


def test_subpackages_load_on_first_use():
    code = "import iabgym, sys; assert 'iabgym.agents' not in sys.modules; iabgym.agents.__all__"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("package", PUBLIC[:-1])
def test_the_examples_in_public_docstrings_run(package):
    module, runner = importlib.import_module(package), doctest.DocTestRunner()
    for name in module.__all__:
        if inspect.isclass(thing := getattr(module, name)) or inspect.isfunction(thing):
            for example in doctest.DocTestFinder().find(thing, name, globs={}):
                runner.run(example)
    assert runner.tries and not runner.failures


def test_a_clone_named_iabgym_does_not_hide_the_package(tmp_path):
    (tmp_path / "iabgym").symlink_to(ROOT)
    code = "import iabgym.envs; iabgym.score"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_provenance_leaves_out_what_is_not_installed(monkeypatch):
    from iabgym.io import folders

    monkeypatch.setattr(folders, "_PACKAGES", "numpy no-such-package")
    assert list(folders.provenance()["versions"]) == ["python", "numpy"]
