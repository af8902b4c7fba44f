"""Step 3: how the errors' scale changes from row to row."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rdream._base import Array, Mask
from rdream._calibrated.regression import TINY, orthonormal, regress

KNOTS = 15  # of the spline that takes misfit out of the residuals; the root of n if that is less
FREE = 0.1  # one minus the leverage; a row with less has no residual to speak of in that spline
LOG_RANGE = -1.5, 1.0  # log residuals are clipped here: near-zero ones and outliers say little
DOUBT = 4.0  # a trend counts only as far as its squared t ratio exceeds this, the 5% point
ROUNDS = 4  # of the clipped regression, which has then all but settled
GAMMA_ROUNDS = 8  # of the gamma regression, whose steps are shorter
WIDEST = 8.0  # the log of a variance ratio that no row is taken to exceed


class Spread(NamedTuple):
    """Two estimates (n,) of each row's error scale, relative to a typical row's."""

    proven: Array  # constant unless a trend is significant
    likely: Array  # with the linear trend as estimated, significant or not


def mid_ranks(values: Array) -> Array:
    """``(rank - 1/2) / n`` along the last axis of values (n,) or (j, n); ties share their mean."""
    ranks = pd.DataFrame(values.T).rank().to_numpy().T  # scipy.stats takes 0.5 s to import
    return np.asarray((ranks.reshape(values.shape) - 0.5) / values.shape[-1])


def relative_spread(index: Array, residuals: Array, used: Mask) -> Spread:
    """For the robust test: an error scale that changes smoothly with the fitted index.

    Parameters
    ----------
    index, residuals : ndarray of shape (n,)
    used : ndarray of shape (n,)
        The rows to estimate from. The estimate is extended to the others.

    Notes
    -----
    With z the normal score of the index, the scale is ``exp(g1 z + g2 z^2)``. The terms z and
    z^2 are made orthogonal, and the coefficient of each is multiplied by ``max(0, 1 - 4 / T^2)``,
    where T is its t ratio. The likely spread leaves the first one as it is.
    """
    x, even = index[used], np.ones(len(index))
    knots = _knots(x)
    if len(knots) < 2:
        return Spread(even, even)
    magnitudes, free = _without_bends(x, residuals[used], knots)
    if not (typical := np.median(magnitudes)):
        return Spread(even, even)

    ordered = np.sort(x)
    z = np.interp(index, ordered, ndtri(mid_ranks(ordered)))
    powers = np.vander(z, min(3, len(knots)), increasing=True)
    terms, root = np.linalg.qr(powers[used][free])
    trend, noise = _clipped_regression(terms, np.log(magnitudes / typical + 1e-9))
    noise *= len(x) / (len(x) - len(knots))  # for the spline's degrees of freedom

    trend[0] = 0  # only ratios of scales matter
    proven = trend * np.maximum(1 - DOUBT * noise / (trend**2 + TINY), 0)
    likely = np.concatenate([trend[:2], proven[2:]])
    coefficients = np.linalg.lstsq(root, np.transpose([proven, likely]))[0]
    return Spread(*np.exp(powers @ coefficients).T)


def _knots(x: Array) -> Array:
    """Distinct quantiles of x (n,), evenly spaced in rank from the least to the greatest."""
    places = np.linspace(0, len(x) - 1, min(KNOTS, round(len(x) ** 0.5)))
    nearest = (places + [[0.499], [0.501]]).astype(int)  # so that -x gives the mirror image
    return np.unique(np.sort(x)[nearest].mean(axis=0))


def _without_bends(x: Array, residuals: Array, knots: Array) -> tuple[Array, Mask]:
    """Take a linear spline in x (n,) out of the residuals (n,).

    Otherwise a bend would pass for a large variance, and be weighted away. Returns
    ``|e| / sqrt(1 - h)`` at the rows whose leverage h leaves them free, and those rows.
    """
    place = np.interp(x, knots, np.arange(len(knots)))
    tents = np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)
    spline, presence = orthonormal(tents, np.ones(len(x), dtype=bool))
    left = residuals - regress(spline, presence, residuals).fitted
    room = 1 - (spline * spline).sum(axis=0)
    free = room > FREE
    return np.abs(left[free]) / np.sqrt(room[free]), free


def _clipped_regression(terms: Array, logs: Array) -> tuple[Array, float]:
    """Regress `logs` (n,) on orthonormal `terms` (n, j), with residuals clipped to `LOG_RANGE`.

    This is Huber's M-estimate. If a share f of the clipped residuals r lies inside the range,
    a step is ``terms' r / f``. Returns the coefficients, and the variance ``var(r) / f^2`` of each.
    """
    trend, (low, high) = np.zeros(terms.shape[1]), LOG_RANGE
    for _ in range(ROUNDS):
        gaps = (logs - terms @ trend).clip(low, high)
        inside = max(np.count_nonzero((gaps > low) & (gaps < high)) / len(logs), 0.5)
        trend += gaps @ terms / inside
    return trend, float(gaps.var() / inside**2)


def relative_deviation(lines: Array, residuals: Array) -> Array:
    """For a test of the mean: each row's standard deviation (n,), relative to the average.

    Without it a few noisy rows can decide the test.

    Parameters
    ----------
    lines : ndarray of shape (p + 1, n)
        The fitted index and the numeric variables.
    residuals : ndarray of shape (n,)
        With a mean square of about one.

    Notes
    -----
    The log variance is linear in the lines' normal scores, and is fitted by a gamma regression
    of the squared residuals. Its j slopes b, on orthonormal terms, are multiplied by James and
    Stein's ``max(0, 1 - j var(b_1) / |b|^2)``. Each row's own part in its fitted value is taken
    out, or skewed errors would choose their own weights. And no row counts as quieter than the
    average, since a region may lack its rare large errors by chance.
    """
    n = len(residuals)
    scores = ndtri(mid_ranks(lines))
    axes, lengths, _ = np.linalg.svd((scores.T - scores.mean(axis=1)), full_matrices=False)
    terms = np.column_stack([np.full(n, n**-0.5), axes[:, lengths > 1e-8]])
    trend = np.zeros(terms.shape[1])
    for _ in range(GAMMA_ROUNDS):  # Fisher scoring, with steps short enough for a wild residual
        excess = residuals**2 * np.exp(-(terms @ trend).clip(-WIDEST, WIDEST)) - 1
        trend += (excess @ terms).clip(-(n**0.5) / 2, n**0.5 / 2)
    slopes = trend[1:]
    kept = max(1 - len(slopes) * excess.var() / (slopes @ slopes + TINY), 0)
    own_part = (terms[:, 1:] ** 2).sum(axis=1) * excess
    return np.asarray(np.exp((kept * (terms[:, 1:] @ slopes - own_part)).clip(0, WIDEST) / 2))
