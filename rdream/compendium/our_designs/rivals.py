"""Classical tests of fit, each in its best standard form. All take (y, X) and add a constant."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import fdtrc

from rdream._base import Array


def panel(y: Array, X: Array) -> float:
    """What a careful analyst runs, joined by Bonferroni's rule.

    These are F tests of RESET's terms, of a cubic spline in each covariate, and of all
    products of two covariates.
    """
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), Z]))[0]
    fitted = basis @ (basis.T @ y)
    i, j = np.triu_indices(Z.shape[1], 1)
    pvalues = []
    for extra in (_powers(fitted), *map(_spline, Z.T), Z[:, i] * Z[:, j]):
        axes, sizes, _ = np.linalg.svd(extra - basis @ (basis.T @ extra), full_matrices=False)
        explained = ((y - fitted) @ axes[:, sizes > 1e-8]) ** 2
        if (df := len(explained)) and (rest := len(y) - basis.shape[1] - df) > 0:
            ratio = explained.mean() * rest / (((y - fitted) ** 2).sum() - explained.sum())
            pvalues.append(fdtrc(df, rest, ratio))
    return float(min(1, len(pvalues) * min(pvalues)))


def reset_hc3(y: Array, X: Array) -> float:
    """RESET with HC3 standard errors, which allow for unequal variances."""
    design = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)])
    fitted = design @ np.linalg.lstsq(design, y)[0]
    basis = np.linalg.qr(np.column_stack([design, _powers(fitted)]))[0]
    room = np.maximum(1 - (basis**2).sum(axis=1), 1e-12)
    shares = basis[:, -2:].T * (y - basis @ (basis.T @ y)) / room
    effects = y @ basis[:, -2:]
    wald = effects @ np.linalg.solve(shares @ shares.T, effects)
    return float(fdtrc(2, len(y) - basis.shape[1], wald / 2))


def added_powers(fit: Any, refit: Any, degree: int = 3) -> float:
    """RESET for any statsmodels fit; with degree 2 and a GLM, Pregibon's link test.

    ``refit(design)`` must fit the same model with the same kind of covariance.
    """
    design = fit.model.exog
    wider = refit(np.column_stack([design, _powers(design @ fit.params)[:, : degree - 1]]))
    added = np.eye(len(wider.params))[design.shape[1] :]
    return float(wider.wald_test(added, use_f=True, scalar=True).pvalue)


def _powers(fitted: Array) -> Array:
    u = (fitted - fitted.mean()) / fitted.std()
    return np.column_stack([u**2, u**3])


def _spline(z: Array) -> Array:
    """Cubic, with inner knots at the thirds: five degrees of freedom."""
    inner = [knot for knot in np.unique(np.quantile(z, [1 / 3, 2 / 3])) if z.min() < knot < z.max()]
    knots = np.r_[[z.min()] * 4, inner, [z.max()] * 4]
    return np.asarray(BSpline.design_matrix(z, knots, 3).toarray())
