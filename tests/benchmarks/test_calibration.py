"""What `make calibration` saves and when it fails, tried on stages that measure nothing."""

import os

import calibration
import pandas as pd
import pytest

LOW_SIZE = {"check": "size", "scenario": "skewed errors", "n": 200, "p": 6, "a": 0}  # was 0.0255
WRONG_COLUMN = {"check": "size, wrong column", "a": 0, "rate": 0.04, "least": None, "most": 0.11}
WRONG_COLUMN |= {"scenario": "confirmation designs, coded column", "reps": 2400}  # was 0.1408


def stage(name, *rows):
    """Each row is a rate with its labels, or an exception to raise."""

    def run(reps, seed, n_jobs, store):
        for row in rows:
            if isinstance(row, BaseException):
                raise row
            usual = {"check": "size", "scenario": name, "method": "calibrated", "reps": reps}
            usual |= {"least": 0.035, "most": 0.065, "rejection_rate": 0.05}
            yield pd.DataFrame([{k: v for k, v in (usual | row).items() if v is not None}])

    run.__name__ = name
    return run


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "calibration.csv"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def command(stages, *arguments):
        monkeypatch.setattr(calibration, "STAGES", stages)
        return calibration.main(["--out", str(tmp_path), *arguments])

    return command


def test_a_stage_replaces_only_its_own_rows_and_keeps_its_place(run, saved, capsys):
    odd = stage("two", {"row": -1, "scenario": "=1+1", "rejection_rate": 0.123456789})
    assert run([stage("one", {}, {"n": 5}), odd, stage("three", {})], "--stage", "three,two") == 1
    assert "lacks a full run of: one." in capsys.readouterr().out
    before = pd.read_csv(saved, dtype=str)
    assert run([stage("one", {}, {"n": 5}), odd, stage("three", {})], "--stage", "one") == 0
    assert pd.read_csv(saved)["stage"].tolist() == ["one", "one", "two", "three"]
    assert run([stage("one", {"baseline": 2}), odd, stage("three", {})], "--stage", "one") == 0
    after = pd.read_csv(saved, dtype=str)
    assert after["baseline"].fillna("").tolist() == ["2", "", ""]
    pd.testing.assert_frame_equal(after[1:].reset_index(drop=True)[list(before)], before)
    assert after.loc[1, ["row", "scenario", "met"]].tolist() == ["-1", "'=1+1", "False"]


def test_an_interrupted_stage_leaves_its_old_rows(run, saved):
    run([stage("one", {}), stage("two", {})])
    new = {"rejection_rate": 0.06}
    with pytest.raises(KeyboardInterrupt):
        run([stage("one", new), stage("two", new, KeyboardInterrupt())])
    assert pd.read_csv(saved)["rejection_rate"].tolist() == [0.06, 0.05]
    assert os.listdir(saved.parent) == [saved.name]


@pytest.mark.parametrize(
    ("cell", "rate", "status"),
    [
        (LOW_SIZE, 0.0255, "known"),
        (LOW_SIZE, 0.012, "known"),  # three standard errors of the difference are 0.015
        (LOW_SIZE, 0.009, "WORSE"),
        (LOW_SIZE, 0.066, "WORSE"),  # the other bound is not widened
        (LOW_SIZE | {"n": 60}, 0.0255, "NEW"),
        (LOW_SIZE | {"method": "trust"}, 0.0255, "NEW"),
        (LOW_SIZE | {"slope": 2}, 0.0255, "NEW"),
        (WRONG_COLUMN, 0.169, "known"),  # here they are 0.030
        (WRONG_COLUMN, 0.173, "WORSE"),
    ],
)
def test_only_a_known_cell_is_excused_and_only_within_noise(run, saved, capsys, cell, rate, status):
    stages = [stage("one", cell | {"rejection_rate": rate}), stage("two", {"miss": 5})]
    assert run(stages) == (status != "known")
    assert status in capsys.readouterr().out.partition("Missed:")[2].splitlines()[2]
    table = pd.read_csv(saved)
    assert table["met"].tolist() == [False, True]
    assert table["most"][0] == cell.get("most", 0.065)


def test_a_rate_on_its_target_or_without_one_passes(run):
    free = {"rejection_rate": 0.9, "least": None, "most": None}
    assert run([stage("one", LOW_SIZE, {"rejection_rate": 0.035 + 0.03}), stage("two", free)]) == 0
    assert run([stage("two", free)]) == 0


def test_a_short_run_is_marked_until_it_is_redone(run, saved, capsys):
    stages = [stage("one", {}), stage("two", {})]
    run(stages, "--reps", "200")
    assert "SHORT RUN" in capsys.readouterr().out
    run(stages, "--stage", "two")
    said = capsys.readouterr().out
    assert "SHORT RUN" not in said and "lacks a full run of: one." in said
    assert pd.read_csv(saved)["full_run"].tolist() == [False, True]
    run(stages, "--stage", "one")
    assert "lacks" not in capsys.readouterr().out


def test_a_file_without_stages_gives_way_only_to_a_run_of_all(run, saved, capsys):
    stages = [stage("one", {}), stage("two", {})]
    saved.write_text(old := "check,rejection_rate\nsize,0.04\n")
    with pytest.raises(SystemExit, match="2"):
        run(stages, "--stage", "one")
    assert "which stage" in capsys.readouterr().err
    assert saved.read_text() == old
    assert run(stages) == 0
    assert pd.read_csv(saved)["stage"].tolist() == ["one", "two"]


def test_make_refuses_an_unknown_stage_with_the_valid_ones(root, project, make):
    (project / "benchmarks").symlink_to(root / "benchmarks")
    log = make("calibration", "STAGE=eye it's", ok=False)
    assert 'no stage "it\'s". The stages are: confirmation, development' in log
    assert not (project / "figures").exists()
