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
import warnings

import pandas as pd

import rdream
from rdream.compendium import Notebook
from rdream.compendium.outputs.figures import panels
from rdream.compendium.paper import hiv
from rdream.compendium.paper.printed import STATISTICS, printed
from rdream.compendium.paper.trial import load_trial

book = Notebook(out, seed=seed)
trial = load_trial(trial_file)
warnings.simplefilter("ignore", rdream.CautionWarning)  # the last section shows the cautions

# %% [markdown]
# ## The cohort
#
# The paper takes men with no earlier antiretroviral therapy, and keeps those with a count at 96
# weeks. It splits them into those on zidovudine alone (monotherapy) and those in the other three
# arms (combined).

# %%
counts = pd.Series({step: len(rows) for step, rows in hiv.cohort(trial).items()}, name="ours")
counts = counts.rename_axis("patients").to_frame().assign(printed=[746, 473, 105, 368])
book.show(counts)
book.verdict(
    "Section 6",
    "The cohort has the printed sizes.",
    (counts["ours"] == counts["printed"]).tolist(),
    f"We count {', '.join(map(str, counts['ours']))} patients.",
    "The counts are equal.",
)

# %% [markdown]
# ## All 24 p-values
#
# Each subset is tested in three ways: as it is; with its first 5% of responses replaced by 800; and
# with copies of one artificial patient added, which is the paper's Table 3. The covariates are then
# standardised, the response is centred, and the line has no intercept. Printed values are in
# brackets.

# %%
published = printed("hiv_pvalues").rename(columns={"pvalue": "published"})
table = hiv.pvalues(trial, ["opg", "dee"]).merge(published, validate="1:1")
book.save(table, "table3", hiv.layout(table, "pvalue"), STATISTICS)
both = table["pvalue"].map("{:.3f}".format) + table["published"].map(" ({:.3f})".format)
book.show(hiv.layout(table.assign(both=both), "both"))

# %% [markdown]
# There is no Monte Carlo noise here, so the same computation should give the same digits. OPG does,
# to the last printed place. **DEE's p-values are not reproduced.** One possible cause is the
# treatment of the splits at the most extreme responses, which the paper does not describe.

# %%
table["error"] = (table["pvalue"] - table["published"]).abs()
errors = table.groupby("method", sort=False)["error"]
for method, error in errors:
    book.verdict(
        "Table 3",
        f"The {method.upper()} p-values are as printed.",
        [error.max() < 0.001],
        f"The mean of the 12 errors is {error.mean():.4f}, and the largest {error.max():.4f}.",
        "All twelve differ by less than one unit in the last printed place.",
    )
rejected = (table["pvalue"] <= 0.05).groupby(table["method"]).sum()
book.verdict(
    "Section 6",
    "The linear model is never rejected at 5%.",
    [rejected["opg"] == 0],
    f"OPG rejects in {rejected['opg']} of 12 cases. Our DEE, which does not match the paper's and "
    f"so cannot speak for it, rejects in {rejected['dee']}.",
    "Every p-value of the test that we reproduce exceeds 0.05.",
)

# %% [markdown]
# These data also show why we follow the flaw that the [tutorial](01_tutorial.ipynb) warns of. The
# cell counts are correlated, so mapping the directions back changes the p-values, and they then no
# longer match.

# %%
rows = []
for subset in hiv.ADDED:
    frame = hiv.cohort(trial)[subset]
    y, X = frame[hiv.RESPONSE] - frame[hiv.RESPONSE].mean(), frame[hiv.COVARIATES]
    options = {"method": "opg", "model": rdream.Linear(intercept=False), "map_back": True}
    mended = rdream.lack_of_fit(y, (X - X.mean()) / X.std(), **options).pvalue
    row = table.query("subset == @subset and case == 'original' and method == 'opg'").iloc[0]
    rows.append((subset, row["published"], row["pvalue"], mended))
book.show(pd.DataFrame(rows, columns=["original data", "printed", "our recipe", "mapped back"]))

# %% [markdown]
# ## What the test sees

# %%
data = dict(hiv.cases(trial))
figure, axes = panels(3, 2, sharey=True, figsize=(8.4, 10))
for column, (subset, (_, copies)) in zip(axes.T, hiv.ADDED.items(), strict=True):
    shown = (("original", 0), ("replaced", 0), ("copies", copies[-1]))
    for ax, (case, count) in zip(column, shown, strict=True):
        (result := hiv.analyse(data[subset, case, count], "opg")).plot(ax)
        ax.set_title(f"{subset}, {f'{count} ' if count else ''}{case}: p = {result.pvalue:.2f}")
book.figure(
    figure,
    "hiv_diagnostics",
    "Residuals along OPG's first direction. The p-value is large when the smooth stays near zero.",
)

# %% [markdown]
# ## A second opinion
#
# The package's default test is our own, and is not in the paper. It looks in more places, and its
# model has an intercept. It counts exact copies of a row once, since they are not independent
# evidence, so the number of copies makes no difference to it.
#
# Cell counts have skewed errors whose spread changes, and a robust test can take that for misfit.
# So we also test the mean itself, with `robust=False`.

# %%
second = hiv.pvalues(trial, ["calibrated"], seed)
book.save(second, "hiv_calibrated")
book.show(hiv.layout(second, "pvalue"))

results, means = {}, {}
for subset in hiv.ADDED:
    y, X = (data[subset, "original", 0][columns] for columns in (hiv.RESPONSE, hiv.COVARIATES))
    results[subset] = rdream.lack_of_fit(y, X, rng=seed)
    means[subset] = rdream.lack_of_fit(y, X, robust=False, rng=seed)
    for caution in results[subset].cautions:
        book.say(f"Caution for the {subset} data: {caution}")

# %%
figure, axes = panels(1, 2, sharey=True, figsize=(8.4, 4))
for ax, (subset, result) in zip(axes, results.items(), strict=True):
    result.plot(ax).set_title(f"{subset}: p = {result.pvalue:.3g}, {result.verdict}")
book.figure(figure, "hiv_calibrated", "The original data, where the default test sees most misfit.")

# %% [markdown]
# ## Answer

# %%
opinions = [
    f'For the {subset} group its verdict is "{result.verdict}" (p = {result.pvalue:.3f}, and '
    f"{means[subset].pvalue:.3f} for the mean itself)."
    for subset, result in results.items()
]
book.answer(
    f"The paper's OPG test rejects the linear model in {rejected['opg']} of the 12 cases, with or "
    f"without outliers, and we match its p-values to {errors.max()['opg']:.4f}. DEE's are off by "
    f"{errors.mean()['dee']:.2f} on average. The default test looks in more places. "
    + " ".join(opinions)
    + " With two groups and two tests each, read a p-value near 0.05 as a hint and no more."
)
