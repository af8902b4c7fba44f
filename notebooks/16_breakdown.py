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
# No test survives everything. We spoil a growing share of the rows in many ways, and follow four
# tests: our default test, the paper's OPG and DEE, and Ramsey's RESET with HC3 standard errors,
# which allow for unequal variances.
#
# The clean data are 200 rows of $y = u + a u^2 + \varepsilon$, where $u = (x_1 + x_2 + x_3)/\sqrt3$
# and the covariates and errors are standard normal. The model to test is linear. At $a = 0$ it is
# true, and the rejection rate is the test's *size*. At $a = 0.35$ it is false, and the rejection
# rate is the test's *power*. When the default test answers "inconclusive", that is no rejection.

# %% tags=["parameters"]
n = 200
p = 3
a = 0.35
shares = [0.02, 0.05, 0.1, 0.2, 0.3]
large_n = 5000
reps = 400
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import inspect
import warnings

import contaminations
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.patches import Rectangle

import rdream
from rdream import parts
from rdream.compendium import Notebook
from rdream.compendium.catalogue import contaminations_in
from rdream.compendium.our_designs.rivals import reset_hc3
from rdream.compendium.outputs.figures import draw_methods, label, legend, panels

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
shares = sorted(set(shares) - {0})

# %% [markdown]
# ## The contaminations
#
# We take the ten below from `rdream.parts`, and add every function in
# `notebooks/contaminations.py`. That is where you [add your own](12_add_your_own_scenario.ipynb).
# Each runs with the defaults of its parameters. The figures call the third, which is Study 3's,
# "replace by model".

# %%
built_in = [
    parts.additive_shift,  # 5 is added to the response
    parts.gross_values,  # the response is 9999
    parts.replacement(lambda X: 6 * np.exp(-np.abs(parts.index(X)))),  # as in Study 3
    parts.leverage_points,  # the covariates move far out, and the response is -10
    parts.clustered_duplicates,  # the rows become copies of one row, with 5 added to its response
    parts.misscaled_covariates,  # one covariate is ten times too large
    parts.swapped_responses,  # responses trade places
    parts.stuck_value,  # the response is 3
    parts.detection_limit,  # the lowest responses are raised to a floor
    parts.regional_outliers,  # 5 is added, but only where x1 is large
]
functions = {f.__name__: f for f in built_in} | contaminations_in(contaminations)

# %%
methods = ["calibrated", "opg", "dee", reset_hc3]
study = {"n": n, "p": p, "a": [0, a], "methods": methods, **book.settings}
# Every contamination is compared with the clean data, so those get more replications.
clean = rdream.simulate(rdream.Scenario("clean"), **study | {"reps": 3 * reps})

found, as_written = {}, []
for name, function in functions.items():
    scenario = rdream.Scenario(name.replace("_", " "), contamination=function)
    if {"rows", "rate"} & inspect.signature(function).parameters.keys():
        spoiled = rdream.simulate(scenario, rate=shares, **study)
    else:
        book.hint(
            f"`{name}` has no `rows` argument, so it has no curve, and the map shows it "
            "as written. To spoil a share of the rows, add `rows` and change only `y[rows]`."
        )
        spoiled = rdream.simulate(scenario, **study).assign(rate=1.0)
        as_written.append(scenario.name)
    found[scenario.name] = pd.concat([clean.assign(scenario=scenario.name, rate=0.0), spoiled])
rates, names = pd.concat(found.values(), ignore_index=True), list(found)

# %% [markdown]
# ## Size and power

# %%
with_curves = [name for name in names if name not in as_written]
for number, some in enumerate(np.array_split(with_curves, -(-len(with_curves) // 4)), start=1):
    figure, axes = panels(2, len(some), figsize=(8.4, 4.8), sharex=True, sharey=True, squeeze=False)
    for column, name in zip(axes.T, some, strict=True):
        for ax, amplitude in zip(column, (0, a), strict=True):
            rows = found[name][found[name]["a"] == amplitude]
            draw_methods(ax, rows.assign(rate=100 * rows["rate"]), "rate", "rejection_rate")
            ax.set(xlabel="% of rows", ylim=(-0.03, 1.03))
        column[0].axhline(0.05, color="0.4", linewidth=0.8, label="5% level")
        column[0].set_title(name, fontsize="medium")
        column[0].set_xlabel("")
    axes[0, 0].set_ylabel("size")
    axes[1, 0].set_ylabel("power")
    caption = (
        "Size (top) should stay on the 5% line, and power (bottom) should stay high. Power means "
        "nothing where the size above it has risen. Bands are two standard errors."
    )
    book.figure(legend(figure), f"breakdown_curves{number}", caption)

# %% [markdown]
# ## The map
#
# The map sums up each pair of curves by the smallest share at which the test breaks. It can break
# in two ways:
#
# - It *loses its level* when its size exceeds 0.10, which is twice what it should be.
# - It *loses its power* when that falls below half of its power on clean data.
#
# A rate that lies within two standard errors of its threshold could fall on the other side with
# another seed. So we also find the earliest break, by counting every such rate as lost, and the
# latest, by counting none of them. Where the two differ, the cell is hatched and gives both.

# %%
HIGHEST_SIZE = 0.10
keys = ["scenario", "method"]
size = rates[rates["a"] == 0].set_index([*keys, "rate"])
power = rates[rates["a"] == a].set_index([*keys, "rate"])
table = size[["reps", "rejection_rate", "mcse"]].set_axis(["reps", "size", "size_mcse"], axis=1)
table[["power", "power_mcse"]] = power[["rejection_rate", "mcse"]]
table = table.sort_index().reset_index()

on_clean = table.groupby(keys)[["power", "power_mcse"]].transform("first")
size_noise = np.sqrt(HIGHEST_SIZE * (1 - HIGHEST_SIZE) / table["reps"])
power_noise = np.hypot(table["power_mcse"], on_clean["power_mcse"] / 2)


def losses(errors=0):
    """Where level and power are lost by more than so many standard errors."""
    level_lost = table["size"] > HIGHEST_SIZE + errors * size_noise
    power_lost = table["power"] < on_clean["power"] / 2 - errors * power_noise
    return level_lost, power_lost


table["level_lost"], table["power_lost"] = losses()
for column, errors in (("breaks_at", 0), ("earliest", -2), ("latest", 2)):
    shares_lost = table["rate"].where(np.logical_or(*losses(errors)))
    table[column] = shares_lost.groupby([table[key] for key in keys]).transform("min")
table["within_noise"] = table["earliest"].fillna(np.inf) != table["latest"].fillna(np.inf)
book.save(table, "breakdown")


# %%
def share_text(name, share):
    if np.isnan(share):
        return "holds" if name in as_written else f"over {100 * max(shares):g}%"
    return "as written" if name in as_written and share else f"{100 * share:g}%"


def cell_text(cell):
    name = cell.Index[0]
    text = share_text(name, cell.breaks_at)
    if not np.isnan(cell.breaks_at):
        text += ", level" if cell.level_lost else ", power"
    if cell.within_noise:
        text += f"\n({share_text(name, cell.earliest)} to {share_text(name, cell.latest)})"
    return text


tests = rates["method"].unique()
at_break = table[(table["rate"] == table["breaks_at"]) | table["breaks_at"].isna()]
cells = at_break.groupby(keys).first().reindex(pd.MultiIndex.from_product([names, tests]))
steps = np.searchsorted(shares, cells["breaks_at"].clip(upper=max(shares)))  # NaN sorts last
shape = len(names), len(tests)
figure, ax = panels(figsize=(8.4, 1 + 0.5 * len(names)))
sns.heatmap(
    steps.reshape(shape),
    annot=np.reshape([cell_text(cell) for cell in cells.itertuples()], shape),
    fmt="",
    cmap="YlOrRd_r",
    vmin=-0.5,
    vmax=len(shares),
    cbar=False,
    linewidths=1,
    xticklabels=[label(method) for method in tests],
    yticklabels=names,
    ax=ax,
)
for row, column in np.argwhere(cells["within_noise"].to_numpy().reshape(shape)):
    ax.add_patch(Rectangle((column, row), 1, 1, fill=False, hatch="//", color="0.4", alpha=0.25))
ax.xaxis.tick_top()
book.figure(
    figure,
    "breakdown",
    "The share of spoiled rows at which each test loses its level or half its power, from "
    f"{reps:,} replications of every rate. Darker is earlier; the palest cells did not break at "
    "any share that we tried. A hatched cell is within noise of its threshold, and has the "
    "earliest and the latest break in brackets.",
)

# %% [markdown]
# ## More rows can make it worse
#
# Some contaminations really do bend the centre of the data. A detection limit raises only the
# lowest responses. Stuck responses lie close to the line wherever the mean is near their value, so
# no robust fit can tell them from good rows there. Such a bend is slight, but a large sample may
# find it. Here are the sizes in a large sample with 5% of the rows spoiled. Each data set is slow
# to test, so there are fewer of them than in the map.

# %%
stuck = rdream.Scenario("stuck at 3", contamination=parts.stuck_value)
floor = rdream.Scenario("detection limit", contamination=parts.detection_limit)
subtle = [stuck, stuck.replace(name="stuck at 0", reading=0.0), floor]
settings = book.settings | {"reps": max(reps // 8, 1), "n": large_n, "p": p, "rate": 0.05}
large = rdream.simulate(subtle, methods=methods, **settings)
large["method"] = large["method"].map(label)
book.show(large[["scenario", "n", "method", "reps", "rejection_rate", "mcse"]])

# %% [markdown]
# A test cannot undo this, but it can warn you when many responses are equal. Here is what the
# default test says of one such data set with a detection limit.

# %%
one = rdream.replay(floor, rep=0, seed=seed, n=large_n, p=p, rate=0.05)
with warnings.catch_warnings(action="ignore"):
    cautions = rdream.lack_of_fit(one.y, one.X, rng=seed).cautions
book.say("> " + " ".join(cautions or ["No caution was given."]))

# %% [markdown]
# ## Answer

# %%
early = cells.loc[with_curves].query("breaks_at <= 0.1")
lines = [
    f"With up to 10% of {n} rows spoiled, this is how many of the {len(with_curves)} "
    "contaminations break each test.\n"
]
for method in tests:
    broken = early[early.index.get_level_values(1) == method].droplevel(1)
    line = f"- **{label(method)}: {len(broken)}.**"
    for lost, where in (("level", broken["level_lost"]), ("power", ~broken["level_lost"])):
        if where.any():
            line += f" It loses its {lost} to {', '.join(broken.index[where])}."
    lines.append(line)
worst = large.groupby("method", sort=False)["rejection_rate"].max()
lines.append(
    f"\nOf the map's {len(cells)} cells, {cells['within_noise'].sum()} are within noise of their "
    f"threshold. With {large_n:,} rows, and 5% of them stuck or at a detection limit, the largest "
    f"sizes are: {', '.join(f'{method} {size:.2f}' for method, size in worst.items())}."
)
book.say("\n".join(lines))
