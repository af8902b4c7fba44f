"""Step 7: a verdict stands only if other ordinary readings of the data agree with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdream._base import LEVEL, Mask, UntestableError
from rdream._calibrated.procedure import MISSED, Run

# The readings that can overturn a rejection.
WITHOUT_REMOTE = "without the remote rows"
MEAN_PASSES = "of the mean, in place of a robust centre"
# The readings that can overturn a pass.
ALL_ROWS = "with the rows that were set aside"
MEAN_FAILS = "of the mean, with every row at face value"
REPLICATES = "of one design point's replicates"


class Reading(NamedTuple):
    """Another way to read the data. `rows` are those that it treats differently."""

    kind: str
    pvalue: float
    rows: Mask
    run: Run | None


@dataclass(frozen=True)
class Verdict:
    run: Run
    screen: bool = True

    @cached_property
    def remote(self) -> Mask:
        return self.run.remote

    @cached_property
    def pvalue(self) -> float:
        own = self.run.evidence.pvalue
        return self.dissent.pvalue if own <= LEVEL and self.dissent else own

    @cached_property
    def pvalue_all_rows(self) -> float:
        try:
            return self.run.on_rows(np.ones_like(self.remote)).evidence.pvalue
        except UntestableError:
            return np.nan

    @cached_property
    def dissent(self) -> Reading | None:
        run, everyone = self.run, np.ones_like(self.remote)
        if not run.sample.robust:
            return None
        if run.evidence.pvalue <= LEVEL:
            if self.screen and self.remote.any():
                other = run.on_rows(~self.remote)
                if other.evidence.pvalue > LEVEL:
                    return Reading(WITHOUT_REMOTE, other.evidence.pvalue, self.remote, other)
            return None
        if self.pvalue_all_rows <= LEVEL:
            return Reading(ALL_ROWS, self.pvalue_all_rows, ~run.fit.used, run.on_rows(everyone))
        if (outlying := run.fit.misses() > MISSED).any():
            whole = run.on_rows(everyone)
            other = replace(whole, sample=replace(run.sample, robust=False)).on_rows(everyone, True)
            if other.evidence.pvalue <= LEVEL:
                return Reading(MEAN_FAILS, other.evidence.pvalue, outlying, other)
        return None
