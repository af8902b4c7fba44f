"""One numeric table, whatever the user passed; and how arrays become one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rdream._base import Array, Mask, Rows, UntestableError
from rdream._inputs.columns import as_frame, floats, is_real
from rdream._inputs.variables import Variable
from rdream._models.glm import Generalised


@dataclass(frozen=True)
class Table:
    """`values` holds the response, then the columns of X; `names` follows that order."""

    values: Array
    names: tuple[str, ...]
    labels: pd.Index  # the rows' index labels, or their positions for unlabelled input
    labelled: bool
    kept: Rows  # the rows' positions in what was passed
    whole: pd.DataFrame  # the covariates as a curve gets them: before any row was dropped
    extras: Mapping[str, Array] = field(default_factory=dict)  # weights, groups, offset
    dropped: int = 0
    intercept: bool | None = None  # what a formula or a fitted model says; arrays say nothing
    variables: tuple[Variable, ...] = ()
    model: Generalised | None = None
    aliased: tuple[str, ...] = ()  # columns left out because they add nothing to the others
    cautions: tuple[str, ...] = ()
    formula: str | None = None  # the user's, if it is known to give these columns


def from_arrays(y: Any, X: Any, missing: str, extras: Mapping[str, Any] | None = None) -> Table:
    response, covariates = as_frame(y, "y"), as_frame(X, "X")
    if response.shape[1] != 1:
        raise UntestableError(
            f"y must be one column, but it has {response.shape[1]}. The order is (y, X)."
        )
    if len(response) != len(covariates):
        raise UntestableError(
            f"y and X have unequal lengths: {len(response)} and {len(covariates)} rows."
        )
    indexes = [part.index for part in (y, X) if isinstance(part, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise UntestableError(
            "The indexes of y and X are misaligned. Select or sort both in the same way, "
            "or pass arrays to pair the rows by position."
        )
    labels = indexes[0] if indexes else pd.RangeIndex(len(response))
    more = {
        role: extra_column(role, given, labels, bool(indexes))
        for role, given in (extras or {}).items()
    }
    columns = [*response.items(), *covariates.items()]
    values = np.column_stack([*(_numeric(c, str(name)) for name, c in columns), *more.values()])
    names = (*(str(name) for name, _ in columns), *more)
    keep = complete_rows(np.isnan(values), names, labels, missing)
    whole = pd.DataFrame(values[:, 1 : len(columns)], labels, covariates.columns, copy=False)
    values, labels, width = values[keep], labels[keep], len(columns)
    if (infinite := np.isinf(values)).any():
        raise UntestableError(f"Infinite values in {_locate(infinite, names, labels)}.")
    return Table(
        values[:, :width],
        names[:width],
        labels,
        bool(indexes),
        np.flatnonzero(keep),
        whole,
        {role: column[keep] for role, column in more.items()},
        int((~keep).sum()),
    )


def extra_column(role: str, given: Any, labels: pd.Index, labelled: bool) -> Array:
    """Weights or an offset as floats, or groups as codes, with NaN where one is missing."""
    frame = as_frame(given, role)
    if frame.shape[1] != 1:
        nested = " For nested clusters pass the outer one; crossed ones are not supported."
        raise UntestableError(f"{role} must be one column." + nested * (role == "groups"))
    if len(frame) != len(labels):
        raise UntestableError(f"{role} has {len(frame)} values for {len(labels)} rows.")
    if labelled and isinstance(given, pd.Series | pd.DataFrame) and not given.index.equals(labels):
        raise UntestableError(f"The index of {role} is misaligned with that of the data.")
    if role != "groups":
        return _numeric(frame.iloc[:, 0], role)
    codes = pd.factorize(frame.iloc[:, 0])[0]
    return np.where(codes < 0, np.nan, codes)


def complete_rows(absent: Mask, names: tuple[str, ...], labels: pd.Index, missing: str) -> Mask:
    """Which rows have no missing value; unless `missing` is "drop", all must."""
    if absent.any() and missing != "drop":
        raise UntestableError(
            f"Missing values in {_locate(absent, names, labels)}. "
            'Pass missing="drop" to lack_of_fit to leave those rows out.'
        )
    return np.asarray(~absent.any(axis=1))


def _locate(flags: Mask, names: tuple[str, ...], labels: pd.Index) -> str:
    return "; ".join(
        f"column {name!r} ({column.sum()} of {len(column)} rows, first at row "
        f"{labels[column.argmax()]})"
        for name, column in zip(names, flags.T, strict=True)
        if column.any()
    )


def _numeric(column: pd.Series, name: str) -> Array:
    if (found := floats(column)) is None:
        odd = next((value for value in column.dropna() if not is_real(value)), column.iloc[0])
        raise UntestableError(
            f"Column {name!r} holds text or other non-numeric values, such as {odd!r}. "
            "Convert it to numbers, or use a formula to treat it as a factor."
        )
    return found
