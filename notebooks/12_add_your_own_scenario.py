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
# # Add your own scenario
#
# **How do the tests cope with a kind of contamination that the paper never tried?**
#
# Ours is a slipped decimal point: some responses are recorded ten times too large. To try your own,
# copy this file to, say, `notebooks/my_scenario.py`, edit it, and run `make my_scenario`. Its table
# and figure are named after the file.

# %% tags=["parameters"]
n = 100
p = 4
rates = [0, 0.05, 0.15]
amplitudes = [0, 0.15, 0.3, 0.45]
reps = 200
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import linear_reset

import rdream
from rdream.compendium import Notebook, plot_rates

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)

# %% [markdown]
# ## One small function
#
# A scenario has five parts: covariates, mean, errors, contamination and null model. Each has a
# default, so write only the one that you need. A part asks for things by naming them. Here `rows`
# is a random share `rate` of the rows, and `factor` becomes a parameter that you can sweep. The
# default mean is $u + a u^2$.


# %%
def slipped_decimal(y, rows, factor=10):
    y[rows] *= factor
    return y


slipped = rdream.Scenario("slipped decimal", contamination=slipped_decimal)
slipped.parameters(n=n, p=p)

# %% [markdown]
# ## Run it, beside a test of your own
#
# Any function of `(y, X)` that returns a p-value can join in, and sees the same data sets. Give a
# list for any parameter to sweep it.


# %%
def reset(y, X):
    return linear_reset(sm.OLS(y, sm.add_constant(X)).fit(), use_f=True).pvalue


methods = ["calibrated", "opg", "dee", reset]
grid = {"n": n, "p": p, "rate": rates, "a": amplitudes}
table = rdream.simulate(slipped, methods=methods, **grid, **book.settings)

layout = table.pivot_table("rejection_rate", ["rate", "a"], "method", sort=False)
book.save(table, book.name, layout)
book.show(layout)

# %%
caption = "Rejection rates for each contaminated share. At $a = 0$ the model is true."
book.figure(plot_rates(table, "a", col="rate"), book.name, caption)

# %% [markdown]
# ## Look closer
#
# `replicate` returns every p-value. They are in [the store](../../docs/store.md) already, so
# another level costs little. An edit that changes the data would start afresh, and raising `reps`
# would compute only the new replications. Always draw random numbers from an `rng` argument, so
# that a run can be repeated.

# %%
pvalues = rdream.replicate(slipped, methods=methods, **grid, **book.settings)
strict = rdream.rejection_rates(pvalues, level=0.01)
book.show(strict[(strict["a"] == min(amplitudes)) & (strict["rate"] == max(rates))])

# %% [markdown]
# Any replication can be replayed alone, with its data. Here is the first one of the last cell.

# %%
cell = {"n": n, "p": p, "rate": rates[-1], "a": amplitudes[-1]}
one = rdream.replay(slipped, rep=0, seed=seed, **cell)
book.figure(rdream.lack_of_fit(one.y, one.X, rng=seed).plot().figure, caption="One replication.")

# %% [markdown]
# ## Swap other parts
#
# `rdream.parts` has more error laws, covariates and contaminations, and the paper's scenarios are
# made of the same parts. Any SciPy distribution serves as an error law.

# %%
harder = slipped.replace(name="slipped decimal, t errors", errors=stats.t(2))
book.show(rdream.simulate(harder, methods="dee", **cell, **book.settings))

# %% [markdown]
# ## What power do I have on my design?
#
# Draw the covariates from your own table, and write the mean that you fear in its units. Here the
# table is Engel's incomes, and the fear is a ceiling on spending above an income of 1,500 francs.


# %%
def with_ceiling(X, a=0.0):
    return 0.5 * X[:, 0] - 0.5 * a * (X[:, 0] - 1500).clip(min=0)


incomes = sm.datasets.engel.load_pandas().data[["income"]]
mine = rdream.Scenario(
    "my design",
    covariates=rdream.parts.resampled_covariates(incomes),
    mean=with_ceiling,
    errors=stats.norm(scale=100),
)
book.show(rdream.simulate(mine, n=100, a=[0, 1], **book.settings))

# %% [markdown]
# ## Answer

# %%
dirty = table[table["rate"] == max(rates)].set_index(["method", "a"])
low, high = min(amplitudes), max(amplitudes)
ranked = dirty["rejection_rate"].unstack()
sound = ranked[ranked[low] <= 0.05 + 3 * (0.05 * 0.95 / reps) ** 0.5][high]
book.say(
    f"With {max(rates):.0%} of the rows contaminated, {len(sound)} of the {len(ranked)} tests "
    f"hold their level within three standard errors. Their power at $a$ = {high} is: "
    + ", ".join(f"{power:.2f} for `{method}`" for method, power in sound.items())
    + ". To map your contamination over a wider range, add it to the list in "
    "[Where each test breaks](16_breakdown.ipynb)."
)
