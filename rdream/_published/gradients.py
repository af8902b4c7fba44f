"""The slopes of a local linear regression at every row, which OPG averages.

All local fits share their weighted moments through one matrix product, taken in
blocks of rows so that no n-by-n matrix is held.
"""

import numpy as np

from rdream._base import Array
from rdream._models.compiled import compiled
from rdream._progress import tracked

RIDGE = 1e-4  # keeps the fit at a lonely row solvable; inferred from the paper's numbers
BLOCK = 200  # local fits solved at once, which bounds the memory
LOG_FLOOR = -500.0  # smaller weights near underflow, where arithmetic is slow


def local_slopes(y: Array, Z: Array, h: float) -> Array:
    """The slopes of a weighted regression of y on (Z_i - Z_j, 1), for each row j.

    Parameters
    ----------
    y : ndarray of shape (n,)
        The centred response.
    Z : ndarray of shape (n, p)
        The whitened covariates.
    h : float
        Row i has the weight ``exp(-|Z_i - Z_j|^2 / 2 h^2)``.

    Returns
    -------
    ndarray of shape (p, n)
        Column j holds the slopes at row j.
    """
    ones, scaled = np.ones(len(y)), Z.T / h
    columns = np.vstack([Z.T, ones, y])
    products = np.vstack([columns[a] * columns[a:] for a in range(len(columns) - 1)])
    # -|a - b|^2 / 2 = a'b - |a|^2 / 2 - |b|^2 / 2, so one product gives all log weights.
    halves = -0.5 * (scaled * scaled).sum(axis=0)
    left, right = np.vstack([scaled, halves, ones]), np.vstack([scaled, ones, halves])
    slopes = np.empty(scaled.shape)
    for start in tracked(range(0, len(y), BLOCK), "blocks of local fits"):
        block = slice(start, start + BLOCK)
        exponents = left[:, block].T @ right
        if 4 * halves.min() < LOG_FLOOR:  # no exponent is below the left side
            np.maximum(exponents, LOG_FLOOR, out=exponents)
        weights = np.exp(exponents, out=exponents)
        np.fill_diagonal(weights[:, start:], 0)  # `_solve` adds each row's own term exactly
        slopes[:, block] = _solve(products @ weights.T, columns[:, block].copy())
    return slopes


@compiled(fastmath=True, error_model="numpy")
def _solve(moments: Array, own: Array) -> Array:
    """Solve the normal equations of many points at once; the last axis is the point.

    `moments` holds the weighted sums of (Z, 1) times (Z, 1, y), as an upper triangle read
    row by row, and `own` holds each point's (Z, 1, y).
    """
    k, points = len(own) - 1, own.shape[1]
    p = k - 1
    system = np.empty((k, k + 1, points))
    row = 0
    for a in range(k):
        for b in range(a, k + 1):
            for j in range(points):
                system[a, b, j] = moments[row, j]
            row += 1
    for a in range(p):  # move the origin of Z to each point
        for b in range(a, p):
            for j in range(points):
                centred = system[b, p, j] - own[b, j] * system[p, p, j]
                system[a, b, j] -= own[a, j] * centred + own[b, j] * system[a, p, j]
        for j in range(points):
            system[a, a, j] += RIDGE
            system[a, p, j] -= own[a, j] * system[p, p, j]
            system[a, k, j] -= own[a, j] * system[p, k, j]
    for j in range(points):  # the point itself, with weight one
        system[p, p, j] += 1 + RIDGE
        system[p, k, j] += own[k, j]

    factor = np.empty(points)  # Gaussian elimination, then back substitution
    for a in range(k):
        for b in range(a + 1, k):
            for j in range(points):
                factor[j] = system[a, b, j] / system[a, a, j]
            for c in range(b, k + 1):
                target, source = system[b, c], system[a, c]
                for j in range(points):
                    target[j] -= factor[j] * source[j]
    solution = np.empty((k, points))
    for a in range(k - 1, -1, -1):
        for b in range(a + 1, k):
            for j in range(points):
                system[a, k, j] -= system[a, b, j] * solution[b, j]
        for j in range(points):
            solution[a, j] = system[a, k, j] / system[a, a, j]
    return solution[:p]
