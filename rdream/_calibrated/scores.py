"""Steps 2 and 3 together: the null fit, and the scores that it leaves for the test.

Every model is reduced to one weighted linear regression: a linear model is one already,
a curve is replaced by its tangent, and a GLM by its working regression.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdream._base import Array, Mask
from rdream._calibrated.features import MAX_LEVELS
from rdream._calibrated.regression import (
    BEND,
    DEPENDENT,
    Regression,
    fading,
    orthonormal,
    regress,
    solve,
)
from rdream._calibrated.span import ROUGHLY_DEPENDENT, has_constant, least_squares, steadied
from rdream._calibrated.spread import Spread, relative_deviation, relative_spread
from rdream._inputs.sample import Sample, refuse_exact_fit
from rdream._models.curves import CurveModel, Nonlinear
from rdream._models.fit import Fit
from rdream._models.glm import Generalised

# Each residual mixes the errors of all rows and the index is noisy, so with k coefficients a trend
# in the spread looks flatter than it is. This power of 1 - k/n undoes that in simulations.
FLATTENING, MOST_STEEPENING = 4, 3.0


class Scores(NamedTuple):
    """At the used rows: the scores psi, and the weights w with which they pull on a refit."""

    values: Array
    pull: Array


class Linearised(NamedTuple):
    """A model as the regression of `response` (n,) on `columns` (n, k)."""

    response: Array
    columns: Array
    roots: Array  # the square roots of the rows' weights, of which the median is one
    fit: Fit | None  # the curve's or the GLM's own fit; a linear model has none yet


@dataclass(frozen=True)
class NullFit:
    """A fit to the `used` rows, extended to all n of them."""

    reported: Fit
    used: Mask
    scores: Scores
    standard: Array  # residuals in local error scales
    roots: Array  # one over the local error scale, in the units of the linear regression
    basis: Array  # k by n: the tangent space times `roots`, orthonormal on the used rows
    level: Array  # the fitted values in those units, without fixed effects or an offset
    index: Array  # the same with the offset, or for a single index its linear predictor
    index_error: float  # its relative standard error along any one direction
    own: Linearised  # the model as it stands, before the test adds a constant
    constantless: bool  # whether the user's model has none

    def misses(self) -> Array:
        """``|t| / sqrt(1 + h)`` at a row left out, where h is the fit's own variance, else |t|."""
        extrapolation = np.where(self.used, 0, np.einsum("ij,ij->j", self.basis, self.basis))
        return np.asarray(np.abs(self.standard) / np.sqrt(1 + extrapolation))


def fit_null(sample: Sample, used: Mask) -> NullFit:
    """Fit the `used` rows (n,) once as given, and again if the residuals' spread shows a trend."""
    fit = fit_with_spread(sample, used, np.ones(len(used)))
    if not sample.robust:
        if len(np.unique(sample.y)) == 2 and isinstance(sample.model, Generalised):
            return fit  # a binary response's mean fixes its variance
        lines = np.array([fit.index, *(v.values for v in sample.variables if not v.levels)])
        spreads = np.ones(len(used))
        spreads[used] = relative_deviation(lines[:, used], fit.standard[used])
        weighted = fit_with_spread(sample, used, spreads)
        return replace(weighted, reported=fit.reported)
    spread = relative_spread(fit.index, fit.standard, used)
    if (spread.proven != 1).any():
        fit = fit_with_spread(sample, used, spread.proven)
    if isinstance(sample.model, CurveModel):
        return fit
    return replace(fit, index=_efficient_index(sample, fit, spread))


def fit_with_spread(sample: Sample, used: Mask, spread: Array) -> NullFit:
    """One fit of the `used` rows (n,), whose error scales are in proportion to `spread` (n,)."""
    model = _linearised(sample, used, spread)
    constantless = not has_constant(sample, model.columns, used)
    # A second constant would differ from a curve's own by noise, which would enter as a column.
    as_it_is = not constantless and (
        isinstance(sample.model, CurveModel)
        or (not sample.robust and np.ptp(model.columns, axis=0).all())
    )
    response, columns, roots, own_fit = model if as_it_is else _with_constant(model, used)
    basis, presence = basis_of(sample, columns * roots[:, None], used)
    found = regress(basis, presence, response * roots, sample.robust)
    y = sample.y
    refuse_exact_fit(found.scale, y if sample.robust else np.r_[y.min(), y.max()])

    standard = (response * roots - found.fitted) / found.scale
    pull = fading(standard) if sample.robust else np.ones(len(y))
    scores = Scores((standard * pull)[used], pull[used])
    if sample.robust:
        scores = _without_drift(scores, standard[used], spread[used])

    if own_fit is None:
        reported, level = _linear_fit(sample, roots * np.sqrt(presence * pull), found)
        index = level
    else:
        reported, (level, index) = own_fit, _level_and_index(sample, own_fit.params)
    roots = roots / found.scale
    error = _index_error(level[used], roots[used])
    return NullFit(
        reported, used, scores, standard, roots, basis, level, index, error, model, constantless
    )


def _linearised(sample: Sample, used: Mask, spread: Array) -> Linearised:
    """The regression that stands for the model near its fit, with weights over ``spread^2``."""
    weights = (1 if sample.weights is None else sample.weights) / spread**2
    if isinstance(sample.model, Generalised):
        fit, working, weights = sample.model._working(
            sample.y, sample.design, weights, sample.offset
        )
        return Linearised(working, fit.tangent, np.sqrt(weights / np.median(weights)), fit)
    roots = np.sqrt(weights / np.median(weights))
    if isinstance(sample.model, CurveModel):
        fit = steadied(sample, sample.fit_curve(used, roots), used)
        return Linearised(fit.residuals, fit.tangent, roots, fit)
    return Linearised(sample.y, sample.design, roots, None)


def basis_of(sample: Sample, columns: Array, used: Mask) -> tuple[Array, Array]:
    """As `orthonormal`, but a curve's `columns` (n, k) are differences, and so are rougher."""
    rough = isinstance(sample.model, CurveModel)
    return orthonormal(columns, used, ROUGHLY_DEPENDENT if rough else DEPENDENT)


def _with_constant(model: Linearised, used: Mask) -> Linearised:
    """Add a constant, and centre the regression so that large offsets cost no precision.

    A robust centre need not be the mean, so the constant is judged apart, in constant.py.
    """
    response, columns, roots, fit = model
    columns = np.column_stack([np.ones(len(used)), columns - columns[used].mean(axis=0)])
    return Linearised(response - np.median(response[used]), columns, roots, fit)


def _without_drift(scores: Scores, t: Array, spread: Array) -> Scores:
    """Take out of the scores the trend that chance in the estimated spread would give them.

    Under skewed errors, dividing the residuals `t` (n,) by a wrong `spread` (n,) shifts their
    mean score by ``-mean(t psi'(t)) log(spread)``, which would pass for misfit. The slope psi' is
    one up to the bend and ``-w`` beyond it. Under symmetric errors the shift is zero.
    """
    drift = np.mean(t * np.where(np.abs(t) <= BEND, 1, -scores.pull))
    return Scores(scores.values + drift * np.log(spread), scores.pull)


def _linear_fit(sample: Sample, roots: Array, found: Regression) -> tuple[Fit, Array]:
    """The coefficients of the user's own columns under the final weights, and the index (n,).

    `roots` (n,) are the roots of those weights. If the test added a constant that the user's
    model lacks, the index is fitted with it and the reported coefficients without.
    """
    y, design = sample.y, sample.design
    params = slopes = least_squares(design, y * roots, roots)
    if np.ptp(design, axis=0).all():
        slopes = least_squares(_centred(design, roots), y * roots, roots)
    fit = Fit(params, y - design @ params, found.scale, found.converged, design)
    return fit, _linear_index(sample, slopes)


def _level_and_index(sample: Sample, params: Array) -> tuple[Array, Array]:
    """`NullFit.level` and `NullFit.index` (n,) for a curve or a GLM with these parameters."""
    if isinstance(sample.model, Nonlinear):
        return (level := sample.curve_values(params)), level
    predictor = _linear_index(sample, params[: sample.design.shape[1]])
    if isinstance(sample.model, CurveModel):
        return sample.curve_values(params), predictor
    return predictor, predictor if sample.offset is None else predictor + sample.offset


def _index_error(level: Array, roots: Array) -> float:
    """How far the index may be off in any one direction, as a share of its own length.

    That is one over the length of the centred fitted values `level` (n,) in local error scales,
    and at most one. `roots` (n,) are one over those scales.
    """
    weights = (roots / roots.max()) ** 2
    signal = (level - weights @ level / weights.sum()) * roots
    return 1 / max(float(np.linalg.norm(signal)), 1)


def _efficient_index(sample: Sample, fit: NullFit, spread: Spread) -> Array:
    """The index (n,) after one more step of the fit, with the likely spread as its weights.

    The shapes of misfit are built on the index, so its error must not be correlated with the
    residuals. Under unequal variances that holds only for an efficient fit, and a trend too
    weak to be proven is enough to spoil it.
    """
    steepening = min((1 - len(fit.basis) / fit.used.sum()) ** -FLATTENING, MOST_STEEPENING)
    ratio = spread.proven / spread.likely**steepening
    weights = fit.used * fading(fit.standard * ratio) * ratio**2
    step = solve(fit.basis, weights, fit.basis @ (weights * fit.standard)) @ fit.basis
    slopes = least_squares(_centred(sample.design, fit.roots), step, fit.roots)
    return fit.index + _linear_index(sample, slopes)


def _centred(design: Array, roots: Array) -> Array:
    """The design (n, k) less its means under the weights ``roots^2``; a constant becomes zero."""
    weights = roots**2
    return np.asarray((design - weights @ design / weights.sum()) * (np.ptp(design, axis=0) > 0))


def _linear_index(sample: Sample, slopes: Array) -> Array:
    """``design @ slopes`` (n,), without the effects of a factor of many levels.

    Each such effect rests on few rows, and would bring their errors into the index. In a model
    of factors alone they stay, as in Tukey's test of additivity.
    """
    design, has_numbers = sample.design, not all(v.levels for v in sample.variables)
    for variable in sample.variables:
        if has_numbers and len(variable.levels) > MAX_LEVELS:
            _, first, codes = np.unique(variable.values, return_index=True, return_inverse=True)
            slopes = slopes * (design != design[first[codes]]).any(axis=0)
    return np.asarray((design * slopes).sum(axis=1))  # unlike a matrix product, it keeps ties exact
