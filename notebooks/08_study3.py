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
# Model $H_{31}$ is $y = u + 2 a u^3 + \varepsilon$, with standard normal covariates and errors. A
# share
# $\rho$ of the responses (`rate` in the code) is replaced by $6 \exp(-|u|) + \varepsilon$.
#
# The replaced responses are too high on average, and we infer that the paper's fits have no
# intercept to absorb that. So we also run Guo-Wang-Zhu with an intercept, on the same data sets.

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
from rdream.compendium import Notebook, plot_rates
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import keeps_level, rate
from rdream.scenarios import H31

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)


# %%
def compare(**sweep):
    cells = {"p": ps, "n": ns, **sweep, **book.settings}
    papers = rdream.simulate(H31, methods=["opg", "dee", "gwz"], **cells)
    with_intercept = H31.replace(model=rdream.Linear())
    extra = rdream.simulate(with_intercept, methods={"gwz+intercept": "gwz"}, **cells)
    return pd.concat([papers, extra], ignore_index=True)


# %% [markdown]
# ## Figure 3: size against contamination
#
# Here $a = 0$, so the model is true. The paper prints no numbers for Study 3, so we check what its
# text says.

# %%
sizes = compare(rate=contamination)
book.save(sizes, "figure3")

# %%
figure, ticks = plot_rates(sizes, "rate", row="p", col="n"), [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
for ax in figure.axes:
    ax.set(xlabel=r"share of replaced responses, $\rho$", yscale="log", ylim=(0.01, 1))
    ax.set_yticks(ticks, map(str, ticks))
book.figure(
    figure,
    "figure3",
    "The paper's Figure 3, on a logarithmic scale so that the low curves stand apart. Bands are "
    "two standard errors. The curve with an intercept is our addition.",
)
book.verdict(
    "Figure 3",
    "RDREAM holds its level as the contamination grows.",
    *keeps_level(sizes[sizes["method"].isin(["opg", "dee"])]),
)
worst = {"rate": max(contamination), "n": max(ns)}
without, with_ = (rate(sizes, method=m, **worst) for m in ("gwz", "gwz+intercept"))
for claim, size in (
    ("Outliers make Guo-Wang-Zhu reject a true model.", without),
    ("Does Guo-Wang-Zhu still lose its level if its fit has an intercept?", with_),
):
    book.verdict(
        "Figure 3",
        claim,
        [size.above(0.05)],
        f"With {worst['rate']:.0%} of responses replaced and n = {worst['n']}, its size is {size}.",
        "The size exceeds 5% by more than two standard errors.",
        ours=size is with_,
    )

# %% [markdown]
# ## Figure 4: power without outliers
#
# Here $\rho = 0$. With clean normal errors, ranks can only lose information. The tests differ in
# more than that, though: we give Guo-Wang-Zhu DEE's directions and a bandwidth constant of 1.5,
# since the paper states neither.

# %%
powers = compare(a=amplitudes)
book.save(powers, "figure4")

# %%
book.figure(
    plot_rates(powers, row="p", col="n"),
    "figure4",
    "The paper's Figure 4: power on clean data. The two Guo-Wang-Zhu curves nearly coincide.",
)
book.say(printed.troubles(sizes, powers))

mean = {m: rate(powers[powers["a"] > 0], method=m) for m in ("opg", "dee", "gwz")}
book.verdict(
    "Figure 4",
    "Without outliers Guo-Wang-Zhu has more power than RDREAM.",
    [(mean["gwz"] - mean[m]).above() for m in ("opg", "dee")],
    f"Mean power: Guo-Wang-Zhu {mean['gwz']}, OPG {mean['opg']}, DEE {mean['dee']}.",
    "Its mean power is higher by more than two standard errors.",
)

# %% [markdown]
# ## Answer

# %%
book.answer(
    "Both figures come out as the paper describes them. Outliers drive Guo-Wang-Zhu's size up to "
    f"{without.value:.2f}, and leave RDREAM's alone. With an intercept that size is "
    f"{with_.value:.2f}, so in this design the test reacts to the shift in the mean and not to the "
    "outliers as such. On clean data Guo-Wang-Zhu is the more powerful test, with a mean power of "
    f"{mean['gwz'].value:.2f} against {mean['opg'].value:.2f} for OPG and {mean['dee'].value:.2f} "
    "for DEE."
)
