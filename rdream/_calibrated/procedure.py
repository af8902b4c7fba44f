"""Steps 1 to 6 from end to end: one reading of the data. docs/calibrated.md has the formulas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdream._base import LEVEL, Mask, Rows
from rdream._calibrated.constant import Constant, missing_constant, needs_weights
from rdream._calibrated.evidence import Evidence, weigh
from rdream._calibrated.features import Features
from rdream._calibrated.flips import Sums
from rdream._calibrated.order import canonical, design_points
from rdream._calibrated.remote import EDGE, Remote, remote_rows
from rdream._calibrated.scores import NullFit, fit_null
from rdream._inputs.sample import Sample
from rdream._models.null import Linear

RESAMPLES = 999  # a p-value near 0.05 then has a Monte Carlo error of 0.007
MISSED = 3.5  # local error scales; one normal error in 2,000 is larger
HARMLESS = 2.5  # far enough below that to allow for the change of scale in a refit
FEW_ROWS = 8  # for each variable; with fewer, the fit itself makes the scores' variances unequal
SPARE_ROWS = 5  # beyond the coefficients, for a fit that is to judge the remote rows


@dataclass(frozen=True)
class Run:
    """One test. Its features and evidence are those of the rows that its fit used."""

    sample: Sample  # in canonical order, without copies
    stands_for: Rows  # for each row as given, its position in `sample`
    remote: Remote
    seed: int
    fit: NullFit
    features: Features
    evidence: Evidence
    constant: Constant | None = None  # the one that the model is found to lack, if any
    by_weights: "Run | None" = None  # the same test with a constant that only the weights show

    @property
    def pvalue(self) -> float:
        """That of the shapes, or of a missing constant if that is less."""
        return min(self.evidence.pvalue, self.constant.pvalue if self.constant else 1)

    @property
    def constant_unfitted(self) -> bool:
        """Whether a constant is missing, but no fit of the model with one gives its size."""
        return bool(self.constant and not self.constant.fit)

    @cached_property
    def points(self) -> Rows:
        """A code for each row (n,) that its replicates share. Finding them calls a user's curve."""
        return design_points(self.sample, by_extras=False)

    def again(self, used: Mask, robust: bool = True, shapes_only: bool = False) -> "Run":
        """The same test with the same seed, on other rows (n,) or of the mean."""
        if robust == self.sample.robust and (used == self.fit.used).all():
            return self
        sample = replace(self.sample, robust=robust)
        fit = fit_null(sample, used)
        found = _search(sample, fit, self.seed, self.evidence.resamples)
        run = Run(sample, self.stands_for, self.remote, self.seed, fit, *found)
        return run if shapes_only else _with_constant_judged(run)


def calibrated_test(
    given: Sample, rng: np.random.Generator, resamples: int = RESAMPLES, screen: bool = True
) -> Run:
    """The main reading of the data. Without `screen`, no row counts as remote."""
    sample, stands_for = canonical(given)
    numbers = [v.values for v in sample.variables if screen and not v.levels]
    fewest = len(sample.parameters) + SPARE_ROWS
    remote = remote_rows(np.reshape(numbers, (-1, len(sample.y))).T, fewest)
    fit, seed = _screened_fit(sample, remote), int(rng.integers(2**62))
    found = _search(sample, fit, seed, resamples)
    return _with_constant_judged(Run(sample, stands_for, remote, seed, fit, *found))


def _with_constant_judged(run: Run) -> Run:
    """If a constant is missing, the run of the model that has it, fitted and searched in full."""
    sample, resamples, bent = run.sample, run.evidence.resamples, run.evidence.pvalue <= LEVEL
    found = run.fit.constantless and missing_constant(sample, run.fit, resamples, bent)
    if not found:
        return run
    lacking = replace(run, constant=found)
    if found.fit and found.fit is not run.fit:
        features, evidence = _search(sample, found.fit, run.seed, resamples)
        lacking = replace(lacking, fit=found.fit, features=features, evidence=evidence)
    if needs_weights(sample, run.fit.used, found, resamples):
        return replace(run, by_weights=lacking)
    return lacking


def _screened_fit(sample: Sample, remote: Remote) -> NullFit:
    """The fit without those remote rows that a fit to the other rows clearly misses."""
    rows = remote.rows & sample.robust
    if not rows.any():
        return fit_null(sample, ~rows)
    if isinstance(sample.model, Linear) and remote.radii.max() < EDGE:
        # Most large samples have a remote row by chance, and this spares them a second fit. Leaving
        # out rows with residuals t and leverages h makes no miss above |t| / sqrt(1 - sum(h)).
        fit = fit_null(sample, np.ones_like(rows))
        if (fit.standard[rows] ** 2).sum() < HARMLESS**2 * (1 - (fit.basis[:, rows] ** 2).sum()):
            return fit
    pilot = fit_null(sample, ~rows)
    aside = rows & (pilot.misses() > MISSED)
    return pilot if (aside == rows).all() else fit_null(sample, ~aside)


def _search(sample: Sample, fit: NullFit, seed: int, resamples: int) -> tuple[Features, Evidence]:
    """Steps 4 to 6, on the rows that the fit used."""
    variables = [variable.take(fit.used) for variable in sample.variables]
    features = Features(variables, fit.index[fit.used], fit.index_error)
    groups = None if sample.groups is None else sample.groups[fit.used]
    crowded = fit.used.sum() < FEW_ROWS * len(features.variables)
    equalise = groups is not None or not sample.robust or bool(crowded)
    return features, weigh(Sums(features, fit, groups), seed, resamples, equalise)
