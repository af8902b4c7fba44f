"""For step 6: whether a model that has no constant needs one.

The search for shapes always fits a constant, so it cannot see that one is missing.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from rdream._base import LEVEL, Array, UntestableError
from rdream._calibrated.regression import BEND, LEAST_ROOM, orthonormal, solve
from rdream._calibrated.scores import NullFit, fit_null
from rdream._inputs.sample import Sample
from rdream._models.curves import CurveModel

MARGIN = 0.5  # error scales; outliers on one side move a robust centre by less
STRICTNESS = 5  # times the p-value, so the check is made at 1% and adds little to the size
# Standard errors for each unit of the estimate's skewness. It is twice Johnson's correction of the
# t test at 1%, because the samples that mislead are those which show too little of the tail.
SKEWNESS = 4.8


class Constant(NamedTuple):
    """The constant that a model lacks, in the units of the response or a GLM's link."""

    size: float
    error: float  # its standard error
    pvalue: float  # already multiplied by `STRICTNESS`
    gap: Array  # (n,): how far it moves the fitted values, in local error scales


def missing_constant(sample: Sample, fit: NullFit, resamples: int, bent: bool) -> Constant | None:
    """The constant, if the model lacks one and the data clearly call for it.

    A curve's tangent is a poor guide to a large constant. So a curve that is rejected, here or as
    `bent`, is fitted again with a baseline. The p-value is rounded up to one that flips can give.
    """
    if fit.constantless is None:
        return None
    found = _estimate(sample, fit, *fit.constantless[:2])
    if isinstance(sample.model, CurveModel) and (bent or found.pvalue <= LEVEL):
        with suppress(UntestableError):
            raised = fit_null(replace(sample, model=sample.model._with_baseline()), fit.used)
            own = raised.reported
            exact = _estimate(sample, raised, own.residuals + own.params[-1], own.tangent[:, :-1])
            found = exact._replace(gap=found.gap) if exact.pvalue <= LEVEL else found
    pvalue = max(math.ceil(found.pvalue * (resamples + 1)), 1) / (resamples + 1)
    return found._replace(pvalue=pvalue) if pvalue <= LEVEL else None


def _estimate(sample: Sample, fit: NullFit, response: Array, columns: Array) -> Constant:
    """Add a constant to the regression of `response` (n,) on `columns` (n, k), and test it.

    Notes
    -----
    Each row is divided by its error scale. With the fit's weights w, let v be what the columns
    leave of a constant. The estimate is ``sum(w v y) / sum(w v^2)``. Its variance is the sandwich
    ``sum(v^2 psi^2 / (1 - h)) / (mean(psi') sum(w v^2) / mean(w))^2``, with the terms first summed
    within clusters. A few rows can make that small by chance, so it is never taken to be less than
    equal variances would give.

    A t test asks whether the constant exceeds a margin. A long tail on the other side could
    account for it, so that widens the margin. For a robust centre it is `MARGIN` plus the
    midpoint of the residuals' outer deciles, in the error scale of the rows that decide the
    constant. For a mean it is only the allowance for skewness, which vanishes as n grows.
    """
    used, (scores, pull), roots = fit.used, fit.scores, fit.roots
    basis, weights = orthonormal(columns * roots[:, None], used)[0], np.zeros(len(used))
    weights[used] = pull
    left = roots - solve(basis, weights, basis @ (weights * roots)) @ basis
    v, t, information = left[used], fit.standard[used], weights @ left**2
    size = (pull * v) @ (response * roots)[used] / information

    room = np.maximum(1 - pull * (fit.basis[:, used] ** 2).sum(axis=0), LEAST_ROOM)
    clusters = np.arange(len(v)) if sample.groups is None else sample.groups[used]
    shares = -np.sign(size) * np.bincount(clusters, v * scores / np.sqrt(room))
    slope = np.where(sample.robust & (np.abs(t) > BEND), -pull, 1).mean() / pull.mean()
    error = max(np.linalg.norm(shares) / slope / information, information**-0.5)
    if sample.robust:
        tail = -np.sign(size) * np.quantile(t, [0.1, 0.9]).mean()
        margin = (MARGIN + max(tail, 0)) / np.average(roots[used], weights=np.abs(pull * v))
    else:
        margin = SKEWNESS * error * max((shares**3).sum() / np.linalg.norm(shares) ** 3, 0)
    freedom = min(len(v) - len(fit.basis), len(np.unique(clusters)) - 1)
    pvalue = stdtr(freedom, (margin - abs(size)) / error) * (1 if sample.robust else 2)
    return Constant(float(size), float(error), float(STRICTNESS * pvalue), size * left)
