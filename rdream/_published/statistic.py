"""The paper's kernel statistic, to be read beside its Sections 2.1 and 3.1."""

import numpy as np

from rdream._base import Array, NoNeighboursError
from rdream._published.pairs import pair_sums

# Each kernel's height at zero, and its reach. The Gaussian has the quartic's variance, 1/7.
KERNELS = {
    "quartic": (15 / 16, 1.0),
    "epanechnikov": (3 / 4, 1.0),
    "triweight": (35 / 32, 1.0),
    "triangular": (1.0, 1.0),
    "uniform": (1 / 2, 1.0),
    "gaussian": ((7 / (2 * np.pi)) ** 0.5, 3.0),
}


def centred_ranks(residuals: Array) -> Array:
    """e*_i = #{l: e_l <= e_i} / n - (n + 1) / 2n, for `residuals` e of shape (n,)."""
    # scipy.stats.rankdata(residuals, "max") is the same, but slows a simulation by about 12%.
    n, order = len(residuals), residuals.argsort()
    ranks = np.empty(n)
    ranks[order] = residuals[order].searchsorted(residuals[order], side="right")
    return (ranks - (n + 1) / 2) / n


def kernel_moments(
    scores: Array, index: Array, h: float, ranked: bool, kernel: str = "quartic"
) -> tuple[float, float]:
    """V_n and the estimate of its variance.

    Parameters
    ----------
    scores : ndarray of shape (n,)
        The centred ranks or the residuals, e.
    index : ndarray of shape (n, q)
        The coordinates in which rows are near or far.
    h : float
        The bandwidth.
    ranked : bool
        Whether the scores are ranks.
    kernel : str
        A name in `KERNELS`.

    Notes
    -----
    V_n = sum K_ij e_i e_j / (n (n - 1) h^q) over i != j, where K_ij is the product
    kernel at (index_i - index_j) / h. The variance is the same average of
    2 K_ij^2 e_i^2 e_j^2. Ranks have variance 1/12, which makes that K_ij^2 / 72.
    """
    (n, q), (peak, reach) = index.shape, KERNELS[kernel]
    order = index[:, 0].argsort()
    shape = list(KERNELS).index(kernel)
    cross, squares, weighted_squares = map(float, pair_sums(scores, index, order, h, shape, reach))
    variance = squares / 72 if ranked else 2 * weighted_squares
    if variance == 0:
        raise NoNeighboursError(
            f"No two rows lie within the bandwidth ({h:.3g}) in all {q} dimensions, so the "
            "statistic is undefined. Use fewer covariates or a method that reduces the "
            "dimension, such as 'calibrated'."
        )
    average = 2 / (n * (n - 1) * h**q)
    height = peak**q
    return average * height * cross, average * height**2 * variance


def size_adjustment(n: int) -> float:
    """The factor 1 + 4 n^(-4/5) of Remark 4."""
    return float(1 + 4 * n**-0.8)
