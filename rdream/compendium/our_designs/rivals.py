"""Classical tests of fit, each in its best standard form. All take (y, X) and add a constant."""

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
    for extra in (powers(fitted), *map(_spline, Z.T), Z[:, i] * Z[:, j]):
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
    basis = np.linalg.qr(np.column_stack([design, powers(fitted)]))[0]
    room = np.maximum(1 - (basis**2).sum(axis=1), 1e-12)
    shares = basis[:, -2:].T * (y - basis @ (basis.T @ y)) / room
    effects = y @ basis[:, -2:]
    wald = effects @ np.linalg.solve(shares @ shares.T, effects)
    return float(fdtrc(2, len(y) - basis.shape[1], wald / 2))


def powers(fitted: Array) -> Array:
    """RESET's terms (n, 2): the square and the cube of the standardised fitted values (n,)."""
    u = (fitted - fitted.mean()) / fitted.std()
    return np.column_stack([u**2, u**3])


def _spline(z: Array) -> Array:
    """Cubic, with inner knots at the thirds: five degrees of freedom."""
    inner = [knot for knot in np.unique(np.quantile(z, [1 / 3, 2 / 3])) if z.min() < knot < z.max()]
    knots = np.r_[[z.min()] * 4, inner, [z.max()] * 4]
    return np.asarray(BSpline.design_matrix(z, knots, 3).toarray())
