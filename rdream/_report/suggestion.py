"""The formula to try after a rejection.

The strongest variable or pair in the evidence proposes a few changes. Logarithms compete with them,
and so do the main effects that a product lacks. Each is fitted, and only one that the test would
accept is offered. A change adds coefficients, or turns plain columns into their logarithms, so
advice cannot repeat.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import patsy

from rdream._base import LEVEL, Array
from rdream._calibrated.magnitude import best_step, measure
from rdream._calibrated.procedure import Run
from rdream._calibrated.regression import TINY
from rdream._inputs.checks import least_rows
from rdream._inputs.table import Table
from rdream._inputs.variables import Variable
from rdream._models.null import Linear
from rdream._report.terms import Formula, Term

STEP = 4  # terms, or degrees of freedom of a spline, in one round: enough for a wave or two
SPANNED = 1e-5  # a smaller singular value comes too near to what is refused as collinear
PENALTY = 4.0  # so that a coefficient must be about significant at 5% to be worth adding
SOUGHT = 4.0  # times log(n), twice what the best of n cuts gains in noise; real jumps are rare
GROSS = 0.1  # a row with less weight misses by six scales, and would favour a logged response

Change = tuple[float, str]  # the criterion, and the formula
Response = tuple[Array, Array, int]  # values, the roots of their weights, and extra coefficients


def suggest(run: Run, table: Table) -> str | None:
    """The best change to the table's formula, or None if there is no room.

    A variable or pair that the evidence clears is used only if it is the strongest.
    """
    search, evidence = _Search(run, table), run.evidence
    formula = search.formula
    if run.constant:
        return formula.respelled(formula.rewritten({}, True)) if search.score < np.inf else None
    variables = {variable.name: variable for variable in formula.sample.variables}
    terms = [run.features.terms[position].variables for position in evidence.terms]
    ranked = [row for row in np.argsort(-evidence.logs, kind="stable") if terms[row]]
    blamed = [[variables[run.features.variables[j].name] for j in terms[row]] for row in ranked]
    found: list[Change] = []
    for own in blamed[: max(1, (evidence.adjusted_pvalues()[ranked] <= LEVEL).sum())]:
        if not found and all(map(formula.can_name, own)):
            found = search.added(formula.products(*own)) if own[1:] else search.bent(*own)
    found += search.margins()
    if formula.mentions and not run.fit.constantless:  # a logarithm needs a constant beside it
        found += search.logarithms([own[0] for own in blamed if not own[1:]])
    return formula.respelled(min(found)[1]) if found else None


class _Search:
    """Fits changes to the test's own linear regression, with weights that fade the outliers."""

    def __init__(self, run: Run, table: Table) -> None:
        self.run, self.complete, fit = run, not table.dropped, run.fit
        self.rows = rows = np.flatnonzero(fit.used)[measure(run).rows]
        sample = run.sample.take(rows)
        self.formula = Formula(table.formula or "", sample, table.hidden, table.times)
        self.design, weights = run.sample.design[rows], measure(run).weights
        self.fading = np.sqrt(weights * (weights > GROSS))
        y = self.design @ fit.reported.params + (fit.standard / fit.roots)[rows]
        self.plain = y, fit.roots[rows] * self.fading, 0
        self.score, self.rank = self.judge(self.design)

    def judge(self, design: Array, response: Response | None = None) -> tuple[float, int]:
        """The criterion n log(RSS) + 4k, and the rank k, of a design (n, m) and a constant.

        The criterion is infinite if the rows, or the distinct rows, are too few to test it.
        """
        n, (y, roots, extra) = len(design), response or self.plain
        X = np.c_[np.ones(n), design - design[0]] * roots[:, None]
        X /= np.linalg.norm(X, axis=0) + TINY
        slopes, _, k, _ = np.linalg.lstsq(X, y * roots, SPANNED)
        cells = np.column_stack([design, *(v.values for v in self.formula.sample.variables)])
        if len(self.run.sample.y) < least_rows(k) or len(np.unique(cells, axis=0)) <= k:
            return np.inf, k
        return n * np.log(np.sum((y * roots - X @ slopes) ** 2) + TINY) + PENALTY * (k + extra), k

    def responses(self) -> Iterator[Response]:
        """The plain response, and its logarithm with an even spread and with the fit's own.

        Times the slope y of the inverse, a residual of the logarithm is comparable with a plain
        one. For the even spread a geometric mean stands in, as in Box and Cox's method. The
        logarithm counts as a coefficient, unless it saves a trend in the spread.
        """
        yield self.plain
        sample, y, roots = self.run.sample, self.formula.sample.y, self.run.fit.roots[self.rows]
        suits = isinstance(sample.model, Linear) and sample.weights is None
        if suits and self.formula.takes_logarithm(sum(self.formula.left, []), sample.y):
            even = np.exp(np.average(np.log(y * roots), weights=self.fading**2))
            yield np.log(y), even * self.fading, int(np.ptp(roots) == 0)
            yield np.log(y), y * roots * self.fading, 1

    def logarithms(self, numbers: list[Variable]) -> Iterator[Change]:
        """For each form of the response, the logarithms of some of these variables.

        The search starts from none for the plain response, and from all for its logarithm, which
        is a power law. A variable then changes if that gains as much as a coefficient costs.
        """
        formula = self.formula
        whole = {v.name: v.values for v in self.run.sample.variables}
        plain = [v for v in numbers if formula.takes_logarithm(formula.codes(v), whole[v.name])]
        values = {formula.codes(v)[0]: v.values for v in plain}
        spelled = {formula.codes(v)[0]: formula.code(v) for v in plain}

        def score(codes: set[str], response: Response) -> float:
            design = self.design.copy()
            for code in sorted(codes & {*values}):
                design[:, formula.uses(code)] *= (np.log(values[code]) / values[code])[:, None]
            return self.judge(design, response)[0]

        for response in self.responses():
            chosen = set() if response is self.plain else {*values, *formula.left[0]}
            best = score(chosen, response)
            for code in list(values)[:STEP]:
                if (trial := score(chosen ^ {code}, response)) < best - PENALTY:
                    best, chosen = trial, chosen ^ {code}
            if best < self.score - PENALTY:
                logs = {code: f"np.log({spelled.get(code, code)})" for code in chosen}
                yield best, formula.rewritten(logs)

    def bent(self, variable: Variable) -> list[Change]:
        """Curves, a jump or a spline in a number."""
        formula, fit, x = self.formula, self.run.fit, variable.values
        code, codes = formula.code(variable), formula.codes(variable)
        curves = self.added(formula.curves(variable))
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

    def margins(self) -> list[Change]:
        """The main effects that the products lack, best first, and then their pairs."""

        def score(term: Term) -> float:
            return self.judge(np.c_[self.design, term[1]])[0]

        terms = [term for j in (1, 2) for term in sorted(self.formula.margins(j), key=score)]
        return [change for change in self.added(terms, most=len(terms)) if change[0] < self.score]

    def added(self, terms: Iterable[Term], luck: float = 0, most: int = STEP) -> list[Change]:
        """The formula with the first of the terms that add something: one, two, and so on.

        `luck` is a further penalty for a term that was sought in the data.
        """
        text, design, rank, found = self.formula.text, self.design, self.rank, []
        for code, columns in terms:
            score, k = self.judge(wider := np.c_[design, columns])
            if k > rank and score < np.inf and f"+ {code} " not in f"{text} ":
                text, design, rank = f"{text} + {code}", wider, k
                found.append((score + luck, text))
            if len(found) == most:
                break
        return found

    def swapped(self, codes: list[str], new: str, columns: Array) -> list[Change]:
        """The formula with a new term in place of a variable's own, if no column is redundant."""
        design = np.c_[np.delete(self.design, self.formula.columns(codes), axis=1), columns]
        text, (score, k) = self.formula.replaced(codes, new), self.judge(design)
        return [(score, text)] if text and k >= design.shape[1] and score < np.inf else []
