"""Random designs on real covariates, which measure the default test where users meet it.

Every data set has its own table, columns, coefficients, shape of misfit and error law.
The test was tuned on `DEVELOPMENT`. `CONFIRMATION` has other tables, other shapes and
its own seed, and is the one to quote.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from rdream import Scenario
from rdream._base import Array, Rows

GRID = {"n": [60, 120, 200], "p": [1, 2, 4, 6]}
CONFIRMATION_SEED = 300
NONCENTRALITY = 15, 38  # the misfit's sum of squares, in error variances
LARGEST_SHARE = 0.25  # of that sum in any one row

# Tables that ship with statsmodels or Matplotlib, and their columns; none is derived from another.
TUNED_TABLES = {
    "fair": "rate_marriage age yrs_married children religious educ occupation affairs",
    "star98": "LOWINC PERASIAN PERBLACK PERHISP PERMINTE AVYRSEXP AVSALK PERSPENK PTRATIO PCTAF",
    "macrodata": "realinv realgovt cpi tbilrate unemp infl",
    "grunfeld": "invest value capital year",
    "engel": "income foodexp",
    "randhie": "mdvis lncoins idp lpi fmde disea hlthg",
    "anes96": "popul TVnews selfLR PID age educ income vote",
    "modechoice": "ttme invc invt gc hinc psize",
    "cancer": "cancer population",
    "sunspots": "YEAR SUNACTIVITY",
}
UNSEEN_TABLES = {
    "fertility": "1960 1970 1980 1990 2000 2010",
    "ccard": "AVGEXP AGE INCOME OWNRENT",
    "interest_inflation": "year quarter Dp R",
    "strikes": "duration iprod",
    "Stocks.csv": "IBM AAPL MSFT XRX ADBE ^GSPC",
    "goog.npz": "close volume",
}

# A shape takes two standardised columns, the standardised index and a number in (0.2, 0.8).
Shape = Callable[[Array, Array, Array, float], Array]
TUNED_SHAPES: dict[str, Shape] = {
    "square": lambda x, w, u, q: x**2,
    "logarithm": lambda x, w, u, q: np.log(x - x.min() + q),
    "hinge": lambda x, w, u, q: np.maximum(x - np.quantile(x, q), 0),
    "step": lambda x, w, u, q: (x > np.quantile(x, q)).astype(float),
    "wave": lambda x, w, u, q: np.sin((1 + 3 * q) * x),
    "product": lambda x, w, u, q: x * w,
    "square of the index": lambda x, w, u, q: u**2,
    "saturating index": lambda x, w, u, q: np.tanh(2 * u),
    "square of a difference": lambda x, w, u, q: (x - w) ** 2,
    "cube": lambda x, w, u, q: x**3,
    "root": lambda x, w, u, q: np.sqrt(x - x.min()),
    "bump": lambda x, w, u, q: np.exp(-2 * (x - np.quantile(x, q)) ** 2),
    "V": lambda x, w, u, q: np.abs(x - np.quantile(x, q)),
    "S": lambda x, w, u, q: np.tanh(3 * (x - np.quantile(x, q))),
    "slope in a subgroup": lambda x, w, u, q: x * (w > np.quantile(w, q)),
    "larger of two": lambda x, w, u, q: np.maximum(x, w),
    "ratio": lambda x, w, u, q: (x - x.min()) / (w - w.min() + 1),
    "exponential index": lambda x, w, u, q: np.exp(q * u),
    "ceiling on the index": lambda x, w, u, q: np.minimum(u, np.quantile(u, q)),
}
UNSEEN_SHAPES: dict[str, Shape] = {
    "reciprocal": lambda x, w, u, q: 1 / (x - x.min() + 2 * q),
    "window": lambda x, w, u, q: (np.abs(x - np.quantile(x, q)) < 0.5).astype(float),
    "dead zone": lambda x, w, u, q: x - x.clip(-q, q),
    "damped wave": lambda x, w, u, q: np.cos(4 * q * x) / (1 + x**2),
    "distance": lambda x, w, u, q: np.hypot(x - q, w),
    "corner": lambda x, w, u, q: (x > np.quantile(x, q)).astype(float) * (w > np.median(w)),
    "fading slope": lambda x, w, u, q: x / (1 + np.exp(2 * w)),
    "soft floor on the index": lambda x, w, u, q: np.logaddexp(0, 3 * (u - q)),
    "signed square of the index": lambda x, w, u, q: u * np.abs(u),
}


@cache
def _table(name: str, columns: str) -> Array:
    from matplotlib.cbook import get_sample_data
    from statsmodels.api import datasets

    if name.endswith(".csv"):
        table = pd.read_csv(get_sample_data(name, asfileobj=False), comment="#")
    elif name.endswith(".npz"):
        table = pd.DataFrame(np.load(get_sample_data(name, asfileobj=False))["price_data"])
    else:
        table = getattr(datasets, name).load_pandas().data
    return np.asarray(table[columns.split()].dropna(), dtype=float)


def real_covariates(tables: dict[str, str], rng: Generator, n: int, p: int) -> Array:
    """Rows and columns of one table, drawn again until a linear model can be wrong on them."""
    loaded = (_table(name, columns) for name, columns in tables.items())
    large = [table for table in loaded if len(table) >= n and table.shape[1] >= p]
    if not large:
        raise ValueError(f"no table has {n} rows and {p} columns")
    while True:
        table = large[rng.integers(len(large))]
        X = table[rng.choice(len(table), n, replace=False)]
        X = X[:, rng.choice(table.shape[1], p, replace=False)]
        if np.linalg.matrix_rank(X - X[0]) == p and len(np.unique(X, axis=0)) > p + 3:
            return X


def random_mean(shapes: dict[str, Shape], rng: Generator, X: Array, a: float = 0.0) -> Array:
    """A random linear mean, plus `a` times a random misfit that no single row carries."""
    (n, p), Z = X.shape, (X - X.mean(axis=0)) / X.std(axis=0)
    u = Z @ rng.normal(size=p)
    u /= u.std()
    linear, design = rng.uniform(0.5, 3) * u, np.column_stack([np.ones(n), Z])
    while a:
        shape = list(shapes.values())[rng.integers(len(shapes))]
        x, w = Z.T[np.resize(rng.permutation(p), 2)]
        misfit = shape(x, w, u, rng.uniform(0.2, 0.8))
        misfit = misfit - design @ np.linalg.lstsq(design, misfit)[0]
        if (total := misfit @ misfit) > 1e-6 and (misfit**2).max() < LARGEST_SHARE * total:
            size = np.sqrt(rng.uniform(*NONCENTRALITY) / total) * rng.choice([-1, 1])
            return np.asarray(linear + a * size * misfit)
    return linear


def random_errors(rng: Generator, n: int) -> Array:
    """Variance one: normal in half of the data sets, else t, Laplace, skewed or uniform."""
    others = (
        rng.standard_t(5, n) * 0.6**0.5,
        rng.laplace(size=n) / 2**0.5,
        (rng.gamma(4, size=n) - 4) / 2,
        rng.uniform(-1, 1, n) * 3**0.5,
    )
    return rng.standard_normal(n) if rng.random() < 0.5 else others[rng.integers(4)]


def random_outliers(rng: Generator, y: Array, rows: Rows, rate: float = 0.0) -> Array:
    """Shifts of about 5 to 100 error scales, to one side or to both."""
    signs = rng.choice([-1, 1], len(rows) if rng.random() < 0.5 else 1)
    y[rows] += signs * 5 * 20 ** rng.random() * rng.uniform(1, 1.5, len(rows))
    return y


def _scenario(name: str, tables: dict[str, str], shapes: dict[str, Any]) -> Scenario:
    mean, covariates = partial(random_mean, shapes), partial(real_covariates, tables)
    return Scenario(name, mean, covariates, random_errors, random_outliers)


DEVELOPMENT = _scenario("development designs", TUNED_TABLES, TUNED_SHAPES)
CONFIRMATION = _scenario("confirmation designs", UNSEEN_TABLES, UNSEEN_SHAPES)
