"""The published tests with one inferred choice changed, to show how much it matters."""

import math

import numpy as np
from statsmodels.robust.robust_linear_model import RLM

from rdream._base import Array
from rdream._inputs.sample import Sample
from rdream._inputs.whitening import spectrum
from rdream._models.null import Linear
from rdream._published.directions import DEE_BANDWIDTH, bandwidth, ridge_ratio
from rdream._published.recipes import published_test
from rdream._published.statistic import centred_ranks, kernel_moments, size_adjustment
from rdream._published.steps import Steps

CHOICES = (
    "our recipe",
    "with an intercept",
    "Huber's loss",
    "directions mapped back",
    "textbook DEE weights",
)


def changed(y: Array, X: Array, method: str, choice: str) -> float:
    """The p-value of "opg" or "dee" under one of `CHOICES`."""
    design = np.column_stack([np.ones(len(y)), X]) if choice == "with an intercept" else X
    steps = Steps(Sample(y, X, design, Linear()))
    if choice == "Huber's loss":
        steps.ranks = centred_ranks(RLM(y, X).fit().resid)
    if choice == "textbook DEE weights" and method == "dee":
        return _weighted_dee(steps)
    return published_test(steps, method, map_back=choice == "directions mapped back").pvalue


def _weighted_dee(steps: Steps) -> float:
    """Each split counts by p(1 - p), where p is the share of rows below it."""
    sample = steps.sample
    n, space = len(sample.y), sample.coordinates
    below = np.arange(1, n)[:, None]
    gaps = space.whitened[sample.y.argsort()].cumsum(axis=0)[:-1] / np.sqrt(below * (n - below))
    values, vectors = spectrum(gaps.T @ gaps / n)
    q = ridge_ratio(values, n, DEE_BANDWIDTH)
    h = bandwidth(DEE_BANDWIDTH, n, q)
    v, variance = kernel_moments(steps.ranks, space.standardised @ vectors[:, :q], h, True)
    return math.erfc(abs(size_adjustment(n) * n * v) * math.sqrt(h / variance / 2))
