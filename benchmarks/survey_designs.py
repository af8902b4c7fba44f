"""A 0/1 response with `var_weights`, which are a survey's weights or a tally's counts."""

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


def oversampled_stratum(y: Array, X: Array, rng: Generator) -> Weighted:
    """Design weights. The stratum is a column, and has more events, but no outcome is favoured."""
    stratum = rng.random(len(y)) < 0.5
    y = 1.0 * (rng.random(len(y)) < expit(0.7 * parts.index(X) - 3 + 3.5 * stratum))
    return y, np.c_[X, stratum], np.where(stratum, 1.5, 30.5)


def design_weights(y: Array, X: Array, rng: Generator) -> Weighted:
    """Rows that are likelier to have an event were likelier to be sampled."""
    return y, X, np.exp(-0.6 * parts.index(X))


def inverse_probabilities(y: Array, X: Array, rng: Generator) -> Weighted:
    """Very uneven weights, under which the level is known not to hold."""
    return y, X, 1 + np.exp(0.5 + 1.2 * X[:, 0])


def class_and_sampling_weights(y: Array, X: Array, rng: Generator) -> Weighted:
    return y, X, (1 + 4 * y) * rng.integers(1, 21, len(y))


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
