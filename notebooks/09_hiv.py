# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The HIV trial
#
# **Is the CD4 count at 96 weeks linear in four earlier cell counts, and does the answer survive
# artificial outliers? Do we get the paper's Table 3?**
#
# The data are from AIDS Clinical Trials Group Study 175 (Hammer et al., 1996), as distributed in
# the R package speff2trial. The response is `cd496`. The covariates are the CD4 and CD8 counts at
# baseline (`cd40`, `cd80`) and at 20 weeks (`cd420`, `cd820`).

# %% tags=["parameters"]
trial_file = ""  # by default $ACTG175, data/raw/, ../shared/data/ or a download
seed = 1
out = "build/lab"

# %%
import pandas as pd

from rdream.compendium import hiv
from rdream.compendium.figures import panels
from rdream.compendium.notebook import Notebook
from rdream.compendium.printed import printed
from rdream.compendium.trial import load_trial

book = Notebook(out, seed=seed)
trial = load_trial(trial_file)

# %% [markdown]
# ## The cohort
#
# The paper takes men with no earlier antiretroviral therapy, keeps those with a count at 96 weeks,
# and splits them into zidovudine alone (monotherapy) and the other three arms (combined).

# %%
counts = pd.Series({step: len(rows) for step, rows in hiv.cohort(trial).items()}, name="ours")
counts = counts.rename_axis("patients").to_frame().assign(printed=[746, 473, 105, 368])
book.show(counts)
book.verdict(
    "Section 6",
    "The cohort has the printed sizes.",
    (counts["ours"] == counts["printed"]).tolist(),
    f"We count {', '.join(map(str, counts['ours']))} patients.",
)

# %% [markdown]
# ## All 24 p-values
#
# Each subset is tested as it is; with its first 5% of responses replaced by 800; and with copies of
# one artificial patient added, which is the paper's Table 3. Covariates are then standardised, the
# response is centred, and the line has no intercept. Printed values are in brackets.

# %%
published = printed("hiv_pvalues").rename(columns={"pvalue": "published"})
table = hiv.pvalues(trial, ["opg", "dee"]).merge(published, validate="1:1")
book.save(table, "table3", hiv.layout(table, "pvalue"))
both = table["pvalue"].map("{:.3f}".format) + table["published"].map(" ({:.3f})".format)
book.show(hiv.layout(table.assign(both=both), "both"))

# %% [markdown]
# **DEE's exact p-values are not recovered.** Its matrix depends on how the splits at the most
# extreme responses are treated, and the paper does not say. Of the weightings and trimmings that we
# tried, none matches all twelve, so we keep the recipe that serves the simulations.

# %%
table["error"] = (table["pvalue"] - table["published"]).abs()
opg, dee = (table[table["method"] == m] for m in ("opg", "dee"))
book.verdict(
    "Table 3",
    "The OPG p-values match the printed ones.",
    (opg["error"] <= 0.001).tolist(),
    f"The largest of the 12 errors is {opg['error'].max():.4f}.",
)
book.verdict(
    "Table 3",
    "The DEE p-values match the printed ones.",
    [dee["error"].max() <= 0.001, dee["error"].mean() <= 0.055],
    f"The mean error is {dee['error'].mean():.3f}, and the largest {dee['error'].max():.3f}.",
)
rejected = [
    f"{r.method.upper()}, {r.subset}, {r.copies or ''} {r.case}: {r.pvalue:.3f} "
    f"(printed {r.published})"
    for r in table[table["pvalue"] <= 0.05].itertuples()
]
book.verdict(
    "Section 6",
    "The linear model is never rejected at 5%.",
    (table["pvalue"] > 0.05).tolist(),
    f"{len(rejected)} of 24 tests reject. {'; '.join(rejected)}",
)

# %% [markdown]
# ## What the test sees
#
# These are the residuals along OPG's first direction, with a smooth. A p-value is large when the
# smooth stays near zero.

# %%
data = dict(hiv.cases(trial))
figure, axes = panels(3, 2, sharey=True)
for column, (subset, (_, copies)) in zip(axes.T, hiv.ADDED.items(), strict=True):
    shown = (("original", 0), ("replaced", 0), ("copies", copies[-1]))
    for ax, (case, count) in zip(column, shown, strict=True):
        hiv.analyse(data[subset, case, count], "opg").plot(ax)
        ax.set_title(f"{subset}, {f'{count} ' if count else ''}{case} ({ax.get_title()})")
book.figure(figure, "hiv_diagnostics")

# %% [markdown]
# ## A second opinion
#
# The calibrated test is this package's own, and is not in the paper. It looks in more directions,
# and its model has an intercept. It counts exact copies of a row once, since they are not
# independent evidence, so the number of copies makes no difference to it. Read a p-value near 0.05
# with care: two subsets are tested, and cell counts can have skewed errors of unequal variance,
# which this test may take for misfit.

# %%
second = hiv.pvalues(trial, ["calibrated"], seed)
book.save(second, "hiv_calibrated")
book.show(hiv.layout(second, "pvalue"))

# %%
results = {
    subset: hiv.analyse(data[subset, "original", 0], "calibrated", seed) for subset in hiv.ADDED
}
figure, axes = panels(1, 2, sharey=True)
for ax, (subset, result) in zip(axes, results.items(), strict=True):
    result.plot(ax).set_title(f"{subset}, original (calibrated: p = {result.pvalue:.3g})")
book.figure(figure, "hiv_calibrated")

# %% [markdown]
# ## Answer

# %%
book.answer()
for subset, result in results.items():
    found = f"finds {result.misfit_kind} ({', '.join(result.misfit)})"
    opinion = found if result.pvalue <= 0.05 else "finds no misfit at the 5% level"
    book.say(f"In the original {subset} data the calibrated test {opinion}: p = {result.pvalue}.")
