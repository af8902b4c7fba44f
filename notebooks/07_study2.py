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
# # Study 2: the cost of more covariates
#
# **Does reducing the dimension keep the power that a kernel on all covariates loses? Do we get the
# paper's Table 2 and Figure 2?**
#
# The rival is Wang and Qu's test (Wang-Qu, or WQ in the tables): the same ranks, with no dimension
# reduction. Covariates and errors are standard normal. The index $u$ is the sum of all $p$
# covariates and $v$ the sum of the first half, each scaled to variance one. A tenth of the
# responses are replaced by $5.5 \cos(3 \pi u) + \varepsilon$. The null model is linear, with no
# intercept.
#
# | Model | Mean |
# |---|---|
# | $H_{21}$ | $u + 1.5\, a v^3$ |
# | $H_{22}$ | $u + 0.3\, a (4 v^3 + v^2)$ |
# | $H_{23}$ | $u + 4a \exp(-v)$ |

# %% tags=["parameters"]
ns = [100, 200]
ps = [4, 2]
amplitudes = [0, 0.2, 0.4, 0.6, 0.8, 1.0]
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
from itertools import pairwise

import pandas as pd

import rdream
from rdream.compendium import Notebook, plot_rates
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import (
    contrasts,
    near_level,
    rate,
    size_by_dimension,
    within_noise,
)
from rdream.scenarios import H11, H21, H22, H23

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
study = {"p": ps, "n": ns, "a": amplitudes, "methods": ["opg", "dee", "wq"], **book.settings}

# %% [markdown]
# ## Table 2
#
# Each cell is our rejection rate at the 5% level, with the printed one in brackets.

# %%
rates = rdream.simulate([H21, H22], **study)
table = printed.beside_printed(rates, table=2)
layout = printed.layout(table, "p")
book.save(table, "table2", layout, printed.symbols(layout))
book.show(printed.layout(table, "p", compare=True))

# %%
book.show(printed.agreement(table))
book.verdict("Table 2", "The rates are as printed.", *printed.judge(table), printed.TABLE_RULE)

# %% [markdown]
# ## The sizes
#
# We do not reproduce one part of the table: **OPG's size with two covariates** is far below the
# printed one.

# %%
SOURCE = "Study 2's paragraph on Table 2 (Section 5)"
sizes = table[table["a"] == 0]
book.show(sizes.groupby(["method", "p"], sort=False)[["rejection_rate", "published"]].mean())
book.verdict(
    "Study 2",
    "All three tests keep their size close to 5%.",
    *near_level(sizes),
    f"{SOURCE} says so of every case. Each size must be within three standard errors of 5%.",
)

# %% [markdown]
# The puzzle is rather why OPG's size is ever near 5%. It is an average of two errors that cancel,
# one for each way in which the estimated dimension $\hat q$ can turn out.
#
# - When OPG finds the true dimension, $\hat q = 1$, the [bias of fitting](02_null_normality.ipynb)
#   keeps the statistic away from the upper tail, and the test rejects too seldom.
# - When it wrongly picks $\hat q > 1$, the test rejects too often. One reason is that the statistic
#   is then scaled by $h^{1/2}$ where $h^{\hat q/2}$ is due, which inflates it.
#
# With two covariates the [ridge ratio](04_dimension.ipynb) can only say $\hat q = 1$, so the first
# error stands alone. To see this, we split the samples from a true model by their $\hat q$, here
# and in Study 1.

# %%
nulls = [H11, *(H21.replace(p=p) for p in ps)]
runs = pd.concat(
    rdream.replicate(null, n=max(ns), methods="opg", **book.settings) for null in nulls
)
split = size_by_dimension(runs.reset_index(drop=True), ["scenario", "p", "n"]).reset_index()
theirs = printed.printed("rejection_rates").query(
    "a == 0 and method == 'opg' and error == 'normal'"
)
theirs = theirs[["scenario", "p", "n"]].assign(printed=theirs["rejection_rate"])
split = split.merge(theirs, how="left")
book.save(split, "opg_size_by_dimension")
book.show(split)
mixed = split.iloc[0]
book.say(
    f"In $H_{{11}}$, OPG picks $\\hat q = 1$ in {mixed['share with q = 1']:.0%} of samples. "
    f"Its size is {mixed['size if q = 1']:.3f} in those and {mixed['size if q > 1']:.3f} in the "
    f"rest, which comes to {mixed['size']:.3f}. This explains our sizes. It does not explain the "
    "printed ones at $p = 2$, which stay unreproduced."
)

# %% [markdown]
# ## Figure 2
#
# This is the power under $H_{23}$. When no two rows lie within a bandwidth of each other, Wang-Qu's
# statistic is undefined, and we count that as no rejection.

# %%
curves = rdream.simulate(H23, **study)
book.save(curves, "figure2")

# %%
book.figure(
    plot_rates(curves, row="p", col="n"),
    "figure2",
    "The paper's Figure 2: power with four covariates and with two. Bands are two standard errors.",
)
book.say(printed.troubles(rates, curves))

# %% [markdown]
# The paper draws three conclusions about power from Table 2, and extends them to Figure 2.

# %%
powers = pd.concat([rates, curves]).query("a > 0")
few, many = min(ps), max(ps)
gains = [
    gain
    for column in ("a", "n")
    for low, high in pairwise(sorted(powers[column].unique()))
    for gain in contrasts(powers, column, high, low)
]
rising = [gain.value > 0 for gain in gains]
book.verdict(
    "Study 2",
    "The power of all three tests grows with a and with n.",
    rising,
    f"In Table 2 and Figure 2 it rises in {sum(rising)} of the {len(gains)} steps, and falls by "
    f"over two standard errors in {sum(gain.value < -2 * gain.mcse for gain in gains)}.",
    f"{SOURCE} says so of all three tests. Power must rise at every step, in every cell.",
)
for place, found in (("Study 2", rates), ("Figure 2", curves)) if few < many else ():
    found = found[found["a"] > 0]
    low, high = ({m: rate(found, method=m, p=p) for m in study["methods"]} for p in (few, many))
    losses = contrasts(found[found["method"] != "wq"], "p", few, many)
    alike = within_noise(losses)
    book.verdict(
        place,
        "The number of covariates has no significant effect on the power of OPG and DEE.",
        alike,
        f"{sum(alike)} of {len(alike)} pairs of cells pass. Mean power at p = {few}, then {many}: "
        + "; ".join(f"{m.upper()} {low[m]}, {high[m]}" for m in ("opg", "dee"))
        + ".",
        f"{SOURCE} says so, and extends it to Figure 2. No pair of cells may differ, by 95% limits "
        "that allow for the number of pairs (Bonferroni).",
    )
    book.verdict(
        place,
        "With more covariates Wang-Qu loses all its power, and both RDREAM tests stay above it.",
        [
            not high["wq"].above(0.05),
            *((other - high["wq"]).above() for other in (low["wq"], high["opg"], high["dee"])),
        ],
        f"Wang-Qu's mean power is {low['wq']} at p = {few}, and {high['wq']} at p = {many}.",
        f"{SOURCE} calls its failure complete, and extends that to Figure 2. At the larger p its "
        "mean power must not exceed 5% by two standard errors. It must be that far below its own "
        "at the smaller p, and below OPG's and DEE's.",
    )

# %% [markdown]
# ## Is it the dimension, or the bandwidth?
#
# A kernel test learns only from pairs of neighbours, and each further dimension leaves fewer of
# them. But so does a narrow bandwidth, and the paper does not state the one that it gave Wang-Qu.
# We infer $h = 0.5\, n^{-1/(p+4)}$, which matches its printed rates. Here is Wang-Qu again on
# $H_{21}$ with four covariates and 200 rows, with OPG's wider constant of 1.8 in place of 0.5.


# %%
def wide(y, X):
    return rdream.lack_of_fit(y, X, method="wq", model=H21.model, bandwidth=1.8)


tests = {"Wang-Qu, 0.5": "wq", "Wang-Qu, 1.8": wide, "OPG": "opg"}
fewer = book.settings | {"reps": max(reps // 2, 1)}
widths = rdream.simulate(H21, n=max(ns), p=max(ps), a=[0, 0.4, 1], methods=tests, **fewer)
book.show(widths.pivot_table("rejection_rate", "a", "method", sort=False))

# %% [markdown]
# ## Answer

# %%
narrow, wider, opg = (rate(widths, method=name, a=1).value for name in tests)
_, weak, weak_opg = (rate(widths, method=name, a=0.4).value for name in tests)
book.answer(
    f"Reducing the dimension helps, but less than Table 2 suggests. With {max(ps)} covariates and "
    f"$a$ = 1, Wang-Qu's power is {narrow:.2f} where OPG's is {opg:.2f}, much as printed. Yet a "
    f"wider bandwidth raises Wang-Qu's to {wider:.2f}, so its collapse is largely the bandwidth's "
    "doing. The extra dimensions still have a cost, which shows best against a weaker departure: "
    f"at $a$ = 0.4 the wider Wang-Qu has {weak:.2f} and OPG {weak_opg:.2f}. "
    "[The chapter on bandwidths](14_kernels_and_bandwidths.ipynb) has the whole curve. "
    "We do not reproduce OPG's size with two covariates. With more, it is near 5% only because two "
    "errors cancel."
)
