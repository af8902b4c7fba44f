"""Ready-made parts for a `Scenario`: covariates, means, error laws and contaminations.

Arguments with a default are parameters, which `simulate` can set or sweep.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from rdream._base import Array, Rows
from rdream._inputs.columns import as_frame
from rdream._inputs.table import Request, from_arrays


def index(X: Array) -> Array:
    """The paper's index: ``X @ beta`` with ``beta = (1, ..., 1) / sqrt(p)``."""
    return np.asarray(X @ np.full(X.shape[1], X.shape[1] ** -0.5))


def normal_covariates(rng: Generator, n: int, p: int) -> Array:
    """Independent standard normal covariates."""
    return rng.standard_normal((n, p))


def correlated_covariates(rng: Generator, n: int, p: int, correlation: float = 0.8) -> Array:
    """Standard normal covariates; columns i and j correlate ``correlation ** abs(i - j)``."""
    lags = np.abs(np.subtract.outer(range(p), range(p)))
    return np.asarray(rng.standard_normal((n, p)) @ np.linalg.cholesky(correlation**lags).T)


def skewed_covariates(rng: Generator, n: int, p: int, spread: float = 0.75) -> Array:
    """Log-normal covariates with mean 0 and variance 1; `spread` is the sd of the log."""
    return _standard_lognormal(rng.standard_normal((n, p)), spread)


def discrete_covariates(rng: Generator, n: int, p: int, levels: int = 2) -> Array:
    """Covariates that take `levels` equally likely values, with mean 0 and variance 1."""
    codes = rng.integers(levels, size=(n, p))
    return np.asarray((codes - (levels - 1) / 2) / np.sqrt((levels**2 - 1) / 12))


def resampled_covariates(table: Any, replace: bool = True) -> Callable[..., Array]:
    """Make a covariates part that draws rows of your own table, in its own units.

    ``n`` and ``p`` default to the table's shape, and a smaller ``p`` takes its first columns.
    With ``replace=False`` and the default ``n``, every data set has exactly your design.
    """
    frame = as_frame(table, "X")
    values = from_arrays(np.zeros(len(frame)), frame, Request(limited=False)).X

    def rows_of_table(rng: Generator, n: int = len(values), p: int = frame.shape[1]) -> Array:
        if p > values.shape[1] or (n > len(values) and not replace):
            raise ValueError(f"the table has only {len(values)} rows and {values.shape[1]} columns")
        return values[rng.choice(len(values), n, replace), :p]

    return rows_of_table


def quadratic_mean(X: Array, a: float = 0.0) -> Array:
    """``u + a * u**2`` in the index u, so that ``a = 0`` is a true linear model."""
    u = index(X)
    return u + a * u**2


def normal_errors(rng: Generator, n: int) -> Array:
    """Standard normal errors."""
    return rng.standard_normal(n)


def t_errors(rng: Generator, n: int, df: float = 3.0) -> Array:
    """Student's t errors."""
    return rng.standard_t(df, n)


def cauchy_errors(rng: Generator, n: int) -> Array:
    """Standard Cauchy errors."""
    return rng.standard_cauchy(n)


def skewed_errors(rng: Generator, n: int, sigma: float = 1.0) -> Array:
    """Log-normal errors with mean 0 and variance 1; `sigma` is the sd of the log."""
    return _standard_lognormal(rng.standard_normal(n), sigma)


def rounded_errors(rng: Generator, n: int, step: float = 1.0) -> Array:
    """Standard normal errors, rounded to multiples of `step`."""
    return np.round(rng.standard_normal(n) / step) * step


def unequal_errors(rng: Generator, X: Array, slope: float = 0.6) -> Array:
    """Normal errors whose standard deviation is ``exp(slope * u)`` in the index u."""
    return np.exp(slope * index(X)) * rng.standard_normal(len(X))


def additive_shift(y: Array, rows: Rows, shift: float = 5.0) -> Array:
    """Add `shift` to the chosen responses."""
    y[rows] += shift
    return y


def gross_values(y: Array, rows: Rows, sentinel: float = 9999.0) -> Array:
    """Overwrite the chosen responses with a missing-value code."""
    y[rows] = sentinel
    return y


def replacement(other_mean: Callable[[Array], Array]) -> Callable[..., Array]:
    """Make a contamination that draws the chosen responses from ``other_mean(X) + error``."""

    def replace_by_model(X: Array, y: Array, noise: Array, rows: Rows) -> Array:
        y[rows] = other_mean(X)[rows] + noise[rows]
        return y

    return replace_by_model


def leverage_points(
    X: Array, y: Array, rows: Rows, distance: float = 8.0, response: float = -10.0
) -> tuple[Array, Array]:
    """Move the chosen rows by `distance` in every covariate and overwrite their response."""
    X[rows] += distance
    y[rows] = response
    return X, y


def clustered_duplicates(X: Array, y: Array, rows: Rows, shift: float = 5.0) -> tuple[Array, Array]:
    """Make the chosen rows copies of one of them, with `shift` added to its response."""
    X[rows] = X[rows[:1]]
    y[rows] = y[rows[:1]] + shift
    return X, y


def misscaled_covariates(
    X: Array, y: Array, rows: Rows, factor: float = 10.0, column: int = 0
) -> tuple[Array, Array]:
    """Record one covariate of the chosen rows in the wrong unit, after `y` was measured."""
    X[rows, column] *= factor
    return X, y


def swapped_responses(y: Array, rows: Rows) -> Array:
    """Give each chosen row the response of another chosen row, as when labels are mixed up."""
    y[rows] = y[np.roll(rows, 1)]
    return y


def stuck_value(y: Array, rows: Rows, reading: float = 3.0) -> Array:
    """Overwrite the chosen responses with one plausible value, as a stuck sensor does."""
    y[rows] = reading
    return y


def detection_limit(y: Array, rows: Rows) -> Array:
    """Censor the lowest responses, as many as were chosen, by raising them to the next one."""
    return np.maximum(y, np.sort(y)[min(len(rows), len(y) - 1)])


def regional_outliers(rng: Generator, X: Array, y: Array, rows: Rows, shift: float = 5.0) -> Array:
    """Add `shift` to half of the responses, at random, where the first covariate is largest."""
    region = np.argsort(-X[:, 0], kind="stable")[: 2 * len(rows)]
    y[rng.choice(region, len(rows), replace=False)] += shift
    return y


def _standard_lognormal(normal: Array, sigma: float) -> Array:
    return np.asarray(np.expm1(sigma * normal - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2)))
