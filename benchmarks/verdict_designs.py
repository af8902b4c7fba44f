"""Designs on which one reading of the data misleads: wrong covariates, skew, and bad replicates."""

import itertools

import numpy as np
from numpy.random import Generator

from rdream import Scenario, parts
from rdream._base import Array, Rows

LAYOUTS = {
    "6 standards in triplicate": np.repeat(np.arange(6.0), 3)[:, None],
    "8 standards in duplicate": np.repeat(np.arange(8.0), 2)[:, None],
    "dilution series": np.repeat([1, 2, 5, 10, 20, 50, 100, 200.0], 3)[:, None],
    "factorial with centre runs": np.r_[
        list(itertools.product([-1.0, 1.0], repeat=4)), np.zeros((4, 4))
    ],
}
STANDARDS = {
    "7 twofold dilutions in duplicate": np.repeat(2.0 ** np.arange(7), 2)[:, None],
    "5 fivefold dilutions in triplicate": np.repeat(5.0 ** np.arange(5), 3)[:, None],
    "9 threefold dilutions in fours": np.repeat(3.0 ** np.arange(9), 4)[:, None],
}


def sloped(X: Array, slope: float = 1.0) -> Array:
    return slope * X.sum(axis=1)


def exponential_errors(rng: Generator, X: Array) -> Array:
    return np.exp(X[:, 0] / 2) * (rng.exponential(size=len(X)) - 1)


def lognormal_errors(rng: Generator, X: Array) -> Array:
    return np.exp(0.6 * parts.index(X)) * parts.skewed_errors(rng, len(X))


def bad_point(X: Array, y: Array, row: int = -1, miss: float = 0.0) -> Array:
    """Lower every replicate at the design point of one row by `miss` error scales."""
    return y - miss * (X == X[row]).all(axis=1)


def bad_replicate(y: Array, rows: Rows) -> Array:
    y[rows] -= 50
    return y


def slipped_column(rng: Generator, X: Array, y: Array, rows: Rows) -> tuple[Array, Array]:
    """One column, drawn at random, is recorded ten times too large in the chosen rows."""
    X[rows, rng.integers(X.shape[1])] *= 10
    return X, y


def coded_column(rng: Generator, X: Array, y: Array, rows: Rows) -> tuple[Array, Array]:
    """One column, drawn at random, holds the missing-value code 999 in the chosen rows."""
    X[rows, rng.integers(X.shape[1])] = 999
    return X, y


def proportional_errors(rng: Generator, signal: Array, power: float = 1.0) -> Array:
    """Errors of 4% of the signal; with a `power` of 0, equal ones of 4% of its mean."""
    return rng.normal(0, 0.04 * signal.mean() * (signal / signal.mean()) ** power)


def standards(name: str) -> Scenario:
    """A calibration line, which `a` bends by that share of its height at the top."""
    X = STANDARDS[name]

    def line(X: Array, a: float = 0.0) -> Array:
        return 3 * X[:, 0] * (1 - a * X[:, 0] / X.max())

    return Scenario(name, line, lambda: X, proportional_errors, defaults={"n": len(X), "p": 1})


def replicated(name: str) -> Scenario:
    """A true line or plane on a fixed layout, but for the design point that `bad_point` moves."""
    X = LAYOUTS[name]
    defaults = {"n": len(X), "p": X.shape[1], "slope": 100}
    return Scenario(name, sloped, lambda: X, contamination=bad_point, defaults=defaults)


MISSCALED = Scenario("mis-scaled covariate", sloped, contamination=parts.misscaled_covariates)
SKEWED = [
    Scenario("exponential errors, scale exp(x1 / 2)", sloped, errors=exponential_errors),
    Scenario("log-normal errors, scale exp(0.6 u)", sloped, errors=lognormal_errors),
]
