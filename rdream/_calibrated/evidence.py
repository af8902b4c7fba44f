"""Steps 5 and 6: a Bayes factor for each shape of misfit, and a p-value from the flips."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdream._base import Array, Mask, Rows, UntestableError
from rdream._calibrated.features import Family
from rdream._calibrated.flips import Single, Sums
from rdream._progress import tracked

BATCH = 2000  # flips at a time, so that memory does not grow with their number
NOTHING_LEFT = 1e-12  # a shape with less of its sum of squares outside the model is dropped
TIE = 1e-4  # log Bayes factors this close are equal, but for the flips' single precision
FAINT = -60.0  # a log ratio that adds nothing to a sum, and whose exponential would be slow


@dataclass(frozen=True)
class Evidence:
    """Log Bayes factors, weighted by the prior."""

    terms: Rows  # the positions in `Features.terms` that the model leaves open
    logs: Array  # for each of those terms, in the data
    statistic: float  # for all terms together, in the data
    totals: Single  # the same in each flip
    bests: Single  # for the best term of each flip

    @property
    def resamples(self) -> int:
        return len(self.totals)

    @property
    def pvalue(self) -> float:
        """``(count + 1) / (resamples + 1)``, counting the flips that do as well as the data."""
        return (np.count_nonzero(self.totals >= self.statistic - TIE) + 1) / (self.resamples + 1)

    def adjusted_pvalues(self) -> Array:
        """For each term, the same count of the flips whose best term does as well as it does."""
        counts = self.resamples - np.sort(self.bests).searchsorted(self.logs - TIE)
        return np.asarray((counts + 1) / (self.resamples + 1))


class Forms(NamedTuple):
    """The log Bayes factor of each of a family's shapes, as ``|mixing @ U|^2 - penalty``."""

    is_open: Mask  # (shapes,): false for a shape that the model already holds
    mixing: Array  # (shapes, features, features)
    penalty: Array  # (shapes,)


def weigh(sums: Sums, seed: int, resamples: int, equalise: bool) -> Evidence:
    """The evidence in the data, and in `resamples` flips that `seed` fixes."""
    moments = sums.moments()
    squares = sums.split(np.column_stack([sums.raw, moments.flipped]))
    forms = [
        _forms(family, gram, square.sum(axis=1), equalise)
        for family, gram, square in zip(sums.families, moments.grams, squares, strict=True)
    ]
    is_open = np.concatenate([form.is_open for form in forms])
    if not is_open.any():
        raise UntestableError(
            "The design is saturated: with a constant, the model can match the mean at every "
            "value of the covariates, so it cannot lack fit."
        )
    terms = np.concatenate([family.terms for family in sums.families])
    shapes = np.flatnonzero(is_open)[terms[is_open].argsort(kind="stable")]  # in order of term
    terms, starts = np.unique(terms[shapes], return_index=True)
    priors = np.concatenate([family.priors for family in sums.families])[shapes]
    penalties = np.concatenate([form.penalty for form in forms])[shapes]
    offsets = (np.log(priors / priors.sum()) - penalties)[:, None]

    own = (_matches(forms, sums, moments.observed[:, None])[shapes] + offsets)[:, 0]
    if not np.isfinite(own).all():
        raise UntestableError("The values span too many orders of magnitude; rescale the data.")
    rng, flips = np.random.default_rng(seed), []
    for start in tracked(range(0, resamples, BATCH), "batches of flips"):
        matches = _matches(forms, sums, sums.flipped(rng, min(BATCH, resamples - start)))
        flips.append(_total_and_best(matches[shapes] + offsets.astype(np.float32), starts))
    totals, bests = np.hstack(flips)
    logs = np.logaddexp.reduceat(own, starts)
    return Evidence(terms, logs, float(np.logaddexp.reduce(logs)), totals, bests)


def _forms(family: Family, gram: Array, squares: Array, equalise: bool) -> Forms:
    """Prepare the Bayes factors of one family.

    Parameters
    ----------
    gram : ndarray of shape (shapes, features, features)
        G, the covariance of each shape's sums U under a true model.
    squares : ndarray of shape (shapes, 2)
        The raw sum of squares of its features, and the total variance of U over the flips.

    Notes
    -----
    If a shape's coefficients are normal with variance ``tau = strength / trace(G)``, then
    ``2 log BF = tau U' (I + tau G)^-1 U - log det(I + tau G)``. Clusters and unequal variances
    make some shapes' sums vary more than G says, and those would drown the others. So U is
    divided by the root of ``flipped / trace(G)`` where that exceeds one.
    """
    trace, (raw, flipped) = np.einsum("gii->g", gram), squares.T
    is_open = trace > NOTHING_LEFT * raw
    trace = np.where(is_open, trace, np.inf)
    tau = family.strength / trace
    root = np.linalg.cholesky(tau[:, None, None] * gram + np.eye(gram.shape[1]))
    inflation = np.maximum(flipped / trace, 1) if equalise else 1
    mixing = np.linalg.inv(root) * np.sqrt(tau / inflation / 2)[:, None, None]
    return Forms(is_open, mixing, np.log(np.einsum("gii->gi", root)).sum(axis=1))


def _matches(forms: list[Forms], sums: Sums, U: NDArray[np.floating]) -> NDArray[np.floating]:
    """``|mixing @ U|^2`` as (shapes, columns), for the sums U (f, columns) of all features."""
    found = []
    for form, part in zip(forms, sums.split(U), strict=True):
        mixing = form.mixing.astype(U.dtype)
        mixed = mixing * part if part.shape[1] == 1 else mixing @ part
        found.append(np.einsum("gib,gib->gb", mixed, mixed))
    return np.vstack(found)


def _total_and_best(logs: NDArray[np.floating], starts: Rows) -> NDArray[np.floating]:
    """For each flip, ``log sum exp`` over all shapes and over those of its best term: (2, flips).

    `logs` is (shapes, flips), and each term's shapes begin at one of `starts`. SciPy's
    ``logsumexp`` would be called once for each term, which adds a third to a simulation.
    """
    top = logs.max(axis=0)
    factors = np.add.reduceat(np.exp(np.maximum(logs - top, FAINT)), starts)
    return top + np.log([factors.sum(axis=0), factors.max(axis=0)])
