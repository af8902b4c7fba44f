"""Sphinx settings for `make html`. Nothing is executed, and nothing is fetched."""

import json
import re
from typing import Any

project = html_title = "rdream"
author = "The rdream developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
include_patterns = ["index.md", "docs/*.md", "notebooks/**", "data/*.md"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_show_copyright = False
html_copy_source = False

nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
# Cells that set up, draw or pass judgement. The cells that run an experiment stay open.
PLUMBING = re.compile(r"^import |\bpanels\(|plot_rates\(|beside\(|book\.(verdict|answer)\(", re.M)


def fold(app: Any, name: str, source: list[str]) -> None:
    """Fold the parameter, import and plotting cells of a notebook as Sphinx reads it."""
    if not name.startswith("notebooks/"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        tags, code = cell["metadata"].setdefault("tags", []), "".join(cell["source"])
        if "injected-parameters" in tags:
            tags.append("remove-cell")
        elif cell["cell_type"] == "code" and (
            "parameters" in tags or PLUMBING.search(code) or cell is notebook["cells"][-1]
        ):
            tags[:] = dict.fromkeys([*tags, "hide-input"])
    source[0] = json.dumps(notebook)


def add_own_notebooks(app: Any, name: str, source: list[str]) -> None:
    """List the notebooks that the contents do not, such as a user's own."""
    if name == "index":
        own = sorted(
            n for n in app.env.found_docs if n.startswith("notebooks/") and n not in source[0]
        )
        if own:
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", ":caption: Your own", "", *own, "```"]
            )


def setup(app: Any) -> None:
    app.connect("source-read", fold)
    app.connect("source-read", add_own_notebooks)
