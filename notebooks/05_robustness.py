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
# # What can a wild response do?
#
# **Section 4 says that a response has bounded influence on RDREAM, and unbounded influence on the
# test of Guo, Wang and Zhu. Is that so, and is it enough?**
#
# We draw $y = u + \varepsilon$, fit a line with an intercept, and shift a few responses ever
# further. Guo-Wang-Zhu is the same kernel sum on least-squares residuals instead of ranks.

# %% tags=["parameters"]
n = 200
p = 6
rate = 0.02
shifts = [1, 10, 100, 1000, 10000, 100000, 1000000]
a = 0.3
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
from functools import partial

import rdream
from rdream.compendium import theory
from rdream.compendium.estimates import mean_of, summarise
from rdream.compendium.estimates import rate as rate_at
from rdream.compendium.experiments import measure
from rdream.compendium.figures import draw_methods, legend, panels
from rdream.compendium.notebook import Notebook

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
shifts = sorted(shifts)
near, far = shifts[0], shifts[-1]

# %% [markdown]
# ## Sensitivity curves
#
# We follow $|V_n|$ before it is standardised, on a quarter of the replications. A rank cannot leave
# $[-\frac12, \frac12]$, so RDREAM's $|V_n|$ is at most $K(0)^q / 4 h^q$ for any data. A product of
# two least-squares residuals grows as the square of the shift.

# %%
curve = partial(theory.sensitivity, shifts=shifts, moved=round(rate * n))
draws = measure(rdream.Scenario("sensitivity"), curve, book.settings, n / 4, n=n, p=p)
curves = summarise(draws, ["method", "shift"], "V")
book.save(curves, "sensitivity")

figure, axes = panels(1, 2)
for ax, methods in zip(axes, (["opg", "dee", "gwz"], ["opg", "dee"]), strict=True):
    draw_methods(ax, curves[curves["method"].isin(methods)], "shift", "V")
    ax.set(xscale="log", ylabel="mean $|V_n|$")
axes[0].set(yscale="log", title="all three tests")
axes[1].set(ylim=(0, None), title="RDREAM alone")
book.figure(legend(figure), "sensitivity")

# %%
V = {key: mean_of(rows["V"]) for key, rows in draws.groupby(["method", "shift"])}
growth = {method: V[method, far].value / V[method, near].value for method in ("opg", "dee", "gwz")}
book.verdict(
    "Section 4",
    "A response has bounded influence on RDREAM's statistic.",
    [growth["opg"] < 3, growth["dee"] < 3],
    f"As the shift goes from {near:g} to {far:g}, mean |V| goes from {V['opg', near]:.5f} to "
    f"{V['opg', far]:.5f} for OPG, and from {V['dee', near]:.5f} to {V['dee', far]:.5f} for DEE.",
)
book.verdict(
    "Section 4",
    "A response has unbounded influence on Guo-Wang-Zhu's statistic.",
    [growth["gwz"] > far / near],
    f"Mean |V| goes from {V['gwz', near]:.4f} to {V['gwz', far]:.2g}.",
)

# %% [markdown]
# ## What the paper leaves out
#
# The influence calculation takes the directions as given. But OPG estimates them from the raw
# responses, so a gross value can turn them anywhere; DEE sees only the order of the responses. A
# bounded statistic along a wrong direction keeps its level and sees nothing.
#
# On the left is the correlation between the first estimated direction and the true index. On the
# right is the power against $y = u + a u^2 + \varepsilon$, with the package's calibrated test for
# comparison (on a tenth of the replications).

# %%
shifted = rdream.Scenario("shifted", contamination=rdream.parts.additive_shift)
cells = {"n": n, "p": p, "a": a, "rate": rate, "shift": shifts}
published = rdream.simulate(shifted, methods=["opg", "dee"], **cells, **book.settings)
fewer = book.settings | {"reps": max(reps // 10, min(reps, 5))}
ours = rdream.simulate(shifted, methods="calibrated", **cells, **fewer)
alignment = summarise(draws[draws["method"] != "gwz"], ["method", "shift"], "alignment")

figure, (left, right) = panels(1, 2, sharey=True)
draw_methods(left, alignment, "shift", "alignment")
for rates in (published, ours):
    draw_methods(right, rates, "shift", "rejection_rate")
right.axhline(0.05, color="0.4", linewidth=0.8, label="5% level")
left.set(xscale="log", ylim=(0, 1.03), title="correlation with the true index")
right.set(xscale="log", title="power")
book.figure(legend(figure), "gross_responses")

# %%
power = {(m, s): rate_at(published, method=m, shift=s) for m in ("opg", "dee") for s in (near, far)}
aligned = mean_of(draws.query("method == 'opg' and shift == @far")["alignment"])
book.verdict(
    "Section 4",
    "Gross responses leave the tests usable: each keeps half of its power.",
    [power[m, far].value >= power[m, near].value / 2 for m in ("opg", "dee")],
    f"OPG's power goes from {power['opg', near]} to {power['opg', far]}, where its direction "
    f"correlates {aligned:.2f} with the index. DEE's goes from {power['dee', near]} to "
    f"{power['dee', far]}.",
)

# %% [markdown]
# ## Answer

# %%
book.answer()
