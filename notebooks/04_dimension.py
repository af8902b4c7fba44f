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
# # Does the test find the right directions?
#
# **Lemmas 1 and 2 say that the ridge ratio picks the true dimension $q$ as $n$ grows, and that the
# directions converge at the rate $n^{-1/2}$. How large must $n$ be?**
#
# There are four designs, with standard normal covariates and errors and no outliers. The second
# index $v$ is the standardised sum of the first half of the covariates.
#
# | Design | Mean | The lemmas promise |
# |---|---|---|
# | null | $u$ | $\hat q = 1$ (Lemma 1) |
# | local | $u + 3\, C_n (v^2 - 1)$ | $\hat q = 1$, as the departure fades (Lemma 2) |
# | two-index | $2\, x_1 (x_2 + 1)$ | $\hat q = 2$ (Lemma 1) |
# | H21 | $u + 1.5\, v^3$, from Study 2 | $\hat q = 2$ (Lemma 1) |
#
# Past `full_up_to` rows, the replications fall as $1/n$.

# %% tags=["parameters"]
ns = [100, 300, 1000, 3000]
p = 4
full_up_to = 150
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
from functools import partial

import numpy as np
import pandas as pd

import rdream
from rdream.compendium import theory
from rdream.compendium.estimates import Estimate, mean_of, summarise
from rdream.compendium.experiments import measure
from rdream.compendium.figures import draw_methods, label, legend, panels
from rdream.compendium.notebook import Notebook
from rdream.parts import index
from rdream.scenarios import H11, H21

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
small, large = min(ns), max(ns)
if small == large or p < 4:
    raise ValueError("This notebook needs two sample sizes, and p of at least 4.")


# %%
def local_mean(X, n):
    return index(X) + 3 * theory.local_rate(n) * theory.bend(index(X[:, : p // 2]))


def two_index_mean(X):
    return 2 * X[:, 0] * (X[:, 1] + 1)


B = np.column_stack([np.ones(p), np.arange(p) < p // 2])
designs = [
    (rdream.Scenario("null"), B[:, :1]),
    (rdream.Scenario("local", mean=local_mean), B[:, :1]),
    (rdream.Scenario("two-index", mean=two_index_mean), np.eye(p)[:, :2]),
    (H21.replace(a=1.0, rate=0.0), B),
]
draws = pd.concat(
    measure(
        design, partial(theory.subspace_errors, truth=truth), book.settings, full_up_to, n=ns, p=p
    )
    for design, truth in designs
)

# %% [markdown]
# ## Dimension and directions against $n$
#
# The top row shows how often $\hat q$ is the promised value. The bottom row shows the sine of the
# largest angle between the estimated and the true directions, when $q$ is given. The thin line
# falls as $n^{-1/2}$.
#
# The rule finds $q = 2$ once $(\lambda_2 + c)^2 > c\, (\lambda_1 + c)$, where the ridge is
# $c = (nh)^{-1/2}$. In H21 the two indexes are correlated and one dominates, so $\lambda_2$ is tiny
# beside $\lambda_1$, and that takes a very large sample.

# %%
keys = ["scenario", "method", "n"]
correct, errors = summarise(draws, keys, "correct"), summarise(draws, keys, "sine")
book.save(correct.merge(errors, on=keys, suffixes=("_correct", "_sine")), "dimension")

figure, axes = panels(2, len(designs), sharex=True, sharey="row")
for (top, bottom), (design, _) in zip(axes.T, designs, strict=True):
    draw_methods(top, correct[correct["scenario"] == design.name], "n", "correct")
    top.set(title=design.name, xscale="log", xlabel="", ylim=(-0.03, 1.03))
    rows = errors[errors["scenario"] == design.name]
    draw_methods(bottom, rows, "n", "sine")
    guide = 0.7 * rows.query("n == @small")["sine"].min() * (np.array(ns) / small) ** -0.5
    bottom.plot(ns, guide, color="black", linewidth=0.6, label="$n^{-1/2}$")
    bottom.set(yscale="log")
    bottom.yaxis.set_minor_formatter("")
axes[0, 0].set_ylabel(r"share with the promised $\hat q$")
ticks = [0.02, 0.05, 0.1, 0.2, 0.5]
axes[1, 0].set(ylabel="subspace error", yticks=ticks, yticklabels=ticks)
book.figure(legend(figure), "dimension")

# %%
cells = draws.groupby(keys)
methods = ("opg", "dee")
for place, name, claim in (
    ("Lemma 1", "null", "Under the null the ridge ratio finds q = 1."),
    ("Lemma 2", "local", "Under a local alternative the ridge ratio finds q = 1."),
    ("Lemma 1", "two-index", "With two strong indexes the ridge ratio finds q = 2."),
    ("Lemma 1", "H21", "Under Study 2's alternative H21 the ridge ratio finds q = 2."),
):
    share = {m: mean_of(cells.get_group((name, m, large))["correct"]) for m in methods}
    evidence = f"Share of samples at n = {large:,}: OPG {share['opg']:.2f}, DEE {share['dee']:.2f}."
    book.verdict(place, claim, [s.value >= 0.9 for s in share.values()], evidence)


# %%
def exponent(name, method):
    """The slope of the log error against log n, from the smallest n to the largest."""
    ends = [mean_of(cells.get_group((name, method, n))["sine"]) for n in (large, small)]
    change = np.subtract(*(Estimate(np.log(end.value), end.mcse / end.value) for end in ends))
    return Estimate(change.value / np.log(large / small), change.mcse / np.log(large / small))


slopes = {(name, m): exponent(name, m) for name in ("null", "two-index") for m in methods}
book.verdict(
    "Lemma 1",
    "The directions converge at the root-n rate.",
    [slope.value - 3 * slope.mcse < -0.45 for slope in slopes.values()],
    "The error falls as n to the power: "
    + "; ".join(f"{name}, {label(m)} {slope:.2f}" for (name, m), slope in slopes.items())
    + ".",
)

# %% [markdown]
# ## At the paper's own designs
#
# The lemmas are limits. Here is what the ridge ratio does in two of the paper's cells, outliers
# included. The rule compares neighbouring eigenvalues, so it can never return $q = p$: at $p = 2$
# it always says 1, although Study 2's alternatives have $q = 2$.

# %%
papers = [H11.replace(name="H11, null (q = 1)"), H21.replace(name="H21, a = 1 (q = 2)", a=1.0)]
runs = rdream.replicate(papers, n=[100, 200], methods=methods, **book.settings)
runs["correct"] = runs["dimension"] == np.where(runs["a"] == 0, 1, 2)
runs["above one"] = runs["dimension"] > 1
table = summarise(runs, ["scenario", "p", "n", "method"], "correct")
table["share with q above 1"] = summarise(runs, ["scenario", "p", "n", "method"], "above one")[
    "above one"
]
book.show(table)

weak = table[table["correct"] < 0.9].query("n == 200")
book.verdict(
    "Lemma 1",
    "The dimension is already right in nine samples of ten at the paper's sample sizes.",
    (table["correct"] >= 0.9).tolist(),
    "Not yet at n = 200 in: "
    + (
        "; ".join(
            f"{r.scenario}, {label(r.method)} {Estimate(r.correct, r.mcse)}"
            for r in weak.itertuples()
        )
        or "no cell"
    )
    + ".",
)

# %% [markdown]
# ## Answer
#
# A wrong $\hat q$ does not by itself spoil the level, because ranks show no pattern along any
# direction under the null. It costs power, and with $\hat q > 1$ the printed scaling $n h^{1/2}$ is
# no longer the one that gives unit variance, which is $n h^{\hat q/2}$.

# %%
book.answer()
