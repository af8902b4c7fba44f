"""Simulated twins of the textbook tables in test_verdicts.py, which a user's clone lacks.

Each has the trait for which its table is known, and none of its rows. All are drawn ten times.
"""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import rdream

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def ten(draw, formula, **options):
    tables = (draw(np.random.default_rng(seed)) for seed in range(10))
    return [rdream.lack_of_fit(formula, data=d, resamples=199, **options) for d in tables]


def flattening_in_a_long_tail(rng):
    """Like prestige against income."""
    x = rng.lognormal(0, 0.6, 100)
    return {"x": x, "y": rng.normal(80 * (1 - np.exp(-x)), 7)}


def counts_against_a_very_skewed_covariate(rng):
    """Like interlocks against assets."""
    x = rng.lognormal(0, 1.4, 250)
    return {"x": x, "y": rng.poisson(rng.gamma(3, 4 * np.sqrt(x)))}


def power_law(rng):
    """Like brain against body weight."""
    x = rng.lognormal(1, 3, 60)
    return {"x": x, "y": x**0.7 * rng.lognormal(0, 0.5, 60)}


def quiet_then_swinging(rng):
    """Like the acceleration of a helmet in a crash."""
    x = rng.uniform(0, 6, 130)
    after = np.maximum(x - 1.5, 0)
    return {"x": x, "y": rng.normal(-np.sin(3 * after) * np.exp(-after), 0.01 + 0.1 * (after > 0))}


@pytest.mark.parametrize(
    ("draw", "formula", "verdict"),
    [
        (flattening_in_a_long_tail, "y ~ x", "rejected"),
        (counts_against_a_very_skewed_covariate, "y ~ x", "rejected"),
        (power_law, "y ~ x", "rejected"),
        (power_law, "np.log(y) ~ np.log(x)", "not rejected"),
        (quiet_then_swinging, "y ~ bs(x, df=5)", "rejected"),
    ],
)
def test_curves(draw, formula, verdict):
    results = ten(draw, formula)
    assert [result.verdict for result in results].count(verdict) >= 8
    if draw is quiet_then_swinging:
        assert all(r.set_aside.empty and r.residuals.abs().max() < 1.5 for r in results)


def giants(rng):
    """Like the stars of CYG OB1: four rows far to one side turn the least-squares slope."""
    x = np.r_[rng.normal(-8, 0.1, 4), rng.normal(size=44)]
    return {"x": x, "y": rng.normal(np.r_[[3] * 4, x[4:]], 0.8)}


def two_remote_clusters(rng):
    """Like Hawkins, Bradu and Kass's data: ten bad leverage points mask each other; four fit."""
    X = rng.uniform(0, 3, (76, 3))
    X[:10] += [9, 18, 27]
    X[10:14] += rng.normal([10, 25, 33], 3, (4, 3))
    y = rng.uniform(-1, 1, 76) + 20 * (np.arange(76) < 10)
    return {"y": y, **dict(zip("abc", X.T, strict=True))}


def few_rows_and_many_covariates(rng):
    """Like the modified wood data: four of twenty rows are remote together, in five covariates."""
    X = rng.normal(size=(20, 5))
    X[:4] = rng.normal([5, -5, 5, 5, -5], 0.2, (4, 5))
    y = rng.normal(X.sum(axis=1) - 10 * (np.arange(20) < 4), 0.2)
    return {"y": y, **dict(zip("abcde", X.T, strict=True))}


@pytest.mark.parametrize(
    ("draw", "formula", "bad"),
    [
        (giants, "y ~ x", 4),
        (two_remote_clusters, "y ~ a + b + c", 10),
        (few_rows_and_many_covariates, "y ~ a + b + c + d + e", 4),
    ],
)
def test_leverage_points(draw, formula, bad):
    results = ten(draw, formula)
    assert sum(list(r.set_aside) == list(r.outliers) == list(range(bad)) for r in results) >= 8
    assert sum(result.pvalue > 0.05 for result in results) >= 8


def test_a_decay_fits_with_about_curve_fits_parameters():
    def decay(x, floor, excess, half):
        return floor + excess * 2 ** (-x / half)

    def weight_loss(rng):
        x = np.linspace(0, 250, 50)
        return {"x": x, "y": rng.normal(decay(x, 70, 110, 130))}

    start = [90, 95, 120]
    results = ten(weight_loss, "y ~ x", model=rdream.Nonlinear(decay, start))
    assert [result.verdict for result in results].count("not rejected") >= 8
    for seed, result in enumerate(results):
        theirs = curve_fit(decay, *weight_loss(np.random.default_rng(seed)).values(), start)[0]
        assert result.params.to_numpy() == pytest.approx(theirs, rel=0.02)
