"""The kernel statistic's sums over pairs of rows, compiled."""

import numpy as np

from rdream._base import Array, Rows
from rdream._models.compiled import compiled

QUARTIC, EPANECHNIKOV, TRIWEIGHT, TRIANGULAR, UNIFORM, GAUSSIAN = range(6)  # as in KERNELS


@compiled(lambda values, index, *_: 3e-7 * len(values) * (len(values) + index.size), fastmath=True)
def pair_sums(
    values: Array, index: Array, order: Rows, h: float, shape: int, reach: float
) -> tuple[float, float, float]:
    """Sums of K e e, K^2 and (K e e)^2 over i < j, for a product kernel of height one.

    `values` holds the scores e, of shape (n,), and `index` has shape (n, q). K is the kernel
    numbered `shape` at (index_i - index_j) / h, and is zero beyond `reach`.
    `order` sorts the first coordinate, so each row's neighbours follow it in one run.
    """
    n, q = index.shape
    scores, columns = np.empty(n), np.empty((q, n))
    for i in range(n):
        scores[i] = values[order[i]]
        for d in range(q):
            columns[d, i] = index[order[i], d] / h
    cross = squares = weighted_squares = 0.0
    kernel = np.empty(n)
    stop = 0
    for i in range(n):
        while stop < n and columns[0, stop] - columns[0, i] < reach:
            stop += 1
        others = scores[i + 1 : stop]
        kernel[: len(others)] = 1.0
        for d in range(q):
            own, run = columns[d, i], columns[d, i + 1 : stop]
            if shape == QUARTIC:  # on its own, so that the paper's kernel runs on vector registers
                for j in range(len(run)):
                    kernel[j] *= max(1 - (run[j] - own) ** 2, 0.0) ** 2
            else:
                for j in range(len(run)):
                    kernel[j] *= _other_kernel(abs(run[j] - own), shape)
        for j in range(len(others)):
            term = kernel[j] * scores[i] * others[j]
            cross += term
            squares += kernel[j] ** 2
            weighted_squares += term**2
    return cross, squares, weighted_squares


@compiled(fastmath=True)
def _other_kernel(u: float, shape: int) -> float:
    if shape == GAUSSIAN:
        return float(np.exp(-3.5 * u * u))
    if u >= 1:
        return 0.0
    if shape == EPANECHNIKOV:
        return 1 - u * u
    if shape == TRIWEIGHT:
        return (1 - u * u) ** 3
    return 1 - u if shape == TRIANGULAR else 1.0
