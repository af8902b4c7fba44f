"""One data set with its null model, and what any test finds in it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdream._base import Array, Mask, Rows, UntestableError
from rdream._inputs.variables import Variable
from rdream._inputs.whitening import Coordinates, coordinates
from rdream._models.curves import CurveModel, Nonlinear
from rdream._models.descent import FitError
from rdream._models.fit import Fit
from rdream._models.null import Linear, Model

TIED = "For a response with few values or a floor, pass robust=False or a fitted GLM."
# Residuals are rounding error if their scale is below the first share of the responses' spread,
# as a fit leaves, or the second share of their level, as storing them leaves.
EXACT, ROUNDING = 1e-10, 1e-14
EXPLODED = -1e100  # the residual where a curve is not finite: huge, but its square is a float


@dataclass
class Sample:
    """The model is fitted on `design`. `X` holds its columns that are not constant."""

    y: Array
    X: Array
    design: Array
    model: Model
    covariates: tuple[str, ...] = ()  # the names of X's columns
    parameters: tuple[str, ...] = ()
    variables: tuple[Variable, ...] = ()  # those behind the columns, if a formula names them
    weights: Array | None = None  # inversely proportional to the errors' variances
    offset: Array | None = None
    groups: Rows | None = None  # codes from 0 for clusters of dependent rows
    robust: bool = True
    # A curve is computed from all the rows that the user gave, in their order, and this
    # sample's `rows` are picked from the result. None means the design, and all of its rows.
    whole: Array | pd.DataFrame | None = None
    rows: Rows | None = None

    def take(self, rows: Rows | Mask) -> "Sample":
        columns = ("y", "design", "weights", "offset", "groups")
        taken = {name: v[rows] for name in columns if (v := getattr(self, name)) is not None}
        inside = np.may_share_memory(self.X, self.design)  # as the design's last columns
        taken["X"] = taken["design"][:, -self.X.shape[1] :] if inside else self.X[rows]
        if isinstance(self.model, CurveModel):
            whole, positions = self._source()
            taken |= {"whole": whole, "rows": positions[rows]}
        return replace(self, **taken, variables=tuple(v.take(rows) for v in self.variables))

    def fit(self, robust: bool) -> Fit:
        """The published tests' fit: unweighted, and to all rows."""
        if isinstance(self.model, CurveModel):
            curve = self.model._curve(*self._source())
            return self.model._fit(self.y, self.design, curve, robust, np.ones(len(self.y)))
        assert isinstance(self.model, Linear)  # a GLM is refused with the input
        return self.model._fit(self.y, self.design, robust)

    @np.errstate(all="ignore")
    def fit_curve(self, used: Mask, roots: Array) -> Fit:
        """Fit the model, a curve, to some rows, and extend the fit to the others.

        Parameters
        ----------
        used : ndarray of shape (n,)
            Which rows to fit.
        roots : ndarray of shape (n,)
            The square roots of the rows' precision weights.

        Returns
        -------
        Fit
            With unweighted residuals (n,) and tangent (n, k). Where the curve is not finite
            at a row left out, the residual is `EXPLODED` and the tangent is zero.
        """
        assert isinstance(self.model, CurveModel)
        whole, rows = self._source()
        curve = self.model._curve(whole, rows[used])
        fit = self.model._fit(self.y[used], self.design[used], curve, self.robust, roots[used])
        curve = self.model._curve(whole, rows)
        residuals, tangent = self.y - curve.values(fit.params), curve.tangent(fit.params)
        sound = np.isfinite(residuals + tangent.sum(axis=1))
        residuals = np.where(sound, residuals, EXPLODED)
        return replace(fit, residuals=residuals, tangent=np.where(sound[:, None], tangent, 0))

    @np.errstate(all="ignore")
    def curve_values(self, params: Array) -> Array:
        """The model's curve at this sample's rows (n,), and zero where it is not finite."""
        assert isinstance(self.model, CurveModel)
        values = self.model._curve(*self._source()).values(params)
        return np.nan_to_num(values, posinf=0, neginf=0)

    def marks(self) -> list[Array]:
        """Columns of shape (n,) that tell rows apart, besides the covariates and the response.

        Rows are replicates or copies only if they agree in these too. A curve may read another
        column or the order of the rows, so its own values are among them. They are taken a
        little off p0, where a zero could hide a column, and rounded so that equals stay equal.
        """
        found: list[Any] = [v for v in (self.weights, self.offset, self.groups) if v is not None]
        if isinstance(self.model, Nonlinear):
            with suppress(FitError), np.errstate(all="ignore"):  # the fit reports a failure
                values = self.model._curve(*self._source()).values(self.model._off_start())
                found.append(np.nan_to_num(values.astype(np.float32)))
        return found

    def _source(self) -> tuple[Array | pd.DataFrame, Rows]:
        if self.whole is None or self.rows is None:
            return self.design, np.arange(len(self.y))
        return self.whole, self.rows

    @cached_property
    def coordinates(self) -> Coordinates:
        return coordinates(self.X)


def refuse_exact_fit(scale: float, y: Array) -> None:
    """Raise if residuals of this scale are mere rounding error."""
    low, middle, high = np.sort(y)[[len(y) // 4, len(y) // 2, -1 - len(y) // 4]]
    if low == high:
        raise UntestableError(
            f"Most responses have the one value {middle:g}, so a constant is an exact fit "
            f"and the residuals have no scale. {TIED}"
        )
    if scale <= EXACT * (high - low) + ROUNDING * abs(middle):
        tied = f" {TIED}" if len(np.unique(y)) < len(y) / 2 else ""
        raise UntestableError(
            "The model is an exact fit to all or most rows, so the residuals hold only "
            "rounding error. Is the response computed from the covariates?" + tied
        )


@dataclass(frozen=True)
class Outcome:
    """What a test finds. `directions` apply to the covariates as given."""

    statistic: float
    pvalue: float
    fit: Fit
    directions: Array
