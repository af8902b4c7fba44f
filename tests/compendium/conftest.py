import sys

import jupytext
import matplotlib
import pytest
from matplotlib.figure import Figure

from rdream.compendium import Notebook

CONTAMINATIONS = """
def slipped_decimal(y, rows, factor=10):
    y[rows] *= factor
    return y

def spike(rng, y, rows, p=0.5, side="up"):
    y[rows] += (8 if side == "up" else -8) * (rng.random(len(rows)) < p)
    return y

def rounded(X, y):
    return X.round(1), y
"""


@pytest.fixture
def contaminations(project):
    path = project / "notebooks" / "contaminations.py"
    path.write_text(CONTAMINATIONS)
    return path


@pytest.fixture
def run_cells(project, contaminations, monkeypatch):
    """Runs a notebook in this process and without rendering, which is far quicker than make."""
    monkeypatch.syspath_prepend(contaminations.parent)
    monkeypatch.setattr(Figure, "savefig", lambda self, file, **_: file.write(b"\x89PNG\r\n\x1a\n"))

    def run(name, **parameters):
        said, variables = [], {"__name__": "__main__"}
        monkeypatch.setenv("RDREAM_NOTEBOOK", name)
        monkeypatch.setattr(Notebook, "say", lambda self, text: said.append(text))
        parameters |= {"jobs": 1, "out": project / "out", "store": project / "store"}
        with matplotlib.rc_context():
            for cell in jupytext.read(project / "notebooks" / f"{name}.py").cells:
                if cell.cell_type == "code":
                    exec(cell.source, variables)
                if "parameters" in cell.metadata.get("tags", ()):
                    variables |= parameters
        return said[-1]

    yield run
    sys.modules.pop("contaminations", None)
