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
# The rival is the test of Guo, Wang and Zhu (Guo-Wang-Zhu, or GWZ). It reduces the dimension too,
# but uses least-squares residuals, and so is not robust. Model $H_{31}$ is
# $y = u + 2 a u^3 + \varepsilon$, with standard normal covariates and errors. A share $\rho$ of the
# responses (`rate` in the code) is replaced by $6 \exp(-|u|) + \varepsilon$.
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
from rdream.compendium.paper.estimates import (
    SIZE_FACTOR,
    cell_gaps,
    rate,
    size_by_dimension,
    size_gap,
    spans,
)
from rdream.compendium.paper.theory import published_test, steps_of
from rdream.scenarios import H31

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)


# %%
def with_intercept(y, X):
    return published_test(steps_of(y, X, intercept=True), "gwz")


def compare(**sweep):
    """Every p-value of the four tests, with the paper's three first."""
    tests = {"opg": "opg", "dee": "dee", "gwz": "gwz", "gwz+intercept": with_intercept}
    runs = rdream.replicate(H31, methods=tests, p=ps, n=ns, **sweep, **book.settings)
    added = runs["method"] == "gwz+intercept"
    return pd.concat([runs[~added], runs[added]], ignore_index=True)


# %% [markdown]
# ## Figure 3: size against contamination
#
# Here $a = 0$, so the model is true. The paper prints no numbers for Study 3, so we check what its
# text says.

# %%
runs = compare(rate=contamination)
sizes = rdream.rejection_rates(runs)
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

# %% [markdown]
# The paper makes three statements about this figure. OPG behaves unlike the other tests here, so it
# gets grades of its own. The last statement is that outliers make Guo-Wang-Zhu fail. We grade it on
# the fit without an intercept, which is the one that matches the paper's tables. Whether the test
# also fails with an intercept is a question of ours. Here we ask it at the paper's sample sizes,
# and [a later chapter](18_more_rows.ipynb) asks it of larger ones.

# %%
SOURCE = "Study 3's paragraph on Figure 3 (Section 5)"
least, most = min(contamination), max(contamination)
for claim, methods in (
    ("Without outliers the sizes of DEE and Guo-Wang-Zhu are close to 5%.", ["dee", "gwz"]),
    ("Without outliers OPG's size is close to 5%.", ["opg"]),
):
    clean = sizes[(sizes["rate"] == 0) & sizes["method"].isin(methods)]
    book.verdict(
        "Figure 3",
        claim,
        cell_gaps(clean),
        f"Sizes: {spans(clean)}.",
        f"{SOURCE} says so. Each size at a share of 0 must be within the margin of 5%.",
    )
ends = {m: [rate(sizes, method=m, rate=share) for share in (least, most)] for m in ("dee", "opg")}
for method, (first, last) in ends.items():
    own = sizes[sizes["method"] == method].set_index(["p", "n", "rate"])["rejection_rate"]
    book.verdict(
        "Figure 3",
        f"Outliers do not affect {method.upper()}'s size.",
        {
            f"p = {p}, n = {n} and {share:.0%} replaced": size_gap(size, own[p, n, least])
            for (p, n, share), size in own.items()
            if share > least
        },
        f"Its mean size is {first} with {least:.0%} of responses replaced, and {last} with "
        f"{most:.0%}. Its largest is {own.max():.3f}.",
        f"{SOURCE} ends by saying so. Each size must be within the margin of the one with the "
        "fewest outliers.",
    )
without, with_ = (rate(sizes, method=m, rate=most, n=max(ns)) for m in ("gwz", "gwz+intercept"))
setting = f"With {most:.0%} of responses replaced and n = {max(ns)}, its size is"
book.verdict(
    "Figure 3",
    "Outliers make Guo-Wang-Zhu reject a true model.",
    [without.value > 0.05 * SIZE_FACTOR],
    f"{setting} {without}.",
    f"{SOURCE} says so. With the most outliers and rows, the size must exceed 5% by more than the "
    "margin.",
    note=f"This fit has no intercept. With one the size at this n is {with_.value:.3f}. The paper "
    "does not say which it used, though its Section 2.1 assumes a null model that can absorb a "
    "shift.",
)
book.verdict(
    "Figure 3",
    f"If its fit has an intercept, do outliers already break Guo-Wang-Zhu at n = {max(ns):,}?",
    [with_.value > 0.05 * SIZE_FACTOR],
    f"{setting} {with_}.",
    "The size exceeds 5% by more than the margin.",
    ours=True,
)

# %% [markdown]
# ## Why outliers raise OPG's size
#
# [Study 2](07_study2.ipynb) showed that OPG's size is a mixture. The test rejects too seldom when
# it finds the true dimension $\hat q = 1$, and more often when it picks a larger one. OPG estimates
# its directions from the raw responses, so outliers make the larger ones more common. Here is the
# same split, without outliers and with the most.

# %%
split = size_by_dimension(
    runs.query("method == 'opg' and rate in [@least, @most]"), ["p", "n", "rate"]
)
book.save(split, "opg_size_by_contamination")
book.show(split)

# %% [markdown]
# ## Figure 4: power without outliers
#
# Here $\rho = 0$. With clean normal errors, ranks can only lose information. The tests differ in
# more than that, though: we give Guo-Wang-Zhu DEE's directions and a bandwidth constant of 1.5,
# since the paper states neither.

# %%
powers = rdream.rejection_rates(compare(a=amplitudes))
book.save(powers, "figure4")

# %%
book.figure(
    plot_rates(powers, row="p", col="n"),
    "figure4",
    "The paper's Figure 4: power on clean data. The two Guo-Wang-Zhu curves nearly coincide.",
)
book.say(printed.troubles(sizes, powers))

# %%
mean = {m: rate(powers[powers["a"] > 0], method=m) for m in ("opg", "dee", "gwz")}
book.verdict(
    "Figure 4",
    "Without outliers Guo-Wang-Zhu has more power than RDREAM.",
    {f"its lead on {m.upper()}": (mean["gwz"] - mean[m]).above() for m in ("opg", "dee")},
    f"Mean power: Guo-Wang-Zhu {mean['gwz']}, OPG {mean['opg']}, DEE {mean['dee']}.",
    "Study 3's paragraph on Figure 4 (Section 5) says so. Its mean power must be higher than each "
    "RDREAM test's by over two standard errors.",
)

# %% [markdown]
# ## Answer

# %%
by_share = split["size"].unstack("rate")
steepest = by_share.loc[(by_share[most] - by_share[least]).idxmax()]
book.answer(
    f"At {max(ns):,} rows, outliers drive Guo-Wang-Zhu's size up to {without.value:.2f}. With an "
    f"intercept in its fit the size there is {with_.value:.2f}. But an intercept absorbs only the "
    "outliers' average shift. Their peak along the index remains, and a larger sample can find "
    "it.\n\n"
    f"Outliers take DEE's mean size from {ends['dee'][0].value:.3f} to {ends['dee'][1].value:.3f}. "
    f"But they do not leave OPG's alone. It goes from {ends['opg'][0].value:.3f} to "
    f"{ends['opg'][1].value:.3f} on average, and from {steepest[least]:.3f} to "
    f"{steepest[most]:.3f} at $p$ = {steepest.name[0]} and $n$ = {steepest.name[1]}. It starts too "
    "low, and a wrong dimension lifts it towards 5%.\n\n"
    "On clean data Guo-Wang-Zhu is the more powerful test, with a mean power of "
    f"{mean['gwz'].value:.2f} against {mean['opg'].value:.2f} for OPG and {mean['dee'].value:.2f} "
    "for DEE.\n\n"
    f"All this is for at most {max(ns):,} rows. "
    "[More rows and more covariates](18_more_rows.ipynb) follows all four sizes in larger samples."
)
