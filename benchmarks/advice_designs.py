"""Data whose truth is a logarithm or a power law, and whether the first suggestion says so."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from diagnostics import without_cautions
from numpy.random import Generator

import rdream
from rdream._base import Array


def positive(rng: Generator, n: int, p: int) -> Array:
    """Each column is log-normal, or even from 1 to between 10 and 100."""
    skewed = rng.lognormal(0, rng.uniform(0.6, 1.2, p), (n, p))
    return np.where(rng.random(p) < 0.5, skewed, rng.uniform(1, rng.uniform(10, 100, p), (n, p)))


def logarithm(rng: Generator, X: Array) -> Array:
    """Curved in the first column alone. About half of the data sets have a positive response."""
    others = (X[:, 1:] / X[:, 1:].std(axis=0)).sum(axis=1)
    return rng.choice([-1, 1]) * rng.uniform(3, 6) * np.log(X[:, 0]) + others + rng.choice([0, 40])


def power_law(rng: Generator, X: Array) -> Array:
    return 5 * (X ** rng.choice([-1, -0.5, 0.5, 0.7, 1.5, 2], X.shape[1])).prod(axis=1)


def relative_errors(rng: Generator, signal: Array) -> Array:
    return signal * np.expm1(rng.uniform(0.05, 0.3) * rng.normal(size=len(signal)))


def first_suggestion(y: Array, X: Array, rng: Generator, form: str) -> SimpleNamespace:
    """The statistic is one if the suggestion begins with `form`."""
    data = pd.DataFrame(X).add_prefix("x")
    result = without_cautions("y ~ " + " + ".join(data), data=data.assign(y=y), rng=rng)
    found = (result.suggestion or "").startswith(form)
    return SimpleNamespace(pvalue=result.pvalue, statistic=float(found))


# Each design, with how a suggestion of the true form begins.
FORMS = [
    (rdream.Scenario("logarithm", logarithm, positive), "y ~ np.log(x0)"),
    (rdream.Scenario("power law", power_law, positive, relative_errors), "np.log(y) ~ np.log(x0)"),
]
