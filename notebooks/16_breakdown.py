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
# # Where each test breaks
#
# **How much contamination can each test take before it rejects true models, or stops finding false
# ones?**
#
# No test survives everything. We spoil a growing share of the rows in each of the ways that
# `rdream.parts` offers, and follow four tests: the default test, the paper's OPG and DEE, and RESET
# with HC3 standard errors. The clean data are 200 rows of $y = u + a u^2 + \varepsilon$, with three
# standard normal covariates and standard normal errors. With $a = 0$ we measure the size, and with
# $a = 0.35$ the power.

# %% tags=["parameters"]
n = 200
p = 3
a = 0.35
shares = [0.02, 0.05, 0.1, 0.2, 0.3]
large_n = 5000
reps = 100
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import warnings

import numpy as np
import pandas as pd
import seaborn as sns

import rdream
from rdream import parts
from rdream.compendium import Notebook
from rdream.compendium.our_designs.rivals import reset_hc3
from rdream.compendium.outputs.figures import draw_methods, label, legend, panels

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
shares = sorted(set(shares) - {0})

# %% [markdown]
# ## The contaminations
#
# To add your own, write a function like those of
# [Add your own scenario](12_add_your_own_scenario.ipynb), and put it in this list. It must take
# `rows`, the positions of the rows to spoil.

# %%
contaminations = [
    parts.additive_shift,  # 5 is added to the response
    parts.gross_values,  # the response is 9999
    parts.replacement(lambda X: 6 * np.exp(-np.abs(parts.index(X)))),  # as in Study 3
    parts.leverage_points,  # the covariates move far out, and the response is -10
    parts.clustered_duplicates,  # copies of one shifted row
    parts.misscaled_covariates,  # one covariate is ten times too large
    parts.swapped_responses,  # responses trade places
    parts.stuck_value,  # the response is 3
    parts.detection_limit,  # the lowest responses are raised to a floor
    parts.regional_outliers,  # 5 is added, but only where x1 is large
]

# %%
methods = ["calibrated", "opg", "dee", reset_hc3]
scenarios = [rdream.Scenario(f.__name__.replace("_", " "), contamination=f) for f in contaminations]
names = [scenario.name for scenario in scenarios]

found = []
for amplitude, count in ((0, reps), (a, max(reps // 2, 1))):  # a power needs less precision
    settings = {**book.settings, "reps": count, "n": n, "p": p, "a": amplitude, "methods": methods}
    clean = rdream.simulate(rdream.Scenario("clean"), **settings | {"reps": 3 * count})
    found += [clean.assign(scenario=name, rate=0.0) for name in names]
    found.append(rdream.simulate(scenarios, rate=shares, **settings))
rates = pd.concat(found, ignore_index=True)

# %% [markdown]
# ## Size and power

# %%
for first in range(0, len(names), 5):
    some = names[first : first + 5]
    figure, axes = panels(2, len(some), figsize=(8.4, 4.8), sharex=True, sharey=True, squeeze=False)
    for column, name in zip(axes.T, some, strict=True):
        for ax, amplitude in zip(column, (0, a), strict=True):
            rows = rates[(rates["scenario"] == name) & (rates["a"] == amplitude)]
            draw_methods(ax, rows.assign(rate=100 * rows["rate"]), "rate", "rejection_rate")
            ax.set(xlabel="% of rows", ylim=(-0.03, 1.03))
        column[0].axhline(0.05, color="0.4", linewidth=0.8, label="5% level")
        column[0].set_title(name, fontsize="medium", parse_math=False)
    axes[0, 0].set_ylabel("size")
    axes[1, 0].set_ylabel("power")
    caption = (
        "Size (top) should stay on the 5% line, and power (bottom) should stay high. Power means "
        "nothing where the size above it has risen. Bands are two standard errors."
    )
    book.figure(legend(figure), f"breakdown_curves{first // 5 + 1}", caption)

# %% [markdown]
# ## More data makes it worse
#
# Some contaminations really do bend the centre of the data. A detection limit raises only the
# lowest responses. Stuck responses lie close to the line where the mean is near their value, so no
# robust fit can tell them from good rows there. Such a bend is slight, but a large sample may find
# it. Here are the sizes with 5% of the rows spoiled in 5,000 rows.

# %%
stuck = rdream.Scenario("stuck at 3", contamination=parts.stuck_value)
floor = rdream.Scenario("detection limit", contamination=parts.detection_limit)
subtle = [stuck, stuck.replace(name="stuck at 0", reading=0.0), floor]
settings = book.settings | {"reps": max(reps // 2, 1), "n": large_n, "p": p, "rate": 0.05}
large = rdream.simulate(subtle, methods=methods, **settings)
book.show(
    large.assign(method=large["method"].map(label))[
        ["scenario", "method", "rejection_rate", "mcse"]
    ]
)

# %% [markdown]
# The default test cannot mend this, but it notices a heap of equal responses and warns you.
#
# It gives no such warning for mis-scaled covariates, where it does worse than the paper's tests.
# Our slopes are weak, so a row whose covariate is ten times too large often misses the fit by too
# little to be set aside. It then looks just like a mean that levels off.

# %%
one = rdream.replay(floor, rep=0, n=large_n, p=p, rate=0.05)
with warnings.catch_warnings(action="ignore"):
    cautions = rdream.lack_of_fit(one.y, one.X, rng=seed).cautions
book.say("> " + " ".join(cautions or ["No caution was given."]))

# %% [markdown]
# ## The map
#
# We say that a test has *lost its level* when its size exceeds 5% by more than three standard
# errors, which at 100 replications means 12% or more. It has *lost its power* when that falls below
# half of its power on clean data, which is the left end of its curves above. The map shows the
# smallest share at which either happens. With so few replications, a break may be placed one step
# early or late.

# %%
size = rates[rates["a"] == 0].set_index(["scenario", "method", "rate"])
power = rates[rates["a"] == a].set_index(["scenario", "method", "rate"])
table = size[["reps", "rejection_rate", "mcse"]].set_axis(["reps", "size", "size_mcse"], axis=1)
table[["power", "power_mcse"]] = power[["rejection_rate", "mcse"]]
table = table.sort_index().reset_index()

on_clean = table.groupby(["scenario", "method"])["power"].transform("first")
table["level_lost"] = table["size"] > 0.05 + 3 * np.sqrt(0.05 * 0.95 / table["reps"])
table["power_lost"] = table["power"] < on_clean / 2
broken = table[table["level_lost"] | table["power_lost"]].groupby(["scenario", "method"]).first()
table = table.join(broken["rate"].rename("breaks_at"), on=["scenario", "method"])
book.save(table, "breakdown")

# %%
cells = pd.MultiIndex.from_product([names, rates["method"].unique()])
text = {
    key: f"{row['rate']:.0%}\n{'level' if row['level_lost'] else 'power'}"
    for key, row in broken.iterrows()
}
steps = broken["rate"].map([0.0, *shares].index).reindex(cells).fillna(len(shares) + 1)
shape = len(names), len(methods)
figure, ax = panels(figsize=(7, 1 + 0.5 * len(names)))
sns.heatmap(
    steps.to_numpy(float).reshape(shape),
    annot=np.reshape([text.get(key, "holds") for key in cells], shape),
    fmt="",
    cmap="YlOrRd_r",
    vmin=0.5,
    vmax=len(shares) + 1,
    cbar=False,
    linewidths=1,
    xticklabels=[label(method) for method in rates["method"].unique()],
    yticklabels=names,
    ax=ax,
)
ax.xaxis.tick_top()
book.figure(
    figure,
    "breakdown",
    "The share of spoiled rows at which each test loses its level or half its power. Darker is "
    f'earlier, and "holds" means up to {max(shares):.0%}.',
)

# %% [markdown]
# ## Answer

# %%
early = (
    table.query("rate <= 0.1 and (level_lost or power_lost)").groupby("method")["scenario"].unique()
)
worst = large.groupby("method", sort=False)["rejection_rate"].max()
ours = early.get("calibrated", [])
others = ", ".join(f"{label(m)} to {len(early.get(m, []))}" for m in worst.index[1:])
book.say(
    f"Every test breaks somewhere. With up to 10% of {n} rows spoiled, the default test gives way "
    f"to {len(ours)} of the {len(names)} contaminations ({', '.join(ours) or 'none'}), {others}. "
    "The hardest are those that depend on the covariates or on the mean, because they look like "
    f"misfit. With {large_n:,} rows, 5% of such contamination raises the sizes to: "
    + ", ".join(f"{label(m)} {size:.2f}" for m, size in worst.items())
    + "."
)
