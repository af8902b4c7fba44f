"""Small seeded versions of the theory notebooks' checks."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdream
from rdream._published.statistic import kernel_moments
from rdream.compendium.paper import theory
from rdream.compendium.paper.estimates import mean_of
from rdream.compendium.paper.experiments import measure
from rdream.compendium.paper.theory import bend, density, expectation

NULL = rdream.Scenario("null")
CORRECTED = 0.75 / (2 * np.sqrt(np.pi)) ** 3  # in closed form
PRINTED = 0.75 / (2 * np.sqrt(np.pi)) / (2 * np.pi * np.sqrt(3))


def run(measurement, reps, scenario=NULL, **parameters):
    return measure(scenario, measurement, {"reps": reps, "seed": 8, "n_jobs": 1}, **parameters)


@given(st.integers(0, 10**6), st.floats(0.05, 3))
def test_running_sums_equal_the_pair_sum(seed, h):
    rng = np.random.default_rng(seed)
    z, scores = np.sort(rng.normal(size=400).round(2)), rng.uniform(-0.5, 0.5, 400)
    expected = kernel_moments(scores, z[:, None], h, True)[0]
    assert theory.sorted_kernel_mean(scores, z, h) == pytest.approx(expected, abs=1e-9)


def test_null_law_and_the_bias_of_fitting():
    known = run(theory.null_statistics, 400, n=400, p=2).query("method == 'known'")
    assert mean_of(known["S"]).near(theory.fitting_bias(400), 0.03)
    assert not mean_of(known["S"]).near(0)
    assert 0.5 < known["S"].var() < 1.1
    assert known["variance"].mean() == pytest.approx(5 / 7 / 72 / (2 * np.sqrt(np.pi)), rel=0.02)


def test_drift_is_the_corrected_constant():
    assert expectation(density) ** 2 * expectation(
        lambda u: bend(u) ** 2 * density(u)
    ) == pytest.approx(CORRECTED)
    sizes = {"without": 0, "with": 5 * theory.local_rate(50_000)}
    draws = run(partial(theory.departures, sizes=sizes, standardise=False), 150, n=50_000, p=1)
    drift = mean_of(np.diff(draws["S"].to_numpy().reshape(-1, 2)).ravel() / 25)
    assert drift.near(CORRECTED, 0.02 * CORRECTED)
    assert PRINTED - drift.value > 4 * drift.mcse


def test_faster_slower_and_fixed_departures():
    n = 4000
    sizes = {"faster": n**-0.25 * theory.local_rate(n), "slower": n**0.25 * theory.local_rate(n)}
    draws = run(partial(theory.departures, sizes=sizes | {"fixed": 0.3}), 100, n=n, p=1)
    S = draws.pivot(index="rep", columns="departure", values="S")
    assert (S["faster"].abs() > 1.96).mean() < 0.12
    assert (S["slower"] > 1.96).all()
    scaled = S["fixed"].mean() / (n * theory.opg_bandwidth(n) ** 0.5)
    assert scaled == pytest.approx(theory.fixed_limit(0.3), rel=0.08)


def test_wang_qu_fades_with_dimension():
    runs = rdream.replicate(NULL, n=300, p=[1, 4], a=0.4, methods="wq", reps=40, seed=8)
    means = runs.groupby("p")["statistic"].mean()
    assert means[4] < means[1] / 4


def test_dimension_and_directions_converge():
    draws = run(partial(theory.subspace_errors, truth=np.ones((4, 1))), 40, n=[100, 1600], p=4)
    means = draws.groupby(["n", "method"])[["correct", "sine"]].mean()
    assert (means.loc[1600, "correct"] >= 0.9).all()
    assert (means.loc[1600, "sine"] < means.loc[100, "sine"] / 2).all()


def test_influence_is_bounded_but_opg_directions_are_not_safe():
    draws = run(partial(theory.sensitivity, shifts=[1, 1e6], moved=4), 30, n=200, p=6)
    means = draws.groupby(["method", "shift"])[["V", "alignment"]].mean()
    growth = means.xs(1e6, level="shift") / means.xs(1, level="shift")
    assert growth["V"]["gwz"] > 1e6
    assert growth["V"][["opg", "dee"]].max() < 3
    assert growth["alignment"]["opg"] < 0.6 < 0.9 < growth["alignment"]["dee"]
