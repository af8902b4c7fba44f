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
# # Check your own model
#
# **Does spending on food rise in a straight line with income? If not, what fits?**
#
# We take Engel's budgets of 235 Belgian households, which ship with statsmodels, from a fit through
# a rejection to a repaired model. Put your own data and formulas in their place.

# %% tags=["parameters"]
formula = "foodexp ~ income"
repaired_formula = "np.log(foodexp) ~ np.log(income)"
seed = 1
out = "build/lab"

# %%
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import rdream
from rdream.compendium.designs import reset
from rdream.compendium.figures import panels
from rdream.compendium.notebook import Notebook

book = Notebook(out, seed=seed)
data = sm.datasets.engel.load_pandas().data

# %% [markdown]
# ## Fit, then ask
#
# A high $R^2$ says that the covariates matter. It does not say that the model has the right shape.
# Hand the fitted model to `lack_of_fit`, which refits it robustly.

# %%
fitted = smf.ols(formula, data).fit()
book.say(f"Least squares gives $R^2$ = {fitted.rsquared:.2f}.")
first = rdream.lack_of_fit(fitted, rng=seed)
first.summary()

# %% [markdown]
# ## Look at the misfit
#
# `plot()` shows the residuals along the direction with most evidence. Under a true model the smooth
# stays near zero. An arch or a bowl suggests a transform or a squared term; a saddle in two named
# covariates, their product. Rows that were set aside deserve a look of their own, since the test
# says nothing about the model out there.

# %%
figure, (left, right) = panels(1, 2)
left.scatter(data["income"], data["foodexp"], s=12, color="0.55", linewidths=0)
left.scatter(
    *data.loc[first.outliers, ["income", "foodexp"]].T.to_numpy(), color="#D55E00", marker="x"
)
left.set(xlabel="income", ylabel="foodexp", title="the data, in francs")
first.plot(right)
book.figure(figure, "engel_rejected")

# %% [markdown]
# ## Repair it
#
# Engel's law says that richer households spend a smaller share of their income on food. A power
# law, which is a line in logarithms, can express that. It also evens out the spread.

# %%
second = rdream.lack_of_fit(repaired_formula, data=data, rng=seed)
second.summary()

# %%
book.figure(second.plot().figure, "engel_repaired")
book.show(second.params.rename_axis("term").to_frame("robust estimate"))

# %% [markdown]
# ## Would a few typing errors change the verdicts?
#
# We overwrite three responses with a missing-value code and test both models again, beside the
# classical RESET test.

# %%
spoiled = data.copy()
spoiled.loc[np.random.default_rng(seed).choice(len(data), 3, replace=False), "foodexp"] = 99999

rows = []
for model in (formula, repaired_formula):
    for name, frame in (("as recorded", data), ("three errors", spoiled)):
        fit = smf.ols(model, frame).fit()
        classical = reset(fit.model.endog, fit.model.exog[:, 1:])
        rows.append((model, name, rdream.lack_of_fit(fit, rng=seed).pvalue, classical))
book.show(pd.DataFrame(rows, columns=["model", "data", "calibrated p", "RESET p"]))

# %% [markdown]
# ## Answer
#
# A large p-value is no proof of a model, and one that was chosen after a look at the residuals is
# flattered by a second test on the same data. With that caution:

# %%
for model, result in ((formula, first), (repaired_formula, second)):
    outcome = "is rejected" if result.pvalue <= 0.05 else "is not rejected"
    book.say(f"`{model}` {outcome} at the 5% level (p = {result.pvalue:.3f}).")
