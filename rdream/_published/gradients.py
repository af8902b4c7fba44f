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
    columns = np.vstack([Z.T, np.ones(len(y)), y])
    products = _products(columns)
    scaled = Z / h
    half_squares = 0.5 * np.einsum("ij,ij->i", scaled, scaled)
    transposed = scaled.T.copy()
    slopes = np.empty(transposed.shape)
    for start in tracked(range(0, len(y), BLOCK), "blocks of local fits"):
        block = slice(start, start + BLOCK)
        weights = scaled[block] @ transposed
        _gaussian(weights, half_squares, start)
        slopes[:, block] = _solve(products @ weights.T, columns[:, block].copy())
    return slopes


@compiled(lambda columns: 2e-7 * len(columns) * columns.size)
def _products(columns: Array) -> Array:
    """The products of (Z, 1) with (Z, 1, y): the upper triangle, row by row."""
    k, n = len(columns) - 1, columns.shape[1]
    products = np.empty((k * (k + 3) // 2, n))
    row = 0
    for a in range(k):
        for b in range(a, k + 1):
            for i in range(n):
                products[row, i] = columns[a, i] * columns[b, i]
            row += 1
    return products


@compiled(lambda inner, *_: 3e-6 * inner.size, fastmath=True)
def _gaussian(inner: Array, half_squares: Array, start: int) -> None:
    """Turn inner products into exp(-distance^2 / 2), with zero for a row itself.

    exp(x) = exp(x / 256)^256 with a Taylor series inside runs on vector registers,
    which the C library's exp does not. The relative error is below 1e-13; weights
    are floored at exp(-64), far below the ridge. With `np.exp` and array products in place
    of this function and the one above, a simulation of OPG and DEE is about 12% slower.
    """
    for j in range(len(inner)):
        row, own = inner[j], half_squares[start + j]
        for i in range(len(row)):
            x = max(row[i] - own - half_squares[i], -64.0) / 256
            value = 1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x / 39916800))
            value = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * value)))
            value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * value)))
            for _ in range(8):
                value *= value
            row[i] = value
        row[start + j] = 0.0


@compiled(lambda moments, own: 3e-7 * len(own) * moments.size, fastmath=True, error_model="numpy")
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
