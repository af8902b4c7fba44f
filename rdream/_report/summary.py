"""A result in words, as plain text and as HTML."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdream._base import LEVEL, Mask
from rdream._calibrated import readings
from rdream._calibrated.features import INDEX, PAIR, SINGLE
from rdream._calibrated.magnitude import measure
from rdream._calibrated.place import locate
from rdream._calibrated.procedure import MISSED, Run
from rdream._models.curves import CurveModel, Nonlinear, SingleIndex
from rdream._models.glm import Generalised
from rdream._report.findings import Findings

SLIGHT = 0.2  # error scales of misfit, which add 2% to the error of prediction
FEW_VALUES = 6  # a spline with five degrees of freedom would match the means at so many values
LISTED = 12  # names or rows, which fill about a line

# For each reading that can disagree: how it does, and what would settle it.
DISSENT = {
    readings.WITHOUT_REMOTE: (
        "The model is rejected, but not without these remote or nearly remote rows ({p}): {rows}.",
        "Check the covariates of those rows at their source. If they are errors, correct or "
        'remove them. If they are sound, the model fails there: pass leverage="trust".',
    ),
    readings.MEAN_PASSES: (
        "The model is rejected for a robust centre of all the rows, but not for their mean ({p}). "
        "The two differ, since the response is tied or its errors are skewed and uneven.",
        "Choose the centre that you want to model. For the mean, pass robust=False or a fitted "
        "GLM. A transformation of the response may bring the two together.",
    ),
    readings.ALL_ROWS: (
        "The model passes, but is rejected ({p}) if these remote rows count: {rows}.",
        "Check those rows at their source. If they are errors, the model stands for the rest. "
        'If they are sound, it fails there: pass leverage="trust" and look at plot().',
    ),
    readings.MEAN_FAILS: (
        "The model passes, but the test of the mean rejects it ({p}). That test takes these "
        "outlying rows at face value: {rows}.",
        "Check the responses of those rows at their source. If they are errors, the model stands "
        "for the rest. If they are sound, it fails there: pass robust=False and look at plot().",
    ),
    readings.REPLICATES: (
        "The model passes, but all the replicates at a design point miss it on one side: {rows}.",
        "Check that design point, or measure it again. If the replicates share a fault, the model "
        "stands for the rest. If they are sound, it fails there.",
    ),
}


class Summary(str):
    """Text that a notebook shows as a table."""

    _html: str

    def as_html(self) -> str:
        return self._html

    def _repr_html_(self) -> str:
        return self._html

    def __repr__(self) -> str:
        return str(self)


def summarise(result: Findings) -> Summary:
    title, rows = f"Lack of fit: {result._title}", list(_rows(result))
    wrap = textwrap.TextWrapper(88, " " * 17, " " * 17, break_on_hyphens=False)
    lines = [  # a formula stays on one line, so that it can be copied
        f"{label:<17}" + (text if label == "Suggestion" else wrap.fill(text).lstrip())
        for label, text in rows
    ]
    summary = Summary("\n".join([title, "-" * len(title), *lines]))
    cell = 'style="text-align:left;vertical-align:top"'
    body = "".join(
        f"<tr><th {cell}>{label}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    summary._html = (  # the classes stop MathJax from reading a "$" in a name as a formula
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{html.escape(title)}</caption>{body}</table>"
    )
    return summary


def _rows(result: Findings) -> Iterator[tuple[str, str]]:
    yield "Null hypothesis", _hypothesis(result)
    yield "Alternative", f"{result.response} follows some other function of these covariates."
    yield "Statistic", f"{result.statistic:.3f}"
    yield "p-value", _pvalue(result)
    if len(result.set_aside):
        yield "With all rows", f"p = {result.pvalue_all_rows:.3g}"
    yield from _verdict(result)
    yield "Rows", _counts(result)
    if result._table.aliased:
        yield "Left out", f"Empty or redundant columns: {_some(result._table.aliased)}."
    if not result._sample.robust:
        yield "Outlying rows", "Not sought: this form of test does not resist outliers."
        if (verdict := result._verdict) and verdict.remote.any():
            rows = name_rows(result._table.labels, verdict.remote[verdict.run.stands_for])
            yield "Remote rows", f"Far out in the covariates, and counted in full: {rows}."
    else:
        count, rows = len(result.outliers), _some(result.outliers.tolist())
        yield "Outlying rows", f"{count}, with limited influence: {rows}." if count else "None."
    if count := len(result.set_aside):
        aside = (
            f"{count} of them, far out in the covariates too: {_some(result.set_aside.tolist())}"
        )
        yield "Set aside", f"{aside}. The test does not vouch for the model there."
    for caution in result.cautions:
        yield "Caution", caution
    if not result.converged:
        yield "Warning", "The null fit stopped at its step limit before it converged."


def _hypothesis(result: Findings) -> str:
    model, shape = result.model, "linear in"
    if isinstance(model, SingleIndex):
        shape = "the given link of an index of"
    elif isinstance(model, Nonlinear):
        shape = "the given curve in"
    elif isinstance(model, Generalised):
        shape = f"that of a GLM ({model}) in"
    subject = result.response if result._sample.robust else f"The mean of {result.response}"
    free = ", up to a constant" if result.resamples and result._sample.robust else ""
    return f"{subject} is {shape} {_some(result.covariates)}{free}."


def _verdict(result: Findings) -> Iterator[tuple[str, str]]:
    run, rejected = result._run, result.verdict == "rejected"
    if run and (other := result._dissent):
        how, remedy = DISSENT[other.kind]
        rows = name_rows(result._table.labels, other.rows[run.stands_for])
        p = f"p = {other.pvalue:.3g}" if other.run else "which cannot be tested"
        yield "Verdict", "Inconclusive. " + how.format(p=p, rows=rows)
        yield "Misfit magnitude", f"{_magnitude(result, run)} That is by the reading that rejects."
        yield "Next step", remedy
        return
    verdict = "The model is rejected" if rejected else "No evidence of misfit"
    yield "Verdict", f"{verdict} at the {LEVEL:.0%} level."
    if run is None:
        yield "Kernel", f"On {result.dimension} direction(s); this test does not locate misfit."
        return
    lead = "Clearest as" if rejected else "Not significant; the nearest thing is"
    where = (": " if result.misfit_kind in (SINGLE, PAIR) else ", led by ") + _some(result.misfit)
    pvalue = result.evidence["pvalue"][result.evidence["kind"] == result.misfit_kind].min()
    yield "Misfit", f"{lead} {result.misfit_kind}{where} (adjusted p = {pvalue:.3g})."
    if rejected or np.isnan(measure(run).size):
        yield "Misfit magnitude", _magnitude(result, run)
    if not rejected:
        yield "Next step", "None is called for. The band in plot() shows what could be missed."
        return
    yield "Next step", f"Look at plot(). {_advice(result, run)}"
    if result.suggestion:
        yield "Suggestion", result.suggestion


def _magnitude(result: Findings, run: Run) -> str:
    """A misfit is slight only if it would be so even were every outlying row a part of it."""
    if (size := result.misfit_size) is None or np.isnan(size):
        return "It cannot be estimated, since a wider model leaves too little noise to compare."
    misses = run.fit.misses()
    most = np.sqrt(size**2 + np.mean((misses * (misses > MISSED)) ** 2))
    text = f"About {size:.2f} error scales (root mean square)."
    # A GLM's errors are large by nature, so even an important misfit is small beside them.
    if size >= SLIGHT or result._dissent or isinstance(result.model, Generalised):
        return text
    if most >= SLIGHT:
        return f"{text} The outlying rows may hold more."
    return f"{text} That is slight, and may not matter for your purpose."


def _advice(result: Findings, run: Run) -> str:
    """In words. A rejection along the index may also be the fault of the response's scale."""
    kind, variables, _ = locate(run)
    names, glm = _some(result.misfit), isinstance(result.model, Generalised)
    if isinstance(result.model, CurveModel):
        return f"Try a curve with more freedom in {names}."
    alone = kind == SINGLE and sum(not v.levels for v in run.sample.variables) == 1
    other = "Another link may do instead." if glm and (alone or kind == INDEX) else ""
    if kind == INDEX and not glm:
        other = "A transformation of the response may do instead."
    if result.suggestion:
        step = "Then test the formula below."
    elif kind == PAIR:
        step = f"Let {' and '.join(result.misfit)} interact, more freely if they already do."
    elif kind != SINGLE:
        how = "interact" if all(v.levels for v in variables) else "interact and bend"
        step = f"Let the covariates that lead the misfit ({names}) {how}."
    elif (count := len(np.unique(variables[0].values))) <= FEW_VALUES:
        step = f"Since {names} has only {count} values, transform it or make it a factor."
    else:
        step = f"Give {names} more freedom than it has, by a transformation or a curve."
    if result._table.formula and not result.suggestion:
        step += " No such formula was found that these rows and distinct values could test."
    return f"{step} {other}".strip()


def _counts(result: Findings) -> str:
    text, sample = f"{result.nobs} used", result._sample
    if sample.groups is not None:
        text += f", in {sample.groups.max() + 1} clusters"
    if sample.weights is not None:
        text += ", with weights"
    if result.dropped:
        text += f"; {result.dropped} dropped for missing values"
    if result.copies:
        text += f"; {result.copies} exact copies of other rows were not counted again"
    return text + "."


def _pvalue(result: Findings) -> str:
    p, count = result.pvalue, result.resamples
    if not count:
        return f"{p:.3g} (chi-square approximation, two-sided)"
    resolution = f"{count} resamples, resolution {1 / (count + 1):.2g}"
    if round(p * (count + 1)) == 1:
        return f"{p:.3g} (the smallest possible; {resolution})"
    return f"{p:.3g} ({resolution}, Monte Carlo error {math.sqrt(p * (1 - p) / count):.2g})"


def name_rows(labels: pd.Index, rows: Mask) -> str:
    return _some(labels[rows].unique().tolist())


def _some(items: Sequence[Any]) -> str:
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more
