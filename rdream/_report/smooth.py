"""A robust smooth of residuals, and the band of the smooths that flipped signs give."""

from typing import NamedTuple

import numpy as np

from rdream._base import LEVEL, Array, Mask, Rows
from rdream._calibrated.magnitude import measure
from rdream._calibrated.procedure import Run
from rdream._calibrated.regression import TINY, error_scale, fading, orthonormal, solve
from rdream._calibrated.spread import mid_ranks
from rdream._inputs.sample import Sample
from rdream._models.glm import Generalised

BINS = 200  # along the plot, which is finer than the eye
FLIPS = 199  # put the band's edge within a few percent, so their seed can be fixed
WIDTHS = 0.2, 0.05  # times n^(-1/5), the usual rate: for a bend, and for the test's fastest waves
RIDGE = 1.02  # on the local slope, which steadies the smooth at a lone bin


class Residuals(NamedTuple):
    """Each array covers the n rows of the data."""

    name: str
    values: Array
    scales: Array  # the local error scale
    left: Array  # values / scales, without the misfit
    weights: Array  # near 0 for an outlier, and exactly 0 for a row that was not tested
    basis: Array  # k by n: what a refit would take from values / scales
    groups: Rows  # rows that are flipped together
    searched: int = 1  # places, of which the plot shows the worst


def of_run(run: Run, misfits: bool) -> Residuals:
    """If the model `misfits`, what is left is what `measure` leaves, and otherwise all.

    A large sample's misfit is measured on some rows; the others' errors are scaled to match.
    """
    sample, fit, left = run.sample, run.fit, run.fit.standard
    weights: Array = fit.used * (fading(left) if sample.robust else np.ones(len(left)))
    if misfits:
        rows = np.flatnonzero(fit.used)[(found := measure(run)).rows]
        left = left * error_scale(np.abs(found.standard)) / error_scale(np.abs(left))
        left[rows], weights[rows] = found.standard, found.weights
    even = sample.weights is None and not isinstance(sample.model, Generalised)
    scales = 1 / fit.roots if even else np.ones(len(left))
    groups = np.arange(len(left)) if sample.groups is None else sample.groups
    name, terms = "residual" if even else "standardised residual", len(run.evidence.terms)
    shown = fit.standard
    if run.constant:  # the residuals of the model as it was given; a GLM's on the scale of its link
        glm = isinstance(sample.model, Generalised)
        shown = shown + run.constant.gap if glm else fit.reported.residuals * fit.roots
    return Residuals(name, shown * scales, scales, left, weights, fit.basis, groups, terms)


def of_fit(x: Array, values: Array, sample: Sample) -> Residuals:
    """A published test measures no misfit, so a first smooth along x (n,) stands in for it."""
    values, ones, everyone = values - np.median(values), np.ones(len(x)), np.ones(len(x), bool)
    basis, scale = orthonormal(np.c_[ones, sample.design], everyone)[0], error_scale(np.abs(values))
    weights = fading(values / scale) if sample.robust else ones
    found = Residuals("residual", values, scale * ones, ones, weights, basis, np.arange(len(x)))
    misfit = np.interp(x, *smooth(x, found, everyone)[:2])
    return found._replace(left=(values - misfit) / scale)


def smooth(
    x: Array, residuals: Residuals, rows: Mask, width: float = WIDTHS[0]
) -> tuple[Array, Array, Array]:
    """A local linear fit of the residuals on x (n,) in the chosen rows (n,), and its band.

    Nearness is measured half by rank and half by distance, so that the curve follows
    both a dense middle and a sparse tail.

    Returns
    -------
    Points along x, the smooth there, and half the band's width, each of shape (bins,).

    Notes
    -----
    With kernel weights K_j, gaps d_j from the point, and s_r = sum(K_j d_j^r), the smooth is
    sum(K_j (s_2 - s_1 d_j) y_j) / (s_0 s_2 - s_1^2). What is left of the residuals without the
    misfit gets random signs, is refitted, and is smoothed in the same way. The band is the
    multiple of those smooths' standard deviation that all but 5% / searched of them stay inside,
    which is Bonferroni's allowance for showing the worst place.
    """
    _, values, scales, left, pull, basis, groups, searched = residuals
    x, weights = x[rows], (pull / scales**2)[rows]
    line = (x - x.min()) / (np.ptp(x) or 1)
    blend = (mid_ranks(x) + line) / 2
    bins = np.unique((BINS * blend).round(), return_inverse=True)[1]
    grid, near = (np.bincount(bins, v) / np.bincount(bins) for v in (line, blend))
    kernel = np.exp(-0.5 * ((near - near[:, None]) / (width * len(x) ** -0.2)) ** 2)
    gaps = grid - grid[:, None]
    s0, s1, s2 = ((kernel * gaps**power) @ np.bincount(bins, weights) for power in range(3))
    s2 = s2 * RIDGE + 1e-12 * s0
    smoother = kernel * (s2[:, None] - s1[:, None] * gaps) / (s0 * s2 - s1 * s1)[:, None]

    rng, influence, flipped = np.random.default_rng(0), solve(basis, pull, basis * pull), []
    for _ in range(FLIPS):
        t = left * rng.choice([-1, 1], groups.max() + 1)[groups]
        refitted = (t - influence @ t @ basis) * scales
        flipped.append(smoother @ np.bincount(bins, weights * refitted[rows]))
    spread = np.std(flipped, axis=0) + TINY
    band = spread * np.quantile(np.abs(flipped / spread).max(axis=1), 1 - LEVEL / searched)
    return x.min() + grid * np.ptp(x), smoother @ np.bincount(bins, weights * values[rows]), band
