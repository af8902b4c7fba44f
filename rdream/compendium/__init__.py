"""What the notebooks share. It needs the ``notebooks`` extra and a checkout of the project.

`rdream.compendium.notebook.Notebook` and `rdream.compendium.figures.plot_rates` are
supported for use in your own notebooks. The other modules serve the shipped ones.
"""

import os
from pathlib import Path


def project_root() -> Path:
    """The checkout that holds the working folder, or else the one that holds this package."""
    here = Path.cwd()
    for folder in (here, *here.parents, Path(__file__).parents[2]):
        if (folder / "data" / "published" / "rejection_rates.csv").is_file():
            return folder
    return here


def write_whole(path: Path, content: bytes | str) -> None:
    """Write under another name and rename, so that no reader finds half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
