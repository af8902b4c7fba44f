"""For each kind of model, a pair of tests of (y, X): ours, and the fair classical rival."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from numpy.random import Generator
from scipy.optimize import approx_fprime, curve_fit

import rdream
from rdream._base import Array
from rdream.compendium.our_designs.designs import reset
from rdream.compendium.our_designs.rivals import powers, reset_hc3

Test = Callable[..., Any]


def _constant(X: Array) -> Array:
    return np.column_stack([np.ones(len(X)), X])


def added_powers(fit: Any, refit: Any, degree: int = 3) -> float:
    """RESET for any statsmodels fit; with degree 2 and a GLM, Pregibon's link test.

    ``refit(design)`` must fit the same model with the same kind of covariance.
    """
    design = fit.model.exog
    wider = refit(np.column_stack([design, powers(design @ fit.params)[:, : degree - 1]]))
    added = np.eye(len(wider.params))[design.shape[1] :]
    return float(wider.wald_test(added, use_f=True, scalar=True).pvalue)


def _by_fit(fit: Test, degree: int = 3) -> tuple[Test, Test]:
    """Our test of ``fit(y, design, last column)``, and RESET with the same covariance."""

    def ours(y: Array, X: Array, rng: Generator) -> Any:
        return rdream.lack_of_fit(fit(y, _constant(X[:, :-1]), X[:, -1]), rng=rng)

    def rival(y: Array, X: Array) -> float:
        refit = partial(fit, y, extra=X[:, -1])
        return added_powers(refit(_constant(X[:, :-1])), refit, degree)

    return ours, rival


def _clustered(y: Array, design: Array, extra: Array) -> Any:
    return sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": extra.astype(int)})


def _weighted(y: Array, design: Array, extra: Array) -> Any:
    return sm.WLS(y, design, extra).fit()


def glm(family: Any, covariance: str = "nonrobust") -> tuple[Test, Test]:
    """The last column is an offset. The rival is the link test."""

    def fit(y: Array, design: Array, extra: Array) -> Any:
        with np.errstate(all="ignore"):  # a fit that diverges raises, and counts as a failure
            return sm.GLM(y, design, family, offset=extra).fit(cov_type=covariance)

    return _by_fit(fit, degree=2)


def curve(f: Test, p0: list[float]) -> tuple[Test, Test]:
    """The rival adds powers of the fitted values to the curve's Gauss-Newton regression."""

    def ours(y: Array, X: Array, rng: Generator) -> Any:
        return rdream.lack_of_fit(y, X, model=rdream.Nonlinear(f, p0), rng=rng)

    def rival(y: Array, X: Array) -> float:
        with np.errstate(all="ignore"):  # curve_fit tries parameters where the curve is undefined
            params = curve_fit(f, X[:, 0], y, p0, maxfev=5000)[0]
        fitted, tangent = f(X[:, 0], *params), approx_fprime(params, lambda b: f(X[:, 0], *b))
        u = (fitted - fitted.mean()) / fitted.std()
        narrow, wide = (sm.OLS(y - fitted, D).fit() for D in (tangent, np.c_[tangent, u**2, u**3]))
        return float(wide.compare_f_test(narrow)[1])

    return ours, rival


def _effects_test(y: Array, X: Array, rng: Generator) -> Any:
    names = [f"x{j}" for j in range(X.shape[1] - 1)]
    data = {"y": y, "level": X[:, -1], **dict(zip(names, X.T, strict=False))}
    return rdream.lack_of_fit(f"y ~ {'+'.join(names)} + C(level)", data=data, rng=rng)


def _effects_reset(y: Array, X: Array) -> float:
    """RESET within the levels, on powers of the index without the fixed effects."""
    codes = X[:, -1].astype(int)

    def within(columns: Array) -> Array:
        means = [np.bincount(codes, c) / np.bincount(codes) for c in columns.T]
        return np.asarray(columns - np.transpose(means)[codes])

    def fit(design: Array) -> Any:
        model = sm.OLS(within(y[:, None]), within(design))
        model.df_resid = len(y) - design.shape[1] - codes.max() - 1
        return model.fit()

    narrow = fit(X[:, :-1])
    u = X[:, :-1] @ narrow.params
    return float(fit(np.c_[X[:, :-1], u**2, u**3]).compare_f_test(narrow)[1])


CLUSTERED, WEIGHTED = _by_fit(_clustered), _by_fit(_weighted)
MEAN = (lambda y, X, rng: rdream.lack_of_fit(y, X, robust=False, rng=rng)), reset_hc3
EFFECTS = _effects_test, _effects_reset
LINE = (lambda y, X, rng: rdream.lack_of_fit(y, X, rng=rng)), reset
