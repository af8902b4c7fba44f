"""Evaluate one factor of a formula as statsmodels does: on all rows, with the given types.

The result differs only where statsmodels has no answer or a wrong one. Dates and Decimals
count as numbers, integers do not overflow, and one hole does not blank out all of center(x).
"""

import ast
import math
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from rdream._base import Array, Mask, Rows, UntestableError
from rdream._inputs.columns import as_frame, as_pandas, floats
from rdream._inputs.syntax import mentioned
from rdream._inputs.table import complete_rows

ROUNDING = 1e-6  # of a column's range; single precision stays below it

Columns = dict[str, pd.Series]


class Factor(NamedTuple):
    """A factor's values at all N rows, with NaN where one is missing."""

    values: Array  # N by its number of columns; if categorical, one column of codes
    levels: pd.Index | None = None
    coding: tuple[Any, ...] = ()  # the contrast and levels that C() was given, if any
    integers: bool = False  # whether it holds integers as objects, which statsmodels makes levels

    def absent(self) -> Mask:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def as_numbers(self) -> "Factor":
        """Truth values, and integers held as objects, as the numbers that they stand for."""
        if self.levels is None or not (self.integers or set(self.levels) <= {False, True}):
            return self
        numbers = np.array([*self.levels, np.nan], dtype=float)
        return Factor(numbers[np.nan_to_num(self.values, nan=-1).astype(int)])

    def width(self, rows: Mask) -> int:
        """The number of columns, or of levels in these rows."""
        if self.levels is None:
            return int(self.values.shape[1])
        return len(self.levels if self.coding else pd.unique(self.values[rows, 0]))

    def for_patsy(self, rows: Mask) -> Any:
        """Unused levels go, unless a contrast may count on them. A hole gets the first level."""
        if self.levels is None:
            return self.values[rows]
        codes = np.nan_to_num(self.values[rows, 0]).astype(int)
        found = pd.Categorical.from_codes(codes, self.levels)
        if self.coding:
            return patsy.builtins.C(pd.Series(found), *self.coding)
        return found.remove_unused_categories()


class Source:
    """Where a formula finds its names: in the data, then among the caller's.

    `columns` holds those that the factors' `codes` mention. A mapping may hold other
    things too, such as a spline's knots.
    """

    def __init__(self, data: Any, codes: list[str], scope: Mapping[str, Any]) -> None:
        self.data: Any = data if isinstance(data, Mapping) else as_pandas(data)
        self.codes, self.names = codes, patsy.EvalEnvironment([scope, {"np": np}])
        wanted = dict.fromkeys(name for code in codes for name in mentioned(code))
        if isinstance(data, Mapping):
            shapes = {name: np.shape(data[name]) for name in wanted if name in data}
            n = next((shape[0] for shape in shapes.values() if shape), 0)  # the response's length
            columns = {name: data[name] for name, shape in shapes.items() if shape == (n,)}
            frame = as_pandas(columns) if columns else pd.DataFrame(index=range(n))
        elif isinstance(self.data, pd.DataFrame):
            frame = self.data
        else:
            raise UntestableError("A formula needs data=, a data frame or a mapping of columns.")
        self.index: pd.Index = frame.index
        self.columns: Columns = {name: frame[name] for name in wanted if name in frame}
        for name, column in self.columns.items():
            if column.ndim > 1:
                raise UntestableError(f"data has two columns named {name!r}.")
            if isinstance(column.dtype, pd.StringDtype):
                self.columns[name] = column.astype(object)  # as statsmodels does

    def evaluate(self, code: str) -> Factor:
        """On all rows; or, if their holes leave no answer at all, on the complete ones."""
        columns, complete = self.inputs(code)
        if complete.all() or not complete.any():
            return self._without_overflow(code, columns)
        with suppress(patsy.PatsyError):
            if not (found := self._without_overflow(code, columns)).absent().all():
                return found
        found = self._without_overflow(code, {name: v[complete] for name, v in columns.items()})
        values = np.full((len(complete), found.values.shape[1]), np.nan)
        values[complete] = found.values
        return found._replace(values=values)

    def hidden(self) -> tuple[str, ...]:
        """Those of a suggestion's functions whose name a column or the caller's variable has."""
        found = {name: self.names.namespace.get(name, np) for name in ("I", "abs", "bs", "np")}
        return tuple(k for k, v in found.items() if k in self.data or not (callable(v) or v is np))

    def least_width(self, code: str) -> int:
        """The columns that a spline's arguments promise, and 1 for any other factor."""
        return max(map(self._promised, ast.walk(ast.parse(code))))

    def behind(self, code: str, rows: Rows) -> list[str]:
        """The columns of which the factor is a function, row by row, at these rows.

        There are none for a lag, whose values do not follow when the rows are shuffled, and
        none for a factor that fills holes. Such a factor is a variable in its own right.
        """
        columns, complete = self.inputs(code)
        if not complete[rows].all():
            return []
        if not {*mentioned(code)} <= {*columns, *patsy.builtins.__all__} or "." in code:
            order = np.random.default_rng(0).permutation(len(complete))
            shuffled = {name: v.iloc[order].set_axis(self.index) for name, v in columns.items()}
            with suppress(patsy.PatsyError, ValueError):
                before, after = self._run(code, columns), self._run(code, shuffled)
                return list(columns) if agree(before.values[order], after.values) else []
        return list(columns)

    def inputs(self, code: str) -> tuple[Columns, Mask]:
        """The columns that the code mentions, and the rows in which they have no hole."""
        columns = {name: self.columns[name] for name in mentioned(code) if name in self.columns}
        holes = ((name, pd.isna(column.array)) for name, column in columns.items())
        return columns, complete_rows(holes, self.index, "drop")

    def _promised(self, node: ast.AST) -> int:
        match node:
            case ast.Call(func=ast.Name(id="te")):
                return math.prod(map(self._promised, node.args))
            case ast.Call(func=ast.Name(id="bs" | "cr" | "cc" as name)):
                # A stand-in of the same signature reads the arguments, and builds no basis.
                with suppress(Exception):  # the real call names the fault
                    call, inner = ast.unparse(node), ChainMap({name: _spline_width}, self.data)
                    names = self.names.with_outer_namespace(vars(patsy.builtins))
                    return int(names.eval(call, inner_namespace=inner))
        return 1

    def _without_overflow(self, code: str, columns: Columns) -> Factor:
        """With the given types, unless they fail (date**2) or their integers overflow.

        Floats cannot overflow, but they also change year.astype(str). So where the two
        disagree, Python's unbounded integers say whether the given types were right.
        """
        try:
            found = given = self._run(code, columns)
        except patsy.PatsyError:
            with suppress(patsy.PatsyError):
                return self._run(code, {name: _as_number(v) for name, v in columns.items()})
            raise
        integers = {name: v for name, v in columns.items() if v.dtype.kind in "iu"}

        def run_as(kind: Any, with_holes: Any) -> Factor:
            cast = {k: v.astype(with_holes if v.hasnans else kind) for k, v in integers.items()}
            return self._run(code, columns | cast)

        with suppress(patsy.PatsyError):
            if integers and not agree(given.values, (rough := run_as(float, "Float64")).values):
                found = given if "str" in code else rough  # in case Python's fail, as in np.log
                exact = run_as(object, object).as_numbers()
                found = given if agree(given.as_numbers().values, exact.values) else rough
        return found

    @np.errstate(all="ignore")  # a value that is not finite is named later
    def _run(self, code: str, columns: Columns) -> Factor:
        """A column that came as an array is one again, unless the code needs a Series."""
        index = next((column.index for column in columns.values()), self.index)
        if isinstance(self.data, Mapping):
            arrays = {
                k: v.to_numpy() for k, v in columns.items() if type(self.data[k]) is np.ndarray
            }
            with suppress(patsy.PatsyError):
                return _read(code, self._call(code, columns | arrays), index)
        return _read(code, columns[code] if code in columns else self._call(code, columns), index)

    def _call(self, code: str, columns: dict[Any, Any]) -> Any:
        """patsy's protocol, in which a transform such as center() first looks at the data."""
        factor, data = patsy.EvalFactor(code), ChainMap(columns, self.data)
        state: dict[str, Any] = {}
        for step in range(factor.memorize_passes_needed(state, self.names)):
            factor.memorize_chunk(state, step, data)
            patsy.compat.call_and_wrap_exc(code, None, factor.memorize_finish, state, step)
        return factor.eval(state, data)


def agree(ours: Array, theirs: Array) -> bool:
    """Whether two arrays with a row for each observation are equal but for rounding."""
    return ours.shape == theirs.shape and all(
        np.allclose(a, b, 1e-12, ROUNDING * np.ptp(np.where(np.isfinite(b), b, 0)), equal_nan=True)
        for a, b in zip(np.atleast_2d(ours.T), np.atleast_2d(theirs.T), strict=True)
    )


def _read(code: str, value: Any, index: pd.Index) -> Factor:
    """Text, truth values, categories, C() and integers held as objects are categorical."""
    boxed = hasattr(value, "contrast")  # as C() leaves it
    coded = boxed and (value.contrast is not None or value.levels is not None)
    coding = (value.contrast, value.levels) if coded else ()
    value = value.data if boxed else value
    if len(table := as_frame(value, code)) != len(index):
        raise patsy.PatsyError(f"{code} has {len(table)} values for {len(index)} rows")
    if not index.equals(getattr(value, "axes", [index])[0]):
        raise UntestableError(f"The index of {code} is misaligned with that of the data.")
    numbers = [floats(column) for _, column in table.items()]
    kind = pd.api.types.infer_dtype(first := table.iloc[:, 0])
    integers = kind == "integer" and getattr(value, "dtype", None) == "O" and len(numbers) == 1
    if boxed or numbers[0] is None or kind == "boolean" or integers:
        if len(numbers) > 1:
            raise patsy.PatsyError(f"{code} is categorical, so it must be one column")
        found = pd.Categorical(first if first.dtype == "category" else first.astype(object))
        codes = np.where(found.codes < 0, np.nan, found.codes)[:, None]
        return Factor(codes, found.categories, coding, integers and not boxed)
    return Factor(numbers[0][:, None] if len(numbers) == 1 else np.array(numbers, float).T)


def _as_number(column: pd.Series) -> pd.Series:
    """A column in the NumPy type that takes most arithmetic. Arrow's truth values take none."""
    if column.dtype.kind == "b" and not column.hasnans:
        return column.astype(bool)
    if (found := floats(column)) is None:
        return column.astype(object) if column.dtype.kind == "U" else column
    return pd.Series(found, column.index)


def _spline_width(x: Any, df: Any = None, knots: Any = None, *rest: Any, **named: Any) -> int:
    return int(max(df or 1, np.size(knots), named.get("degree", 1)))
