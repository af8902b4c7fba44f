"""Null models that are nonlinear in their parameters."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rdream._base import Array, Rows, UntestableError
from rdream._models.descent import (
    ROUGH,
    Curve,
    FitError,
    descend,
    fit_curve,
    soft_absolute,
    squares,
)
from rdream._models.fit import Fit

STEP = 1e-7  # of a forward difference, relative to the value: near the root of machine precision
# A step must not vanish with its parameter, so it is relative to at least these: a value for
# theta, and a share of the start for a Nonlinear, whose parameters may be in any unit.
THETA_FLOOR, START_FLOOR = 1e-2, 1e-3
INDEX_SPREADS = 0.1, -0.1, 0.4, -0.4, 1, -1, 2.5, -2.5  # starts, from nearly flat to strongly bent
NUDGE = 0.01  # of each starting value; far above rounding, and seldom outside a curve's domain
SAME = 1e-9  # a smaller relative gap between two values of a curve is rounding error
CARRIED = 1e-4  # of a curve's range; a smaller change may be the error of a solver
UNDONE = 1e-3  # the share of a stretch that may be left, as differences are inexact
REPEATED_SCALE = (
    "beta repeats a scale that the link has in theta, so the data cannot tell them apart. "
    "Use rdream.Nonlinear(f, p0), which has no beta."
)


class CurveModel:
    """What the curves share: starts, a `Curve` on any rows, and advice when the fit fails."""

    @np.errstate(all="ignore")  # a step may leave the curve's domain, and is then not taken
    def _fit(self, y: Array, design: Array, curve: Curve, robust: bool, roots: Array) -> Fit:
        """Fit `curve` to y, of shape (n,), with each row times its entry of `roots`.

        Those are the square roots of precision weights. `design` (n, p) suggests the starts.
        """
        try:
            starts = self._starts(y, design, curve)
            return fit_curve(curve.scaled(roots), y * roots, starts, robust)
        except FitError as error:
            advice = self._advice(y, design, curve)
            raise UntestableError(f"The nonlinear fit failed: {error}. {advice}") from error

    def _curve(self, whole: Any, rows: Rows) -> Curve:
        """The curve at `rows`, computed from all the rows of `whole`, an N-by-p table."""
        raise NotImplementedError

    def _starts(self, y: Array, design: Array, curve: Curve) -> list[Array]:
        raise NotImplementedError

    def _advice(self, y: Array, design: Array, curve: Curve) -> str:
        raise NotImplementedError

    def _with_baseline(self) -> Any:
        """The same curve plus a constant, which is its last parameter."""
        raise NotImplementedError


@dataclass(frozen=True)
class SingleIndex(CurveModel):
    """The null model ``y = link(X @ beta, theta) + error``.

    The fitted parameters are ``beta`` followed by ``theta``. For a curve that has a
    scale parameter of its own, as most curves in one covariate do, use `Nonlinear`.

    Parameters
    ----------
    link : callable
        ``link(u, theta)`` maps the array of index values to the array of means.
    theta0 : sequence of float
        Starting values for ``theta``; may be empty.
    beta0 : sequence of float, optional
        Starting values for ``beta``. By default they come from a linear fit.

    Examples
    --------
    >>> import numpy as np, rdream
    >>> rng = np.random.default_rng(1)
    >>> X = rng.normal(size=(300, 2))
    >>> y = 3 * np.exp(0.5 * X[:, 0]) + 0.1 * rng.normal(size=300)
    >>> model = rdream.SingleIndex(lambda u, t: t[0] * np.exp(u), theta0=[1.0])
    >>> abs(rdream.lack_of_fit(y, X, method="dee", model=model).params.round(1))
    array([0.5, 0. , 3. ])
    """

    link: Callable[[Array, Array], Array]
    theta0: Sequence[float] = ()
    beta0: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not callable(self.link):
            raise UntestableError("link must be a function of (u, theta).")
        for name in ("theta0", "beta0"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _finite(name, values))

    def _names(self, columns: list[str]) -> list[str]:
        return columns + [f"theta{j + 1}" for j in range(len(self.theta0))]

    def _curve(self, whole: Any, rows: Rows) -> Curve:
        design = np.asarray(whole)
        n, p = design.shape
        link, selected = partial(_call, self.link, n), design[rows]

        def index(params: Array) -> Array:  # einsum gives duplicate rows the same rounding
            return np.einsum("ij,j->i", design, params[:p])

        def tangent(params: Array) -> Array:
            """By the chain rule, the derivative in beta is the link's slope in u times x."""
            u, theta = index(params), params[p:]
            du, base = STEP * (np.abs(u).sum() / n or 1.0), link(u, theta)[rows]
            slope = (link(u + du, theta)[rows] - base) / du
            rest = _differences(lambda t: link(u, t)[rows], theta, base, [THETA_FLOOR] * len(theta))
            return np.column_stack([selected * slope[:, None], *rest])

        return Curve(lambda params: link(index(params), params[p:])[rows], tangent)

    def _starts(self, y: Array, design: Array, curve: Curve) -> list[Array]:
        """beta0, or else the slope of a linear fit, as it is and at several lengths and signs."""
        if self.beta0 is not None:
            if len(self.beta0) != design.shape[1]:
                raise UntestableError(
                    f"beta0 has {len(self.beta0)} values for {design.shape[1]} columns."
                )
            return [np.append(self.beta0, self.theta0)]
        tamed = np.clip(y, *np.sort(y)[[len(y) // 10, -1 - len(y) // 10]])
        centred = design - design.mean(axis=0)
        spread = np.where(np.ptp(design, axis=0) > 0, centred.std(axis=0), np.inf)
        slope = np.linalg.lstsq(centred / spread, tamed)[0] / spread
        unit = slope / ((centred @ slope).std() or 1.0)
        slopes = [slope, *(c * unit for c in INDEX_SPREADS)]
        return [np.append(beta, self.theta0) for beta in slopes]

    def _with_baseline(self) -> "SingleIndex":
        theta0 = [*self.theta0, 0]
        return SingleIndex(lambda u, t: np.add(self.link(u, t[:-1]), t[-1]), theta0, self.beta0)

    def _repeats_scale(self, tangent: Array, params: Array) -> bool:
        """Whether a change of theta can undo a stretch of beta."""
        p = len(params) - len(self.theta0)
        stretch, others = tangent[:, :p] @ params[:p], tangent[:, p:]
        if not (others.size and np.isfinite(tangent).all() and stretch.any()):
            return False
        others = others / (np.abs(others).max(axis=0) + 1e-300)
        left = stretch - others @ np.linalg.lstsq(others, stretch)[0]
        return bool(np.abs(left).max() < UNDONE * np.abs(stretch).max())

    def _advice(self, y: Array, design: Array, curve: Curve) -> str:
        with suppress(FitError, np.linalg.LinAlgError):
            starts = self._starts(y, design, curve)
            if any(self._repeats_scale(curve.tangent(b), b) for b in starts):
                return REPEATED_SCALE
        return (
            "Check the link, or give better starting values in theta0 and beta0. For a curve "
            "with a scale of its own, use rdream.Nonlinear(f, p0)."
        )


@dataclass(frozen=True)
class Nonlinear(CurveModel):
    """The null model ``y = f(x, *params) + error``, for any curve.

    Parameters
    ----------
    f : callable
        Written as for `scipy.optimize.curve_fit`. With one covariate, ``x`` is a vector;
        with several, ``x[j]`` is covariate j. It gets every row whose ``x`` is complete, in
        the order given, so it may use ``x[0]``, `numpy.cumsum` or an ODE solver. If it reads
        another column of the data's full length, it gets the incomplete rows too. The fitted
        parameters take their names from the signature.
    p0 : sequence of float
        Starting values.

    Examples
    --------
    >>> import numpy as np, rdream
    >>> def michaelis_menten(x, vmax, km):
    ...     return vmax * x / (km + x)
    >>> x = np.repeat([0.1, 0.2, 0.5, 1, 2, 5, 10], 3)
    >>> y = michaelis_menten(x, 9, 2) + 0.05 * np.random.default_rng(0).normal(size=21)
    >>> result = rdream.lack_of_fit(y, x, model=rdream.Nonlinear(michaelis_menten, p0=[8, 1]))
    >>> result.params.round().to_dict()
    {'vmax': 9.0, 'km': 2.0}
    """

    f: Callable[..., Array]
    p0: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "p0", _finite("p0", self.p0))
        if not callable(self.f) or not self.p0:
            raise UntestableError("Nonlinear needs a function f(x, *params), and values in p0.")
        self._names([])

    def _names(self, columns: list[str]) -> list[str]:
        numbered = [f"p{j + 1}" for j in range(len(self.p0))]
        try:
            bound = inspect.signature(self.f).bind("x", *numbered).arguments
        except TypeError as error:
            raise UntestableError(
                f"f does not take x and the {len(numbered)} parameters of p0: {error}."
            ) from error
        except ValueError:  # some compiled functions have no signature
            return numbered
        named = {value: name for name, value in bound.items() if isinstance(value, str)}
        return [named.get(name, name) for name in numbered]

    @np.errstate(all="ignore")
    def _curve(self, whole: Any, rows: Rows) -> Curve:
        whole = pd.DataFrame(whole, copy=False)
        if len(given := self._given(whole)) < len(whole):
            rows = whole.notna().all(axis="columns").to_numpy().cumsum()[rows] - 1
        return self._in_first_form(given, rows)

    def _given(self, whole: pd.DataFrame) -> pd.DataFrame:
        """f gets the rows whose x is complete, unless it needs the others to keep its place.

        One that reads another column by position may fail without them, or quietly slip a row.
        So it is also tried on all rows, with low and with high values in the holes; on a NaN a
        solver may never return. If those values do not matter but their rows do, it gets the rows.
        """
        if (complete := whole.notna().all(axis="columns").to_numpy()).all():
            return whole
        filled = whole.fillna(whole.min()), whole.fillna(whole.max())
        short = self._trial(whole[complete], np.arange(complete.sum()))
        low, high = (self._trial(table, np.flatnonzero(complete)) for table in filled)
        if np.allclose(low, high, SAME, 0) and not np.allclose(low, short, SAME, 0):
            return filled[0]
        return whole[complete] if np.ndim(short) else whole

    @np.errstate(all="ignore")
    def _gaps(self, whole: Any) -> int:
        """The number of rows that f does not get, if it carries x from row to row; else 0.

        It does so if its values depend on the order of the rows, unlike those of a curve in a
        centred x, and change when the row after each gap goes too. The last row stays, since a
        solver's steps depend on where it ends.
        """
        whole = pd.DataFrame(whole, copy=False)
        if len(given := self._given(whole)) == len(whole):
            return 0

        def change(rows: Rows) -> float:
            """As a share of the curve's range, if f gets only these rows; NaN if it then fails."""
            alone = self._trial(given.iloc[rows], np.arange(len(rows)))
            gaps = np.abs(alone - (values := self._trial(given, rows)))
            if not (sound := np.isfinite(gaps)).any():
                return np.nan
            return float(np.extract(sound, gaps).max() / np.ptp(np.extract(sound, values)))

        complete = whole.notna().all(axis="columns").to_numpy()
        stay = np.r_[True, complete[:-1]][complete]
        stay[-1] = True
        dealt = np.argsort(np.arange(1, len(given) + 1) % 2, kind="stable")
        carries = change(np.flatnonzero(stay)) > CARRIED and not change(dealt) <= CARRIED
        return (len(whole) - len(given)) * carries

    def _trial(self, table: pd.DataFrame, rows: Rows) -> Array | float:
        """The curve at `rows` of this table, a little off p0; or a lone NaN if f fails."""
        with suppress(FitError):
            return self._in_first_form(table, rows).values(self._off_start())
        return np.nan

    def _off_start(self) -> Array:
        """Parameters near p0, since a zero in p0 itself could hide a column from the curve."""
        return np.where(self.p0, self.p0, 1) * NUDGE + self.p0

    def _in_first_form(self, table: pd.DataFrame, rows: Rows) -> Curve:
        """The first form of x in which f has finite values at p0, or else the first that runs.

        As with `curve_fit`, a function may read x[j], x[:, j] or x["name"].
        """
        curves, running, columns = [], [], table.squeeze(axis="columns")
        for x in (columns.to_numpy().T, table.to_numpy(), columns, table):
            curves.append(self._curve_on(x, len(table), rows))
            with suppress(FitError):
                if np.isfinite(curves[-1].values(np.array(self.p0))).all():
                    return curves[-1]
                running.append(curves[-1])
        return (running or curves)[0]

    def _curve_on(self, x: Any, n: int, rows: Rows) -> Curve:
        floors = START_FLOOR * np.abs(self.p0)

        def values(params: Array) -> Array:
            return _call(self.f, n, x, *params)[rows]

        return Curve(values, lambda b: np.column_stack(_differences(values, b, values(b), floors)))

    def _starts(self, y: Array, design: Array, curve: Curve) -> list[Array]:
        """p0, and where two losses lead from it: neither always finds the way from a poor p0."""
        starts = [np.array(self.p0)]
        if np.isfinite(curve.values(starts[0])).all():
            for loss in (soft_absolute, squares):
                with suppress(FitError):
                    starts.append(descend(curve, y, starts[0], loss, ROUGH)[0])
        return starts

    def _advice(self, y: Array, design: Array, curve: Curve) -> str:
        return "Give better starting values in p0; if that does not help, check f."

    def _with_baseline(self) -> "Nonlinear":
        return Nonlinear(lambda x, *b: np.add(self.f(x, *b[:-1]), b[-1]), [*self.p0, 0])


def _finite(name: str, values: Any) -> tuple[float, ...]:
    start = np.asarray(values, dtype=float).ravel()
    if not np.isfinite(start).all():
        raise UntestableError(f"{name} must be finite, not {values!r}.")
    return tuple(start.tolist())


def _call(function: Callable[..., Any], n: int, *arguments: Any) -> Array:
    """The user's function gets copies and its result is copied, since it may write to either."""
    try:
        values = np.array(function(*[argument.copy() for argument in arguments]), dtype=float)
    except (MemoryError, OSError, ImportError):
        raise  # faults of the machine, not of the model
    except Exception as error:
        raise FitError(f"the function raised {error!r}") from error
    if values.shape != (n,):
        raise FitError(f"the function returned shape {values.shape} for {n} rows")
    return values


def _differences(
    function: Callable[[Array], Array], params: Array, base: Array, floors: Any
) -> list[Array]:
    """The derivative in each parameter, by a forward difference from ``base = function(params)``.

    `params` and `floors` have length k. A floor keeps a step from vanishing with its parameter.
    """
    columns = []
    for j, floor in enumerate(floors):
        step, moved = STEP * (max(abs(params[j]), floor) or 1.0), params.copy()
        moved[j] += step
        columns.append((function(moved) - base) / step)
    return columns
