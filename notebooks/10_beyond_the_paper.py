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
# # Beyond the paper
#
# **Which test should you trust on your own data?**
#
# The published tests look along directions in which the response itself varies, and take their
# p-value from a slow limit. The package's default, the *calibrated* test, is our own. It keeps the
# robust fit, the bounded scores and the kernels on few directions, and changes three things.
#
# 1. It sets bad leverage points aside, and weights rows by their distance and their variance.
# 2. It pools evidence for several shapes of misfit: along the fitted index, in one covariate, in a
#    pair, and in all covariates together.
# 3. It takes its p-value from random sign flips of the scores.
#
# We compare it with OPG, DEE, Wang-Qu, and statsmodels' RESET and rainbow tests, all on the same
# data sets and with an intercept. Unless a design says otherwise, $n = 200$, $p = 6$, and
# covariates and errors are standard normal. `make calibration` runs the far larger check of the
# calibrated test alone.

# %% tags=["parameters"]
reps = 500
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import pandas as pd

import rdream
from rdream.compendium import designs
from rdream.compendium.estimates import rate
from rdream.compendium.figures import draw_designs, label, legend, panels
from rdream.compendium.notebook import Notebook
from rdream.scenarios import H31

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
methods = ["calibrated", "opg", "dee", "wq", designs.reset, designs.rainbow]


def present(rates, name):
    figure, ax = panels(figsize=(8.4, 7))
    draw_designs(ax, rates)
    book.figure(legend(figure), name)
    table = rates.pivot_table("rejection_rate", "scenario", "method", sort=False)
    book.show(table.rename(columns=label))


# %% [markdown]
# ## Size: the model is true
#
# Every point should sit on the 5% line; bars are two Monte Carlo standard errors. Gross responses
# are set to 9999. Unequal variances have the scale $\exp(0.6u)$. Bad leverage points are moved by 8
# in every covariate and given $y = -10$. With six covariates Wang-Qu often has no neighbours at
# all, which counts as no rejection.
#
# The last design breaks our assumptions. With skewed errors of unequal variance the mean is linear
# but the median is not, and a robust test follows something between the two.

# %%
replaced = H31.replace(name="H31, 10% replaced", model=rdream.Linear(), rate=0.1)
nulls = [*designs.PLAIN_NULLS, *designs.HARD_NULLS, replaced, designs.OUTSIDE_ASSUMPTIONS]
sizes = rdream.simulate(nulls, methods=methods, **book.settings)
present(sizes, "beyond_size")

# %% [markdown]
# ## Power: the model is wrong
#
# Each name is the term added to $y = u + \varepsilon$, or one of the paper's contaminated designs.
# In the first six, $u$ is the standardised index of $(1, -1, 1, 0, 0.5, 0)$, so $x_4$ and $x_6$
# play no part in it. Read these rates beside the sizes above: a test that rejects true models under
# outliers earns no credit for rejecting false ones there.

# %%
misfits = [*designs.MISFITS, *designs.OTHER_MISFITS]
powers = rdream.simulate(misfits, methods=methods, **book.settings)
book.save(pd.concat([sizes, powers]), "beyond")
present(powers, "beyond_power")

# %% [markdown]
# ## Where the calibrated test loses
#
# These are the designs in which another test has more power, by over two standard errors. Looking
# in many places has a price, and so does bounding the scores: RESET aims at the square and cube of
# the fitted values, and gives a large residual its full weight.

# %%
losses = []
for row in powers[powers["method"] != "calibrated"].itertuples():
    ours = rate(powers, scenario=row.scenario, method="calibrated")
    theirs = rate(powers, scenario=row.scenario, method=row.method)
    if (theirs - ours).above():
        losses.append((row.scenario, label(row.method), f"{theirs}", f"{ours}"))
book.show(pd.DataFrame(losses, columns=["design", "better test", "its power", "calibrated"]))

# %% [markdown]
# ## Answer
#
# The figure picks out a few of the designs; the table covers them all.

# %%
figure, axes = panels(1, 2, figsize=(8.4, 2.9))
for ax, title, rates, rows in (
    (axes[0], "true model: 0.05 is right", sizes, [0, 1, 8, 9]),
    (axes[1], "false model: more is better", powers, [0, 1, 2, 4]),
):
    chosen = rates["scenario"].isin(rates["scenario"].unique()[rows])
    draw_designs(ax, rates[chosen & rates["method"].isin(["calibrated", "opg", "reset"])])
    ax.set_title(title)
book.figure(legend(figure), "headline")

# %%
outside = designs.OUTSIDE_ASSUMPTIONS.name
within = sizes[sizes["scenario"] != outside]
overall = pd.DataFrame(
    {
        "largest size": within.groupby("method", sort=False)["rejection_rate"].max(),
        "mean power": powers.groupby("method", sort=False)["rejection_rate"].mean(),
        "least power": powers.groupby("method", sort=False)["rejection_rate"].min(),
    }
).rename(index=label)
book.show(overall)
limit = 0.075 + 2 * (0.075 * 0.925 / reps) ** 0.5
sound = overall[overall["largest size"] <= limit]["mean power"]
book.say(
    f"Of the tests whose size stays below {limit:.3f} (0.075 plus two standard errors) in these "
    f"designs, the most powerful on average is: **{sound.idxmax() if len(sound) else 'none'}**. "
    f"With {outside}, which the table leaves out, the calibrated test rejects a correct mean at "
    f"the rate {rate(sizes, scenario=outside, method='calibrated')}."
)
