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
# **The paper's Theorem 1 says that $n h^{1/2} V_n$ tends to a normal law with mean zero and a
# variance that it calls $\mathrm{Var}$. Its Corollary 1 says that $S_n^2$ tends to $\chi^2_1$. How
# close is that at the sample sizes that people have?**
#
# We draw $y = u + \varepsilon$ with eight standard normal covariates and standard normal errors.
# The line that we fit has no intercept, as we infer that the paper's has none. Large samples are
# slow, so beyond 600 rows the number of replications falls in proportion to $1/n$. Throughout the
# book, a number after ± is a Monte Carlo standard error.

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
from rdream.compendium import Notebook
from rdream.compendium.outputs.figures import draw_band, draw_methods, label, legend, look, panels
from rdream.compendium.paper import theory
from rdream.compendium.paper.estimates import Estimate, mean_of, summarise
from rdream.compendium.paper.experiments import measure
from rdream.compendium.paper.theory import centred_ranks, kernel_moments, published_test, steps_of

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
small, large = min(ns), max(ns)

# %% [markdown]
# ## The experiment
#
# On each data set we compute four statistics. OPG and DEE are the real tests. To see which step is
# to blame for any gap from the limit, we add two idealised ones with OPG's bandwidth. The first is
# told the true index $u$. The second is also told the true errors, so nothing in it is fitted. In
# this chapter $S_n$ is the theorem's statistic, before the adjustment for small samples.
#
# `steps_of` holds the fit, the ranks and the directions of the [tutorial](01_tutorial.ipynb),
# `kernel_moments` returns $V_n$ and its variance estimate, and `measure` runs our function on every
# simulated data set.


# %%
def statistics(y, X):
    n, u, steps = len(y), rdream.parts.index(X), steps_of(y, X, intercept=False)
    h = theory.opg_bandwidth(n)
    for method in ("opg", "dee"):
        adjusted = published_test(steps, method).statistic
        yield {"method": method, "S": adjusted / theory.size_adjustment(n)}
    for method, ranks in (("known", steps.ranks), ("unfitted", centred_ranks(y - u))):
        V, variance = kernel_moments(ranks, u[:, None], h, ranked=True)
        yield {"method": method, "S": n * np.sqrt(h / variance) * V, "variance": variance}


draws = measure(rdream.Scenario("null"), statistics, book.settings, full_up_to, n=ns, p=p)

# %% [markdown]
# ## The shape of the distribution

# %%
figure, axes = panels(3, len(ns), figsize=(8.4, 7), sharey="row", squeeze=False)
levels, grid = np.linspace(0.01, 0.99, 99), np.linspace(-3.5, 4.5, 33)
for column, n in zip(axes.T, ns, strict=True):
    column[0].fill_between(grid, stats.norm.pdf(grid), color="0.85", label="$N(0, 1)$")
    for method in ("opg", "dee", "known"):
        S = draws.query("n == @n and method == @method")["S"]
        heights = np.histogram(S, grid[::2])[0] / (0.5 * len(S))
        column[0].stairs(heights, grid[::2], linewidth=1.2, **look(method))
        column[1].plot(stats.norm.ppf(levels), S.quantile(levels), **look(method))
        column[2].plot(stats.chi2.ppf(levels, 1), (S**2).quantile(levels), **look(method))
    column[0].set(title=f"$n = {n}$", xlabel="$S_n$")
    for ax, name in zip(column[1:], ("$N(0, 1)$", r"$\chi^2_1$"), strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.6)
        ax.set(xlabel=f"{name} quantile")
for ax, name in zip(axes[:, 0], ("density", "$S_n$", "$S_n^2$"), strict=True):
    ax.set_ylabel(name)
book.figure(
    legend(figure),
    "null_distribution",
    r"Top: histograms of $S_n$ over the standard normal density. Below: quantile plots of $S_n$ "
    r"against $N(0, 1)$ and of $S_n^2$ against $\chi^2_1$, from the 1% to the 99% point. "
    "Perfect agreement is the diagonal.",
)

# %% [markdown]
# ## Why the mean is below zero
#
# $V_n$ leaves out the terms with $i = j$, so it would have mean zero if the ranks were independent.
# They are not quite. Ranks sum to zero, so one large rank makes the others a little smaller. The
# fit has also removed their trend along $u$. Together these give
#
# $$
# \mathrm{E}\, e_i^* e_j^* \approx -\frac{1 + u_i u_j}{12 n}.
# $$
#
# Adding this up over neighbours gives the mean of the statistic,
#
# $$
# \mathrm{E}\, S_n \approx -\frac{h^{1/2}}{12 \sqrt{\mathrm{Var}}} \int (1 + u^2)\, f(u)^2\, du,
# $$
#
# where $f$ is the density of the index. This *bias of fitting* vanishes, as the theorem needs. But
# it does so only as $h^{1/2}$, which is proportional to $n^{-1/10}$: to halve it takes a thousand
# times the data. DEE has a smaller bandwidth, and so a smaller bias. What the fit removes lowers
# the variance too.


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

# %%
figure, axes = panels(1, 3)
for ax, name, limit in zip(axes, ("mean", "variance", "distance"), (0, 1, 0), strict=True):
    draw_methods(ax, moments, "n", name, f"{name}_mcse")
    ax.axhline(limit, color="black", linewidth=0.8, label="limit")
    ax.set(xscale="log", title=name.replace("distance", "Kolmogorov distance"))
axes[0].plot(ns, [theory.fitting_bias(n) for n in ns], "k+", markersize=9, label="predicted bias")
book.figure(
    legend(figure),
    "null_moments",
    "The mean and variance of $S_n$, and the largest gap between its distribution function and "
    "the normal one. Bands are two standard errors. The crosses are the formula above.",
)

# %% [markdown]
# A gap at a finite $n$ does not refute a limit. So we give the theorem credit if the gap that we
# see is one that must vanish, and we treat the quality of the approximation as a question of our
# own.

# %%
last = {m: rows["S"] for m, rows in draws[draws["n"] == large].groupby("method", sort=False)}
means = {m: mean_of(last[m]) for m in ("opg", "dee", "known")}
spreads = {m: mean_of((last[m] - last[m].mean()) ** 2) for m in means}
bias = theory.fitting_bias(large)
book.verdict(
    "Theorem 1",
    "Under the null the statistic's mean tends to zero (checked with a known index).",
    [means["known"].near(bias)],
    f"At n = {large:,} the mean with a known index is {means['known']:.2f}, and the bias of "
    f"fitting is {bias:.2f}.",
    "The mean is within three standard errors of the bias of fitting, which tends to zero.",
)
book.verdict(
    "Theorem 1",
    f"Is the statistic already standard normal at n = {large:,}?",
    [means[m].near(0) and spreads[m].near(1) for m in ("opg", "dee")],
    "Mean and variance: "
    + "; ".join(f"{label(m)} {means[m]:.2f} and {spreads[m]:.2f}" for m in ("opg", "dee"))
    + ".",
    "Mean and variance are within three standard errors of 0 and 1.",
    ours=True,
)

# %% [markdown]
# ## The variance estimate
#
# The theorem also says that $\widehat{\mathrm{Var}}$ tends to $\mathrm{Var}$. For a standard normal
# index and the quartic kernel we can work that limit out:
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
ax.set(xscale="log", xlabel="$n$", ylabel="mean variance estimate")
book.figure(legend(figure), caption="The variance estimate with a known index, and its limit.")

ends = [mean_of(known[known["n"] == n]["variance"]) for n in (small, large)]
gaps = [Estimate(abs(end.value - theory.NULL_VARIANCE), end.mcse) for end in ends]
book.verdict(
    "Theorem 1",
    "The variance estimate approaches its limit.",
    [(gaps[0] - gaps[1]).above() or gaps[1].near(0)],
    f"With a known index it goes from {ends[0]:.6f} to {ends[1]:.6f}; the limit is "
    f"{theory.NULL_VARIANCE:.6f}.",
    "The gap to the limit shrinks with n by over two standard errors, or is lost in the noise.",
)

# %% [markdown]
# ## The size adjustment, and which tail rejects
#
# The authors noticed that the test rejects too seldom, and so multiply $S_n$ by $1 + 4 n^{-4/5}$.
# That widens the distribution, but leaves its centre below zero. Misfit can only push $V_n$ up, yet
# the $\chi^2$ rule rejects in both tails. A rejection from the lower tail is therefore never
# evidence against the model. The last column shows how much of the size comes from there.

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
    f"Does the chi-square rule already have size 5% at n = {large:,}?",
    [size.near(0.05) for size in final.values()],
    f"Unadjusted sizes: OPG {final['opg']}, DEE {final['dee']}.",
    "Each size is within three standard errors of 5%.",
    ours=True,
)
first = flags[flags["n"] == small].groupby("method", sort=False)
moves = {label(m): (mean_of(rows["plain"]), mean_of(rows["size"])) for m, rows in first}
book.verdict(
    "Remark 4",
    "Without the adjustment the test is conservative, and the adjustment controls its size better.",
    [
        old.value + 2 * old.mcse < 0.05
        and abs(new.value - 0.05) < abs(old.value - 0.05) + 2 * new.mcse
        for old, new in moves.values()
    ],
    f"At n = {small}: " + "; ".join(f"{m} from {b} to {a}" for m, (b, a) in moves.items()) + ".",
    "The plain size is two standard errors below 5%, and the adjusted one is no further from 5%, "
    "within two standard errors.",
)

# %% [markdown]
# ## Answer

# %%
lower = flags[flags["size"]].groupby("method")["lower"].mean()
book.answer(
    f"Not very close. Even at $n$ = {large:,}, OPG's statistic has mean {means['opg']:.2f}, "
    f"and its size is {final['opg']}. The cause is the bias of fitting, which vanishes as the "
    "theorem says, but very slowly. DEE's size is nearer to 5%, although "
    f"{lower.get('dee', 0):.0%} of its rejections come from the lower tail, which misfit never "
    "reaches."
)
