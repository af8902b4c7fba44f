"""For step 6: whether a model that has no constant needs one.

The search for shapes always fits a constant, so it cannot see that one is missing.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from rdream._base import LEVEL, Array, Mask, UntestableError
from rdream._calibrated.regression import BEND, LEAST_ROOM, solve
from rdream._calibrated.scores import NullFit, basis_of, fit_null
from rdream._inputs.sample import Sample
from rdream._models.curves import CurveModel
from rdream._models.glm import Generalised

MARGIN = 0.5  # error scales; outliers on one side move a robust centre by less
STRICTNESS = 5  # times the p-value, so the check is made at 1% and adds little to the size
# Standard errors for each unit of the estimate's skewness. It is twice Johnson's correction of the
# t test at 1%, because the samples that mislead are those which show too little of the tail.
SKEWNESS = 4.8
DETERMINED = 2  # standard errors; a fit whose constant is within as many of zero gives no size
RUNAWAY = 100  # times the curve's height; a larger baseline only cancels another parameter
DECISIVE = 0.5  # of the information on the constant; the fewest rows that hold as much decide it


class Constant(NamedTuple):
    """The constant that a model lacks, in the units of the response or a GLM's link."""

    size: float
    error: float  # its standard error
    pvalue: float  # already multiplied by `STRICTNESS`
    gap: Array  # (n,): how far it moves the fitted values, in local error scales
    rows: Mask  # (n,): those that decide it
    # The fit of the model with its constant. If that is None, the figures above come from the
    # tangent of a curve or a GLM, which can show that a constant is missing but not how large.
    fit: NullFit | None


def missing_constant(sample: Sample, fit: NullFit, resamples: int, bent: bool) -> Constant | None:
    """The constant, if the model lacks one and the data clearly call for it.

    A large constant bends the residuals of a curve or a GLM. So one that is rejected, here or as
    `bent`, is fitted again with a constant. The p-value is rounded up to one that flips can give.
    """
    found = _estimate(sample, fit, *fit.own[:2])
    if fit.own.fit and (bent or found.pvalue <= LEVEL):
        exact = fitted_constant(sample, fit)
        if exact and abs(exact.size) > DETERMINED * exact.error:
            found = exact._replace(pvalue=min(exact.pvalue, found.pvalue))
        else:
            found = found._replace(fit=None)
    pvalue = max(math.ceil(found.pvalue * (resamples + 1)), 1) / (resamples + 1)
    return found._replace(pvalue=pvalue) if pvalue <= LEVEL else None


def needs_weights(sample: Sample, used: Mask, found: Constant, resamples: int) -> bool:
    """Whether the robust test finds this constant only with the user's weights.

    A few rows decide a constant. Weights such as 1/x give the most to just those rows, and are
    often chosen by custom.
    """
    if not sample.robust or sample.weights is None or not np.ptp(sample.weights):
        return False
    with suppress(UntestableError):
        plain = replace(sample, weights=None)
        other = missing_constant(plain, fit_null(plain, used), resamples, bent=True)
        return not other or other.size * found.size < 0
    return True


def fitted_constant(sample: Sample, fit: NullFit) -> Constant | None:
    """The constant, however small, from a fit of the model with one; None if that fit fails."""
    if (given := fit.own.fit) is None:
        return _estimate(sample, fit, *fit.own[:2])
    try:
        raised = fit_null(_with_constant(sample), fit.used)
    except UntestableError:
        return None
    response, columns, _, own = raised.own
    if not (own and own.converged and columns[fit.used, :-1].any()):
        return None
    if isinstance(sample.model, Generalised):
        gap = columns @ own.params - given.tangent @ given.params
    elif abs(own.params[-1]) > RUNAWAY * np.abs(sample.y - given.residuals)[fit.used].max():
        return None
    else:
        gap = given.residuals - own.residuals
    found = _estimate(sample, raised, response + own.params[-1], columns[:, :-1])
    whole = replace(raised, reported=fit.reported, constantless=True)
    return found._replace(gap=gap * raised.roots, fit=whole)


def _with_constant(sample: Sample) -> Sample:
    """The sample of a curve or a GLM, with a constant as the model's last parameter."""
    if isinstance(sample.model, CurveModel):
        return replace(sample, model=sample.model._with_baseline())
    assert isinstance(sample.model, Generalised)
    design = np.column_stack([sample.design, np.ones(len(sample.y))])
    return replace(sample, design=design, model=replace(sample.model, start=None))


def _estimate(sample: Sample, fit: NullFit, response: Array, columns: Array) -> Constant:
    """Add a constant to the regression of `response` (n,) on `columns` (n, k), and test it.

    Notes
    -----
    Each row is divided by its error scale. With the fit's weights w, let v be what the columns
    leave of a constant, and y of the response. The estimate is ``sum(w v y) / sum(w v^2)``. Its
    variance is the sandwich ``sum(v^2 psi^2 / (1 - h)) / (mean(psi') sum(w v^2) / mean(w))^2``,
    with the terms first summed within clusters. A few rows can make that small by chance, so it is
    never taken to be less than equal variances would give.

    A t test asks whether the constant exceeds a margin, on either side. A long tail on the other
    side could account for it, so that widens the margin. For a robust centre it is `MARGIN` plus
    the midpoint of the residuals' outer deciles, in the error scale of the rows that decide the
    constant. For a mean it is only the allowance for skewness, which vanishes as n grows.
    """
    used, (scores, pull), roots = fit.used, fit.scores, fit.roots
    basis, weights = basis_of(sample, columns * roots[:, None], used)[0], np.zeros(len(used))
    weights[used] = pull
    # The ridge in `solve` leaves a trace of the columns, which a raw response would magnify.
    both = np.array([roots, response * roots])
    left, y = both - solve(basis, weights, basis @ (weights * both).T).T @ basis
    v, t, information = left[used], fit.standard[used], weights @ left**2
    size = (pull * v) @ y[used] / information

    room = np.maximum(1 - pull * (fit.basis[:, used] ** 2).sum(axis=0), LEAST_ROOM)
    clusters = np.arange(len(v)) if sample.groups is None else sample.groups[used]
    shares = -np.sign(size) * np.bincount(clusters, v * scores / np.sqrt(room))
    slope = np.where(sample.robust & (np.abs(t) > BEND), -pull, 1).mean() / pull.mean()
    error = max(np.linalg.norm(shares) / slope / information, information**-0.5)
    freedom = min(len(v) - len(fit.basis), len(np.unique(clusters)) - 1)
    if sample.robust:
        tail = -np.sign(size) * np.quantile(t, [0.1, 0.9]).mean()
        margin = (MARGIN + max(tail, 0)) / np.average(roots[used], weights=np.abs(pull * v))
        pvalue = stdtr(freedom, (np.array([margin, -margin]) - abs(size)) / error).sum()
    else:
        margin = SKEWNESS * error * max((shares**3).sum() / np.linalg.norm(shares) ** 3, 0)
        pvalue = 2 * stdtr(freedom, (margin - abs(size)) / error)
    rows = _decisive(weights * left**2)
    return Constant(float(size), float(error), float(STRICTNESS * pvalue), size * left, rows, fit)


def _decisive(information: Array) -> Mask:
    """The fewest rows that hold the share `DECISIVE` of the `information` (n,), and their ties."""
    ordered = -np.sort(-information)
    return information >= ordered[ordered.cumsum().searchsorted(DECISIVE * ordered.sum())]
