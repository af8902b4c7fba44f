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
# # Is the statistic normal under the null?
#
# **Theorem 1 says that $n h^{1/2} V_n$ tends to $N(0, \mathrm{Var})$, and Corollary 1 that $S_n^2$
# tends to $\chi^2_1$. How close is that at sample sizes that people have?**
#
# We draw $y = u + \varepsilon$ with standard normal covariates and errors, and fit a line with no
# intercept, as the paper does. Beside OPG and DEE run two idealised tests with OPG's bandwidth: one
# knows the index $u$, and one also ranks the true errors, so that nothing is fitted. Here $S_n$ is
# the theorem's statistic, before the size adjustment. Past `full_up_to` rows, the replications fall
# as $1/n$.

# %% tags=["parameters"]
ns = [60, 200, 800, 3200]
p = 8
full_up_to = 600
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import numpy as np
import pandas as pd
from scipy import stats

import rdream
from rdream.compendium import theory
from rdream.compendium.estimates import mean_of, summarise
from rdream.compendium.experiments import measure
from rdream.compendium.figures import draw_band, draw_methods, label, legend, look, panels
from rdream.compendium.notebook import Notebook

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
null = rdream.Scenario("null")
draws = measure(null, theory.null_statistics, book.settings, full_up_to, n=ns, p=p)
small, large = min(ns), max(ns)

# %% [markdown]
# ## The shape of the distribution
#
# The top row has histograms of $S_n$ over the standard normal density. Below are quantile plots of
# $S_n$ against $N(0, 1)$ and of $S_n^2$ against $\chi^2_1$; agreement is the diagonal. Lines end at
# the 1% and 99% points.

# %%
figure, axes = panels(3, len(ns), figsize=(8.4, 7), sharey="row", squeeze=False)
levels, grid = np.linspace(0.01, 0.99, 99), np.linspace(-3.5, 4.5, 33)
for column, n in zip(axes.T, ns, strict=True):
    column[0].fill_between(grid, stats.norm.pdf(grid), color="0.85", label="N(0, 1)")
    for method in ("opg", "dee", "known"):
        S = draws.query("n == @n and method == @method")["S"]
        heights = np.histogram(S, grid[::2])[0] / (0.5 * len(S))
        column[0].stairs(heights, grid[::2], linewidth=1.2, **look(method))
        column[1].plot(stats.norm.ppf(levels), S.quantile(levels), **look(method))
        column[2].plot(stats.chi2.ppf(levels, 1), (S**2).quantile(levels), **look(method))
    column[0].set(title=f"n = {n}", xlabel="$S_n$")
    for ax, name in zip(column[1:], ("N(0, 1)", r"$\chi^2_1$"), strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.6)
        ax.set(xlabel=f"{name} quantile")
for ax, name in zip(axes[:, 0], ("density", "$S_n$", "$S_n^2$"), strict=True):
    ax.set_ylabel(name)
book.figure(legend(figure), "null_distribution")

# %% [markdown]
# ## Mean, variance and distance
#
# **Fitting makes the mean negative.** $V_n$ leaves out the terms $i = j$, so it would have mean
# zero if the ranks were independent. They are not. They sum to zero, and the fit has removed their
# trend along $u$, so $\mathrm{E}\, e_i^* e_j^* \approx -(1 + u_i u_j) / 12 n$. Summed over
# neighbours,
#
# $$
# \mathrm{E}\, S_n \approx -\frac{h^{1/2}}{12 \sqrt{\mathrm{Var}}} \int (1 + u^2)\, f(u)^2\, du,
# $$
#
# where $f$ is the density of the index. This vanishes, as the theorem needs, but only as
# $h^{1/2} \propto n^{-1/10}$: halving it takes a thousand times the data. DEE's smaller bandwidth
# gives it a smaller bias. What the fit removes lowers the variance too.


# %%
def describe(S):
    mean, variance = mean_of(S), mean_of((S - S.mean()) ** 2)
    row = {"reps": len(S), "mean": mean.value, "mean_mcse": mean.mcse}
    row |= {"variance": variance.value, "variance_mcse": variance.mcse}
    distance = stats.kstest(S, "norm").statistic
    return row | {"distance": distance, "distance_mcse": 0.5 / np.sqrt(len(S))}  # an upper bound


groups = draws.groupby(["method", "n"], sort=False)["S"]
moments = pd.DataFrame({"method": m, "n": n, **describe(S)} for (m, n), S in groups)
book.save(moments, "null_moments")

figure, axes = panels(1, 3)
for ax, name, limit in zip(axes, ("mean", "variance", "distance"), (0, 1, 0), strict=True):
    draw_methods(ax, moments, "n", name, f"{name}_mcse")
    ax.axhline(limit, color="black", linewidth=0.8, label="limit")
    ax.set(xscale="log", title=name.replace("distance", "Kolmogorov distance"))
axes[0].plot(ns, [theory.fitting_bias(n) for n in ns], "k+", markersize=9, label="predicted bias")
book.figure(legend(figure), "null_moments")

# %%
last = {m: rows["S"] for m, rows in draws[draws["n"] == large].groupby("method", sort=False)}
means = {m: mean_of(last[m]) for m in ("opg", "dee", "known")}
spreads = {m: mean_of((last[m] - last[m].mean()) ** 2) for m in means}
book.verdict(
    "Theorem 1",
    "Under the null the statistic is close to standard normal in large samples.",
    [mean.near(0, 0.1) for mean in means.values()] + [v.near(1, 0.1) for v in spreads.values()],
    f"At n = {large}, mean and variance: "
    + "; ".join(f"{label(m)} {means[m]:.2f} and {spreads[m]:.2f}" for m in means)
    + f". Fitting predicts a mean of {theory.fitting_bias(large):.2f} for the known index.",
)

# %% [markdown]
# ## The variance estimate
#
# For a standard normal index and the quartic kernel,
#
# $$
# \mathrm{Var} = \frac{1}{72} \int K^2 \int f^2
# = \frac{1}{72} \cdot \frac57 \cdot \frac{1}{2\sqrt\pi}.
# $$

# %%
known = draws[draws["method"] == "known"]
estimates = summarise(known, ["n"], "variance")
figure, ax = panels()
draw_band(ax, estimates["n"], estimates["variance"], estimates["mcse"], **look("known"))
ax.axhline(theory.NULL_VARIANCE, color="black", linewidth=0.8, label="limit")
ax.set(xscale="log", xlabel="n", ylabel="mean variance estimate")
book.figure(legend(figure))

estimate = mean_of(known.query("n == @large")["variance"])
book.verdict(
    "Theorem 1",
    "The variance estimate approaches its limit.",
    [estimate.near(theory.NULL_VARIANCE, 0.01 * theory.NULL_VARIANCE)],
    f"At n = {large} it averages {estimate:.6f}; the limit is {theory.NULL_VARIANCE:.6f}.",
)

# %% [markdown]
# ## The size adjustment, and which tail rejects
#
# The paper multiplies $S_n$ by $1 + 4 n^{-4/5}$. That widens the distribution and leaves its centre
# below zero. Misfit can only push $V_n$ up, yet the $\chi^2$ rule rejects in both tails, so a
# rejection from the lower tail is never evidence against the model.

# %%
adjusted = draws["S"] * draws["n"].map(theory.size_adjustment)
flags = draws.assign(plain=draws["S"].abs() > 1.96, size=adjusted.abs() > 1.96)
flags = flags.assign(lower=adjusted < -1.96).query("method in ['opg', 'dee']")
sizes = summarise(flags, ["method", "n"], "size")
sizes.insert(2, "size unadjusted", summarise(flags, ["method", "n"], "plain")["plain"])
sizes["of which lower tail"] = summarise(flags, ["method", "n"], "lower")["lower"]
book.save(sizes, "null_sizes")
book.show(sizes.sort_values(["method", "n"]))

# %%
final = {m: mean_of(rows["plain"]) for m, rows in flags.query("n == @large").groupby("method")}
book.verdict(
    "Corollary 1",
    "The chi-square rule has size 5% in large samples.",
    [size.near(0.05, 0.01) for size in final.values()],
    f"Unadjusted size at n = {large}: OPG {final['opg']}, DEE {final['dee']}.",
)
first = flags[flags["n"] == small].groupby("method", sort=False)
moves = {label(m): (mean_of(rows["plain"]), mean_of(rows["size"])) for m, rows in first}
book.verdict(
    "Remark 4",
    "The size adjustment brings a small sample's size closer to 5%.",
    [abs(after.value - 0.05) < abs(before.value - 0.05) for before, after in moves.values()],
    f"At n = {small}: " + "; ".join(f"{m} from {b} to {a}" for m, (b, a) in moves.items()) + ".",
)

# %% [markdown]
# ## Answer
#
# A limit cannot be refuted at a finite $n$. These verdicts say whether it is in sight at the
# largest $n$ that we ran.

# %%
for method, rows in flags[flags["size"]].groupby("method", sort=False):
    share = mean_of(rows["lower"])
    book.say(f"The lower tail gives {share:.2f} of {label(method)}'s {len(rows)} null rejections.")
book.answer()
