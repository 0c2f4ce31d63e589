"""Sphinx settings for `make docs`.

The source folder is the whole repository, so that a relative link means the same on the site as in
a clone. The README is the first page, and `_contents.md` is the sidebar.
"""

from pathlib import Path
from typing import Any

import iabgym
import iabgym.agents

project, release = "iabgym", iabgym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["*.md", "docs/**", "scenarios/data/README.md"]
exclude_patterns = ["docs/_contents.md", "**/.ipynb_checkpoints", ".*", "build", "runs", "site"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

default_role = "literal"  # docstrings mark code as Markdown does
autodoc_default_options = {"members": True, "exclude-members": "model_config, metadata"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

# autodoc sees only what is loaded, and these names and these records' fields load on first use.
for name in iabgym.agents.__all__:
    setattr(iabgym.agents, name, getattr(iabgym.agents, name))
for record in (iabgym.Site, iabgym.Radio, iabgym.UE, iabgym.Rate, iabgym.Building, iabgym.Origin):
    record.model_rebuild()

html_theme = "furo"
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_title = f"iabgym {release}"
html_show_copyright = html_copy_source = False


def add_sidebar(app: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "\n" + Path(__file__).with_name("_contents.md").read_text()


def is_tuple_field(app: Any, kind: str, name: str, member: Any, *rest: Any) -> bool | None:
    """A named tuple's own docstring describes its fields."""
    return str(member.__doc__).startswith("Alias for field") or None


def short_signature(app: Any, kind: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """The defaults of a scenario would fill a page, and docs/scenarios.md has them as a table."""
    return ("(**settings)", None) if name == "iabgym.scenarios.Scenario" else None


def setup(app: Any) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-skip-member", is_tuple_field)
    app.connect("autodoc-process-signature", short_signature)
