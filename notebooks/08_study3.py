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
# # Study 3: what robustness buys and costs
#
# **Does a test on least-squares residuals lose its level to outliers, and how much power do ranks
# give up when there are none? Do we get the paper's Figures 3 and 4?**
#
# The rival is the test of Guo, Wang and Zhu, which reduces the dimension too but is not robust.
# Model H31 is $y = u + 2 a u^3 + \varepsilon$, with standard normal covariates and errors. A share
# $\rho$ of the responses (`rate` in the code) is replaced by $6 \exp(-|u|) + \varepsilon$.
#
# The replaced responses are too high on average, and the paper's fits have no intercept to absorb
# that. So we also run Guo-Wang-Zhu with an intercept, on the same data sets.

# %% tags=["parameters"]
ns = [100, 200]
ps = [8, 12]
contamination = [0, 0.02, 0.04, 0.06, 0.08, 0.1]
amplitudes = [0, 0.2, 0.4, 0.6, 0.8, 1.0]
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import pandas as pd

import rdream
from rdream.compendium import printed
from rdream.compendium.estimates import holds_level, rate
from rdream.compendium.figures import plot_rates
from rdream.compendium.notebook import Notebook
from rdream.scenarios import H31

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)


def compare(**sweep):
    cells = {"p": ps, "n": ns, **sweep, **book.settings}
    papers = rdream.simulate(H31, methods=["opg", "dee", "gwz"], **cells)
    with_intercept = H31.replace(model=rdream.Linear())
    extra = rdream.simulate(with_intercept, methods={"gwz+intercept": "gwz"}, **cells)
    return pd.concat([papers, extra], ignore_index=True)


# %% [markdown]
# ## Figure 3: size against contamination
#
# Here $a = 0$. Bands are two Monte Carlo standard errors. The paper prints no numbers for Study 3,
# so we check what its text says.

# %%
sizes = compare(rate=contamination)
book.save(sizes, "figure3")
figure = plot_rates(sizes, "rate", row="p", col="n")
for ax in figure.axes:
    ax.set_xlabel(r"share of replaced responses, $\rho$")
book.figure(figure, "figure3")

# %%
book.verdict(
    "Figure 3",
    "RDREAM holds its level as the contamination grows.",
    *holds_level(sizes[sizes["method"].isin(["opg", "dee"])]),
)
worst = {"rate": max(contamination), "n": max(ns)}
without, with_ = (rate(sizes, method=m, **worst) for m in ("gwz", "gwz+intercept"))
book.verdict(
    "Figure 3",
    "Outliers make Guo-Wang-Zhu reject a true model.",
    [without.above(0.075), with_.above(0.075)],
    f"At rate {worst['rate']} and n = {worst['n']}, its size is {without} without an intercept "
    f"and {with_} with one.",
)

# %% [markdown]
# ## Figure 4: power without outliers
#
# Here $\rho = 0$, where ranks can only lose information.

# %%
powers = compare(a=amplitudes)
book.save(powers, "figure4")
book.figure(plot_rates(powers, row="p", col="n"), "figure4")
book.say(printed.troubles(sizes, powers))

# %%
mean = {m: rate(powers[powers["a"] > 0], method=m) for m in ("opg", "dee", "gwz")}
book.verdict(
    "Figure 4",
    "Without outliers Guo-Wang-Zhu has more power, and RDREAM keeps over half of it.",
    [
        (mean["gwz"] - mean[m]).above() and mean[m].above(mean["gwz"].value / 2)
        for m in ("opg", "dee")
    ],
    f"Mean power: Guo-Wang-Zhu {mean['gwz']}, OPG {mean['opg']}, DEE {mean['dee']}.",
)

# %% [markdown]
# ## Answer
#
# Where the two Guo-Wang-Zhu curves part in Figure 3, the test is reacting to the missing intercept,
# not to the outliers as such. The gap in Figure 4 is the price of robustness on clean data.

# %%
book.answer()
