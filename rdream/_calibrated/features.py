"""Step 4: the shapes of misfit that the test looks for. None of them is drawn at random."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rdream._base import Array, Rows
from rdream._calibrated.regression import TINY
from rdream._calibrated.spread import mid_ranks
from rdream._inputs.variables import Variable

MAX_LEVELS = 12  # a factor with more is a set of fixed effects, and is not searched
MAX_COLUMNS = 60  # numbers and levels in all; the pairs grow as its square
MAX_JOINT = 20  # with more columns than this, all products at once have next to no power
HINGES = 6  # at quantiles, and as many again at even steps, which reach into a sparse tail
SLOW, FAST = 6, 20  # waves have up to 6 half-periods over the data, and ripples up to 20
TAME = 4.0  # standard deviations, past which the index is compressed before its powers are taken
REDUNDANT = 1e-8  # the variance of a direction in which the standardised columns do not vary

# The prior weights, which sum to one. They were chosen on the development designs.
PRIOR = {
    "variables": 0.35,
    "index": 0.10,
    "index^2": 0.10,
    "index^3": 0.15,
    "products": 0.12,
    "bent products": 0.03,
    "all products": 0.15,
}
CURVES = {"square": 0.19, "hinges": 0.385, "waves": 0.385, "ripples": 0.04}  # within the first two
# The noncentrality that a shape expects is about the least that the test could find in it.
ONE, SEVERAL, MANY = 12.0, 24.0, 48.0  # by the number of its features that matter

INDEX = "a bend along the fitted index"
SINGLE = "a bend in a single covariate"
PAIR = "an interaction"
JOINT = "a bend along a combination of covariates"


@dataclass(frozen=True)
class Term:
    """A place where misfit may lie: one row of the table of evidence."""

    name: str
    kind: str
    variables: tuple[int, ...] = ()  # positions in `Features.variables`


class Family(NamedTuple):
    """Shapes that have the same number of features, so that they can be computed together."""

    priors: Array  # each shape's prior weight
    strength: float  # the noncentrality that each expects
    terms: Rows  # each shape's position in `Features.terms`
    values: Array  # shapes by features by rows


class Features:
    """Standardised coordinates of the n rows, from which the shapes are built in blocks.

    Attributes
    ----------
    z, ranks : ndarray of shape (p + 1, n)
        The p numeric variables and then the fitted index: standardised, and as ranks in (0, 1).
    columns : ndarray of shape (c, n)
        The numeric variables and the factors' indicators, standardised.
    owners : ndarray of shape (c,)
        The variable to which each column belongs.
    term_of : ndarray of shape (c, c)
        The term for the product of two columns, or 0 if they belong to one variable.
    whitening : ndarray of shape (rank, c)
        It makes the columns uncorrelated, with variance one.
    """

    def __init__(self, variables: Sequence[Variable], index: Array, index_error: float) -> None:
        numbers, factors = _searched(variables)
        self.variables, p = [*numbers, *factors], len(numbers)
        names = [variable.name for variable in self.variables]
        self.terms = [Term(names[j], SINGLE, (j,)) for j in range(p)]
        self.terms.append(Term("fitted index", INDEX))
        pair_terms = np.zeros((len(names), len(names)), dtype=np.intp)
        for i, j in combinations(range(len(names)), 2):
            pair_terms[i, j] = pair_terms[j, i] = len(self.terms)
            self.terms.append(Term(f"{names[i]}:{names[j]}", PAIR, (i, j)))
        self.terms.append(Term("all together", JOINT))

        lines = np.array([*(v.values for v in numbers), index])
        self.z, self.index_error = standardised(lines), index_error
        self.ranks = mid_ranks(lines)
        self.knots = _knots(self.z)
        self.tamed = standardised(np.arcsinh(self.z[-1:] / TAME))[0]

        levels = [_indicators(factor) for factor in factors]
        self.columns = np.vstack([self.z[:p], *map(standardised, levels)])
        self.owners = np.repeat(np.arange(len(names)), [1] * p + list(map(len, levels)) or 0)
        self.term_of = pair_terms[self.owners][:, self.owners]
        variances, axes = np.linalg.eigh(self.columns @ self.columns.T / len(index))
        varying = variances > REDUNDANT
        self.whitening = (axes[:, varying] / np.sqrt(variances[varying])).T

    def families(self, rows: slice) -> Iterator[Family]:
        """Every shape, at some of the rows."""
        z, columns = self.z[:, rows], self.columns[:, rows]
        whitened = self.whitening @ columns
        yield self._single_features(z, columns)
        yield from self._curves(z, self.ranks[:, rows])
        yield self._index_powers(self.tamed[rows], whitened)
        if 1 < len(whitened) <= MAX_JOINT:
            yield self._all_products(whitened)

    def _line_priors(self, curve: str) -> Array:
        """The prior (p + 1,) of one kind of curve in each numeric variable and in the index."""
        p = len(self.z) - 1
        return CURVES[curve] * np.append(np.full(p, PRIOR["variables"]) / p, PRIOR["index"])

    def _single_features(self, z: Array, columns: Array) -> Family:
        """The squares ``x^2``, the products ``x w`` and the bent products ``(x^2 - 1) w``."""
        i, j = np.nonzero(np.triu(self.term_of))
        bent, other = np.nonzero(self.term_of[: len(z) - 1])
        priors = [
            self._line_priors("square"),
            np.full(len(i), PRIOR["products"]) / len(i),
            np.full(len(bent), PRIOR["bent products"]) / len(bent),
        ]
        terms = [np.arange(len(z)), self.term_of[i, j], self.term_of[bent, other]]
        values = np.vstack([z * z, columns[i] * columns[j], (z * z - 1)[bent] * columns[other]])
        return Family(np.concatenate(priors), ONE, np.concatenate(terms), values[:, None])

    def _curves(self, z: Array, ranks: Array) -> Iterator[Family]:
        """Hinges ``|x - knot|``; waves ``cos(pi j r) / max(j, 2)``; ripples ``cos(pi j r)``."""
        # cos(j a) is the Chebyshev polynomial of order j in cos(a).
        cosines = np.asarray(chebvander(np.cos(np.pi * ranks), FAST))[..., 1:].transpose(0, 2, 1)
        damping = np.maximum(np.arange(1, SLOW + 1), 2)[:, None]
        values: Any
        for curve, strength, values in (
            ("hinges", SEVERAL, np.abs(z[:, None] - self.knots[:, :, None])),
            ("waves", SEVERAL, cosines[:, :SLOW] / damping),
            ("ripples", MANY, cosines[:, SLOW:]),
        ):
            yield Family(self._line_priors(curve), strength, np.arange(len(z)), values)

    def _index_powers(self, b: Array, whitened: Array) -> Family:
        """The square and the cube of the tamed index b, with room for the index to tilt.

        The index is an estimate, with the relative error d. To first order, the power j of the
        true one is ``b^j`` plus a combination of ``j d b^(j-1) Z``, for the whitened columns Z.
        """
        tilts = self.index_error * whitened
        square = b * b
        values = [np.vstack([square, 2 * b * tilts]), np.vstack([square * b, 3 * square * tilts])]
        priors = np.array([PRIOR["index^2"], PRIOR["index^3"]])
        return Family(priors, SEVERAL, np.full(2, len(self.z) - 1), np.array(values))

    def _all_products(self, whitened: Array) -> Family:
        """Every ``Z_i Z_j`` at once, weighted so that a rotation of Z changes nothing."""
        i, j = np.nonzero(np.tri(len(whitened)))
        values = whitened[i] * whitened[j] * np.where(i == j, 1, 2**0.5)[:, None]
        last = np.array([len(self.terms) - 1])
        return Family(np.array([PRIOR["all products"]]), SEVERAL, last, values[None])


def _searched(variables: Sequence[Variable]) -> tuple[list[Variable], list[Variable]]:
    """The numbers, and the factors up to the most levels for which there is room."""
    numbers = [v for v in variables if not v.levels]
    for most in range(MAX_LEVELS, 0, -1):
        factors = [v for v in variables if 1 < len(v.levels) <= most]
        if len(numbers) + sum(len(_indicators(v)) for v in factors) <= MAX_COLUMNS:
            break
    return numbers, factors


def _knots(z: Array) -> Array:
    """For each row of z (p + 1, n), its sevenths by rank and then by range: (p + 1, 12)."""
    steps = np.arange(1, HINGES + 1) / (HINGES + 1)
    even = z.min(axis=1) + steps[:, None] * np.ptp(z, axis=1)
    return np.vstack([np.quantile(z, steps, axis=1), even]).T


def _indicators(factor: Variable) -> Array:
    """One row for each level, so that the reference level changes nothing; one for two levels."""
    count = len(factor.levels)
    return (factor.values == np.arange(count == 2, count)[:, None]) * 1.0


def standardised(rows: Array) -> Array:
    """Each of the rows (j, n) with mean zero and variance one. A constant row becomes zero."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True) + TINY  # so that squares cannot overflow
    return np.asarray(centred / (np.sqrt((centred**2).mean(axis=1, keepdims=True)) + 1e-12))
