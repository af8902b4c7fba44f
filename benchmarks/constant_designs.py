"""Models that have no constant, and data that need one of ``a`` error scales."""

from types import SimpleNamespace

import numpy as np
from diagnostics import without_cautions
from numpy.random import Generator

from rdream import Linear, Nonlinear, Scenario, parts
from rdream._base import Array, Rows
from rdream._models.null import Model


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


def hill(x: Array, top: float, half: float, steepness: float) -> Array:
    return top / (1 + (half / x) ** steepness)


def even_doses(rng: Generator, n: int) -> Array:
    return np.linspace(0.5, 20, n)[:, None]


def doublings(rng: Generator, n: int) -> Array:
    """Eight standards, from 20 up."""
    return 20 * 2.0 ** (8 * np.arange(n) // n)[:, None]


def five_percent_errors(rng: Generator, X: Array) -> Array:
    return 0.05 * X[:, 0] * rng.normal(size=len(X))


def weighted(y: Array, X: Array, rng: Generator, model: Model, power: int) -> SimpleNamespace:
    """The statistic is 1 if a rejection names the constant, and -1 if it is inconclusive."""
    result = without_cautions(y, X, model=model, weights=X[:, 0] ** -power, rng=rng)
    named = result.verdict == "rejected" and "constant" in result.evidence.index
    statistic = named - (result.verdict == "inconclusive")
    return SimpleNamespace(pvalue=result.pvalue, statistic=float(statistic))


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

# For the customary weights 1/x and 1/x^2. The first two have equal errors, so those are wrong.
HILL = _curve(Nonlinear(hill, [30, 5, 2])).replace(covariates=even_doses)
EVEN = LINE.replace(name="line, even doses", covariates=even_doses)
DILUTIONS = LINE.replace(
    name="dilution series",
    covariates=doublings,
    errors=five_percent_errors,
    defaults={"n": 24, "p": 1},
)
