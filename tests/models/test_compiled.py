"""The loops run as plain Python at first, and as compiled code when that pays."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rdream
from rdream._models import compiled
from rdream._models.bisquare import bisquare
from rdream._models.compiled import Loop
from rdream._published.gradients import _gaussian, _products, _solve
from rdream._published.pairs import pair_sums
from rdream._published.statistic import KERNELS, kernel_moments

LOOPS = bisquare, _products, _gaussian, _solve, pair_sums
METHODS = ["opg", "dee", "wq", "gwz", "zheng"]
FRESH = f"""
import sys, numpy as np, rdream
from test_compiled import simulated

for p in (4, 8):
    X = np.random.default_rng(0).normal(size=(200, p))
    y = X[:, 0] + np.sin(9 * X[:, 1])
    rdream.opg(y, X)
    for method in {METHODS}[: 5 if p == 4 else 2]:
        rdream.lack_of_fit(y, X, method=method)
print("numba" in sys.modules, simulated())
"""


@pytest.fixture
def unused(monkeypatch):
    """The loops as a new process has them."""
    monkeypatch.setattr(Loop, "always_compiled", False)
    for loop in LOOPS:
        monkeypatch.setattr(loop, "spent", 0.0)


@pytest.fixture
def both(unused, monkeypatch):
    """Makes a call in plain Python, and then in compiled code."""
    monkeypatch.setattr(compiled, "PLAIN_SECONDS", np.inf)

    def run(call):
        plain, Loop.always_compiled = call(), True
        return plain, call()

    return run


def simulated():
    """The bits of a user's test that calls a published one, in a thread of its own."""

    def mine(y, X):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(rdream.lack_of_fit, y, X, method="opg").result()

    found = rdream.replicate(rdream.scenarios.H11, n=40, p=2, methods=mine, reps=8)
    return found[["pvalue", "statistic"]].to_numpy().tobytes().hex()


def test_first_calls_need_no_numba_and_leave_no_trace_in_a_simulation(monkeypatch, root):
    folders = os.pathsep.join([str(root), os.path.dirname(__file__)])
    environment = os.environ | {"PYTHONPATH": folders}
    fresh = subprocess.check_output([sys.executable, "-c", FRESH], env=environment, text=True)
    monkeypatch.setattr(Loop, "always_compiled", True)
    assert fresh.split() == ["False", simulated()]


@pytest.mark.parametrize("method", METHODS)
def test_both_forms_give_one_test(both, sample, method):
    plain, machine = both(lambda: rdream.lack_of_fit(*sample, method=method))
    assert plain.statistic == pytest.approx(machine.statistic, rel=1e-9)
    assert plain.params == pytest.approx(machine.params, rel=1e-9)


@pytest.mark.parametrize("size", [1, 1e-200, 1e200])
@pytest.mark.parametrize("kernel", KERNELS)
def test_both_forms_give_one_sum_and_no_warning(both, sample, kernel, size):
    y, X = sample[0][:30] * size, sample[1][:30]
    plain, machine = both(lambda: kernel_moments(y, X, 2.0, True, kernel))
    assert plain == pytest.approx(machine, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize(("rows", "calls"), [(1000, 1), (30, 55)])
def test_a_large_call_or_many_small_ones_reach_compiled_code(unused, monkeypatch, rows, calls):
    X = np.random.default_rng(0).normal(size=(rows, 2))
    for _ in range(calls - 1):
        rdream.lack_of_fit(np.sin(9 * X[:, 0]), X, method="opg")
    for loop in LOOPS if calls > 1 else (_gaussian, pair_sums):
        assert loop.machine_code.py_func is loop.function
        monkeypatch.setattr(loop, "function", None)  # the plain form would now fail
    assert 0 <= rdream.lack_of_fit(np.sin(9 * X[:, 0]), X, method="opg").pvalue <= 1


def test_an_install_with_nowhere_to_write(root, tmp_path):
    """Files stand where the cache folders would go, which stops the root user too."""
    copy = shutil.copytree(root / "rdream", tmp_path / "rdream", ignore=lambda *_: ["__pycache__"])
    for folder in [path.parent for path in copy.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(copy / "py.typed"))
    code = "import rdream as r; print(r.__file__, r.replay(r.scenarios.H11, rep=0, methods='dee'))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | blocked, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert str(copy).encode() in done.stdout
    assert b"Error" not in done.stdout
