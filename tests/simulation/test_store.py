"""Stored replications are reused when they still hold, and only then."""

import importlib
import json
import pathlib
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor
from pandas.testing import assert_frame_equal
from scipy import stats

import rdream
from rdream._published.recipes import RECIPES, Recipe
from rdream._simulation import engine as _engine
from rdream.scenarios import H11

run = partial(rdream.replicate, n=40, p=2, methods="dee", reps=10, seed=1, chunk_size=5)


@pytest.fixture
def computed(monkeypatch):
    """The tests and replications that are computed for the result, not as a check."""
    log, original = [], _engine.run_chunk

    def logged(cell, tests, reps):
        log.extend((label, rep) for label in tests for rep in reps)
        return original(cell, tests, reps)

    monkeypatch.setattr(_engine, "run_chunk", logged)
    return log


def test_only_new_work_is_computed(tmp_path, computed):
    run(H11, store=tmp_path)
    computed.clear()
    run(H11, store=tmp_path, reps=7)
    more = run(H11, store=tmp_path, reps=12, methods=["dee", "opg"])
    assert sorted(computed) == [("dee", 10), ("dee", 11), *(("opg", rep) for rep in range(12))]
    assert_frame_equal(more, run(H11, reps=12, methods=["dee", "opg"]), check_exact=True)
    assert sorted(rdream.read_store(tmp_path)["pvalue"]) == sorted(more["pvalue"])


def test_a_line_says_when_a_fingerprint_has_changed(tmp_path, capsys):
    def mine(y, X, unused):
        return stats.pearsonr(y, X[:, 0]).pvalue

    for setting, lines in ((1, 0), (1, 0), (2, 1), (2, 0), (1, 0)):
        methods = {"mine": partial(mine, unused=setting), "dee": "dee"}
        run(H11, a=[0, 1], methods=methods, store=tmp_path)
        said = [line for line in capsys.readouterr().err.splitlines() if "fingerprint" in line]
        assert ["'mine'" in line for line in said] == [True] * lines


EDITS = {
    "body": "def f(y, rows):\n y[rows] += {}\n return y",
    "global": "K = {}\ndef f(y, rows):\n y[rows] += K\n return y",
    "helper": "def g(): return {}\ndef f(y, rows):\n y[rows] += g()\n return y",
    "default": "def f(y, rows, k={}):\n y[rows] += k\n return y",
    "closure": "f = (lambda k: lambda y: y + k * (y > 1))({})",
    "array": "K = np.zeros(9999); K[5000] = {}\nf = lambda y: y + K.sum() * (y > 1)",
    "partial": "f = partial(lambda k, y: y + k * (y > 1), {})",
    "object": "class C:\n k = {}\n def __call__(s, y): return y + s.k * (y > 1)\nf = C()",
    "query": "K = {}\nf = lambda y: y + y**2 * len(pd.DataFrame(dict(a=[5])).query('a < @K'))",
    "getattr": "class C:\n k = {}\nf = lambda y: y + getattr(C, 'k') * (y > 1)",
    "decorator": "d = lambda k: lambda g: lambda y: g(y) + k * (y > 1)\n@d({})\ndef f(y): return y",
    "one value in one data set": "f = lambda y: y + {} * 1e-9 * (y == LARGEST)",
    "frozen law": "D = stats.t({})\nf = lambda y, rng: y + D.rvs(len(y), random_state=rng)",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_never_gets_stale_results(tmp_path, computed, edit):
    def scenario(value, lines_above=0):
        cell = {"__name__": "__main__", "np": np, "partial": partial, "stats": stats, "pd": pd}
        plain = rdream.Scenario("edited")
        cell["LARGEST"] = rdream.replay(plain, n=40, p=2, seed=1, rep=2).y.max()
        exec("\n" * lines_above + EDITS[edit].format(value), cell)
        return rdream.Scenario("edited", contamination=cell["f"])

    run(scenario(2), store=tmp_path)
    run(scenario(2, lines_above=3), store=tmp_path)
    assert len(computed) == 10
    assert_frame_equal(run(scenario(9), store=tmp_path), run(scenario(9)), check_exact=True)
    assert len(computed) == 30


def test_a_changed_input_file_is_noticed_and_its_old_results_kept(tmp_path, computed):
    file, store = tmp_path / "bend.txt", tmp_path / "store"
    scenario = rdream.Scenario("file", mean=lambda X: float(file.read_text()) * X[:, 0] ** 2)
    found = []
    for text in ("0", "2", "0"):
        file.write_text(text)
        found.append(run(scenario, store=store))
    assert len(computed) == 20
    assert found[0].equals(found[2]) and not found[0].equals(found[1])
    assert rdream.list_store(store)[["reps", "superseded"]].sum().tolist() == [20, 1]
    assert len(rdream.prune_store(store)) == 1
    assert rdream.read_store(store)["pvalue"].tolist() == found[0]["pvalue"].tolist()


def test_an_edited_test_recomputes_but_a_comment_or_a_docstring_does_not(tmp_path, computed):
    def test(body, scale=1):
        cell = {"K": scale, "stats": stats, "__name__": "__main__"}
        exec(f"def mine(y, X):\n {body}\n return stats.norm.cdf(K * y[0]) or None", cell)
        return cell["mine"]

    for body in ("# one", '"""A docstring."""\n\n # two'):
        run(H11, methods=test(body), store=tmp_path)
    assert len(computed) == 10
    for edited in (test("", scale=2), test("y[0] *= abs(y[0]) < 2.5")):
        assert run(H11, methods=edited, store=tmp_path).equals(run(H11, methods=edited))
    assert len(computed) == 50


def test_an_upgrade_recomputes_only_what_it_changes(tmp_path, computed, monkeypatch):
    run(H11, store=tmp_path, methods=["dee", "opg"])
    monkeypatch.setitem(RECIPES, "opg", Recipe(True, "opg", 1.7))
    computed.clear()
    run(H11, store=tmp_path, methods=["dee", "opg"])
    assert {label for label, _ in computed} == {"opg"}


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes and loads a module of the user's, which new workers can import too."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    get_reusable_executor(reuse=True).shutdown()

    def load(bend):
        text = f"K = {bend}\ndef mean(X): return X[:, 0] + K * X[:, 0] ** 2 * (X[0, 0] > 0)"
        (tmp_path / "mine.py").write_text(text)
        return importlib.reload(importlib.import_module("mine"))

    yield load
    sys.modules.pop("mine", None)


def test_workers_with_old_code_contribute_nothing(module, tmp_path):
    for bend in (0, 2):
        scenario = rdream.Scenario("reloaded", mean=module(bend).mean)
        assert run(scenario, store=tmp_path / "store", n_jobs=2).equals(run(scenario))
    sys.modules["mine"].K = 5  # which no worker can learn
    with pytest.warns(UserWarning, match="new workers disagree"):
        assert run(scenario, store=tmp_path / "store", n_jobs=2, reps=40).equals(
            run(scenario, reps=40)
        )


def test_a_cluster_with_old_code_stops_the_run(module, cluster):
    scenario = rdream.Scenario("reloaded", mean=module(0).mean)
    with cluster(1) as client:
        run(scenario, client=client)
        with pytest.raises(RuntimeError, match="'mine'.*client.restart"):
            run(scenario.replace(mean=module(2).mean), client=client)


@pytest.mark.parametrize(
    "errors",
    [
        lambda n: stats.t.rvs(3, size=n),
        lambda n: np.random.default_rng().normal(size=n),
        lambda rng, n: rng.normal(size=n) + (stats.uniform.rvs() < 1e-9),
    ],
)
def test_a_part_that_ignores_rng_is_named_and_still_runs(tmp_path, errors):
    with pytest.warns(
        UserWarning, match=r"errors part \(<lambda>\) of scenario 'loose'.*outside rng"
    ):
        found = run(rdream.Scenario("loose", errors=errors), store=tmp_path, n_jobs=2)
    assert (found["pvalue"].nunique(), list(tmp_path.iterdir())) == (10, [])


def test_a_test_that_ignores_rng_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'coin' draws"):
        run(H11, methods={"coin": lambda y, X: stats.uniform.rvs(), "dee": "dee"}, store=tmp_path)
    assert rdream.list_store(tmp_path)["method"].tolist() == ["dee"]


@pytest.mark.parametrize("fault", [MemoryError, FileNotFoundError, ModuleNotFoundError])
def test_a_fault_of_the_machine_is_not_stored(tmp_path, fault):
    def flaky(y, X):
        if busy and y[0] > 0:
            raise fault
        return 0.5

    busy = True
    with pytest.warns(UserWarning, match=fault.__name__):
        run(H11, methods=flaky, store=tmp_path, chunk_size=1)
    assert (rdream.read_store(tmp_path)["failure"] == "").all()
    busy = False
    assert (run(H11, methods=flaky, store=tmp_path)["pvalue"] == 0.5).all()


def test_a_store_without_permissions_loses_nothing(tmp_path, computed, monkeypatch):
    first = run(H11, store=tmp_path)
    before, original = {p: p.read_bytes() for p in tmp_path.glob("*/*")}, pathlib.Path.open

    def guarded(path, mode="r", *more, **options):  # chmod does not bind root
        if "w" in mode or path.name == "5-10.npz":
            raise PermissionError(13, "Permission denied")
        return original(path, mode, *more, **options)

    with monkeypatch.context() as patch, pytest.warns(UserWarning) as caught:
        patch.setattr(pathlib.Path, "open", guarded)
        assert run(H11, store=tmp_path).equals(first)
    assert ["cannot be read" in str(w.message) for w in caught] == [True, False]
    assert len(computed) == 15
    assert {p: p.read_bytes() for p in tmp_path.glob("*/*")} == before


@pytest.mark.parametrize(
    "damage", [lambda b: b[:200], lambda b: b"", lambda b: b[:99] + b"xxxx" + b[103:]]
)
def test_a_damaged_file_is_recomputed(tmp_path, computed, damage):
    first = run(H11, store=tmp_path)
    path = next(tmp_path.glob("*/5-10.npz"))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        assert_frame_equal(run(H11, store=tmp_path), first)
    assert len(computed) == 15
    assert path.with_suffix(".damaged").exists()


def test_format_1_opens_and_a_newer_one_is_left_alone(tmp_path):
    header = {"format": 1, "key": "k", "scenario": "s", "parameters": {"n": 9, "p": 1}, "seed": 1}
    header |= {"method": "m", "start": 0, "stop": 2, "versions": {}}
    arrays = {"pvalue": [0.01, np.nan], "statistic": [2.5, np.nan], "dimension": [1, 0]}
    arrays |= {"converged": [True, True], "failure": ["", "ValueError: no"]}
    path = tmp_path / "k" / "0-2.npz"
    path.parent.mkdir()
    np.savez(path, header=json.dumps(header), **arrays)
    rates = rdream.rejection_rates(rdream.read_store(tmp_path))
    assert rates.loc[0, ["n", "reps", "rejection_rate", "failures"]].tolist() == [9, 2, 0.5, 1]
    np.savez(path, header=json.dumps(header | {"format": 99}), **arrays)
    with pytest.raises(ValueError, match="upgrade rdream"):
        rdream.read_store(tmp_path)
    assert path.exists()


INTERRUPTED = """
import os, sys, rdream
from rdream._simulation import engine as _engine
original = _engine.run_chunk
def dying(cell, tests, reps):
    if reps.start == 5:
        os.kill(os.getpid(), int(sys.argv[2]))
    return original(cell, tests, reps)
_engine.run_chunk = dying
rdream.replicate(
    rdream.scenarios.H11, n=40, p=2, methods="dee", reps=10, seed=1, chunk_size=5, store=sys.argv[1]
)
"""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(tmp_path, computed, how):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", restore + INTERRUPTED, tmp_path, str(int(how))]
    assert subprocess.run(command, capture_output=True).returncode == -how
    resumed = run(H11, store=tmp_path)
    assert computed == [("dee", rep) for rep in range(5, 10)]
    assert_frame_equal(resumed, run(H11), check_exact=True)
