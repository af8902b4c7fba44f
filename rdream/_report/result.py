"""What `lack_of_fit` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdream._base import LEVEL, Array, Mask, unit_columns
from rdream._calibrated.diagnosis import Place, locate, measure
from rdream._calibrated.procedure import MISSED, Run
from rdream._calibrated.readings import Verdict
from rdream._inputs.sample import Outcome, Sample
from rdream._inputs.table import Table
from rdream._models.curves import REPEATED_SCALE, Nonlinear, SingleIndex
from rdream._models.fit import NORMAL_MAD
from rdream._models.null import Model
from rdream._report.cautions import cautions
from rdream._report.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class LackOfFitResult:
    """The outcome of a lack-of-fit test.

    Attributes
    ----------
    statistic : float
        The paper's S_n, or for the calibrated test a log Bayes factor.
    pvalue : float
        A small p-value is evidence against the model.
    pvalue_all_rows : float
        The p-value with no row set aside. It equals `pvalue` if none was.
    method : str
        The test that was run.
    model : Linear, SingleIndex or Nonlinear
        The null model.
    nobs : int
        The number of rows used.
    dropped : int
        The number of rows left out for missing values.
    params : ndarray or Series
        The null fit's coefficients, an added intercept first; a Series if the input had labels
        or the model is `Nonlinear`.
    residuals : ndarray or Series
        The response less the null fit.
    converged : bool
        Whether the null fit met its tolerance.
    response : str
        The name of the response.
    covariates : tuple of str
        The names of the covariates, without a constant.
    directions : ndarray of shape (p, dimension)
        Unit columns, a row for each of `covariates`, in the caller's units. For a published
        test, where its kernel looked. For the calibrated test, where the misfit is clearest.
    dimension : int
        The number of directions.
    outliers : Index
        The labels, or positions from 0, of rows more than 3.5 error scales from the fit;
        the calibrated test uses the local scale. Empty for a test that is not robust.
    set_aside : Index
        The rows, all among `outliers`, that the calibrated test left out as bad leverage points.
    copies : int
        Repeats of a row that the calibrated test did not count again.
    misfit : tuple of str
        The variables with most evidence of misfit, from the calibrated test. See `evidence`.
    misfit_kind : str
        The shape of that misfit, in words.
    resamples : int
        The number behind a calibrated p-value; 0 for the other methods.
    cautions : tuple of str
        Reasons to doubt the answer, each with its remedy. They are also raised as warnings.
    """

    statistic: float
    pvalue: float
    method: str
    model: Model
    nobs: int
    dropped: int
    params: Any
    residuals: Any
    converged: bool
    response: str
    covariates: tuple[str, ...]
    directions: Array
    dimension: int
    outliers: pd.Index
    set_aside: pd.Index
    copies: int
    misfit: tuple[str, ...]
    misfit_kind: str
    resamples: int
    pvalue_all_rows: float = field(kw_only=True)
    cautions: tuple[str, ...] = field(kw_only=True)
    _title: str = field(kw_only=True)
    _sample: Sample = field(kw_only=True)
    _aliased: tuple[str, ...] = field(kw_only=True)
    _outlying: Mask = field(kw_only=True)
    _run: Run | None = field(kw_only=True)
    _place: Place | None = field(kw_only=True)  # what `plot` shows

    @property
    def verdict(self) -> str:
        """At the 5% level: "rejected", "not rejected" or "inconclusive".

        It is inconclusive if the model is rejected only when the rows set aside are counted.
        """
        if self.pvalue <= LEVEL:
            return "rejected"
        return "not rejected" if self.pvalue_all_rows > LEVEL else "inconclusive"

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """A row for each variable, each pair, the fitted index and all together, strongest first.

        ``pvalue`` is adjusted for the search over all rows, and ``share`` is the row's part
        of the total Bayes factor. The table is empty for the published tests.
        """
        table = pd.DataFrame(columns=["kind", "share", "pvalue"])
        if self._run is not None:
            found = self._run.evidence
            terms = [self._run.features.terms[position] for position in found.terms]
            shares = np.exp(found.logs - found.statistic)
            columns = [term.kind for term in terms], shares, found.adjusted_pvalues()
            table = pd.DataFrame(dict(zip(table, columns, strict=True)), [t.name for t in terms])
            unnamed = table.index != ":".join(self.misfit)  # the index may be one variable's twin
            table = table.iloc[np.lexsort((-found.logs, unnamed, table["pvalue"]))]
        return table.rename_axis("term")

    @cached_property
    def misfit_size(self) -> float | None:
        """The misfit's root mean square, in error scales; None for the published tests.

        With many rows even a harmless misfit is rejected. One of 0.2 adds 2% to the error
        of prediction, and one of 1 is as large as the noise.
        """
        return None if self._run is None else measure(self._run).size

    def summary(self) -> Summary:
        """The hypotheses, the verdict, the misfit and a next step, as text or HTML."""
        return summarise(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the residuals where the misfit is clearest, with a smooth and the outliers marked.

        The band holds 95% of the smooths that flipped signs give, so a true model's smooth
        seldom leaves it. For an interaction, one variable splits the rows into colours.
        """
        from rdream._report.plot import plot_residuals

        return plot_residuals(self, ax)

    def __repr__(self) -> str:
        return (
            f"LackOfFitResult(method={self.method!r}, statistic={self.statistic:.4g}, "
            f"pvalue={self.pvalue:.4g}, nobs={self.nobs}, dropped={self.dropped})"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def build_result(
    outcome: Outcome, verdict: Verdict | None, sample: Sample, table: Table, method: str, title: str
) -> LackOfFitResult:
    """`verdict` is the calibrated test's, and None for a published one."""
    run = verdict.run if verdict else None
    fit, place, shown, everywhere = outcome.fit, None, None, outcome.pvalue
    notes, set_aside = [*table.cautions], np.zeros(len(sample.y), dtype=bool)
    if verdict is None or run is None:
        gaps = np.abs(fit.residuals - np.median(fit.residuals))
        far = gaps > MISSED * np.median(gaps) / NORMAL_MAD
    else:
        place = shown = locate(run)
        set_aside = ~run.fit.used[run.stands_for]
        far = (run.fit.misses() > MISSED)[run.stands_for]
        notes += cautions(verdict, lambda rows: str(table.labels[rows[verdict.run.stands_for]]))
        everywhere = verdict.pvalue_all_rows
        if np.isnan(everywhere):
            notes.append(
                "The model cannot be fitted with the rows that were set aside, so pvalue_all_rows "
                "is NaN. Check those rows, and correct or remove them."
            )
    if isinstance(sample.model, SingleIndex) and sample.model._repeats_scale(
        fit.tangent, fit.params
    ):
        notes.append(f"The fitted parameters are arbitrary: {REPEATED_SCALE}")
    outlying = (far | set_aside) & sample.robust
    named = table.labelled or isinstance(sample.model, Nonlinear)
    return LackOfFitResult(
        statistic=float(outcome.statistic),
        pvalue=float(verdict.pvalue if verdict else outcome.pvalue),
        method=method,
        model=sample.model,
        nobs=len(sample.y),
        dropped=table.dropped,
        params=pd.Series(fit.params, sample.parameters) if named else fit.params,
        residuals=pd.Series(fit.residuals, table.labels) if table.labelled else fit.residuals,
        converged=bool(fit.converged),
        response=table.names[0],
        covariates=sample.covariates,
        directions=unit_columns(outcome.directions),
        dimension=outcome.directions.shape[1],
        outliers=table.labels[outlying],
        set_aside=table.labels[set_aside],
        copies=len(sample.y) - len(run.sample.y) if run else 0,
        misfit=tuple(variable.name for variable in place.variables) if place else (),
        misfit_kind=place.kind if place else "",
        resamples=run.evidence.resamples if run else 0,
        pvalue_all_rows=float(everywhere),
        cautions=tuple(notes),
        _title=title,
        _sample=sample,
        _aliased=table.aliased,
        _outlying=outlying,
        _run=run,
        _place=shown,
    )
