"""Turn whatever holds the user's data into pandas columns, and those into floats."""

import datetime
import numbers
from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from rdream._base import Array, UntestableError

DAY = pd.Timedelta(days=1)


def as_pandas(values: Any) -> Any:
    """Tables and series of other libraries, with their names. Anything else is left as it is."""
    library = type(values).__module__.partition(".")[0]
    if isinstance(values, Mapping):
        columns = {name: as_pandas(column) for name, column in values.items()}
        index = shared_index(values)  # pandas would align them in silence, and fill with NaN
        return pd.DataFrame({k: getattr(v, "array", v) for k, v in columns.items()}, index)
    if isinstance(values, np.ndarray) and values.dtype.names:
        return pd.DataFrame(values)
    if library == "scipy" and hasattr(values, "toarray"):
        raise UntestableError(
            "A sparse matrix is not supported. Pass X.toarray(), or use a formula, in which "
            "C(g) makes the dummies."
        )
    if library in ("pandas", "numpy", "builtins"):
        return values
    if library == "pyarrow" and hasattr(values, "to_pandas"):
        return values.to_pandas(ignore_metadata=True)
    import narwhals as nw

    found = nw.from_native(values, pass_through=True, allow_series=True)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    if isinstance(found, nw.DataFrame):  # lists, since to_pandas may need pyarrow
        return pd.DataFrame({name: _series(found[name]) for name in found.columns})
    return _series(found) if isinstance(found, nw.Series) else values


def shared_index(parts: Mapping[str, Any], extras: Container[str] = ()) -> pd.Index | None:
    """The index of the pandas objects among `parts`, in mappings too. They must all have it.

    If only the `extras` have one, each is paired with the data by position. They are then refused
    only for the same labels in another order, which shows that one of them is out of step.
    """
    first, index = None, None
    for name, part in parts.items():
        own = part.index if isinstance(part, pd.Series | pd.DataFrame) else None
        own = shared_index(part) if isinstance(part, Mapping) else own
        if index is None:
            first, index = name, own
        elif own is not None and not own.equals(index):
            if first in extras and set(own) != set(index):
                continue
            raise UntestableError(
                f"The indexes of {first} and {name} are misaligned. Select or sort both in the "
                "same way, or pass arrays to pair the rows by position."
            )
    return index


def _series(column: Any) -> pd.Series:
    if factor := type(column.dtype).__name__ in ("Categorical", "Enum"):
        with suppress(ImportError):  # with pyarrow, the levels keep their order
            return column.to_pandas().rename(column.name or None)
    plain = column.dtype.is_numeric() and not column.null_count()
    values = column.to_numpy() if plain else column.to_list()
    return pd.Series(values, name=column.name or None, dtype="category" if factor else None)


def as_frame(values: Any, role: str) -> pd.DataFrame:
    """A DataFrame whose unnamed columns are called x1, x2, ..., or after their role."""
    values = as_pandas(values)
    if not isinstance(
        values, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray
    ):
        # Lists go through objects, so that one string does not turn every column to text.
        values = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
        if values.ndim not in (1, 2):
            raise UntestableError(f"{role} must have one or two dimensions, not {values.ndim}.")
        if values.ndim == 1 and values.dtype == object and any(map(np.ndim, values[:1])):
            raise UntestableError(f"The rows of {role} have unequal lengths.")
    frame = pd.DataFrame(values, copy=False)
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        names = [f"x{j + 1}" if role == "X" else role for j in range(frame.shape[1])]
        frame = frame.set_axis(names, axis=1)
    return frame


def time_kind(column: pd.Series) -> str:
    """NumPy's letter, "M" for dates and "m" for durations, in any form; else ""."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return "M"
    if (kind := column.dtype.kind) == "O":
        for code, types in (
            ("M", (datetime.date, np.datetime64)),
            ("m", (datetime.timedelta, np.timedelta64)),
        ):
            if len(present := column.dropna()) and all(isinstance(v, types) for v in present):
                return code
    return kind if kind in "mM" else ""


def _days(column: pd.Series) -> Array | None:
    """Dates as days since 1970 in UTC, durations as days, and None for anything else."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if not (kind := time_kind(column)):
        return None
    if column.dtype.kind == "O":
        column = column.astype(object)
    if kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
    return np.asarray((pd.to_timedelta(column) / DAY).to_numpy(dtype=float, na_value=np.nan))


def floats(column: pd.Series) -> Array | None:
    """Numbers of any type, dates and durations as floats; None for text and factors."""
    if str(column.dtype).startswith(("category", "dictionary")):  # the second is Arrow's
        return None
    if (column := column.infer_objects()).dtype.kind not in "biuf":
        if (found := _days(column)) is not None:
            return found
        if not all(map(is_real, column.dropna())):
            return None
        column = column.astype(object).where(column.notna(), np.nan)
    return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Number | np.bool_) and not np.iscomplexobj(value)  # type: ignore[arg-type]
