"""Dimension reduction: the OPG and DEE matrices and the ridge ratio (Sections 2.2, 2.3)."""

from dataclasses import dataclass

from rdream._base import Array
from rdream._published.gradients import local_slopes

# The constants that the paper recommends in Section 5.
OPG_BANDWIDTH = 1.8
DEE_BANDWIDTH = 0.5


@dataclass(frozen=True)
class Subspace:
    """The directions along which a response varies.

    Attributes
    ----------
    directions : ndarray of shape (p, dimension)
        Orthonormal columns in the caller's coordinates: the indexes are
        ``X @ directions``.
    dimension : int
        The number of directions.
    eigenvalues : ndarray of shape (p,)
        Those of the candidate matrix on the whitened covariates, largest first.
    """

    directions: Array
    dimension: int
    eigenvalues: Array


def bandwidth(constant: float, n: int, q: int) -> float:
    """h = constant * n^(-1/(q + 4)), for n rows and a kernel in q dimensions."""
    return float(constant * n ** (-1 / (q + 4)))


def opg_matrix(y: Array, Z: Array) -> Array:
    """The p-by-p matrix sum_j b_j b_j' / n, where b_j holds the local linear slopes at row j.

    `y` is the response, of shape (n,), and `Z` the whitened covariates, of shape (n, p).
    """
    n = len(y)
    slopes = local_slopes(y - y.sum() / n, Z, bandwidth(OPG_BANDWIDTH, n, 1))
    return slopes @ slopes.T / n


def dee_matrix(y: Array, Z: Array) -> Array:
    """The p-by-p matrix sum_j d_j d_j' / n, where d_j = mean(Z | y < y_j) - mean(Z | y >= y_j).

    `y` is the response, of shape (n,), and `Z` the whitened covariates, of shape (n, p).
    A split with fewer than two rows on a side is skipped. Z sums to zero, so with k rows
    below the split, d_j is their sum times n / (k (n - k)).
    """
    n, order = len(y), y.argsort()
    below = y[order].searchsorted(y[order])
    below = below[(below >= 2) & (below <= n - 2)]
    gaps = Z[order].cumsum(axis=0)[below - 1] * (n / (below * (n - below)))[:, None]
    return gaps.T @ gaps / n


CANDIDATES = {"opg": opg_matrix, "dee": dee_matrix}


def ridge_ratio(eigenvalues: Array, n: int, constant: float) -> int:
    """The k < p that minimises (lambda_(k+1) + c) / (lambda_k + c), or 1 if p = 1.

    `eigenvalues` has shape (p,), largest first. The ridge is c = (n h)^(-1/2), where h is
    the bandwidth that `constant` gives at q = 1.
    """
    ridge = (n * bandwidth(constant, n, 1)) ** -0.5
    ridged = [max(value, 0) + ridge for value in eigenvalues.tolist()]
    return min(range(1, len(ridged)), key=lambda k: ridged[k] / ridged[k - 1], default=1)
