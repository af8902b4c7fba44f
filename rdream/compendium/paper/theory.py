"""The limits that the theory notebooks compare with, and the published tests step by step.

`null_statistics`, `departures`, `published_statistic`, `subspace_errors` and `sensitivity`
serve copies of release 0.1.0's notebooks, and the tests.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.linalg import subspace_angles
from scipy.special import ndtr

from rdream._base import Array
from rdream._inputs.sample import Sample
from rdream._models.null import Linear
from rdream._published.directions import OPG_BANDWIDTH, bandwidth, ridge_ratio
from rdream._published.recipes import RECIPES, published_test
from rdream._published.statistic import centred_ranks, kernel_moments, size_adjustment
from rdream._published.steps import Steps
from rdream.parts import index

Rows = list[dict[str, Any]]
KERNEL_SQUARED = 5 / 7  # the integral of the quartic kernel's square
NULL_VARIANCE = KERNEL_SQUARED / (72 * 2 * math.sqrt(math.pi))  # for a standard normal index


def density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def expectation(function: Callable[[float], float]) -> float:
    """Of a function of a standard normal variable, by quadrature."""
    return float(quad(lambda z: function(z) * density(z), -9, 9)[0])


def opg_bandwidth(n: int) -> float:
    return bandwidth(OPG_BANDWIDTH, n, 1)


def local_rate(n: int) -> float:
    """C_n of Theorem 2."""
    return float(n**-0.5 * opg_bandwidth(n) ** -0.25)


def bend(z: Any) -> Any:
    """The departure m(z), which has mean zero and no linear part."""
    return z * z - 1


def fitting_bias(n: int) -> float:
    """The mean of S_n to first order, when a constant and a slope are taken from the ranks."""
    taken = expectation(lambda z: (1 + z * z) * density(z)) / 12
    return -math.sqrt(opg_bandwidth(n) / NULL_VARIANCE) * taken


def fixed_limit(size: float) -> float:
    """The limit of S_n / (n h^(1/2)) when the mean departs by ``size * bend(z)``."""

    def mean_rank(z: float) -> float:
        return expectation(lambda w: ndtr(size * (bend(z) - bend(w)) / math.sqrt(2))) - 0.5

    return expectation(lambda z: mean_rank(z) ** 2 * density(z)) / math.sqrt(NULL_VARIANCE)


def sorted_kernel_mean(scores: Array, z: Array, h: float) -> float:
    """V_n on one sorted index, exactly, in O(n log n).

    Inside its window the kernel is a quartic in z_j, so each row's sum is a combination
    of five running sums of ``scores * z**k``.
    """
    n, t = len(z), z / h
    first, square = t.searchsorted(t - 1, "right"), t * t
    coefficients = (1 - square) ** 2, 4 * t * (1 - square), 6 * square - 2, -4 * t, 1
    total, terms = 0.0, scores
    for coefficient in coefficients:
        before = np.r_[0, terms.cumsum()]
        total += (scores * coefficient) @ (before[:-1] - before[first])
        terms = terms * t
    return 2 * (15 / 16) * total / (n * (n - 1) * h)


def steps_of(y: Array, X: Array, intercept: bool = True) -> Steps:
    """The fit, ranks and directions that the published tests share, without checks on input."""
    design = np.column_stack([np.ones(len(y)), X]) if intercept else X
    return Steps(Sample(y, X, design, Linear(intercept)))


def null_statistics(y: Array, X: Array) -> Rows:
    """S_n without the size adjustment, for data with ``y = index(X) + error``."""
    n, z, steps = len(y), index(X), steps_of(y, X, intercept=False)
    rows, h = [], opg_bandwidth(n)
    for method in ("opg", "dee"):
        found = published_test(steps, method)
        rows.append({"method": method, "S": found.statistic / size_adjustment(n)})
        rows[-1]["q"] = found.directions.shape[1]
    for method, ranks in (("known", steps.ranks), ("unfitted", centred_ranks(y - z))):
        v, variance = kernel_moments(ranks, z[:, None], h, ranked=True)
        S = n * math.sqrt(h / variance) * v
        rows.append({"method": method, "S": S, "q": 1, "variance": variance})
    return rows


def departures(y: Array, X: Array, sizes: dict[Any, float], standardise: bool = True) -> Rows:
    """n h^(1/2) V_n on the known index, with each ``size * bend(z)`` added to the same data."""
    n, order = len(y), X[:, 0].argsort()
    y, X, h = y[order], X[order], opg_bandwidth(n)
    z = X[:, 0]
    sd = math.sqrt(kernel_moments(y, X, h, ranked=True)[1]) if standardise else 1
    rows = []
    for name, size in sizes.items():
        ranks = steps_of(y + size * bend(z), X).ranks
        rows.append({"departure": name, "S": n * h**0.5 * sorted_kernel_mean(ranks, z, h) / sd})
    return rows


def published_statistic(y: Array, X: Array, method: str) -> float:
    """S_n of a published test, with an intercept and without the checks on input."""
    return published_test(steps_of(y, X), method).statistic


def subspace_errors(y: Array, X: Array, truth: Array) -> Rows:
    """The ridge ratio's choice, and the sine of the largest angle to the true directions."""
    steps, rows = steps_of(y, X, intercept=False), []
    space = steps.sample.coordinates
    for method in ("opg", "dee"):
        values, vectors = steps.spectrum(method)
        found = space.inverse_root @ vectors[:, : truth.shape[1]] / space.sd[:, None]
        q = ridge_ratio(values, len(y), RECIPES[method].constant)
        sine = math.sin(subspace_angles(found, truth).max())
        rows.append({"method": method, "q": q, "correct": q == truth.shape[1], "sine": sine})
    return rows


def sensitivity(y: Array, X: Array, shifts: Sequence[float], moved: int) -> Rows:
    """|V_n|, unstandardised, as the first `moved` responses are shifted."""
    n, rows, u = len(y), [], index(X)
    for shift in shifts:
        shifted = y + shift * (np.arange(n) < moved)
        steps = steps_of(shifted, X)
        for method in ("opg", "dee", "gwz"):
            found, recipe = published_test(steps, method), RECIPES[method]
            position = X @ found.directions
            h = bandwidth(recipe.constant, n, position.shape[1])
            scores = steps.ranks if recipe.ranked else found.fit.residuals
            v = kernel_moments(scores, position, h, recipe.ranked)[0]
            alignment = abs(np.corrcoef(position[:, 0], u)[0, 1])
            rows.append({"method": method, "shift": shift, "V": abs(v), "alignment": alignment})
    return rows
