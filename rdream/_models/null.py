"""The linear model, and the list of null models."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rdream._base import Array
from rdream._models.bisquare import bisquare
from rdream._models.curves import Nonlinear, SingleIndex
from rdream._models.fit import Fit, residual_scale
from rdream._models.glm import Generalised


@dataclass(frozen=True)
class Linear:
    """The null model ``y = b0 + X @ b + error``.

    Parameters
    ----------
    intercept : bool
        Whether to fit ``b0``. The paper's fits have none. A constant column in
        ``X`` counts as an intercept whatever this says.
    """

    intercept: bool = True

    def _fit(self, y: Array, design: Array, robust: bool) -> Fit:
        """The fit of the published tests."""
        # LAPACK directly: np.linalg.qr costs as much as the whole robust fit.
        factors, reflectors, _, _ = lapack.dgeqrf(design)
        basis = lapack.dorgqr(factors, reflectors)[0].T
        if robust:
            coefficients, scale, converged = bisquare(basis, np.ascontiguousarray(y))
        else:
            coefficients, converged = basis @ y, True
        params = lapack.dtrtrs(factors[: len(basis)], coefficients)[0]
        # Unlike a matrix product, this gives duplicate rows the same rounding.
        residuals = y - (design * params).sum(axis=1)
        if not robust:
            scale = residual_scale(residuals, len(params))
        return Fit(params, residuals, scale, converged, design)


Model = Linear | SingleIndex | Nonlinear | Generalised
