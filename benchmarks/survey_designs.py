"""A 0/1 response with whole `var_weights`, which are a survey's weights or a tally's counts."""

from collections.abc import Callable
from functools import partial

import numpy as np
import statsmodels.api as sm
from diagnostics import without_cautions
from numpy.random import Generator
from scipy.special import expit

from rdream import Scenario, parts
from rdream._base import Array

Weighted = tuple[Array, Array, Array]  # y, X and the weights


def events(rng: Generator, X: Array, a: float = 0.0) -> Array:
    """A logit that is linear at ``a = 0``."""
    return 1.0 * (rng.random(len(X)) < expit(parts.index(X) - 1 + a * X[:, 0] ** 2))


def sampling_weights(y: Array, X: Array, rng: Generator) -> Weighted:
    return y, X, rng.integers(1, 21, len(y))


def population_weights(y: Array, X: Array, rng: Generator) -> Weighted:
    return y, X, np.ceil(500 * rng.lognormal(X[:, 0] / 4, 0.5))


def class_weights(y: Array, X: Array, rng: Generator) -> Weighted:
    return y, X, 1 + 4 * y


def tally(y: Array, X: Array, rng: Generator) -> Weighted:
    rows, counts = np.unique(np.c_[y, X], axis=0, return_counts=True)
    return rows[:, 0], rows[:, 1:], counts


def one_row_each(y: Array, X: Array, rng: Generator) -> Weighted:
    return y, X, np.ones(len(y))


def _test(weigh: Callable[..., Weighted], y: Array, X: Array, rng: Generator) -> float:
    y, X, weights = weigh(y, X, rng)
    fit = sm.GLM(y, sm.add_constant(X), sm.families.Binomial(), var_weights=weights).fit()
    return without_cautions(fit, rng=rng).pvalue


def tests(*ways: Callable[..., Weighted]) -> dict[str, Callable[..., float]]:
    """For each way to weight the rows, the default test of the weighted logit."""
    return {way.__name__.replace("_", " "): partial(_test, way) for way in ways}


CONTINUOUS = Scenario(
    "logit, continuous covariates",
    events,
    errors=lambda n: np.zeros(n),
    defaults={"n": 300, "p": 2},
)
DISCRETE = CONTINUOUS.replace(
    name="logit, discrete covariates", covariates=parts.discrete_covariates, levels=4
)
