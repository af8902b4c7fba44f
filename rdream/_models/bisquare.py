"""The paper's linear fit by reweighted least squares, compiled.

The bisquare fit has two details that the paper's numbers need and statsmodels' RLM
lacks: residuals are divided by sqrt(1 - leverage), and the scale ignores the k - 1
smallest, which a fit of k coefficients can zero.

Compiled functions call others in the same file only, because numba's cache notices
an edit to a function's own file and no other.
"""

import numpy as np

from rdream._base import Array
from rdream._models.compiled import compiled
from rdream._models.fit import BISQUARE, NORMAL_MAD

MAX_STEPS = 50
TOLERANCE = 1e-6  # the last step's change of the fitted values, in error scales
RIDGE = 1e-10  # far below the weight of any row that counts
MAX_LEVERAGE = 0.9999  # a row that the fit must pass through has leverage one


@compiled()
def robust_scale(residuals: Array, k: int) -> float:
    """The compiled twin of `residual_scale`. Adding k - 1 large values undoes k - 1 small ones."""
    padded = np.concatenate((np.abs(residuals), np.full(k - 1, np.inf)))
    return float(np.median(padded)) / NORMAL_MAD


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def weighted_step(basis: Array, weights: Array, residuals: Array) -> Array:
    """Weighted least squares of the residuals on the unit-length rows of `basis`.

    With B the k-by-n `basis`, and weights W and residuals e of shape (n,), the step solves
    (B W B') step = B W e. A tiny ridge holds still a coefficient whose rows all have weight
    zero. It damps the step only, so it does not move the point that the steps converge to.

    The solution is written out because `np.linalg.solve` made a simulation of OPG and DEE a tenth
    slower, and takes several seconds to compile.
    """
    k, weighted = len(basis), basis * weights
    system, step = weighted @ basis.T, weighted @ residuals
    for a in range(k):  # Gaussian elimination on the upper triangle
        system[a, a] += RIDGE
        for b in range(a + 1, k):
            factor = system[a, b] / system[a, a]
            step[b] -= factor * step[a]
            for c in range(b, k):
                system[b, c] -= factor * system[a, c]
    for a in range(k - 1, -1, -1):  # back substitution
        for b in range(a + 1, k):
            step[a] -= system[a, b] * step[b]
        step[a] /= system[a, a]
    return step


@compiled(lambda basis, y: 0.0, error_model="numpy")  # it works on whole arrays in either form
def bisquare(basis: Array, y: Array) -> tuple[Array, float, bool]:
    """Fit y on the orthonormal rows of `basis`, from the least-squares start.

    `basis` has shape (k, n) and y (n,). Each step is weighted least squares with weights
    max(1 - u^2, 0)^2, where u = e / (4.685 s sqrt(1 - h)) for residual e, scale s and leverage h.
    Returns the coefficients, the scale and whether the steps converged.
    """
    k, n = basis.shape
    leverage = np.minimum((basis**2).sum(axis=0), MAX_LEVERAGE)
    adjust, coefficients, scale = 1 / np.sqrt(1 - leverage), basis @ y, 0.0
    for _ in range(MAX_STEPS):
        residuals = y - coefficients @ basis
        adjusted = residuals * adjust
        scale = robust_scale(adjusted, k)
        if scale == 0:
            return coefficients, scale, True
        weights = np.maximum(1 - (adjusted / (BISQUARE * scale)) ** 2, 0.0) ** 2
        step = weighted_step(basis, weights, residuals)
        coefficients = coefficients + step
        # The basis is orthonormal, so the step is as long as the change of the fitted values.
        if ((step / scale) ** 2).sum() <= n * TOLERANCE**2:
            return coefficients, scale, True
    return coefficients, scale, False
