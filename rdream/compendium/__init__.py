"""What the notebooks share. It needs the ``notebooks`` extra and a checkout of the project.

Use ``from rdream.compendium import Notebook, plot_rates`` in your own notebooks. The rest
serves the shipped ones, with a folder for each job: ``running`` a notebook, writing its
``outputs``, comparing with the ``paper``, and ``our_designs`` for the default test.
"""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from rdream._simulation.store import write_whole as write_whole
from rdream.compendium.old_notebooks import OldPaths

sys.meta_path.append(OldPaths())


def __getattr__(name: str) -> Any:
    """Load the two public names on first use, since they bring in the plotting libraries."""
    homes = {"Notebook": "notebook", "plot_rates": "figures"}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.outputs.{homes[name]}:{name}")


def project_root() -> Path:
    """The checkout that holds the working folder, or else the one that holds this package."""
    here = Path.cwd()
    for folder in (here, *here.parents, Path(__file__).parents[2]):
        if (folder / "data" / "published" / "rejection_rates.csv").is_file():
            return folder
    return here
