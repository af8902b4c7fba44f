"""The formula to try after a rejection.

The strongest variable or pair in the evidence proposes a few changes. Each is fitted, and only
one that the test would accept is offered. A change adds coefficients, or turns a plain variable
into its logarithm, so advice cannot repeat.
"""

import re
from collections.abc import Iterable

import numpy as np
import patsy

from rdream._base import LEVEL, Array
from rdream._calibrated.magnitude import best_step, measure
from rdream._calibrated.procedure import Run
from rdream._calibrated.regression import TINY
from rdream._inputs.checks import least_rows
from rdream._inputs.variables import Variable
from rdream._report.terms import Formula, Term

STEP = 4  # terms, or degrees of freedom of a spline, in one round: enough for a wave or two
SPANNED = 1e-5  # a smaller singular value comes too near to what is refused as collinear
PENALTY = 4.0  # so that a coefficient must be about significant at 5% to be worth adding
SOUGHT = 4.0  # times log(n), twice what the best of n cuts gains in noise; real jumps are rare

Change = tuple[float, str]  # the criterion, and the formula


def suggest(run: Run, text: str, complete: bool) -> str | None:
    """The best change, or None if there is no room. `complete` says that no row was dropped.

    A variable or pair that the evidence clears is used only if it is the strongest.
    """
    search, evidence = _Search(run, text, complete), run.evidence
    variables = {variable.name: variable for variable in search.formula.sample.variables}
    terms = [run.features.terms[position].variables for position in evidence.terms]
    ranked = [row for row in np.argsort(-evidence.logs, kind="stable") if terms[row]]
    for row in ranked[: max(1, (evidence.adjusted_pvalues()[ranked] <= LEVEL).sum())]:
        own = [variables[run.features.variables[j].name] for j in terms[row]]
        if all(map(search.formula.can_name, own)):
            found = search.added(search.formula.products(*own)) if own[1:] else search.bent(*own)
            if found:
                return search.formula.respelled(min(found)[1])
    return None


class _Search:
    """Fits changes to the test's own linear regression, with weights that fade the outliers."""

    def __init__(self, run: Run, text: str, complete: bool) -> None:
        self.run, self.complete, fit = run, complete, run.fit
        self.rows = rows = np.flatnonzero(fit.used)[measure(run).rows]
        self.formula, self.design = Formula(text, run.sample.take(rows)), run.sample.design[rows]
        self.roots = fit.roots[rows] * np.sqrt(measure(run).weights)
        self.y = (self.design @ fit.reported.params + (fit.standard / fit.roots)[rows]) * self.roots
        self.score, self.rank = self.judge(self.design)

    def judge(self, design: Array) -> tuple[float, int]:
        """The criterion n log(RSS) + 4k, and the rank k, of a design (n, m) and a constant.

        The criterion is infinite if the rows, or the distinct rows, are too few to test it.
        """
        n = len(design)
        X = np.c_[np.ones(n), design - design[0]] * self.roots[:, None]
        X /= np.linalg.norm(X, axis=0) + TINY
        slopes, _, k, _ = np.linalg.lstsq(X, self.y, SPANNED)
        if len(self.run.sample.y) < least_rows(k) or len(np.unique(design, axis=0)) <= k:
            return np.inf, k
        return n * np.log(np.sum((self.y - X @ slopes) ** 2) + TINY) + PENALTY * k, k

    def bent(self, variable: Variable) -> list[Change]:
        """Curves, a jump or a spline in a number; failing those, its logarithm if that helps."""
        formula, fit, x = self.formula, self.run.fit, variable.values
        code, codes = formula.code(variable), formula.codes(variable)
        if not (curves := self.added(formula.curves(variable))):
            plain = codes == [code] and variable.label == variable.name
            if plain and self.run.sample.design[:, formula.columns(codes)].min(initial=x[0]) > 0:
                logs = self.swapped(codes, f"np.log({code})", np.log(x))
                return [change for change in logs if change[0] < self.score]
        cut = best_step(x, *(a[..., self.rows] for a in (fit.basis, fit.roots, fit.standard)))
        jumps = self.added([formula.jump(variable, cut)], luck=SOUGHT * np.log(len(x)))

        df = len(formula.columns(codes)) + STEP
        has_spline = len(codes) == 1 and bool(re.match(r"bs\(.*df=", codes[0]))
        spline = re.sub(r"df=\w+", f"df={df}", codes[0]) if has_spline else f"bs({code}, df={df})"
        # In patsy one missing x spoils all the rows of a spline. It should have two values for
        # each degree of freedom.
        suits = has_spline or (self.complete and formula.takes_spline(code))
        if suits and len(np.unique(x)) > 2 * df:
            if splines := self.swapped(codes, spline, patsy.bs(x, df=df)):
                return splines + jumps + curves[: 0 if has_spline else 2]  # powers, but no kinks
        return curves + jumps

    def added(self, terms: Iterable[Term], luck: float = 0) -> list[Change]:
        """The formula with the first of the terms that add something: one, two, and so on.

        `luck` is a further penalty for a term that was sought in the data.
        """
        text, design, rank, found = self.formula.text, self.design, self.rank, []
        for code, columns in terms:
            score, k = self.judge(wider := np.c_[design, columns])
            if k > rank and score < np.inf and f"+ {code} " not in f"{text} ":
                text, design, rank = f"{text} + {code}", wider, k
                found.append((score + luck, text))
            if len(found) == STEP:
                break
        return found

    def swapped(self, codes: list[str], new: str, columns: Array) -> list[Change]:
        """The formula with a new term in place of a variable's own, if no column is redundant."""
        design = np.c_[np.delete(self.design, self.formula.columns(codes), axis=1), columns]
        text, (score, k) = self.formula.replaced(codes, new), self.judge(design)
        return [(score, text)] if text and k >= design.shape[1] and score < np.inf else []
