"""The calibrated test: pooled evidence for many shapes of misfit, judged by sign flips.

This test is the package's own; docs/calibrated.md gives its reasons and limits.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rdream._alternatives import Alternatives, Family
from rdream._base import Array, UntestableError
from rdream._leverage import remoteness
from rdream._sample import Outcome, Sample
from rdream._scores import Scores, resistant_scores

RESAMPLES = 999
BLOCK = 2000  # rows at a time, which keeps memory flat
Rows = NDArray[np.intp]


def calibrated_test(sample: Sample, rng: np.random.Generator, resamples: int) -> Outcome:
    rows, stands_for, remote = _canonical_rows(sample)
    ordered = Sample(sample.y[rows], sample.X[rows], sample.design[rows], sample.model)
    scores, fit, aside = resistant_scores(ordered, remote)
    alternatives = Alternatives(ordered.X[~aside], scores, rng)
    evidence = _evidence(alternatives, scores, rng, resamples)

    logs = np.vstack([weights for _, weights in evidence])
    top = logs.max(axis=0)
    pooled = top + np.log(np.exp(logs - top).sum(axis=0))  # the log Bayes factor
    if not np.isfinite(pooled).all():
        raise UntestableError("The values span too many orders of magnitude; rescale the data.")
    pvalue = float(np.mean(pooled >= pooled[0]))  # column 0 is the data: (count + 1) / (B + 1)
    misfit, direction = alternatives.locate([(kind, weights[:, 0]) for kind, weights in evidence])
    fit = replace(fit, residuals=fit.residuals[stands_for], tangent=fit.tangent[stands_for])
    copies = len(sample.y) - len(rows)
    return Outcome(pooled[0], pvalue, fit, direction, aside[stands_for], copies, misfit)


def _canonical_rows(sample: Sample) -> tuple[Rows, Rows, Array]:
    """The rows to test, in an order that depends on neither the given order nor the units.

    Also returns the position among them that stands for each given row, and their
    remoteness. If rows that share covariates mostly share the response too, they are
    copies and not independent evidence, so each counts once.
    """
    order = np.lexsort((sample.y, *sample.X.T))
    X, y = sample.X[order], sample.y[order]
    same_place = (X[1:] == X[:-1]).all(axis=1)
    repeats = same_place & (y[1:] == y[:-1])
    first = np.r_[True, ~repeats]
    places = len(y) - same_place.sum()
    if first.sum() > 1.1 * places or places < max(12, 4 * sample.design.shape[1]):
        first[:] = True
    remote = remoteness(X[first])
    y = y[first]
    again = np.lexsort((remote, y if y.mean() >= np.median(y) else -y))
    stands_for = np.empty_like(order)
    stands_for[order] = again.argsort()[first.cumsum() - 1]
    return order[first][again], stands_for, remote[again]


def _evidence(
    alternatives: Alternatives, scores: Scores, rng: np.random.Generator, resamples: int
) -> list[tuple[str, Array]]:
    """For each family, log(prior * Bayes factor): alternatives by (the data, then resamples).

    A resample flips the scores' signs, is refitted to first order, and is rescaled to the
    length of the data's scores. All that this needs are sums over rows, taken in blocks.
    """
    basis, influence, k = scores.basis, scores.influence, len(scores.basis)
    leverage = np.clip((basis * influence).sum(axis=0), 0, 0.9)
    flippable = scores.values / np.sqrt(1 - leverage)  # undo the fit's shrinkage
    variance = scores.weights**2 * (flippable @ flippable) / (scores.weights @ scores.weights)

    sums: list[Array] = []
    for start in range(0, len(variance), BLOCK):
        rows = slice(start, start + BLOCK)
        families = list(alternatives.families(rows))
        features = [family.features / scores.spread[rows] for family in families]
        flat = [f.reshape(-1, f.shape[-1]) for f in features]
        stacked = np.vstack([basis[:, rows], influence[:, rows], *flat])
        signs = _signs(rng, stacked.shape[1], resamples)
        flipped = (stacked * flippable[rows]).astype(np.float32) @ signs
        terms = [
            np.column_stack([stacked @ scores.values[rows], flipped]),
            stacked @ np.vstack([influence[:, rows], basis[:, rows] * variance[rows]]).T,
            *((f * variance[rows]) @ f.transpose(0, 2, 1) for f in features),
        ]
        sums = [total + term for total, term in zip(sums, terms, strict=True)] if sums else terms
    totals, cross, *grams = sums

    fitted, absorbed, shared = totals[:k], cross[:, :k], cross[:, k:]
    lengths = np.r_[scores.values @ scores.values, np.full(resamples, flippable @ flippable)]
    lengths += (fitted * (absorbed[k : 2 * k] @ fitted - 2 * totals[k : 2 * k])).sum(axis=0)
    totals = (totals - absorbed @ fitted) * np.sqrt(lengths[0] / lengths.clip(1e-6 * lengths[0]))

    evidence, start = [], 2 * k
    for family, gram in zip(families, grams, strict=True):
        shape = (*gram.shape[:2], -1)
        own = slice(start, start := start + shape[0] * shape[1])
        taken = absorbed[own].reshape(shape)
        half = (shared[own].reshape(shape) - taken @ shared[:k] / 2) @ taken.transpose(0, 2, 1)
        covariance = gram - half - half.transpose(0, 2, 1)  # of what the fit leaves
        logs = _log_bayes_factors(family, totals[own].reshape(shape), covariance, gram)
        evidence.append((family.kind, logs + np.log(family.prior / len(gram))))
    return evidence


def _log_bayes_factors(family: Family, sums: Array, covariance: Array, gram: Array) -> Array:
    """The likelihood ratio of normal feature sums, with and without the family's prior.

    The prior is scaled to what the fit leaves of the features. A floor stops that from
    magnifying the remains of a shape that the model already holds.
    """
    left = np.maximum(np.einsum("gii->g", covariance), 1e-3 * np.einsum("gii->g", gram))
    prior = (family.strength / (left + 1e-100))[:, None, None]
    root = np.linalg.cholesky(prior * covariance + np.eye(covariance.shape[1]))
    mixing = np.linalg.inv(root) * np.sqrt(prior)
    standard = mixing * sums if root.shape[1] == 1 else mixing @ sums
    penalty = np.log(np.einsum("gii->gi", root)).sum(axis=1, keepdims=True)
    return np.einsum("gib,gib->gb", standard, standard) / 2 - penalty


def _signs(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float32]:
    bytes_ = rng.integers(0, 256, (rows, -(-columns // 8)), dtype=np.uint8)
    return (np.unpackbits(bytes_, axis=1, count=columns).view(np.int8) * 2 - 1).astype(np.float32)
