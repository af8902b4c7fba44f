"""Step 2: the score function, and the robust linear regression that goes with it.

A regression's design is held as a `basis` of shape (k, n): k orthonormal rows that span the
same space as the design's columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from rdream._base import Array, Mask

BEND = 2.0  # scores equal the residual up to this many scales, where 95% of normal errors lie
SCALE_POINT = 0.65  # of the absolute residuals; unlike their median, it survives rounded errors
NORMAL_POINT = float(ndtri((1 + SCALE_POINT) / 2))  # that point for standard normal errors
MAX_STEPS = 200  # in the second half the scale is held, so that the steps cannot cycle
TOLERANCE = 0.1  # the last step's length, in standard errors of the coefficients
TRACE = 1e-8  # the weight of a row that is left out, for a coefficient that only it determines
LEAST_ROOM = 0.01  # one minus the leverage; a row with less is fitted by force
DEPENDENT = 1e-9  # a singular value below this share of the largest is rounding error
HUGE, TINY = 1e100, 1e-300  # a bound whose square is still a float, and a guard against 0 / 0


class Regression(NamedTuple):
    fitted: Array
    scale: float
    converged: bool


def huber(t: Array) -> Array:
    """Huber's weights ``min(1, 2 / |t|)``, for residuals `t` in error scales."""
    return np.asarray(BEND / np.maximum(np.abs(t), BEND))


def fading(t: Array) -> Array:
    """The weights ``w = min(1, 2 / |t|)^2``. The score ``w t`` of a gross value is nearly zero."""
    return huber(t) ** 2


def orthonormal(columns: Array, used: Mask, dependent: float = DEPENDENT) -> tuple[Array, Array]:
    """A basis of a design, and the weights of the data's rows under which it is orthonormal.

    Parameters
    ----------
    columns : ndarray of shape (n, k)
        The design. Columns that the others span do no harm.
    used : ndarray of shape (n,)
        The rows to be fitted. They get the weight one, and the others next to none.
    dependent : float
        A direction with a smaller share of the largest singular value is left out.

    Returns
    -------
    basis : ndarray of shape (rank, n)
    presence : ndarray of shape (n,)
        ``basis @ diag(presence) @ basis.T`` is the identity.
    """
    largest = np.abs(columns[used]).max(axis=0)
    largest = np.where(largest > 0, largest, np.abs(columns).max(axis=0) + TINY)
    columns = columns / largest
    columns.clip(-HUGE, HUGE, out=columns)  # in place here and below, for the largest designs
    presence = np.where(used, 1, TRACE / np.maximum(np.einsum("ij,ij->i", columns, columns), 1))
    weighted = np.multiply(columns, np.sqrt(presence)[:, None], order="F")
    root = np.triu(lapack.dgeqrf(weighted, overwrite_a=True)[0][: columns.shape[1]])
    del weighted
    _, lengths, mixes = np.linalg.svd(root, full_matrices=False)
    independent = lengths > dependent * lengths[0]
    return (mixes[independent] / lengths[independent, None]) @ columns.T, presence


def solve(basis: Array, weights: Array, right: Array) -> Array:
    """``(Q W Q')^-1 right``, for the basis Q (k, n), the weights (n,) and `right` (k, ...).

    A tiny ridge holds still a coefficient that no row of any weight determines.
    """
    rooted = basis * np.sqrt(weights)
    system = rooted @ rooted.T
    system.flat[:: len(basis) + 1] += 1e-10
    return np.asarray(lapack.dposv(system, right)[1])


def error_scale(sizes: Array) -> float:
    """The scale of absolute residuals (n,): their 65% point over that of a standard normal."""
    return float(np.sort(sizes)[int(SCALE_POINT * len(sizes))]) / NORMAL_POINT


def regress(basis: Array, presence: Array, y: Array, robust: bool = True) -> Regression:
    """Fit `y` (n,) under the fading score, or by least squares.

    `basis` (k, n) and `presence` (n,) come from `orthonormal`.

    Notes
    -----
    Each step is a least-squares fit with the weights ``w(e / s)``. The scale s is that of
    ``e / sqrt(1 - h)``, where h is the leverage. Huber's weights come first: their loss is
    convex, so it needs no lucky start. The fading weights go on from there.
    """
    room = 1 - presence * np.einsum("ij,ij->j", basis, basis)
    counted = np.flatnonzero((presence == 1) & (room > LEAST_ROOM))
    inflate = room[counted] ** -0.5
    if not robust:
        fitted = (basis @ (presence * y)) @ basis
        scale = float(np.linalg.norm((y - fitted)[counted] * inflate) / len(counted) ** 0.5)
        return Regression(fitted, scale, True)
    fitted = np.zeros(len(y))
    for weight in (huber, fading):
        for count in range(MAX_STEPS):
            residuals = y - fitted
            if count < MAX_STEPS // 2:
                scale = error_scale(np.abs(residuals[counted]) * inflate)
            if scale == 0:
                return Regression(fitted, scale, True)
            t = residuals / scale
            weights = presence * weight(t)
            step = solve(basis, weights, basis @ (weights * t))
            fitted = fitted + (scale * step) @ basis
            if converged := bool(step @ step <= TOLERANCE**2):
                break
    return Regression(fitted, scale, converged)
