"""Designs for clusters, weights, means, GLMs, curves and fixed effects, each with a rival.

In all of them ``a = 0`` is a true model and ``a = 1`` a misfit of moderate size. The last
column of X holds the clusters, weights, exposures or levels, where there are any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import model_tests
import numpy as np
import statsmodels.api as sm
from model_tests import Test
from numpy.random import Generator
from scipy.special import expit, ndtr

import rdream
from rdream._base import Array


@dataclass(frozen=True)
class Design:
    kind: str
    scenario: rdream.Scenario
    ours: Test
    rival: Test
    unseen: bool  # not used in development


DESIGNS: list[Design] = []


def _design(
    kind: str,
    name: str,
    X: Callable[[Generator], Array],
    y: Test,
    tests: tuple[Test, Test],
    unseen: bool = False,
) -> None:
    """`X(rng)` draws the covariates and `y(rng, X, a)` the whole response."""
    n, p = X(np.random.default_rng(0)).shape
    scenario = rdream.Scenario(name, y, X, lambda n: np.zeros(n), defaults={"n": n, "p": p, "a": 0})
    DESIGNS.append(Design(kind, scenario, *tests, unseen))


def _clusters(sizes: Any, rng: Generator, skewed: bool = False) -> Array:
    """A covariate of the clusters, one of the rows, and the clusters' codes."""
    codes = np.repeat(np.arange(len(sizes)), sizes)
    shared = rng.gamma(3, size=len(sizes)) / 1.7 if skewed else rng.normal(size=len(sizes))
    return np.column_stack([shared[codes], rng.normal(size=len(codes)), codes])


def _shared(rng: Generator, X: Array) -> Array:
    return np.asarray(rng.normal(size=int(X[:, -1].max()) + 1)[X[:, -1].astype(int)])


def _wandering(rng: Generator, X: Array) -> Array:
    """Heavy-tailed errors that follow an AR(1) process within each cluster."""
    errors = rng.standard_t(5, len(X))
    for i in np.flatnonzero(np.diff(X[:, -1]) == 0):
        errors[i + 1] = 0.7 * errors[i] + 0.7 * errors[i + 1]
    return errors


def _normal(n: int, p: int, last: Test | None = None) -> Test:
    return lambda rng: np.column_stack([rng.normal(size=(n, p)), *([last(rng, n)] if last else [])])


def _no_offset(rng: Generator, n: int) -> Array:
    return np.zeros(n)


def _fixed(values: Any, copies: int, *more: Callable[[Array], Array]) -> Test:
    x = np.repeat(np.asarray(values, dtype=float), copies)
    return lambda rng: np.column_stack([x, *(f(x) for f in more)])


def michaelis_menten(x: Array, vmax: float, km: float) -> Array:
    return vmax * x / (km + x)


def logistic4(x: Array, bottom: float, top: float, ec50: float, hill: float) -> Array:
    return np.asarray(top + (bottom - top) / (1 + (x / ec50) ** hill))


def peak(x: Array, height: float, centre: float, width: float) -> Array:
    return np.asarray(height * np.exp(-0.5 * ((x - centre) / width) ** 2))


_design(
    "groups",
    "40 clusters of 10",
    partial(_clusters, [10] * 40),
    lambda rng, X, a: (
        X[:, 0] + X[:, 1] + 0.25 * a * X[:, 1] ** 2 + _shared(rng, X) + rng.normal(size=len(X))
    ),
    model_tests.CLUSTERED,
)
_design(
    "groups",
    "30 clusters of 2 to 31, random slopes",
    partial(_clusters, range(2, 32)),
    lambda rng, X, a: (
        X[:, 0]
        + X[:, 1]
        + 0.25 * a * (X[:, 0] + X[:, 1]) ** 2
        + _shared(rng, X)
        + 0.5 * _shared(rng, X) * X[:, 1]
        + rng.normal(size=len(X))
    ),
    model_tests.CLUSTERED,
)
_design(
    "groups",
    "36 clusters of 3 to 40, AR(1) within",
    partial(_clusters, np.geomspace(3, 40, 36).round().astype(int), skewed=True),
    lambda rng, X, a: X[:, 0] - X[:, 1] + 0.6 * a * np.abs(X[:, 1]) + _wandering(rng, X),
    model_tests.CLUSTERED,
    unseen=True,
)

_design(
    "weights",
    "calibration line, weights 1/x",
    _fixed([1, 2, 5, 10, 20, 50, 100, 200], 3, np.reciprocal),
    lambda rng, X, a: (
        X[:, 0] / (1 + a * X[:, 0] / 1000) + 0.2 * rng.normal(size=len(X)) / X[:, 1] ** 0.5
    ),
    model_tests.WEIGHTED,
)
_design(
    "weights",
    "log-normal weights",
    _normal(150, 3, lambda rng, n: rng.lognormal(size=n)),
    lambda rng, X, a: (
        X[:, :3].sum(axis=1)
        + 0.3 * a * X[:, 0] * X[:, 1]
        + rng.normal(size=len(X)) / X[:, 3] ** 0.5
    ),
    model_tests.WEIGHTED,
)
_design(
    "weights",
    "means of 1 to 50 values, t errors",
    _normal(80, 2, lambda rng, n: np.geomspace(1, 50, n).round()),
    lambda rng, X, a: (
        X[:, 0]
        + X[:, 1]
        + 0.5 * a * np.maximum(X[:, 0], 0)
        + rng.standard_t(4, len(X)) / X[:, 2] ** 0.5
    ),
    model_tests.WEIGHTED,
    unseen=True,
)

_design(
    "robust=False",
    "skewed errors of unequal variance",
    _normal(400, 3),
    lambda rng, X, a: (
        X.sum(axis=1)
        + 0.25 * a * X[:, 1] ** 2
        + np.exp(X[:, 0] / 2) * (rng.exponential(size=len(X)) - 1)
    ),
    model_tests.MEAN,
)
_design(
    "robust=False",
    "five-point response",
    lambda rng: rng.uniform(size=(300, 2)),
    lambda rng, X, a: rng.binomial(4, 0.1 + 0.8 * X.mean(axis=1) ** (1 + a)),
    model_tests.MEAN,
)
_design(
    "robust=False",
    "spending, 40% zeros",
    lambda rng: rng.uniform(size=(500, 3)),
    lambda rng, X, a: (
        (1 + X.sum(axis=1) + 12 * a * (X[:, 0] - 0.5) ** 2)
        * (rng.random(len(X)) < 0.6)
        * rng.gamma(2, size=len(X))
    ),
    model_tests.MEAN,
    unseen=True,
)

_design(
    "GLM",
    "logistic",
    _normal(400, 3, _no_offset),
    lambda rng, X, a: rng.binomial(1, expit(X[:, 0] - X[:, 1] + 0.4 * a * X[:, 0] ** 2)),
    model_tests.glm(sm.families.Binomial()),
)
_design(
    "GLM",
    "overdispersed counts with exposure",
    _normal(300, 2, lambda rng, n: rng.uniform(0, 2, n)),
    lambda rng, X, a: rng.poisson(
        rng.gamma(2, 0.5, len(X))
        * np.exp(0.5 * X[:, 0] + 0.3 * X[:, 1] + 0.25 * a * X[:, 0] * X[:, 1] + X[:, 2])
    ),
    model_tests.glm(sm.families.Poisson(), "HC1"),
)
_design(
    "GLM",
    "probit, 15% events",
    _normal(600, 2, _no_offset),
    lambda rng, X, a: rng.binomial(
        1, ndtr(0.6 * X[:, 0] + 0.4 * X[:, 1] - 1.3 + 0.6 * a * np.abs(X[:, 1]))
    ),
    model_tests.glm(sm.families.Binomial(sm.families.links.Probit())),
    unseen=True,
)
_design(
    "GLM",
    "gamma, log link",
    _normal(150, 2, _no_offset),
    lambda rng, X, a: rng.gamma(3, np.exp(0.5 * (u := X[:, 0] + X[:, 1]) + 0.08 * a * u**2)),
    model_tests.glm(sm.families.Gamma(sm.families.links.Log())),
    unseen=True,
)

_design(
    "Nonlinear",
    "Michaelis-Menten",
    _fixed(np.geomspace(0.1, 20, 10), 3),
    lambda rng, X, a: (
        michaelis_menten(X[:, 0], 10, 2) / (1 + a * X[:, 0] / 40) + 0.25 * rng.normal(size=len(X))
    ),
    model_tests.curve(michaelis_menten, [8, 1]),
)
_design(
    "Nonlinear",
    "four-parameter logistic, zero dose",
    _fixed([0, *np.geomspace(0.01, 100, 9)], 4),
    lambda rng, X, a: (
        logistic4(X[:, 0], 5, 100, 1, 1.2) - 0.2 * a * X[:, 0] + 4 * rng.normal(size=len(X))
    ),
    model_tests.curve(logistic4, [0, 90, 2, 1]),
)
_design(
    "Nonlinear",
    "Gaussian peak",
    _fixed(np.linspace(-5, 7, 80), 1),
    lambda rng, X, a: (
        peak(X[:, 0], 10, 1, 1.2)
        + a * peak(X[:, 0], 1.5, 3.5, 0.8)
        + 0.4 * rng.standard_t(5, len(X))
    ),
    model_tests.curve(peak, [8, 0.5, 1]),
    unseen=True,
)

_design(
    "many levels",
    "100 levels of 3 rows",
    _normal(300, 2, lambda rng, n: np.arange(n) // 3),
    lambda rng, X, a: (
        X[:, 0] + X[:, 1] + 0.25 * a * X[:, 0] ** 2 + 2 * _shared(rng, X) + rng.normal(size=len(X))
    ),
    model_tests.EFFECTS,
)
_design(
    "many levels",
    "60 levels of 2 rows",
    _normal(120, 1, lambda rng, n: np.arange(n) // 2),
    lambda rng, X, a: X[:, 0] + a * np.abs(X[:, 0]) + _shared(rng, X) + rng.normal(size=len(X)),
    model_tests.EFFECTS,
)
_design(
    "many levels",
    "150 levels of 1 to 6 rows, t errors",
    _normal(525, 2, lambda rng, n: np.repeat(np.arange(150), np.arange(150) % 6 + 1)),
    lambda rng, X, a: (
        X[:, 0]
        - X[:, 1]
        + 0.3 * a * X[:, 0] * X[:, 1]
        + 3 * _shared(rng, X)
        + rng.standard_t(4, len(X))
    ),
    model_tests.EFFECTS,
    unseen=True,
)

for _name, _x, _unseen in (
    ("evenly spaced", _fixed(range(10), 1), False),
    ("at random", lambda rng: 4.5 + 3 * rng.normal(size=(10, 1)), False),
    ("in pairs", _fixed([0, 1, 3, 6, 10], 2), True),
):
    _design(
        "ten rows",
        f"ten rows, {_name}",
        _x,
        lambda rng, X, a: 3 * X[:, 0] + 0.3 * a * X[:, 0] ** 2 + rng.normal(size=10),
        model_tests.LINE,
        _unseen,
    )
