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
# # The paper under your contamination
#
# **Which of the paper's conclusions survive another kind of outlier?**
#
# Each of the paper's three studies spoils its data in one way. This notebook reruns the designs of
# Table 1, Table 2 and Figure 3 with a contamination of your choice in its place. Name a function
# in `notebooks/contaminations.py`, where you can [write your own](12_add_your_own_scenario.ipynb),
# or one in `rdream.parts`:
#
# ```sh
# make stress PARAMS='contamination: stuck_value'
# make stress PARAMS='contamination: slipped_decimal, parameters: {factor: [10, 100]}'
# make stress PARAMS='contamination: gross_values, parameters: {rate: 0.02}, reps: 2000'
# make stress PARAMS='contamination: leverage_points, ours: true, reps: 100'
# ```
#
# - `parameters` gives a value, or a list of values to sweep, for any parameter of the function. It
#   also takes `rate`, the share of spoiled rows in the two tables, which is 10% by default.
# - `ours` adds [our default test](15_default_test.ipynb), which takes far longer than the paper's.
# - `reps` is the number of data sets simulated for each cell. The paper has 2,000.
#
# Such a run writes to `build/params/figures/`. There `stress.md` has the answer, `stress.png` the
# figure and `stress.csv` every rate. The tables are `stress_table1`, `stress_table2` and
# `stress_figure3`.

# %% tags=["parameters"]
contamination = "slipped_decimal"
parameters = {}
ours = False
amplitudes = [0, 0.2, 0.4, 0.6, 0.8, 1.0]
shares = [0, 0.02, 0.04, 0.06, 0.08, 0.1]
reps = 300
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import inspect
import itertools

import contaminations
import numpy as np
import pandas as pd

import rdream
from rdream import parts
from rdream.compendium import Notebook
from rdream.compendium.catalogue import contaminations_in, own_name
from rdream.compendium.outputs.figures import draw_methods, label, legend, literal, panels, typeset
from rdream.compendium.outputs.tables import escape_markdown
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import rate
from rdream.scenarios import H11, H12, H21, H22, H31

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)

# %% [markdown]
# ## The contamination
#
# We look the function up, and list the cases to run: one for each combination of the values in
# `parameters`.

# %% tags=["hide-input"]
known = contaminations_in(parts) | contaminations_in(contaminations)
if not isinstance(contamination, str) or contamination not in known:
    raise ValueError(
        f"There is no contamination {contamination!r}. Choose one of {', '.join(known)}; or write "
        "a function of y in notebooks/contaminations.py."
    )
if not isinstance(parameters, dict):
    raise ValueError(f"parameters must look like {{factor: [10, 100]}}, not {parameters!r}.")
if 0 not in amplitudes or max(amplitudes) <= 0:
    raise ValueError("amplitudes must hold 0, for the sizes, and a positive value, for the powers.")

spoil = known[contamination]
arguments = inspect.signature(spoil).parameters
has_share = "rows" in arguments or "rate" in arguments
if not has_share:
    book.hint(
        f"`{contamination}` has no `rows` argument, so it runs as written and Figure 3 "
        "has no share to vary. To spoil a share of the rows, add `rows` and change only `y[rows]`."
    )

values = {own_name(key): v if isinstance(v, list) else [v] for key, v in parameters.items()}
if empty := [key for key in values if not values[key]]:
    raise ValueError(f"The list of values for {empty[0]!r} is empty.")
cases, example = {}, H11.replace(name=contamination, contamination=spoil)
for combination in itertools.product(*values.values()):
    setting = dict(zip(values, combination, strict=True))
    cases[", ".join([contamination, *(f"{k} = {v}" for k, v in setting.items())])] = setting
    in_force = example.parameters(**setting)  # this refuses a parameter that does not exist
    own = [f"{k} = {v}" for k, v in in_force.items() if k not in ("n", "p", "a", "error")]
    book.say(escape_markdown(f"Case {len(cases)}: {', '.join([contamination, *own])}."))

# %% [markdown]
# ## The experiment
#
# The designs and tests are those of [Study 1](06_study1.ipynb), [Study 2](07_study2.ipynb) and
# [Study 3](08_study3.ipynb). In each, the model is true at $a = 0$. The rejection rate there is the
# test's *size*, which should be 5%. At $a > 0$ it is the test's *power*. Every design is also run
# under the paper's own contamination, for comparison.
#
# The paper's fits have no intercept. As in Study 3, we run Guo-Wang-Zhu a second time with one. Our
# test, if you ask for it, has an intercept too. All tests see the same data sets.

# %%
STUDIES = {  # the scenarios, the grid and the tests
    "Table 1": (
        [H11, H12],
        {"error": ["lognormal", "normal"], "n": [60, 100, 200], "a": amplitudes},
        ["opg", "dee"],
    ),
    "Table 2": ([H21, H22], {"p": [4, 2], "n": [100, 200], "a": amplitudes}, ["opg", "dee", "wq"]),
    "Figure 3": ([H31], {"p": [8, 12], "n": [100, 200], "rate": shares}, ["opg", "dee", "gwz"]),
}


def simulate(scenarios, methods, grid):
    """The rates of the paper's tests, and then of those that fit an intercept."""
    found = [rdream.simulate(scenarios, methods=methods, **grid, **book.settings)]
    more = {"gwz+intercept": "gwz"} if "gwz" in methods else {}
    more |= {"calibrated": "calibrated"} if ours else {}
    if more:
        with_intercept = [scenario.replace(model=rdream.Linear()) for scenario in scenarios]
        found.append(rdream.simulate(with_intercept, methods=more, **grid, **book.settings))
    return pd.concat(found, ignore_index=True)


def as_published(scenarios, grid, methods):
    return simulate(scenarios, methods, {"rate": 0.1} | grid).assign(contamination="paper")


def under_yours(scenarios, grid, methods, setting):
    # Under a name of its own, a design is not taken for a new version of the paper's in the store.
    names = {f"{scenario.name}, {contamination}": scenario.name for scenario in scenarios}
    spoiled = [
        scenario.replace(name=name, contamination=spoil)
        for name, scenario in zip(names, scenarios, strict=True)
    ]
    grid = {key: value for key, value in grid.items() if key != "rate" or has_share}
    rates = simulate(spoiled, methods, spoiled[0].parameters(**setting) | grid)
    return rates.assign(scenario=rates["scenario"].map(names), contamination=contamination)


papers = {place: as_published(*study) for place, study in STUDIES.items()}
yours = {
    case: {place: under_yours(*study, setting) for place, study in STUDIES.items()}
    for case, setting in cases.items()
}
everything = {"the paper's contamination": papers, **yours}

# %% tags=["hide-input"]
table = pd.concat(rates for found in everything.values() for rates in found.values())
results = list(table.loc[:, "method":"nonconverged"])
first = ["scenario", "contamination"]
table = table[[*first, *table.columns.drop(first + results), *results]]
table = table.drop_duplicates()  # Figure 3 is the same for every `rate` in a sweep

# %% [markdown]
# ## Tables 1 and 2
#
# The layout is the paper's. Each cell is the rejection rate under your contamination. In brackets
# is the rate that this run found under the paper's contamination.


# %% tags=["hide-input"]
def layout(place, block, compare):
    """The paper's layout of a table, with a block of rows for each case of a sweep."""
    cell = ["scenario", block, "n", "a", "method"]
    theirs = papers[place].set_index(cell)["rejection_rate"].rename("published")
    blocks = {}
    for case, found in yours.items():
        both = found[place][[*cell, "rejection_rate"]].join(theirs, on=cell)
        wide = printed.layout(both, block, compare).rename(columns={"CALIBRATED": "ours"})
        blocks[case] = wide[wide.columns.unique("n")]  # keeps the tests at one n together
    return pd.concat(blocks, names=["contamination"]) if len(blocks) > 1 else blocks[case]


for place, block, name in (("Table 1", "error", "table1"), ("Table 2", "p", "table2")):
    plain = layout(place, block, compare=False)
    rows = table[table["scenario"].isin(papers[place]["scenario"])]
    book.save(rows, f"stress_{name}", plain, printed.symbols(plain))
    book.say(f"**{place}**")
    book.show(layout(place, block, compare=True))

# %% [markdown]
# ## The sizes of Figure 3
#
# Here the model is always true, and `rate` is the share of spoiled rows. The table is for 200 rows;
# `stress.csv` also has the rates for 100.


# %% tags=["hide-input"]
def sizes_by_share(rates):
    rates = rates[rates["n"] == rates["n"].max()]
    share = rates["rate"].map("{:g}".format) if "rate" in rates else "as written"
    named = rates.assign(rate=share, method=rates["method"].map(label))
    return named.pivot_table("rejection_rate", ["n", "p", "rate"], "method", sort=False)


blocks = {case: sizes_by_share(found["Figure 3"]) for case, found in everything.items()}
sizes = pd.concat(blocks, names=["contamination"])
book.save(table[table["scenario"] == "H31"], "stress_figure3", sizes)
book.show(sizes)

# %% [markdown]
# ## Beside the paper's contamination

# %%
PANELS = [  # the study, the cells to show and the horizontal axis
    ("Table 1", "scenario == 'H11' and error == 'normal'", "a"),
    ("Table 1", "scenario == 'H12' and error == 'normal'", "a"),
    ("Table 2", "scenario == 'H21' and p == 4", "a"),
    ("Table 2", "scenario == 'H22' and p == 4", "a"),
    ("Figure 3", "p == 8", "rate"),
]
figure, spare = panels(figsize=(8.4, 0.8 + 2.3 * len(everything)))
spare.remove()
strips = figure.subfigures(len(everything))
for strip, (case, found) in zip(strips, everything.items(), strict=True):
    strip.suptitle(literal(case), fontweight="bold")
    axes = strip.subplots(1, len(PANELS), sharey=True)
    for ax, (place, cells, x) in zip(axes, PANELS, strict=True):
        rates = found[place].query(f"n == 200 and {cells}")
        draw_methods(
            ax, rates if x in rates else rates.assign(rate="as written"), x, "rejection_rate"
        )
        ax.axhline(0.05, color="0.4", linewidth=0.8, label="5% level")
        ax.set(title=typeset(f"{place}, {rates['scenario'].iloc[0]}"), ylim=(-0.03, 1.03))
    axes[0].set_ylabel("rejection rate")
book.figure(
    legend(figure),
    "stress",
    "Rejection rates with 200 rows and normal errors, and with 8, 4 and 8 covariates in the three "
    "studies. The first four columns should start on the 5% line and rise. In the last the model "
    "is true throughout, so the curves should stay on that line. Bands are two standard errors.",
)

# %% [markdown]
# ## Which conclusions survive
#
# We turn eight conclusions of the paper's Section 5 into rules, and apply each rule under both
# contaminations. The rules are coarser than those of the
# [replication report](13_replication_report.ipynb), because this run is usually short.
#
# - A test *keeps its level* unless one of its sizes exceeds 0.075 by more than three standard
#   errors. The figure 0.075 is one and a half times the level, a common allowance in studies of
#   robustness.
# - *Mean power* is the average over all cells with $a > 0$. One mean power is higher than another
#   if the gap exceeds two standard errors. A test *keeps its power* if it has at least half of
#   its mean power under the paper's contamination.
# - The error law *hardly matters* if it moves mean power by at most 0.05 plus three standard
#   errors.
# - A test that has lost its level rejects true models too, so its power proves nothing. A
#   conclusion about its power then *cannot be judged*.

# %%
RDREAM = ["opg", "dee"]
HIGHEST_SIZE = 0.075 + 3 * np.sqrt(0.075 * 0.925 / reps)
NEGLIGIBLE = 0.05  # a difference in mean power that would not sway the choice of a test


def power(rates, method, **where):
    return rate(rates[rates["a"] > 0], method=method, **where)


def keep_level(rates, methods):
    largest = rates[rates["a"] == 0].groupby("method")["rejection_rate"].max()[methods]
    evidence = ", ".join(f"{label(method)} {size:.2f}" for method, size in largest.items())
    return (largest <= HIGHEST_SIZE).all(), f"largest size: {evidence}"


def keep_power(rates):
    means = {method: power(rates, method).value for method in RDREAM}
    kept = all(means[m] >= power(papers["Table 1"], m).value / 2 for m in RDREAM)
    return kept, f"mean power: OPG {means['opg']:.2f}, DEE {means['dee']:.2f}"


def opg_leads(rates):
    lead = power(rates, "opg") - power(rates, "dee")
    return lead.above(), f"OPG's mean power minus DEE's: {lead}"


def errors_hardly_matter(rates):
    gaps = [power(rates, m, error="lognormal") - power(rates, m, error="normal") for m in RDREAM]
    evidence = f"mean power, log-normal minus normal: OPG {gaps[0]}, DEE {gaps[1]}"
    return all(gap.near(0, NEGLIGIBLE) for gap in gaps), evidence


def wang_qu_trails(rates):
    opg, dee, wq = (power(rates, method, p=4) for method in [*RDREAM, "wq"])
    evidence = f"mean power: OPG {opg.value:.2f}, DEE {dee.value:.2f}, Wang-Qu {wq.value:.2f}"
    return (opg - wq).above() and (dee - wq).above(), evidence


def gwz_loses_level(rates):
    kept, evidence = keep_level(rates, ["gwz"])
    return not kept, evidence


CONCLUSIONS = [  # the place, the conclusion, its rule, and whether it is about power
    ("Table 1", "OPG and DEE keep their level", lambda r: keep_level(r, RDREAM), False),
    ("Table 1", "OPG and DEE both keep their power", keep_power, True),
    ("Table 1", "OPG has more power than DEE", opg_leads, True),
    ("Table 1", "the error law hardly matters", errors_hardly_matter, True),
    (
        "Table 2",
        "all three tests keep their level",
        lambda r: keep_level(r, [*RDREAM, "wq"]),
        False,
    ),
    ("Table 2", "OPG and DEE beat Wang-Qu with four covariates", wang_qu_trails, True),
    ("Figure 3", "OPG and DEE keep their level", lambda r: keep_level(r, RDREAM), False),
    ("Figure 3", "Guo-Wang-Zhu loses its level", gwz_loses_level, False),
]


def judge(rates, rule, about_power):
    holds, evidence = rule(rates)
    failed = rates[rates["method"].isin(RDREAM)][["failures", "reps"]].sum()
    if failed["failures"] > 0.05 * failed["reps"]:  # a failure counts as no rejection
        return "cannot be judged", "OPG and DEE gave no p-value for over 5% of the data sets"
    if about_power and not keep_level(rates, RDREAM)[0]:
        return "cannot be judged", evidence
    return "holds" if holds else "fails", evidence


verdicts = pd.DataFrame(
    [
        (case, place, conclusion, *judge(found[place], rule, about_power))
        for case, found in everything.items()
        for place, conclusion, rule, about_power in CONCLUSIONS
    ],
    columns=["contamination", "place", "conclusion", "verdict", "evidence"],
)
book.say(f"At {reps:,} replications, a size above {HIGHEST_SIZE:.3f} means that the level is lost.")
book.save(verdicts, "stress_conclusions")
book.show(verdicts)
book.say(printed.troubles(table))

# %% [markdown]
# ## Answer


# %%
def summary(case):
    """A few sentences on the conclusions under one contamination."""
    rows = verdicts[verdicts["contamination"] == case]
    held, failed = (rows[rows["verdict"] == verdict] for verdict in ("holds", "fails"))
    sentences = [f"Under {case}, {len(held)} of the {len(rows)} conclusions hold."]
    if 0 < len(held) < len(rows):
        for place, claims in held.groupby("place", sort=False)["conclusion"]:
            sentences.append(f"In {place} we find that {', and that '.join(claims)}.")
    for row in failed.itertuples():
        sentences.append(f"In {row.place} we do not find that {row.conclusion} ({row.evidence}).")
    if unjudged := (rows["verdict"] == "cannot be judged").sum():
        why = "OPG or DEE lost its level, or often gave no p-value"
        sentences.append(f"We cannot judge {unjudged} of them, because {why}.")
    if ours:
        rates = pd.concat(everything[case].values())
        kept, evidence = keep_level(rates, ["calibrated"])
        means = ", ".join(
            f"{label(m)} {power(rates, m).value:.2f}" for m in ["calibrated", *RDREAM]
        )
        sentences.append(
            f"Our test {'keeps' if kept else 'loses'} its level ({evidence}). "
            f"Mean power over both tables: {means}."
        )
    return " ".join(sentences)


answers = pd.DataFrame({"contamination": list(everything), "answer": map(summary, everything)})
book.save(table, "stress", answers)
book.say("\n\n".join(map(escape_markdown, answers["answer"])))
