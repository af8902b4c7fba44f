"""Pruning deletes only what later results have replaced, and listing reports all that is there."""

import json
import shutil
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats

import rdream

PLAIN = rdream.Scenario("plain")


def run(store, test, reps=20, scenario=PLAIN):
    with warnings.catch_warnings(action="ignore"):
        options = {"n": 30, "p": 1, "chunk_size": 10, "store": store}
        return rdream.replicate(scenario, methods={"mine": test}, reps=reps, **options)


def shifted(y, X, by=0):
    return stats.norm.cdf(y[0] + by)


def typo(y, X):
    return stats.nrom.cdf(y[0])


def files(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_a_dry_run_names_what_pruning_then_deletes(tmp_path):
    run(tmp_path, shifted)
    new = run(tmp_path, partial(shifted, by=1), reps=5)
    before, planned = files(tmp_path), rdream.prune_store(tmp_path, dry_run=True)
    assert (planned["reps"].tolist(), files(tmp_path)) == ([20], before)
    assert rdream.prune_store(tmp_path).equals(planned)
    assert rdream.read_store(tmp_path)["pvalue"].equals(new["pvalue"])
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("lose", [lambda path: path.write_bytes(b""), lambda path: path.unlink()])
@pytest.mark.filterwarnings("ignore:Skipping")
def test_a_short_run_after_a_lost_chunk_goes_on_under_the_same_key(tmp_path, lose):
    first = run(tmp_path, "dee", reps=30)
    lose(next(tmp_path.glob("*/0-10.npz")))
    assert run(tmp_path, "dee", reps=3).equals(first[:3])
    assert rdream.prune_store(tmp_path).empty
    assert rdream.list_store(tmp_path)["reps"].tolist() == [23]
    assert run(tmp_path, "dee", reps=30).equals(first)


def test_failures_supersede_nothing_and_are_superseded(tmp_path):
    run(tmp_path, shifted)
    run(tmp_path, typo, reps=30)
    run(tmp_path, typo, reps=30, scenario=PLAIN.replace(errors=stats.t(3)))
    assert rdream.prune_store(tmp_path).empty
    run(tmp_path, shifted, reps=1)
    assert rdream.prune_store(tmp_path)["reps"].tolist() == [30, 30]


@pytest.mark.parametrize("by", [0, 1e-12])
def test_the_same_results_under_another_key_supersede_only_when_all_are_kept(tmp_path, by):
    """As after an upgrade of Python, or on another processor."""
    run(tmp_path, shifted)
    run(tmp_path, partial(shifted, by=by), reps=19)
    assert rdream.prune_store(tmp_path).empty
    run(tmp_path, partial(shifted, by=by), reps=21)
    assert rdream.prune_store(tmp_path)["reps"].tolist() == [20]


def test_a_key_whose_time_is_damaged_is_kept(tmp_path):
    run(tmp_path, shifted)
    (old,) = tmp_path.iterdir()
    run(tmp_path, partial(shifted, by=1), reps=5)
    (new,) = set(tmp_path.iterdir()) - {old}
    (new / "used").write_bytes(b"\xff")
    with pytest.warns(UserWarning, match="used"):
        assert rdream.prune_store(tmp_path).empty
    run(tmp_path, partial(shifted, by=1), reps=5)
    assert rdream.prune_store(tmp_path)["key"].tolist() == [old.name]


def test_damaged_and_foreign_files_are_named_and_never_deleted(tmp_path):
    run(tmp_path, shifted)
    (old,) = tmp_path.iterdir()
    backup = shutil.copytree(old, tmp_path / f"{old.name} copy")
    run(tmp_path, partial(shifted, by=1))
    (old / "40-50.npz").mkdir()
    strays = [tmp_path / "notes.txt", old / "0-10.npz", old / "40-50.npz" / "inside"]
    strays += [old / name for name in ("0-10.damaged", "mine.partial", ".hidden")]
    for path in strays:
        path.write_text("not a chunk")
    np.savez(old / "20-30.npz", header=json.dumps({"format": 99}))
    np.savez(old / "30-40.npz", x=[1])
    shutil.copy(old / "10-20.npz", old / "mine.npz")
    before = files(tmp_path)
    for action in (rdream.list_store, rdream.prune_store):
        with pytest.warns(UserWarning, match="Skipping") as caught:
            assert action(tmp_path).query("superseded")["reps"].tolist() == [10]
        assert len(caught) == 9 + len(list(backup.glob("*.npz")))
    deleted = {old / "10-20.npz", old / "used"}
    assert files(tmp_path) == {path: before[path] for path in before.keys() - deleted}


def test_a_run_overwrites_no_damaged_file_and_moves_no_foreign_one(tmp_path):
    run(tmp_path, "dee")
    (key,) = tmp_path.iterdir()
    (key / "mine.npz").write_text("mine")
    for text in ("first", "second"):
        (key / "0-10.npz").write_text(text)
        run(tmp_path, "dee")
    assert {path.read_text() for path in key.glob("*.damaged")} == {"first", "second"}
    assert (key / "mine.npz").read_text() == "mine"


def test_a_store_of_one_damaged_chunk_lists_nothing(tmp_path):
    run(tmp_path, "dee", reps=1)
    next(tmp_path.glob("*/*.npz")).write_text("")
    with pytest.warns(UserWarning, match="damaged"):
        assert list(rdream.prune_store(tmp_path))[-1] == "superseded"
        assert rdream.list_store(tmp_path).empty
        with pytest.raises(ValueError, match="No saved results"):
            rdream.read_store(tmp_path)


def test_no_parameter_collides_with_a_column(tmp_path):
    """A parameter that has the name of any column is refused, or else loses nothing."""
    rates = rdream.rejection_rates(run(tmp_path / "plain", "dee"))
    names = {*rates, *rdream.read_store(tmp_path / "plain"), *rdream.list_store(tmp_path / "plain")}
    accepted = set()
    for name in names - {"n", "p", "a"}:
        errors = eval(f"lambda rng, n, {name}='t', key_=7: rng.normal(size=n)")
        try:
            for test in ("dee", "opg"):
                run(tmp_path / name, test, reps=3, scenario=PLAIN.replace(errors=errors))
        except rdream.ScenarioError as error:
            assert "reserved" in str(error)
            continue
        accepted.add(name)
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = rdream.read_store(tmp_path / name)
        assert len(caught) == (name == "key")
        assert table["key__" if name == "key" else name].tolist() == ["t"] * 6
        assert (table["key"].nunique(), set(table["key_"])) == (2, {7})
    assert accepted == {"key", "parameters", "bytes", "format", "superseded"}
