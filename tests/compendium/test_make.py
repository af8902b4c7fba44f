"""The Makefile and the notebooks, run in a copy of the project whose path has a space."""

import os
import shutil

import nbformat
import pandas as pd
import pytest

TINY = """# %% tags=["parameters"]
reps = 1
sizes = [1]
title = ""
out = ""

# %%
import pandas as pd
from rdream.compendium.outputs.notebook import Notebook

Notebook(out).save(pd.DataFrame({"reps" + title: [reps * size for size in sizes]}), "tiny")
assert reps != 13, "an unlucky number"
"""


@pytest.fixture
def tiny(project):
    path = project / "notebooks" / "20_tiny.py"
    path.write_text(TINY)
    return path


def test_every_notebook_runs_without_the_trial_table(project, make, tiny):
    log = make("-j2", "quick", "REPS=4")
    assert log.count("Finished") == 16
    assert "The HIV results were NOT rerun" in log.splitlines()[-3]
    assert not (project / "figures").exists()
    figures = project / "build" / "quick" / "figures"
    expected = {f"figure{k}.{suffix}" for k in range(1, 5) for suffix in ("png", "pdf")}
    expected |= {f"table{k}.{suffix}" for k in (1, 2) for suffix in ("csv", "md", "tex")}
    assert expected <= set(os.listdir(figures))
    assert pd.read_csv(figures / "table1.csv")["published"].count() == 144
    assert list(pd.read_csv(figures / "drift.csv")) == [
        "n",
        "simulated",
        "mcse",
        "printed",
        "corrected",
    ]
    assert "not rerun" in pd.read_csv(figures / "scorecard.csv")["verdict"].tolist()
    for path in (project / "build" / "quick" / "executed").iterdir():
        outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
        assert not [o for o in outputs if o.output_type == "stream"], path.name
    assert "Running" not in make("quick", "REPS=4")


def test_hiv_target(project, make, trial_file):
    assert "ACTG175=path" in make("hiv", ok=False)
    shutil.copy(trial_file, project / "it's $here.txt")
    make("hiv", "ACTG175=it's $$here.txt")
    assert len(pd.read_csv(project / "figures" / "table3.csv")) == 24
    assert "not the ACTG 175 table" in make("hiv", "ACTG175=Makefile", ok=False)


def test_make_redoes_what_changed_and_a_failure_writes_nothing(project, make, tiny):
    output, library = project / "figures" / "tiny.csv", project / "data/published/hiv_pvalues.csv"
    assert "make tiny" in make("help")
    assert "Running" in make("tiny", "REPS=2")
    assert "Running" not in make("20_tiny", "REPS=2")
    for change in (output.unlink, library.touch):
        change()
        assert "Running" in make("tiny", "REPS=2")
    assert "an unlucky number" in make("tiny", "REPS=13", ok=False)
    assert output.read_text() == "reps\n2\n"
    assert os.listdir(output.parent) == ["tiny.csv"]


def test_params_reach_the_notebook_and_leave_the_results_alone(project, make, tiny):
    log = make("tiny", "REPS=2", """PARAMS=sizes: [5, 1e-1], title: " it's $(x) `y`" """)
    assert "build/params/figures" in log
    assert (
        project / "build/params/figures/tiny.csv"
    ).read_text() == "reps it's $(x) `y`\n10\n0.2\n"
    assert not (project / "figures").exists()
    assert not (project / "notebooks" / "executed").exists()
    assert "reps, sizes, title, out" in make("tiny", "PARAMS=size: 3", ok=False)
    assert "must look like" in make("tiny", "PARAMS=reps=3", ok=False)
    assert "goes with a notebook" in make("PARAMS=reps: 3", ok=False)


def test_a_helper_module_under_a_long_temporary_folder(project, make, tiny, tmp_path):
    helper, deep = tiny.with_name("my_helper.py"), tmp_path / ("t" * 90)
    deep.mkdir()
    tiny.write_text(TINY.replace("import pandas", "from my_helper import reps\nimport pandas"))
    for reps in (7, 88):
        helper.write_text(f"reps = {reps}")
        make("tiny", TMPDIR=str(deep))
        assert (project / "figures" / "tiny.csv").read_text() == f"reps\n{reps}\n"
    assert "my_helper" not in make("help")


@pytest.mark.parametrize(
    ("code", "message"), [("sys.exit()", "called sys.exit()"), ("os._exit(1)", "The kernel died")]
)
def test_a_notebook_that_stops_early_has_failed(project, make, tiny, code, message):
    tiny.write_text(f"{TINY}\n# %%\nimport os, sys\n{code}\n\n# %%\nreps\n")
    log = make("tiny", ok=False)
    assert message in log
    assert "Traceback" not in log
    assert nbformat.read(project / "build/failed/20_tiny.ipynb", 4).cells[2].execution_count
    assert not (project / "figures").exists()
