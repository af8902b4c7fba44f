"""An edit to the user's test changes its fingerprint, and nothing else does."""

import os
import subprocess
import sys
from functools import partial

import pytest

import rdream
from rdream._simulation.fingerprint import fingerprint
from rdream._simulation.simulate import grid_cells

(CELL,) = grid_cells(rdream.Scenario("plain"), {"n": 30, "p": 1}, 0)
IMPORTS = """
import collections, dataclasses, functools, re, threading, types
from functools import partial
import numpy as np, pandas as pd, rdream
from scipy import stats
from scipy.stats import norm
def g(y, X, a=0, b=0): return 0.5
"""
# Each source defines the test f. The two texts that follow it are put in turn for its "?".
EDITS = {
    "indentation": ("def f(y, X):\n if y[0] > 9:\n  y = 1\n? X = 2\n return 0.5", "", " "),
    "else of a try": (
        "def f(y, X):\n try:\n  g(y, X)\n?\n return 0.5",
        "  g(X, y)\n except KeyError: pass",
        " except KeyError: pass\n else: g(X, y)",
    ),
    "keyword name": ("def f(y, X): return g(y, X, ?=1)", "a", "b"),
    "order of arguments": ("def f(?): return g(y, X)", "y, X", "X, y"),
    "default": ("def f(y, X, k=?): return 0.5", "1", "2"),
    "keyword-only default": ("def f(y, X, *, k=?): return 0.5", "[1]", "[2]"),
    "type of a constant": ("def f(y, X): return g(y, X, ?)", "1", "True"),
    "sign of zero": ("def f(y, X): return g(y, X, ?)", "(0.0, 1)", "(-0.0, 1)"),
    "set": ("def f(y, X): return g(y, X, 'a' in {'b', 'c', 'd', ?})", "'e'", "'f'"),
    "nested function": ("def f(y, X):\n def h(): return g(y, X, ?=1)\n return h()", "a", "b"),
    "closure": ("f = (lambda k: lambda y, X: g(y, X, k))({'cut': ?})", "1", "2"),
    "global": ("K = ?\ndef f(y, X): return [g(y, X, K) for _ in y][0]", "1", "2"),
    "recursive helper": ("def h(k): return h(k - 1) if k else ?\nf = lambda y, X: h(2)", "0", "1"),
    "module": ("m = types.ModuleType('m'); m.K = ?\nf = lambda y, X: m.K", "0", "1"),
    "partial": ("f = partial(rdream.lack_of_fit, method=?)", "'opg'", "'dee'"),
    "partial's function": ("f = partial(rdream.?)", "opg", "dee"),
    "nested partial": ("f = functools.wraps(g)(partial(g, a=partial(g, ?)))", "1", "2"),
    "model": ("f = partial(g, a=rdream.Nonlinear(lambda x, t: t * x**?, [1]))", "1", "2"),
    "array": ("A = np.zeros(9999); A[5000] = ?; f = partial(g, a=A)", "1", "2"),
    "table": ("f = partial(g, a=pd.DataFrame({'u': [1.0], 'v': [?]}))", "'s'", "'t'"),
    "law": ("f = partial(g, a=stats.t(?), b=norm)", "3", "4"),
    "ordered dict": ("f = partial(g, a=collections.OrderedDict(k=?))", "1", "2"),
    "regular expression": ("f = partial(g, a=re.compile(?))", "'a'", "'b'"),
    "function's attribute": ("def f(y, X): return f.k\nf.k = ?", "0", "1"),
    "beside a lock": ("f = partial(g, a=[threading.Lock(), ?])", "1", "2"),
    "decorated": ("@np.errstate(all='ignore')\ndef f(y, X): return ?", "0", "1"),
    "cached": ("@functools.cache\ndef h(): return ?\nf = lambda y, X: h()", "0", "1"),
    "attribute": (
        "@dataclasses.dataclass\nclass C:\n k: int\n def __call__(s, y, X): return 1\nf = C(?)",
        "1",
        "2",
    ),
    "inherited method": (
        "class B:\n def run(s, y, X): return ?\nclass C(B): pass\nf = C().run",
        "0",
        "1",
    ),
    "property": ("class C:\n k = property(lambda s: ?)\nc = C(); f = lambda y, X: c.k", "0", "1"),
    "beside a count": (
        "S = {'calls': 0, 'k': ?}\ndef f(y, X):\n S['calls'] += 1\n return 0.5",
        "1",
        "2",
    ),
}


def define(source):
    variables = {"__name__": "__main__"}
    exec(IMPORTS + source, variables)
    return variables["f"]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_noticed_and_a_second_definition_is_not(edit):
    source, *texts = EDITS[edit]
    old, new = (source.replace("?", text) for text in texts)
    first, again, edited = (fingerprint(define(s), CELL) for s in (old, "\n# moved\n" + old, new))
    assert first == again != edited


def test_docstrings_and_comments_change_nothing():
    constants = "; ".join(f"y = {k}.5" for k in range(254))  # one more needs a longer instruction
    source = f"""
class C:
    ?
    @property
    def k(self):
        ?
        return None
    def __call__(self, y, X):
        ?
        class Inner:
            ?
            k = 1
        def inner():
            ?
            return self.k
        try:
            if y[0]: {constants}; X = 7; X = 8
        except KeyError:
            return None
        return 0.5
f = C()
"""
    notes = ("", "# A comment.", '"A docstring."', '"""Another,\nand longer."""')
    assert len({fingerprint(define(source.replace("?", note)), CELL) for note in notes}) == 1


def test_a_fingerprint_is_the_same_in_another_process():
    sources = [source.replace("?", text) for source, text, _ in EDITS.values()]
    program = f"import runpy; m = runpy.run_path({__file__!r})\n"
    program += f"for s in {sources!r}: print(m['fingerprint'](m['define'](s), m['CELL']))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.stdout.decode().split() == [fingerprint(define(s), CELL) for s in sources]


def test_a_test_that_logs_its_calls_is_still_reused(tmp_path):
    log, count, last = [], 0, None

    def logged(y, X):
        nonlocal count, last
        log.append(y[0])
        count, last = count + 1, y
        return 0.5

    run = partial(rdream.simulate, CELL.scenario, n=30, p=1, methods=logged, store=tmp_path)
    run(a=1, reps=100)
    run(a=[0, 1], reps=100)
    assert count < 220
    assert len(rdream.list_store(tmp_path)) == 2


def test_a_rare_edit_is_never_served_stale(tmp_path):
    def test(y, X, cut):
        return float(y.max() < cut)

    run = partial(rdream.replicate, CELL.scenario, n=30, p=1, reps=60, store=tmp_path)
    largest = [rdream.replay(CELL.scenario, n=30, p=1, rep=rep).y.max() for rep in range(60)]
    assert run(methods=partial(test, cut=99))["pvalue"].sum() == 60
    assert run(methods=partial(test, cut=max(largest)))["pvalue"].sum() == 59
