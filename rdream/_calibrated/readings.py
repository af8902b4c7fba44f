"""Step 7: a verdict stands only if the other ordinary readings of the data agree with it.

The main test commits to one reading: which rows are errors, and which centre is meant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdream._base import LEVEL, Mask, UntestableError
from rdream._calibrated.centre import heavily_tied, skewed_and_uneven
from rdream._calibrated.procedure import MISSED, Run
from rdream._calibrated.replicates import worst_replicates
from rdream._calibrated.suspects import suspect_rows

# The readings that can overturn a rejection.
WITHOUT_REMOTE = "without the remote rows"
MEAN_PASSES = "of the mean, in place of a robust centre"
# The readings that can overturn a pass.
ALL_ROWS = "with the rows that were set aside"
MEAN_FAILS = "of the mean, with every row at face value"
REPLICATES = "of one design point's replicates"
BY_WEIGHTS = "of the constant, with the weights at face value"

# The level for replicates. Their false alarms seldom coincide with the main test's, and clean data
# should be inconclusive less than once in fifty.
CLEAR = 0.01


class Reading(NamedTuple):
    """Another way to read the data. `rows` (n,) are those that it treats differently."""

    kind: str
    pvalue: float
    rows: Mask
    run: Run | None  # None if it is no test of shapes, or if that test could not be made


@dataclass(frozen=True)
class Verdict:
    """The main reading, and the others as far as they are asked for."""

    run: Run

    @property
    def remote(self) -> Mask:
        return self.run.remote.rows

    @property
    def pvalue(self) -> float:
        """The main reading's, unless another overturns its rejection; then that one's.

        So it is at most `LEVEL` exactly when the verdict is "rejected".
        """
        own = self.run.pvalue
        return self.dissent.pvalue if own <= LEVEL and self.dissent else own

    @property
    def passes(self) -> bool:
        """Whether no reading rejects the model."""
        return self.run.pvalue > LEVEL and not self.dissent

    @property
    def pvalue_all_rows(self) -> float:
        """The main test's with no row set aside, or NaN if the model cannot be fitted so."""
        return self.pvalue if self.run.fit.used.all() else self._all_rows.pvalue

    @cached_property
    def dissent(self) -> Reading | None:
        """The first reading that disagrees. A test of the mean has only one reading."""
        if not self.run.sample.robust:
            return None
        rejected = self.run.pvalue <= LEVEL
        return next(self._against_rejection() if rejected else self._against_pass(), None)

    def _against_rejection(self) -> Iterator[Reading]:
        """A reading that cannot be tested does not confirm a rejection, so its p-value is one."""
        run = self.run
        if (suspects := suspect_rows(run)).any():
            reading = self._read(WITHOUT_REMOTE, suspects, ~suspects, robust=True, failing=1)
            if reading.pvalue > LEVEL:
                yield reading
        if heavily_tied(run) or skewed_and_uneven(run):
            none = np.zeros_like(suspects)
            reading = self._read(MEAN_PASSES, none, run.fit.used, robust=False, failing=1)
            if reading.pvalue > LEVEL:
                yield reading

    def _against_pass(self) -> Iterator[Reading]:
        if self._all_rows.pvalue <= LEVEL:
            yield self._all_rows
        if (other := self.run.by_weights) and other.constant:
            yield Reading(BY_WEIGHTS, other.constant.pvalue, other.constant.rows, other)
        pvalue, rows = worst_replicates(self.run)
        if pvalue <= CLEAR:
            yield Reading(REPLICATES, pvalue, rows, None)
        if (outlying := self.run.fit.misses() > MISSED).any():
            reading = self._read(MEAN_FAILS, outlying, np.ones_like(outlying), robust=False)
            if reading.pvalue <= LEVEL:
                yield reading

    @cached_property
    def _all_rows(self) -> Reading:
        aside = ~self.run.fit.used
        return self._read(ALL_ROWS, aside, np.ones_like(aside), robust=True)

    def _read(
        self, kind: str, rows: Mask, used: Mask, robust: bool, failing: float = np.nan
    ) -> Reading:
        """Test the `used` rows again. `failing` is the p-value if that cannot be done."""
        try:  # outliers on one side shift the mean, but that is no misfit
            run = self.run.again(used, robust, shapes_only=kind == MEAN_FAILS)
        except UntestableError:
            return Reading(kind, failing, rows, None)
        return Reading(kind, run.pvalue, rows, run)
