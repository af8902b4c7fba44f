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

# %% tags=["parameters"]
hiv_rerun = True  # make sets this to False when the trial table is missing
reps = 400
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
from rdream.compendium.outputs.figures import label, legend, look, marker, panels
from rdream.compendium.outputs.notebook import OURS, PAPER, Notebook
from rdream.compendium.outputs.tables import escape_markdown
from rdream.compendium.paper import choices, printed
from rdream.scenarios import H11, H12, H21

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
names = ["02_null_normality", "03_local_drift", "04_dimension", "05_robustness"]
names += ["06_study1", "07_study2", "08_study3", "14_kernels_and_bandwidths"]
names += ["09_hiv"] if hiv_rerun else []
records = {name: json.loads(book.result(f"records/{name}.json").read_bytes()) for name in names}

scorecard = pd.DataFrame(
    verdict | rule
    for record in records.values()
    for verdict, rule in zip(record["verdicts"], record["criteria"], strict=True)
)
if not hiv_rerun:
    missing = ["Table 3", "The HIV analysis.", "not rerun", "The trial table was not available."]
    scorecard.loc[len(scorecard)] = [*missing, PAPER, ""]
scorecard = scorecard.sort_values("source", ascending=False, kind="stable", ignore_index=True)
book.save(scorecard, "scorecard", scorecard)
claims = scorecard[scorecard["source"] == PAPER]

cells = pd.concat(pd.read_csv(book.result(f"table{k}.csv")) for k in (1, 2))
cells = cells.dropna(subset="published").reset_index(drop=True)
fit = printed.agreement(cells)
inside = np.average(fit["share within 95% limits"], weights=fit["cells"])

# %% [markdown]
# ## Answer

# %% tags=["hide-input"]
counts, failed = claims["verdict"].value_counts(), claims[claims["verdict"] == "not reproduced"]
book.say(
    f"Of the {len(claims)} claims that we graded, **{counts.get('reproduced', 0)} are reproduced, "
    f"{counts.get('partly', 0)} partly, and {len(failed)} not** "
    f"({', '.join(failed['place'].unique()) or 'none'}). Our rates in Tables 1 and 2 are off by "
    f"{fit['mean error'].mean():.3f} on average, where Monte Carlo noise alone would give "
    f"{fit['expected from noise'].mean():.3f}. We had to guess the details of the robust fit, of "
    "both direction estimators and of the rivals' bandwidths, so this agreement is partly a fit."
)
book.show(claims[["place", "claim", "verdict"]])

# %% [markdown]
# ## How each claim was graded
#
# Each rule comes from a sentence of the paper, and says where that sentence is. The wording of the
# claims is ours. A sentence about both tests is checked on both, and one that leaves a choice open
# is checked for each choice. The rules were not registered in advance: most of the simulated rates
# were known when they were written.
#
# A claim is *reproduced* if all of its checks hold, *partly* if some do, and *not reproduced* if
# none does. "Partly" is a wide grade, above all where each cell of a table is a check, so read the
# evidence beside it. A limit that we did not reach is graded by what we saw, but is not thereby
# refuted. We do not grade words that set no standard, such as a power being called acceptable.


# %% tags=["hide-input"]
def listed(source):
    book.say(
        "\n".join(
            f"- **{r.place}: {r.verdict}.** {r.claim} {escape_markdown(r.evidence)} "
            + (f"*Rule: {escape_markdown(r.criterion)}*" if r.criterion else "")
            for r in scorecard[scorecard["source"] == source].itertuples()
        )
    )


listed(PAPER)

# %% [markdown]
# ## Questions of ours
#
# We also asked questions that the paper does not answer. They stand apart, because a "no" here is
# no mark against the authors.

# %%
listed(OURS)

# %% [markdown]
# ## Our rates against the printed ones
#
# If we ran the authors' own code, about 95% of the cells of Tables 1 and 2 would lie within 95%
# Monte Carlo limits of the printed rates.

# %%
grid = np.linspace(0, 1, 201)
limits = 1.96 * np.sqrt(grid * (1 - grid) * (1 / cells["reps"].min() + 1 / printed.PRINTED_REPS))

figure, (left, right) = panels(1, 2, figsize=(8.4, 4.2))
left.fill_between(grid, grid - limits, grid + limits, color="0.85", label="95% limits")
right.fill_between(grid, -limits, limits, color="0.85")
for method, rows in cells.groupby("method", sort=False):
    style = {
        **look(method),
        "linestyle": "",
        "marker": marker(method),
        "markersize": 3,
        "alpha": 0.8,
    }
    left.plot(rows["published"], rows["rejection_rate"], **style)
    right.plot(rows["published"], rows["rejection_rate"] - rows["published"], **style)
left.set(xlabel="printed rate", ylabel="our rate")
right.set(xlabel="printed rate", ylabel="ours minus printed")
book.figure(
    legend(figure),
    "agreement",
    "Each point is a cell of Table 1 or Table 2. The right panel shows the differences alone.",
)
book.show(fit)
real = " That is fewer, so some of the differences are real." * bool(inside < 0.92)
book.say(f"Of our {len(cells)} cells, {inside:.0%} lie within those limits.{real}")

# %% [markdown]
# ## Two mismatches, and their causes
#
# **OPG's size** is near 5% only because two errors cancel. The test rejects too seldom when it
# finds the true dimension, $\hat q = 1$, and too often when it picks a larger one. With two
# covariates it cannot pick a larger one, and our size falls far below the printed one.
# [Study 2](07_study2.ipynb) has the details, and [Study 3](08_study3.ipynb) shows outliers changing
# the mixture.

# %%
book.show(pd.read_csv(book.result("opg_size_by_dimension.csv")))

# %% [markdown]
# **DEE's p-values for the HIV trial** hang on where tied responses go in a split, and on how few
# rows a side may have. Here is their range over twelve such rules, from the
# [chapter on the trial](09_hiv.ipynb). No rule gives the printed values, so they stay unreproduced.

# %%
if hiv_rerun:
    book.show(pd.read_csv(book.result("hiv_ties.csv")))
else:
    book.say("The trial table was not available, so this was not rerun.")

# %% [markdown]
# ## The choices that we inferred
#
# The paper does not say enough to compute its numbers. **We selected the choices below by matching
# the printed numbers**, and [The published tests](../../docs/methods.md) gives them in full. The
# authors have not confirmed them, and the agreement above is therefore a fit, not an independent
# confirmation. One recipe serves every cell. Most choices fill a gap in the text, but three depart
# from it. The paper multiplies its statistic by $(n-1)/n$, and we do not. It puts a row with
# $y = y_j$ on the lower side of DEE's split, and we put it on the upper. And the textbook DEE that
# it cites weights each split by the product of the two groups' shares, where we weight all alike.
#
# | Step | Our choice |
# |---|---|
# | Null fit | Tukey's bisquare with a leverage correction, and no intercept |
# | Covariates | standardised, then whitened for the direction estimate |
# | OPG | one pass of local linear fits, Gaussian weights, a small ridge |
# | DEE | splits at $y < y_j$ with two rows or more on each side, all weighted alike |
# | Directions | applied to the standardised covariates, not mapped back from the whitened ones |
# | Statistic | without the printed factor $(n-1)/n$ |
# | Wang-Qu | bandwidth $0.5\, n^{-1/(p+4)}$; no rejection when undefined |
# | Guo-Wang-Zhu | DEE directions, bandwidth $1.5\, n^{-1/(q+4)}$; no printed rates to match |
# | Designs | exactly 10% of rows contaminated; log-normal $\sigma = 0.25$ |
# | HIV | contaminate first, then standardise; "the first 5%" in file order |
#
# To see how much the main ones matter, we change them one at a time in three cells, on the same
# data sets. The table gives the powers. Huber's loss is another robust fit, which limits the pull
# of a large residual but never ignores it.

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
# matters when covariates are correlated. Here $x_i$ and $x_j$ have the correlation $0.8^{|i-j|}$,
# and the mean is $u + 0.3 u^2$ with $u = x_1 - x_2 + x_3$. The table gives OPG's power both ways.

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
# | Section 4 | The printed influence functions lack a factor $K(0)/h$, and misstate other terms. |
# | Section 4 | The influence calculation leaves out the OPG directions, which use raw responses. |
# | Table 2 | Wang-Qu's bandwidth is not stated, and ours explains much of that test's collapse. |
# | Table 1 | One entry, "0351", is read as 0.351. |
#
# ## What produced these results

# %%
runs = [(name, record["seed"], record["reps"] or "none") for name, record in records.items()]
book.show(pd.DataFrame(runs, columns=["notebook", "seed", "replications"]))
versions = pd.DataFrame(record["versions"] for record in records.values())
versions["source"] = versions["source"].str[:12]  # a digest of the library's code
book.show(versions.drop_duplicates())
