"""Misfits that the eye can see, and true models that look like them. Each draws (y, X)."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from rdream import Scenario
from rdream._base import Array

Draw = Callable[[Generator], tuple[Array, Array]]
STANDARDS = np.repeat([1, 2, 5, 10, 20, 50, 100, 200.0], 3)


def plateau(rng: Generator) -> tuple[Array, Array]:
    x = rng.exponential(size=200)
    return x.clip(max=3) + rng.normal(0, 0.15, 200), x


def saturating_detector(rng: Generator) -> tuple[Array, Array]:
    x = np.r_[0, 0, 0, STANDARDS, 500, 500, 500]
    return 300_000 * x / (3000 + x) + rng.normal(0, 300, 30), x


def low_top_standard(rng: Generator) -> tuple[Array, Array]:
    return STANDARDS.clip(max=140) + rng.normal(0, 0.5, 24), STANDARDS


def jump_near_the_end(rng: Generator) -> tuple[Array, Array]:
    x = np.linspace(0, 1, 200)
    return np.where(x > 0.93, 6, 0) + rng.normal(5 * x, 0.5), x


def curve_in_a_small_group(rng: Generator) -> tuple[Array, Array]:
    X = np.column_stack([rng.normal(size=300), np.arange(300) < 30])
    return rng.normal(X[:, 0] + 2 * X[:, 1] * (1 + X[:, 0] ** 2)), X


def proportional_errors(rng: Generator) -> tuple[Array, Array]:
    return rng.normal(STANDARDS, 0.03 * STANDARDS), STANDARDS


def slipped_covariate(rng: Generator) -> tuple[Array, Array]:
    X = rng.normal(size=(500, 3))
    y = rng.normal(2 * X.sum(axis=1))
    X[:25, 0] *= 10
    return y, X


def slipped_skewed_covariate(rng: Generator) -> tuple[Array, Array]:
    x = rng.lognormal(size=200)
    return rng.normal(x), x * np.where(np.arange(200) < 6, 100, 1)


# With the least share of verdicts that must be "rejected" or "inconclusive".
WRONG: dict[Draw, float] = {
    plateau: 0.95,
    saturating_detector: 0.95,
    low_top_standard: 0.95,
    jump_near_the_end: 0.95,
    curve_in_a_small_group: 0.8,
}
TRUE: list[Draw] = [proportional_errors, slipped_covariate, slipped_skewed_covariate]


def as_scenario(draw: Draw) -> Scenario:
    def whole(rng: Generator) -> tuple[Array, Array]:
        y, X = draw(rng)
        return X.reshape(len(y), -1), y

    n, p = whole(np.random.default_rng(0))[0].shape
    return Scenario(draw.__name__.replace("_", " "), contamination=whole, defaults={"n": n, "p": p})
