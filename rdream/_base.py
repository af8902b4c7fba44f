"""The types, exceptions and small helpers that the whole package shares."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

LEVEL = 0.05  # of every verdict


class UntestableError(ValueError):
    """The data or the model cannot be tested; the message names the cause."""


class CautionWarning(UserWarning):
    """The test ran, but its answer may mislead; the message gives the remedy."""


class NoNeighboursError(UntestableError):
    """No two rows lie within a bandwidth of each other, so the statistic is 0/0."""


def whole_number(name: str, value: object, least: int, most: float = np.inf) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise UntestableError(f"{name} is {value:,}; the limit is {most:,}.")
    return int(value)


def unit_columns(directions: Array) -> Array:
    """Scale each column to length one, with its largest entry positive."""
    largest = directions[np.abs(directions).argmax(axis=0), range(directions.shape[1])]
    scaled = directions / largest
    return scaled / np.linalg.norm(scaled, axis=0)
