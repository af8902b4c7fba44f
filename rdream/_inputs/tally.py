"""Whole weights on a 0/1 response: counts of people, as in a tally, or a survey's weights."""

from typing import Any

import numpy as np
import pandas as pd

from rdream._base import Array

# Patterns with both outcomes that mark a tally, as a number or as a share of all patterns. Two rows
# of a survey differ in outcome half the time at most, so six such pairs are seldom all that it has.
MANY_PATTERNS, MANY_SHARE = 6, 1 / 3


def are_counts(y: Array, weights: Array) -> bool:
    """Whether the response is 0 or 1, and the weights are whole and not all 0 or 1."""
    return bool(weights.max() > 1 and not (weights % 1).any() and np.isin(y, (0, 1)).all())


def is_tally(y: Array, X: Array, offset: Any) -> bool:
    """Whether the rows are plainly those of a tally.

    In a tally no pattern of covariates occurs twice with one outcome, and many occur with both.
    A full tally that is also split by variables outside the model has each pattern equally often
    with either outcome. The rows of a survey seldom do the one or the other.
    """
    zeros, ones = _outcomes(y, X, offset)
    many = np.count_nonzero(zeros * ones) >= min(MANY_PATTERNS, MANY_SHARE * len(ones))
    return bool((zeros == ones).all() or (many and np.max([zeros, ones]) == 1))


def could_be_tally(y: Array, X: Array, offset: Any) -> bool:
    """Whether they plainly are, or many patterns of the rarer outcome occur with the other too.

    That is so for a tally with a column left out, but not for people with continuous covariates.
    """
    zeros, ones = _outcomes(y, X, offset)
    rarer = min(np.count_nonzero(zeros), np.count_nonzero(ones))
    return bool(np.count_nonzero(zeros * ones) >= MANY_SHARE * rarer) or is_tally(y, X, offset)


def _outcomes(y: Array, X: Array, offset: Any) -> tuple[Any, Any]:
    """For each pattern of covariates and offset, its number of rows with y = 0 and with y = 1."""
    rows = pd.util.hash_pandas_object(pd.DataFrame(X).assign(offset=offset), index=False)
    patterns = pd.factorize(rows)[0]
    return np.bincount(patterns, y == 0), np.bincount(patterns, y == 1)
