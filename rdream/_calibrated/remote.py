"""Step 1: which rows lie far from the rest in the user's numeric variables."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from rdream._base import Array, Mask
from rdream._calibrated.regression import HUGE
from rdream._models.fit import NORMAL_MAD

CORE = 0.75  # the share of rows assumed to have ordinary covariates
REMOTE = 0.003  # the chance that a row of normal covariates is called remote
EDGE = 2.0  # a remote row is near the edge within this many radii of the core
MAX_ROUNDS = 10  # of growth; a normal sample needs three or four
SKEW_NOISE = 3.5  # n times the variance of the log ratio of a normal sample's two half-ranges
# Added to a standardised variable's variance on the core. If a quarter of its values are equal
# it may be constant there, and half a unit is then no distance; otherwise this only guards.
LUMPY_VARIANCE, LEAST_VARIANCE = 0.25, 1e-6
GAP = 1.6  # widths of the core; a dilution series, in steps of up to 2.5 times, has no such gap
LEAST_WIDTH = 2.0  # standard deviations, for a variable that is constant on the core
LEAST_RANGE = 0.01  # added to a half-range, which ties can make zero


class Remote(NamedTuple):
    rows: Mask  # (n,): those outside the core
    radii: Array  # (n,): each row's distance from the core, where one is the core's edge


def remote_rows(X: Array, fewest: int) -> Remote:
    """The rows that stay outside as a core grows to take in all that lies near it.

    A long tail is taken in piece by piece, and a cluster beyond a gap is not.

    Parameters
    ----------
    X : ndarray of shape (n, p)
        The numeric variables.
    fewest : int
        No row is called remote if fewer rows than this would be left.

    Notes
    -----
    The core starts as the tightest three quarters of the rows. With m rows in it, a row joins
    if it lies in the core's prediction ellipsoid, that is, if its squared Mahalanobis distance is
    at most ``p (m + 1) / (m - p)`` times the upper `REMOTE` point of F(p, m - p). It must also
    lie within `GAP` times the core's range of that range, in every variable.
    """
    n, p = X.shape
    start = int(CORE * n) + 1
    none = Remote(np.zeros(n, dtype=bool), np.zeros(n))
    if p == 0 or start < p + 3:
        return none
    Z = _standardised(X)
    ordered = np.sort(Z, axis=0)
    lumpy = (ordered[n // 4 :] == ordered[: n - n // 4]).any(axis=0)
    floor = np.where(lumpy, LUMPY_VARIANCE, LEAST_VARIANCE)

    squares = (Z * Z).sum(axis=1)
    for _ in range(2):  # concentration steps, as for the minimum covariance determinant
        core = squares <= np.sort(squares)[start - 1] * (1 + 1e-9)  # ties enter together
        squares = _distances(Z, core, floor)
    ordered = np.sort(Z[core], axis=0)
    for count in range(MAX_ROUNDS):
        m = int(core.sum())
        radii = np.sqrt(squares / (p * (m + 1) / (m - p) * fdtri(p, m - p, 1 - REMOTE)))
        grown = core | ((radii <= 1) & ~_beyond_a_gap(Z, ordered))
        if grown.all() or (count and grown.sum() == m):
            break
        core, ordered = grown, np.sort(Z[grown], axis=0)
        squares = _distances(_symmetric(Z, ordered), core, floor)
    return Remote(~grown, radii) if grown.sum() >= fewest else none


def _beyond_a_gap(Z: Array, ordered: Array) -> Mask:
    """The rows of Z (n, p) that a gap much wider than the core parts from it, in some variable.

    `ordered` (m, p) holds the core's sorted values. The logarithm of a very skewed or lumpy
    variable would otherwise let in any value at all.
    """
    low, high = ordered[0], ordered[-1]
    width = GAP * np.maximum(high - low, LEAST_WIDTH)
    return np.asarray(((Z < low - width) | (Z > high + width)).any(axis=1))


def _standardised(X: Array) -> Array:
    """X (n, p), centred on the median and scaled by the median deviation that is not zero."""
    n = len(X)
    centred = X - np.median(X, axis=0)
    gaps = np.sort(np.abs(centred), axis=0)
    zeros = (gaps <= 1e-12 * gaps[n * 3 // 4]).sum(axis=0)  # up to rounding
    typical = gaps[np.minimum((zeros + n) // 2, n - 1), range(X.shape[1])]
    return np.asarray(centred * NORMAL_MAD / typical).clip(-HUGE, HUGE)


def _symmetric(Z: Array, ordered: Array) -> Array:
    """Take a shifted logarithm of each skewed variable, so that its long tail is not remote.

    Parameters
    ----------
    Z : ndarray of shape (n, p)
    ordered : ndarray of shape (m, p)
        The core's sorted values, on which skewness is judged.

    Notes
    -----
    Let L and S be the longer and the shorter distance from the median to an outer decile. With
    x measured from the median towards the long tail, ``log(1 + c x)`` makes them equal if
    ``c = (L / S - 1) / L``. The ratio L / S is first shrunk by what chance would give. Below
    ``x = -S`` the curve goes on as a straight line, so it is defined everywhere. It is scaled
    to keep the distance between the deciles.
    """
    m = len(ordered)
    middle = (ordered[m // 2] + ordered[(m - 1) // 2]) / 2
    up, down = ordered[-1 - m // 10] - middle + LEAST_RANGE, middle - ordered[m // 10] + LEAST_RANGE
    skew, long, short = np.log(up / down), np.maximum(up, down), np.minimum(up, down)
    ratio = np.exp(np.sqrt(np.maximum(skew**2 - SKEW_NOISE / m, 1e-12)))
    c = (ratio - 1) / long
    x = (Z - middle) * np.where(skew < 0, -1, 1)
    inner = np.maximum(x, -short)
    bent = np.log1p(c * inner) + c * (x - inner) / (1 + c * inner)
    return np.asarray(bent * ((long + short) / np.log(ratio / (1 - c * short))))


def _distances(Z: Array, core: Mask, floor: Array) -> Array:
    """The squared Mahalanobis distances (n,) of the rows of Z (n, p) from those in the core.

    They are ``(z - mean)' (covariance + diag(floor))^-1 (z - mean)``.
    """
    centred = Z - core @ Z / core.sum()
    inner = centred[core]
    root = np.linalg.cholesky(inner.T @ inner / len(inner) + np.diag(floor))
    whitened = np.linalg.inv(root) @ centred.T
    return np.asarray((whitened * whitened).sum(axis=0))
