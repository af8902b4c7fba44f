"""The calibrated test from end to end. docs/calibrated.md has the steps' formulas."""

from dataclasses import dataclass, replace

import numpy as np

from rdream._base import Mask, Rows
from rdream._calibrated.features import Features
from rdream._calibrated.flips import Evidence, weigh
from rdream._calibrated.remote import remote_rows
from rdream._calibrated.scores import NullFit, fit_null
from rdream._inputs.sample import Sample
from rdream._inputs.variables import infer_variables
from rdream._models.glm import Generalised

RESAMPLES = 999
MISSED = 3.5  # local error scales; one normal error in 2,000 is larger
FEW_ROWS = 8  # for each variable; with fewer, the fit itself makes the scores' variances unequal
SPARE_ROWS = 5  # beyond the coefficients, for a fit that is to judge the remote rows


@dataclass(frozen=True)
class Run:
    """One test. Its features and evidence are those of the rows that its fit used."""

    sample: Sample  # in canonical order, without copies
    stands_for: Rows  # for each row as given, its position in `sample`
    seed: int
    fit: NullFit
    features: Features
    evidence: Evidence
    remote: Mask

    def on_rows(self, used: Mask, anew: bool = False) -> "Run":
        if (self.fit.used == used).all() and not anew:
            return self
        fit, flips = fit_null(self.sample, used), self.evidence.logs.shape[1] - 1
        return _run(self.sample, self.stands_for, self.seed, fit, flips, self.remote)


def calibrated_test(
    given: Sample, rng: np.random.Generator, resamples: int = RESAMPLES, screen: bool = True
) -> Run:
    sample, stands_for = canonical(given)
    n = len(sample.y)
    numbers = [v.values for v in sample.variables if not v.levels]
    remote = remote_rows(np.reshape(numbers, (-1, n)).T)
    fit = screened_fit(sample, remote & screen & sample.robust)
    return _run(sample, stands_for, int(rng.integers(2**62)), fit, resamples, remote)


def _run(
    sample: Sample, stands_for: Rows, seed: int, fit: NullFit, resamples: int, remote: Mask
) -> Run:
    variables = [variable.take(fit.used) for variable in sample.variables]
    features = Features(variables, fit.index[fit.used], fit.index_error)
    groups = None if sample.groups is None else sample.groups[fit.used]
    crowded = fit.used.sum() < FEW_ROWS * len(features.variables)
    equalise = groups is not None or not sample.robust or bool(crowded)
    evidence = weigh(features, fit, groups, seed, resamples, equalise)
    return Run(sample, stands_for, seed, fit, features, evidence, remote)


def screened_fit(sample: Sample, remote: Mask) -> NullFit:
    """The fit without the rows that are remote, and that a fit to the others misses."""
    if not remote.any() or (~remote).sum() < len(sample.parameters) + SPARE_ROWS:
        return fit_null(sample, np.ones_like(remote))
    pilot = fit_null(sample, ~remote)
    aside = remote & (pilot.misses() > MISSED)
    if (aside == remote).all():
        return pilot
    fit = fit_null(sample, ~aside)
    if not aside.any():
        return fit
    # The remote rows have lost their large errors, which shifts their mean score if errors
    # are skewed. The other rows show by how much.
    (scores,), spared, near = fit.scores, remote[~aside], (fit.misses() <= MISSED)[~aside]
    shift = scores.values[~spared & near].mean() - scores.values[~spared].mean()
    return replace(fit, scores=[scores._replace(values=scores.values - shift * spared)])


def canonical(sample: Sample) -> tuple[Sample, Rows]:
    """The rows to test, in an order that depends on neither the given order nor the units.

    Also returns the position among them that stands for each given row. If rows that
    share covariates mostly share the response too, they are copies and not independent
    evidence, so each counts once.
    """
    if not sample.variables:
        sample = replace(sample, variables=infer_variables(sample.X, sample.covariates))
    extra = (v for v in (sample.weights, sample.offset, sample.groups) if v is not None)
    places = np.array([*(variable.values for variable in sample.variables), *extra])
    order = np.lexsort((sample.y, *places))
    same_place = (np.diff(places[:, order]) == 0).all(axis=0)
    first = np.r_[True, ~same_place | (np.diff(sample.y[order]) != 0)]
    distinct = len(order) - same_place.sum()
    replicated = first.sum() > 1.1 * distinct or distinct < max(12, 4 * len(sample.parameters))
    discrete = not sample.robust and 2 * len(np.unique(sample.y)) < distinct
    if replicated or discrete or isinstance(sample.model, Generalised):
        first[:] = True
    rows = order[first]

    # By the response, turned so that its long tail is on top, then by a linear fit to it.
    y = sample.y[rows]
    centred = (y - y.mean()) / np.ptp(y)
    keys = [centred * (-1 if (centred**3).sum() < 0 else 1)]
    if len(np.unique(y)) < len(y):
        X = sample.X[rows] - sample.X[rows].mean(axis=0)
        X /= np.abs(X).max(axis=0)
        keys.insert(0, (X @ np.linalg.lstsq(X, keys[0])[0]).round(9))
    again = np.lexsort(keys)
    if sample.groups is not None:  # clusters stand together, in order of first appearance
        _, seen, codes = np.unique(
            sample.groups[rows][again], return_index=True, return_inverse=True
        )
        again = again[seen[codes].argsort(kind="stable")]
    stands_for = np.empty_like(order)
    stands_for[order] = again.argsort()[first.cumsum() - 1]
    return sample.take(rows[again]), stands_for
