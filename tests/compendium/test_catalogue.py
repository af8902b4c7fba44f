"""A reader's contaminations are found, keep their own parameters, and are never stale."""

import importlib
import sys

import numpy as np
import pytest

import rdream
from rdream import parts
from rdream.compendium.catalogue import contaminations_in

SOURCE = """
import functools
from numpy import hypot
from scipy.stats import pearsonr
from rdream import parts

def _amount():
    return {amount}

def first_rows(y, n=2, *, level=1.0):
    y[:n] = level * _amount()
    return y

def count_of_covariates(y, p):
    return 0 * y + p

def helper(x):
    return x

cosine = parts.replacement(lambda X: X[:, 0])
doubled = functools.partial(parts.additive_shift, shift=10)
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the reader's file, and returns what is found in it."""
    monkeypatch.syspath_prepend(tmp_path)

    def found(amount):
        (tmp_path / "readers_own.py").write_text(SOURCE.format(amount=amount))
        return contaminations_in(importlib.import_module("readers_own"))

    yield found
    sys.modules.pop("readers_own")


def test_only_contaminations_are_listed(write):
    assert list(write(1)) == ["first_rows", "count_of_covariates", "cosine", "doubled"]
    assert {"index", "replacement", "unequal_errors"}.isdisjoint(contaminations_in(parts))


def test_a_parameter_is_kept_apart_from_the_designs(write):
    found = write(100)
    scenario = rdream.Scenario("mine", contamination=found["first_rows"])
    y = rdream.replay(scenario, rep=0, n=30, p=2, own_n=3, own_level=2).y
    assert len(y) == 30
    assert np.flatnonzero(y == 200).tolist() == [0, 1, 2]
    asking = scenario.replace(contamination=found["count_of_covariates"])
    assert set(rdream.replay(asking, rep=0, n=30, p=4).y) == {4}


def test_an_edit_reaches_the_workers_and_the_store(write, tmp_path):
    def first_response(y, X):
        return y[0]

    for amount in (0.5, 0.125):
        scenario = rdream.Scenario("mine", contamination=write(amount)["first_rows"])
        options = {"methods": first_response, "reps": 8, "store": tmp_path / "store", "n_jobs": 2}
        assert set(rdream.replicate(scenario, n=20, p=2, **options)["pvalue"]) == {amount}
