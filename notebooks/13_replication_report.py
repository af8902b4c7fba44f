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
# # Replication report
#
# **How much of the paper can be reproduced, and what did we have to guess?**
#
# Each earlier notebook judged the paper's claims by checks on its own results. A claim is
# *reproduced* if all of its checks hold, *partly* if some do, and *not reproduced* if none does.
# This page gathers those verdicts. The wording of each claim is ours.

# %% tags=["parameters"]
hiv_rerun = True  # make sets this to False when the trial table is missing
reps = 600
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import json
from functools import partial

import numpy as np
import pandas as pd

import rdream
from rdream.compendium import choices, printed
from rdream.compendium.figures import label, legend, look, panels
from rdream.compendium.notebook import Notebook
from rdream.scenarios import H11, H12, H21

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
names = ["02_null_normality", "03_local_drift", "04_dimension", "05_robustness"]
names += ["06_study1", "07_study2", "08_study3"] + ["09_hiv"] * hiv_rerun
records = {name: json.loads(book.result(f"records/{name}.json").read_bytes()) for name in names}

# %% [markdown]
# ## Scorecard

# %%
scorecard = pd.DataFrame(row for record in records.values() for row in record["verdicts"])
if not hiv_rerun:
    missing = ["Table 3", "The HIV analysis.", "not rerun", "The trial table was not available."]
    scorecard.loc[len(scorecard)] = missing
book.save(scorecard, "scorecard", scorecard)
book.show(scorecard)

# %% [markdown]
# ## Our rates against the printed ones
#
# Each point is a cell of Table 1 or 2. If we ran the authors' own code, about 95% of the points
# would lie inside the grey Monte Carlo limits.

# %%
cells = pd.concat(pd.read_csv(book.result(f"table{k}.csv")) for k in (1, 2))
cells = cells.dropna(subset="published").reset_index(drop=True)
grid = np.linspace(0, 1, 201)
limits = 1.96 * np.sqrt(grid * (1 - grid) * (1 / cells["reps"].min() + 1 / printed.PRINTED_REPS))

figure, (left, right) = panels(1, 2, figsize=(8.4, 4.2))
left.fill_between(grid, grid - limits, grid + limits, color="0.85", label="95% limits")
right.fill_between(grid, -limits, limits, color="0.85")
for marker, (method, rows) in zip("os^", cells.groupby("method", sort=False), strict=False):
    style = {**look(method), "linestyle": "", "marker": marker, "markersize": 3, "alpha": 0.8}
    left.plot(rows["published"], rows["rejection_rate"], **style)
    right.plot(rows["published"], rows["rejection_rate"] - rows["published"], **style)
left.set(xlabel="printed rate", ylabel="our rate")
right.set(xlabel="printed rate", ylabel="ours minus printed")
book.figure(legend(figure), "agreement")
book.show(printed.agreement(cells))

# %% [markdown]
# ## The choices that we inferred
#
# The paper does not say enough to compute its numbers. **We selected the choices below by matching
# the printed numbers.** The authors have not confirmed them, and the agreement above is therefore a
# fit, not an independent confirmation. One recipe serves every cell.
#
# | Step | Our choice |
# |---|---|
# | Null fit | Tukey's bisquare with a leverage correction, and no intercept |
# | Covariates | standardised, then whitened for the direction estimate |
# | OPG | one pass of local linear fits, Gaussian weights, a small ridge |
# | DEE | the gap between two means at every split, without the usual weight |
# | Directions | applied to the standardised covariates, not mapped back from the whitened ones |
# | Statistic | without the printed factor $(n-1)/n$ |
# | Wang-Qu | bandwidth $0.5\, n^{-1/(p+4)}$; no rejection when undefined |
# | Designs | exactly 10% of rows contaminated; log-normal $\sigma = 0.25$ |
# | HIV | contaminate first, then standardise; "the first 5%" in file order |
#
# To see how much the main ones matter, we change them one at a time in three cells, on the same
# data sets.

# %%
tests = {
    f"{method}: {choice}": partial(choices.changed, method=method, choice=choice)
    for method in ("opg", "dee")
    for choice in choices.CHOICES
}
few = [H11.replace(n=200, a=0.4), H12.replace(n=100, a=0.4), H21.replace(n=200, a=0.2)]
rates = rdream.simulate(few, methods=tests, **book.settings)
rates[["method", "choice"]] = rates["method"].str.split(": ", expand=True)
book.save(rates, "choices")

theirs = printed.printed("rejection_rates").query("error == 'normal'")
theirs = rates[["scenario", "p", "n", "a", "method"]].drop_duplicates().merge(theirs)
both = pd.concat([theirs.assign(choice="printed"), rates])
both["cell"] = [f"{r.scenario}, n = {r.n}, a = {r.a}" for r in both.itertuples()]
both["method"] = both["method"].map(label)
book.show(both.pivot_table("rejection_rate", "choice", ["cell", "method"], sort=False))
book.say(f"The standard error of each of our rates is at most {rates['mcse'].max():.3f}.")

# %% [markdown]
# The paper's covariates are independent, so mapping the directions back can matter little there. It
# matters when covariates are correlated: here as $0.8^{|i-j|}$, against $u + 0.3 u^2$ with
# $u = x_1 - x_2 + x_3$.

# %%
correlated = rdream.Scenario(
    "correlated",
    covariates=rdream.parts.correlated_covariates,
    mean=lambda X: (u := X[:, 0] - X[:, 1] + X[:, 2]) + 0.3 * u**2,
)
pair = {name: tests[name] for name in ("opg: our recipe", "opg: directions mapped back")}
mapped = rdream.simulate(correlated, n=200, p=6, methods=pair, **book.settings)
book.show(mapped[["method", "rejection_rate", "mcse"]])

# %% [markdown]
# ## Errors and gaps that we found
#
# We worked from a preprint, and slips of this kind are common in one. None of them touches the
# central idea, that ranks and dimension reduction can be combined in one test.
#
# | Place | Finding |
# |---|---|
# | Theorem 2(ii) | The drift needs the squared mean of the error density, not its mean square. |
# | Scaling | $n h^{1/2}$ suits $\hat q = 1$ only; unit variance takes $n h^{\hat q/2}$. |
# | Rejection rule | It compares $S_n$ with a $\chi^2$ quantile, where $S_n^2$ is meant. |
# | Ridge ratio | It cannot return $q = p$, which Study 2 has at $p = 2$. |
# | Section 4 | The influence calculation leaves out the OPG directions, which use raw responses. |
# | Figure 3 | The rival is fitted without an intercept, which a user would include. |
# | Table 1 | One entry, "0351", is read as 0.351. |
#
# ## What produced these results

# %%
runs = [(name, record["seed"], record["reps"] or "none") for name, record in records.items()]
book.show(pd.DataFrame(runs, columns=["notebook", "seed", "replications"]))
versions = pd.DataFrame(record["versions"] for record in records.values())
versions["source"] = versions["source"].str[:12]  # a digest of the library's code
book.show(versions.drop_duplicates())

# %% [markdown]
# ## Answer

# %%
counts = scorecard["verdict"].value_counts()
open_points = scorecard[scorecard["verdict"] != "reproduced"]
book.say(
    f"Of {len(scorecard)} claims: {', '.join(f'{k} {name}' for name, k in counts.items())}. "
    "These are the ones that fall short:\n\n"
    + "\n".join(f"- **{r.verdict}**: {r.place}. {r.claim}" for r in open_points.itertuples())
)
