"""Rounding error in the data changes no p-value, and their type or unit no clear verdict."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import rdream

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")

N = 60


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=199, **options)


def logistic(x, bottom, top, half, steep):
    return top + (bottom - top) / (1 + (x / half) ** steep)


def decay(x, start, rate, floor=0):
    return start * np.exp(-rate * x) + floor


def delayed(x, start, rate, delay):
    """One parameter too many: a delay only rescales the start."""
    return decay(x - delay, start, rate)


def peak(x, height, middle, width, floor):
    return height * np.exp(-(((x - middle) / width) ** 2) / 2) + floor


def curve(f, truth, p0=None, **options):
    model = rdream.Nonlinear(f, p0 or truth)
    return lambda d: f(d.x, *truth) + d.e, lambda d: quick(d.y, d.x, model=model, **options)


def formula(text, mean=lambda d: 3 + d.x - d.z, **options):
    return lambda d: mean(d) + d.e, lambda d: quick(text, data=d, **options)


def glm(text, response, family):
    return response, lambda d: quick(smf.glm(text, d, family=family).fit())


def index(link, theta):
    model = rdream.SingleIndex(link, theta)
    return (
        lambda d: link(0.2 * d.x + 0.3 * d.z, theta) + d.e,
        lambda d: quick(d.y, d[["x", "z"]], model=model),
    )


def counts(d):
    return np.random.default_rng(0).poisson(np.exp(0.2 * d.x))


def shares(d):
    return 90 * d.a + 100 * d.b + 110 * d.c


MODELS = {
    "line": formula("y ~ x + z"),
    "mean": formula("y ~ x + z", robust=False),
    "weights": formula("y ~ x + z", weights="x"),
    "clusters": formula("y ~ x + z", groups="id"),
    "factor": formula("y ~ x * g + z"),
    "cell means": formula("y ~ 0 + g + x + z"),
    "polynomial": formula("y ~ x + I(x**2) + z"),
    "tied responses": (lambda d: (3 + d.x + d.e).round(1), formula("y ~ x")[1]),
    "through the origin": formula("y ~ 0 + x", lambda d: 2 * d.x),
    "far from the origin": formula("y ~ 0 + I(x + 5e5)", lambda d: d.x + 5e5),
    "mixture": formula("y ~ 0 + a + b + c", shares),
    "mixture, mean": formula("y ~ 0 + a + b + c", shares, robust=False),
    "curve": curve(decay, [50, 0.5]),
    "logistic": curve(logistic, [5, 100, 3, 2.2], [0, 100, 1, 1]),
    "logistic, mean": curve(logistic, [5, 100, 3, 2.2], [0, 100, 1, 1], robust=False),
    "logistic, weights": curve(logistic, [5, 100, 3, 2.2], weights=np.linspace(1, 2, N)),
    "a baseline of zero": curve(decay, [1e5, 0.5, 0]),
    "a high baseline": curve(decay, [50, 0.5, 1e4]),
    "peak": curve(peak, [30, 5, 1, 2]),
    "a spare parameter": curve(delayed, [50, 0.5, 1]),
    "single index": index(lambda u, t: t[0] * np.exp(u), [4.0]),
    "single index, baseline": index(lambda u, t: t[0] * np.exp(u) + t[1], [4.0, 10.0]),
    "counts": glm("y ~ x + z", counts, sm.families.Poisson()),
    "counts, no constant": glm("y ~ 0 + x + z", counts, sm.families.Poisson()),
    "logit": glm("y ~ x + z", lambda d: 1 * (d.u < expit(d.z)), sm.families.Binomial()),
    "gamma": glm(
        "y ~ x", lambda d: np.exp(0.2 * (d.x + d.e)), sm.families.Gamma(sm.families.links.Log())
    ),
}
NUMBERS = [*"xzabc"]


def draw(name, rng):
    d = pd.DataFrame(rng.dirichlet([2, 2, 2], N), columns=[*"abc"])
    d = d.assign(x=rng.uniform(0.2, 10, N), z=rng.normal(size=N), e=rng.normal(size=N))
    d = d.assign(u=rng.random(N), g=rng.choice([*"pqr"], N), id=np.arange(N) // 3)
    return d.assign(y=MODELS[name][0](d))


def last_bits(data, rng):
    """Whole numbers are stored exactly."""
    inexact = [*NUMBERS, "y"] if data["y"].dtype == float else NUMBERS
    return data.assign(**{name: data[name] * rng.normal(1, 1e-15, N) for name in inexact})


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_the_last_bits_leave_the_pvalue(name, seed):
    rng, test = np.random.default_rng(seed), MODELS[name][1]
    data = draw(name, rng)
    first, second = test(data), test(last_bits(data, rng))
    assert second.pvalue == first.pvalue
    assert second.statistic == pytest.approx(first.statistic, abs=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_single_precision_changes_no_clear_verdict(name):
    test, tried = MODELS[name][1], 0
    for seed in range(3):
        data = draw(name, np.random.default_rng(seed))
        if (first := test(data)).pvalue > 0.2:
            assert test(data.astype(dict.fromkeys(NUMBERS, "float32"))).verdict == first.verdict
            tried += 1
    assert tried


@pytest.mark.parametrize("unit", [1e-6, 100, 1e9])
@pytest.mark.parametrize("constant", [0, 8])
@pytest.mark.parametrize("name", ["through the origin", "mixture", "counts, no constant"])
def test_the_covariates_unit_changes_no_verdict(name, constant, unit):
    data, test = draw(name, np.random.default_rng(1)), MODELS[name][1]
    data["y"] += constant
    first = test(data)
    second = test(data.assign(**{name: data[name] * unit for name in NUMBERS}))
    assert (second.verdict, second.pvalue) == (first.verdict, first.pvalue)
    assert bool(first._run.constant) == bool(constant and name != "mixture")
