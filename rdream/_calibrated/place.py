"""Where a run's evidence of misfit is strongest."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from rdream._base import LEVEL, Array
from rdream._calibrated.features import JOINT, PAIR, standardised
from rdream._calibrated.procedure import Run
from rdream._calibrated.regression import TINY
from rdream._inputs.sample import Outcome
from rdream._inputs.variables import Variable

NAMED = 1 / 3  # of the largest weight in a direction; less adds under a ninth as much variance
ROUNDING = 1e-9  # a number that is this much smaller than its peers is a rounded zero
CONSTANT = "a missing constant"

Found = TypeVar("Found")


class Place(NamedTuple):
    """The arrays cover all rows of the run's sample."""

    kind: str
    variables: tuple[Variable, ...]
    position: Array  # a line along which the misfit shows as a bend


def once(step: Callable[[Run], Found]) -> Callable[[Run], Found]:
    """Keep a step's answer on the run, as `cached_property` would, for all who ask."""

    @wraps(step)
    def cached(run: Run) -> Found:
        if step.__name__ not in vars(run):
            vars(run)[step.__name__] = step(run)
        return vars(run)[step.__name__]

    return cached


@once
def locate(run: Run) -> Place:
    """Name the term with the largest Bayes factor, and find a line that shows its misfit.

    With z a standardised variable and psi the scores, each of shape (n,), the line is z for
    one variable, and z1 + z2 or z1 - z2 for a pair, by the sign of sum(z1 z2 psi). For all
    variables together it is the principal Hessian direction: the leading eigenvector of
    sum(psi_i Z_i Z_i'), where Z_i of shape (p,) is a whitened row. If only a constant is missing,
    the line is what it would add to the fitted values.
    """
    if run.constant and (run.evidence.pvalue > LEVEL or run.constant_unfitted):
        return Place(CONSTANT, (), run.constant.gap / run.fit.roots)
    features, used, scores = run.features, run.fit.used, run.fit.scores.values
    order = np.argsort(-run.evidence.logs, kind="stable")
    terms = [features.terms[position] for position in run.evidence.terms[order]]
    everywhere = {variable.name: variable for variable in run.sample.variables}
    variables = [everywhere[variable.name] for variable in features.variables]

    term, position = terms[0], run.fit.index
    if term.kind == JOINT:
        whitened = features.whitening @ features.columns
        values, vectors = np.linalg.eigh((whitened * scores) @ whitened.T)
        line = vectors[:, np.abs(values).argmax()] @ whitened
        position = run.sample.X @ coefficients(run.sample.X[used], line)
    if not term.variables:
        target = standardised(position[None, used])[0]
        slopes = np.linalg.lstsq(features.columns.T, target, ROUNDING**0.5)[0]
        weights = np.sqrt(np.bincount(features.owners, slopes**2))
        named = tuple(np.flatnonzero(weights >= NAMED * weights.max(initial=0)).tolist())
        # A line that one number leads, or that factors alone make, has a plainer name, unless
        # the evidence clears that number or every pair of those factors.
        blamed = (run.evidence.adjusted_pvalues()[order] <= LEVEL) | (len(variables) == 1)
        plain = [t for t in compress(terms, blamed) if t.variables and {*t.variables} <= {*named}]
        if not plain or (len(named) > 1 and not all(variables[j].levels for j in named)):
            return Place(term.kind, tuple(variables[j] for j in named), position)
        term = plain[0]

    lines = np.column_stack([variables[j].values for j in term.variables])
    lines = (lines - lines[used].mean(axis=0)) / (lines[used].std(axis=0) + TINY)
    lines[:, 0] *= -1 if term.kind == PAIR and lines[used].prod(axis=1) @ scores < 0 else 1
    return Place(term.kind, tuple(variables[j] for j in term.variables), lines.sum(axis=1))


def outcome(run: Run) -> Outcome:
    """The run in the terms that all tests share, with the rows as they were given."""
    fit, used = run.fit.reported, run.fit.used
    direction = coefficients(run.sample.X[used], locate(run).position[used])
    fit = replace(fit, residuals=fit.residuals[run.stands_for])
    return Outcome(run.evidence.statistic, run.pvalue, fit, direction[:, None])


def coefficients(X: Array, line: Array) -> Array:
    """The b of shape (p,) that minimises |line - a - X b|, for X (n, p) and a line (n,)."""
    centred = X - X.mean(axis=0)
    units = np.abs(centred).max(axis=0) + TINY
    found = np.linalg.lstsq(centred / units, line - line.mean())[0]
    found[np.abs(found) < ROUNDING * np.abs(found).max()] = 0
    return np.asarray(found / units if found.any() else 1 / units)
