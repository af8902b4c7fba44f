"""What the tutorial and the chapter on one's own scenario say follows their parameters."""

import re

import pytest

from rdream.compendium import Notebook

TUTORIAL, SCENARIO = "01_tutorial", "12_add_your_own_scenario"


@pytest.fixture
def prose(run_cells, monkeypatch):
    """Runs a notebook, and returns all its computed sentences and captions."""
    said, create = [], Notebook.__init__

    def listen(self, *arguments, **options):
        self.say = lambda text: (said.append(text), Notebook.say(self, text))
        create(self, *arguments, **options)

    monkeypatch.setattr(Notebook, "__init__", listen)

    def run(name, **parameters):
        run_cells(name, **parameters)
        return "\n".join(said)

    return run


def test_the_tutorial_needs_nothing_from_its_optional_part(project, prose):
    path = project / "notebooks" / f"{TUTORIAL}.py"
    optional = r"# ## Optional.*?(?=# ## )"
    shorter, cuts = re.subn(optional, "", path.read_text("utf-8"), flags=re.S)
    assert cuts == 1 and "dee" not in shorter
    path.write_text(shorter, "utf-8")
    text = prose(TUTORIAL)
    assert "RESET's size is above 5%" in text and "RDREAM's size is below 5%" in text
    assert "the left fit ignores 5 of 5" in text and "rejects the false model" in text


def test_the_tutorial_without_outliers_or_misfit(prose):
    text = prose(TUTORIAL, outliers=0, a=0)
    assert "RESET's size is within simulation error of 5%" in text
    assert "wild rows" not in text and "false model" not in text


def test_the_tutorial_says_when_outliers_overwhelm_rdream(prose):
    text = prose(TUTORIAL, outliers=60)
    assert "RDREAM's size is above 5%" in text and "the left fit ignores 0 of 60" in text


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        (TUTORIAL, {"outliers": 0.1}, "outliers must be a whole number from 0 to 120"),
        (TUTORIAL, {"n": 20, "p": 10}, "With p = 10, n must be a whole number of at least 22"),
        (TUTORIAL, {"a": [0, 1]}, "a must be one number"),
        (SCENARIO, {"parameters": {"n": 50}}, "No contamination has a parameter 'n'"),
    ],
)
def test_a_value_that_cannot_work_is_named(prose, name, parameters, message):
    with pytest.raises(ValueError, match=message):
        prose(name, **parameters)


def test_the_scenario_chapter_with_no_true_model_and_no_spoiled_row(prose):
    text = prose(SCENARIO, rates=[0], amplitudes=[-1, 0.1], reps=1)
    assert "All of them are powers" in text and "they are sizes" not in text
    assert "Its power at a = -1 " in text and "with 1 replication:" in text
    assert "some rate is large enough to spoil a row" in text
    assert "with no share to vary" in text  # `rounded` takes no rows
