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
# The rival is Wang and Qu's test (WQ): the same ranks, with no dimension reduction. Covariates and
# errors are standard normal. The index $u$ is the standardised sum of all $p$ covariates, and $v$
# that of the first half. A tenth of the responses are replaced by
# $5.5 \cos(3 \pi u) + \varepsilon$. The null model is linear, with no intercept.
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
import rdream
from rdream.compendium import Notebook, plot_rates
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import keeps_level, rate
from rdream.scenarios import H21, H22, H23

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
# printed one. With so few covariates OPG finds the index well, and the
# [bias of fitting](02_null_normality.ipynb) then keeps the statistic away from the upper tail.

# %%
sizes = table[table["a"] == 0]
book.show(sizes.groupby(["method", "p"], sort=False)[["rejection_rate", "published"]].mean())
book.verdict(
    "Study 2", "None of the three tests rejects a true model too often.", *keeps_level(sizes)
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

for place, found in (("Study 2", rates), ("Figure 2", curves)):
    powers = found[found["a"] > 0]
    low, high = (
        {m: rate(powers, method=m, p=p) for m in study["methods"]} for p in (min(ps), max(ps))
    )
    book.verdict(
        place,
        "With more covariates Wang-Qu loses its power, and both RDREAM tests stay above it.",
        [
            (low["wq"] - high["wq"]).above(),
            *((high[m] - high["wq"]).above() for m in ("opg", "dee")),
        ],
        f"Mean power at p = {min(ps)}, then {max(ps)}: "
        + "; ".join(f"{m.upper()} {low[m]}, {high[m]}" for m in low)
        + ".",
        "Each difference in mean power exceeds two standard errors.",
    )

# %% [markdown]
# ## Is it the dimension, or the bandwidth?
#
# A kernel test learns only from pairs of neighbours, and each further dimension leaves fewer of
# them. But so does a narrow bandwidth, and the paper does not state the one that it gave Wang-Qu.
# We infer $h = 0.5\, n^{-1/(p+4)}$, which matches its printed rates. Here is Wang-Qu again on
# $H_{21}$, with OPG's wider constant of 1.8 in place of 0.5.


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
    "[The chapter on bandwidths](14_kernels_and_bandwidths.ipynb) has the whole curve."
)
