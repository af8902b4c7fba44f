"""The designs on which the calibrated test is measured, and its classical rivals."""

from typing import Any

import numpy as np
from numpy.random import Generator
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import linear_rainbow, linear_reset

from rdream import Linear, Scenario, parts, scenarios
from rdream._base import Array

GROSS = {"contamination": parts.gross_values, "rate": 0.02}


def _index(X: Array) -> Array:
    """The standardised index of (1, -1, 1, 0, 0.5, 0); x4 and x6 are not in it."""
    return np.asarray(X @ np.array([1, -1, 1, 0, 0.5, 0]) / np.sqrt(3.25))


def _skewed_unequal_errors(rng: Generator, X: Array) -> Array:
    return np.exp(0.6 * parts.index(X)) * parts.skewed_errors(rng, len(X))


def _design(name: str, **changes: Any) -> Scenario:
    return Scenario(name, defaults={"n": 200, "p": 6}).replace(**changes)


def _papers(scenario: Scenario, **values: Any) -> Scenario:
    name = ", ".join([scenario.name, *(f"{key} = {value}" for key, value in values.items())])
    return scenario.replace(name=name, model=Linear(), **values)


# True models whose errors share one law.
PLAIN_NULLS = [
    _design("normal errors"),
    _design("Cauchy errors", errors=parts.cauchy_errors),
    _design("skewed errors", errors=parts.skewed_errors),
    _design("rounded errors", errors=parts.rounded_errors),
    _design("2% gross responses", **GROSS),
    _design("correlated covariates", covariates=parts.correlated_covariates),
    _design("skewed covariates", covariates=parts.skewed_covariates),
    _design("binary covariates", covariates=parts.discrete_covariates),
]
HARD_NULLS = [
    _design("unequal variances", errors=parts.unequal_errors),
    _design("5% bad leverage points", contamination=parts.leverage_points, rate=0.05),
]
OUTSIDE_ASSUMPTIONS = _design("skewed and unequal errors", errors=_skewed_unequal_errors)

_SHAPES = {
    "0.3 u^2": lambda X: _index(X) + 0.3 * _index(X) ** 2,
    "0.6 x4 x6": lambda X: _index(X) + 0.6 * X[:, 3] * X[:, 5],
    "0.5 x4^2": lambda X: _index(X) + 0.5 * X[:, 3] ** 2,
}
MISFITS = [
    design
    for name, mean in _SHAPES.items()
    for design in (_design(name, mean=mean), _design(f"{name}, 2% gross", mean=mean, **GROSS))
]
OTHER_MISFITS = [
    _design("0.15 u^2", a=0.15),
    _papers(scenarios.H11, n=100, a=0.6),
    _papers(scenarios.H12, n=200, a=0.2),
    _papers(scenarios.H13, n=100, a=0.2),
    _papers(scenarios.H21, n=200, p=2, a=0.2),
]


def reset(y: Array, X: Array) -> float:
    """Ramsey's RESET: an F test of the fitted values' square and cube."""
    return float(linear_reset(_least_squares(y, X), use_f=True).pvalue)


def rainbow(y: Array, X: Array) -> float:
    """Utts's rainbow test, with the rows in the order of their fitted values."""
    order = _least_squares(y, X).fittedvalues.argsort()
    return float(linear_rainbow(_least_squares(y[order], X[order]))[1])


def _least_squares(y: Array, X: Array) -> Any:
    return OLS(y, np.column_stack([np.ones(len(y)), X]), hasconst=True).fit()
