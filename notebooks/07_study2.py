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
# | H21 | $u + 1.5\, a v^3$ |
# | H22 | $u + 0.3\, a (4 v^3 + v^2)$ |
# | H23 | $u + 4a \exp(-v)$ |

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
from rdream.compendium import printed
from rdream.compendium.estimates import holds_level, rate
from rdream.compendium.figures import plot_rates
from rdream.compendium.notebook import Notebook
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
book.save(table, "table2", printed.layout(table, "p"))
book.show(printed.layout(table, "p", compare=True))

# %%
book.show(printed.agreement(table))
book.verdict("Table 2", "Our rates match the printed ones.", *printed.judge(table))

# %% [markdown]
# ## The sizes
#
# One part of the table resisted us: **OPG's size at $p = 2$**. There OPG finds the index well, and
# the negative bias of fitting then keeps the statistic away from the upper tail. Letting the ridge
# ratio return $q = p$ helps little and spoils $p = 4$; forcing $q = p$ overshoots. We keep one
# recipe for every cell.

# %%
sizes = table[table["a"] == 0]
book.show(sizes.groupby(["method", "p"], sort=False)[["rejection_rate", "published"]].mean())
book.verdict("Study 2", "All three tests hold the 5% level.", *holds_level(sizes))

# %% [markdown]
# ## Figure 2
#
# Power under H23, with bands of two Monte Carlo standard errors. When no two rows lie within a
# bandwidth of each other, Wang-Qu's statistic is undefined. That counts as no rejection.

# %%
curves = rdream.simulate(H23, **study)
book.save(curves, "figure2")
book.figure(plot_rates(curves, row="p", col="n"), "figure2")
book.say(printed.troubles(rates, curves))

# %%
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
    )

# %% [markdown]
# ## Answer
#
# A kernel test learns only from pairs of neighbours, and each further dimension leaves fewer of
# them. A gap between Wang-Qu and RDREAM at the larger $p$ is that loss, since the ranks are the
# same.

# %%
book.answer()
