"""Models that have no constant, and data that need one of ``a`` error scales."""

import numpy as np
from numpy.random import Generator

from rdream import Linear, Nonlinear, Scenario, parts
from rdream._base import Array, Rows


def one_to_ten(rng: Generator, n: int, p: int) -> Array:
    return rng.uniform(1, 10, (n, p))


def exponential_errors(rng: Generator, n: int) -> Array:
    return rng.exponential(size=n) - 1


def proportional_errors(rng: Generator, X: Array) -> Array:
    return X[:, 0] / 5 * parts.skewed_errors(rng, len(X))


def wild_values(rng: Generator, y: Array, rows: Rows) -> Array:
    y[rows] += rng.choice([-1, 1], len(rows)) * rng.uniform(5, 50, len(rows))
    return y


def decay(x: Array, start: float, rate: float) -> Array:
    return start * np.exp(-rate * x)


def saturation(x: Array, top: float, half: float) -> Array:
    return top * x / (half + x)


def peak(x: Array, height: float, middle: float, width: float) -> Array:
    return height * np.exp(-(((x - middle) / width) ** 2) / 2)


def _curve(model: Nonlinear) -> Scenario:
    """The truth is the curve at its starting values, raised by `a`."""
    return LINE.replace(
        name=model.f.__name__, mean=lambda X, a=0.0: a + model.f(X[:, 0], *model.p0), model=model
    )


LINE = Scenario(
    "line through the origin",
    lambda X, a=0.0: a + 2 * X.sum(axis=1),
    one_to_ten,
    model=Linear(intercept=False),
    defaults={"p": 1},
)
SPOILED = [
    LINE.replace(name=f"line, {spoil.__name__.replace('_', ' ')}", contamination=spoil, rate=0.05)
    for spoil in (wild_values, parts.additive_shift, parts.gross_values)
]
SKEWED = [
    LINE.replace(name=f"line, {errors.__name__.replace('_', ' ')}", errors=errors)
    for errors in (exponential_errors, parts.skewed_errors, proportional_errors)
]
SKEWED.append(SKEWED[1].replace(name="centred, skewed errors", covariates=parts.normal_covariates))
CURVES = [
    _curve(Nonlinear(decay, [40, 0.5])),
    _curve(Nonlinear(saturation, [60, 2])),
    _curve(Nonlinear(peak, [20, 5, 1])),
]
