"""What a run says beyond its p-value: where the misfit lies, and how large it is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdream._base import LEVEL, Array
from rdream._calibrated.features import INDEX, JOINT, PAIR, SINGLE, standardised
from rdream._calibrated.procedure import Run
from rdream._calibrated.regression import error_scale, fading, huber, solve
from rdream._inputs.sample import Outcome
from rdream._inputs.variables import Variable

NAMED = 1 / 3  # a variable is named if it has this share of the largest weight in a direction
MAX_TERMS = 10  # in the wider model that measures the misfit
MAX_ROWS = 20_000  # enough to measure a misfit to 0.02 error scales
RIDGES = np.logspace(-7, 1, 25)  # against shapes that are each scaled to length one
PASSES = 6


@dataclass(frozen=True)
class Place:
    """Where the evidence of misfit is strongest."""

    kind: str
    variables: tuple[Variable, ...]  # over all rows of the run's sample
    position: Array  # likewise: a line along which the misfit shows as a bend


def locate(run: Run) -> Place:
    features, used, scores = run.features, run.fit.used, run.fit.scores.values
    term = features.terms[run.evidence.terms[run.evidence.logs.argmax()]]
    everywhere = {variable.name: variable for variable in run.sample.variables}
    variables = [everywhere[variable.name] for variable in features.variables]
    named, kind = list(term.variables), term.kind
    if kind in (SINGLE, PAIR):
        lines = np.array([variables[j].values for j in named])
        lines = (lines - lines[:, used].mean(axis=1, keepdims=True)).T
        lines = lines / (lines[used].std(axis=0) + 1e-300)
        lines[:, 0] *= -1 if kind == PAIR and lines[used].prod(axis=1) @ scores < 0 else 1
        return Place(kind, tuple(variables[j] for j in named), lines.sum(axis=1))

    position = run.fit.index
    if kind == JOINT:  # the principal Hessian direction of the scores
        whitened = features.whitening @ features.columns
        values, vectors = np.linalg.eigh((whitened * scores) @ whitened.T)
        line = vectors[:, np.abs(values).argmax()] @ whitened
        position = run.sample.X @ _coefficients(run.sample.X[used], line)
    slopes = np.linalg.lstsq(features.columns.T, standardised(position[None, used])[0], 1e-6)[0]
    weights = np.sqrt(np.bincount(features.owners, slopes**2))
    named = np.flatnonzero(weights >= NAMED * weights.max(initial=0)).tolist()
    if len(named) == 1 and kind == INDEX and not (only := variables[named[0]]).levels:
        return Place(SINGLE, (only,), only.values)
    return Place(kind, tuple(variables[j] for j in named), position)


def outcome(run: Run) -> Outcome:
    """The run in the terms that all tests share, with the rows as they were given."""
    fit, used = run.fit.reported, run.fit.used
    direction = _coefficients(run.sample.X[used], locate(run).position[used])
    fit = replace(fit, residuals=fit.residuals[run.stands_for])
    return Outcome(run.evidence.statistic, run.evidence.pvalue, fit, direction[:, None])


def _coefficients(X: Array, line: Array) -> Array:
    """The combination of X's columns that comes nearest to a line, beside a constant."""
    centred = X - X.mean(axis=0)
    units = np.abs(centred).max(axis=0) + 1e-300
    found = np.linalg.lstsq(centred / units, line - line.mean())[0]
    found[np.abs(found) < 1e-9 * np.abs(found).max()] = 0
    return np.asarray(found / units if found.any() else 1 / units)


class Remainder(NamedTuple):
    size: float  # the misfit's root mean square, in error scales
    errors: Array  # what is left of the residuals, on the scale of the given weights
    rows: slice  # of the used rows, those that were looked at


def measure(run: Run) -> Remainder:
    """Add the shapes of the significant terms to the model, by robust ridge regression.

    The misfit is the fall in the residuals' mean square, each counted on its degrees of
    freedom, as in adjusted R squared.
    """
    fit, evidence = run.fit, run.evidence
    rows = slice(None, None, -(-int(fit.used.sum()) // MAX_ROWS))
    basis, roots, t = (a[..., fit.used][..., rows] for a in (fit.basis, fit.roots, fit.standard))
    count = np.clip((evidence.adjusted_pvalues() <= LEVEL).sum(), 1, MAX_TERMS)
    chosen = evidence.terms[np.argsort(-evidence.logs)[:count]]
    shapes = []
    for family in run.features.families(rows):
        for shape in family.values[np.isin(family.terms, chosen)] * (roots / roots.max()):
            left = shape - solve(basis, np.ones(len(t)), basis @ shape.T).T @ basis
            if (length := np.linalg.norm(left)) > 1e-6 * np.linalg.norm(shape):
                shapes.append(left / length)
    added, (k, n) = np.vstack(shapes or [np.zeros(len(t))]), basis.shape

    weights = huber(t) if run.sample.robust else np.ones(n)
    for _ in range(PASSES if run.sample.robust else 1):
        both = np.vstack([added, t])
        both -= solve(basis, weights, (basis * weights) @ both.T).T @ basis
        rooted = both * np.sqrt(weights)
        values, vectors = np.linalg.eigh(rooted[:-1] @ rooted[:-1].T)
        effects, total = vectors.T @ (rooted[:-1] @ rooted[-1]), rooted[-1] @ rooted[-1]
        spread = np.maximum(values, 0) + RIDGES[:, None]
        unexplained = np.maximum(total - (effects**2 / spread).sum(axis=1), 1e-12 * total)
        # The ridge with the highest restricted likelihood.
        best = np.argmin((n - k) * np.log(unexplained) + np.log(spread / RIDGES[:, None]).sum(1))
        misfit = (vectors @ (effects / spread[best])) @ both[:-1]
        errors, spent = both[-1] - misfit, (1 - (RIDGES[best] / spread[best]) ** 2).sum()
        inflate = n / max(n - k - spent, 1)
        scale = error_scale(np.abs(errors)) if run.sample.robust else np.sqrt(np.mean(errors**2))
        scale = max(scale * inflate**0.5, 1e-12)
        gain = weights @ (both[-1] ** 2 - errors**2) / weights.mean() / scale**2
        weights = fading(errors / scale)
    luck = spent + 2 * np.log(len(evidence.terms))  # what the search would find in noise
    given = 1 if run.sample.weights is None else run.sample.weights[fit.used][rows]
    return Remainder(float(np.sqrt(max(gain - luck, 0) / n)), errors / roots * given**0.5, rows)
