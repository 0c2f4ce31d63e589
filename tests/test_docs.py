"""The manual: its site builds and reads offline, and its tutorial and Python examples run."""

import ast
import re
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/[a-z]*.md"))]


def examples_of(page):
    """Those marked `py` need a file of the reader's."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S)


def build(source, site):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-D", "nb_execution_mode=off"]
    arguments = ["-c", source / "docs", source, site]
    return subprocess.run([*command, *arguments], capture_output=True, text=True)


def test_the_site_has_every_page_and_loads_nothing_from_the_network(tmp_path):
    done = build(ROOT, tmp_path / "site")
    assert done.returncode == 0, done.stderr
    for page in PAGES:
        html = (tmp_path / "site" / page.relative_to(ROOT)).with_suffix(".html").read_text()
        assert not re.search(r"<(script|link|img)[^>]*(src|href)=.(https?:)?//", html), page
    reference = (tmp_path / "site/docs/docstrings.html").read_text()
    for name in ("score", "baselines.solve", "agents.train", "envs.NetworkEnv.simulate"):
        assert f'id="iabgym.{name}"' in reference


def test_a_broken_link_fails_the_build(tmp_path):
    (tmp_path / "docs").mkdir()
    for name in ("conf.py", "style.css"):
        shutil.copy(ROOT / "docs" / name, tmp_path / "docs")
    (tmp_path / "docs/_contents.md").write_text("```{toctree}\ndocs/page\n```\n")
    (tmp_path / "docs/page.md").write_text("# Page\n\n## Present\n")
    broken = ("docs/no-page.md", "docs/page.md#no-heading", "no-file.py")
    links = " ".join(f"[link]({target})" for target in ("docs/page.md#present", *broken))
    (tmp_path / "README.md").write_text(f"# Start\n\n{links}\n")
    done = build(tmp_path, tmp_path / "site")
    assert done.returncode == 1
    assert re.findall(r"no-page|no-heading|no-file|present", done.stderr) == [
        "no-page",
        "no-heading",
        "no-file",
    ]


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tutorial_runs_and_its_policy_learns(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(table.to_dict())"))
    nbclient.execute(notebook, cwd=tmp_path)
    table = ast.literal_eval(notebook.cells[-1].outputs[0].text)
    power = table["awake power (W)"]
    assert power["milp"] < power["PPO"] < 0.8 * min(power["greedy"], power["PPO, untrained"])
    assert table["unserved (%)"]["PPO"] < 2


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(examples_of, PAGES)], ids=lambda page: page.stem)
def test_the_python_examples_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(examples_of(page)))
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
