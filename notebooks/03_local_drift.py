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
# # How small a departure can the test see?
#
# **Theorem 2 says that a departure of size $C_n = n^{-1/2} h^{-1/4}$ shifts the statistic by a
# constant, the drift $\mu$. Does it, and by the constant that the paper prints?**
#
# The data are $y = u + c\, C_n\, m(u) + \varepsilon$ with $m(u) = u^2 - 1$ and standard normal $u$
# and $\varepsilon$. The index is known, the fit has an intercept, and $h = 1.8\, n^{-1/5}$. The
# drift grows as $c^2$.

# %% tags=["parameters"]
drift_ns = [200, 2000, 20000, 200000]
amplitude = 6.0  # c, where the drift is measured
power_ns = [200, 2000, 10000]
fixed_size = 0.3
ps = [1, 2, 3, 4]
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
from functools import partial

import numpy as np
from scipy import stats

import rdream
from rdream.compendium import theory
from rdream.compendium.estimates import Estimate, mean_of, summarise
from rdream.compendium.experiments import measure
from rdream.compendium.figures import draw_band, draw_methods, legend, panels
from rdream.compendium.notebook import Notebook
from rdream.compendium.theory import bend, density, expectation, local_rate

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
null = rdream.Scenario("known index", defaults={"p": 1})

# %% [markdown]
# ## The drift constant
#
# Write $H$ and $f_\varepsilon$ for the error's distribution function and density, and $f$ for the
# density of $u$. A centred rank is close to $H(e_i) - \frac12$, and the departure moves it to
#
# $$
# e_i^* \approx H(\varepsilon_i) - \tfrac12 + C_n\, f_\varepsilon(\varepsilon_i)\, m(u_i).
# $$
#
# Here $m$ must be centred and cleared of whatever the fit absorbs; ours already is. The sum $V_n$
# runs over pairs $i \ne j$, whose errors are independent, so the expectation factorises:
#
# $$
# \mathrm{E}[e_i^* e_j^* \mid u] \approx
# C_n^2\, \{\mathrm{E} f_\varepsilon(\varepsilon)\}^2\, m(u_i)\, m(u_j).
# $$
#
# The kernel brings $u_j$ to $u_i$ and contributes $f(u_i)$. Since $n h^{1/2} C_n^2 = 1$,
#
# $$
# \mu = \{\mathrm{E} f_\varepsilon(\varepsilon)\}^2\; \mathrm{E}[m(u)^2 f(u)].
# $$
#
# The paper prints $\mathrm{E}[f_\varepsilon(\varepsilon)^2\, m(u)^2 f(u)]$, as if the pair shared
# one error. By Jensen's inequality that is too large.

# %%
shape = expectation(lambda u: bend(u) ** 2 * density(u))
printed = expectation(lambda e: density(e) ** 2) * shape
corrected = expectation(density) ** 2 * shape
book.say(f"By quadrature, the printed constant is {printed:.5f}, and ours is {corrected:.5f}.")

# %% [markdown]
# To let the simulation decide, we compute $n h^{1/2} V_n$ on each data set with and without the
# departure, and divide the difference by $c^2$. That removes the bias of fitting and most of the
# noise. The kernel is a polynomial on a window, so running sums along the sorted index give $V_n$
# exactly in $O(n \log n)$ steps.


# %%
def shift(y, X):
    sizes = {"without": 0, "with": amplitude * local_rate(len(y))}
    without, with_ = theory.departures(y, X, sizes, standardise=False)
    return [{"simulated": (with_["S"] - without["S"]) / amplitude**2}]


shifts = measure(null, shift, book.settings, 12_000, n=sorted(drift_ns))
drift = summarise(shifts, ["n"], "simulated").assign(printed=printed, corrected=corrected)
book.save(drift, "drift")

figure, ax = panels()
draw_band(ax, drift["n"], drift["simulated"], drift["mcse"], color="#0072B2", label="simulated")
ax.axhline(corrected, color="black", label="corrected")
ax.axhline(printed, color="black", linestyle=":", label="printed")
ax.set(xscale="log", xlabel="n", ylabel=r"drift $\mu$")
book.figure(legend(figure), "drift")

# %%
found = Estimate(*drift.iloc[-1][["simulated", "mcse"]])
evidence = f"At n = {max(drift_ns):,} the drift is {found:.5f}"
book.verdict(
    "Theorem 2(ii)",
    "The drift settles at a constant: the corrected one.",
    [found.near(corrected, 0.02 * corrected)],
    f"{evidence}; the corrected constant is {corrected:.5f}.",
)
distance = abs(found.value - printed) / found.mcse
book.verdict(
    "Theorem 2(ii)",
    "The drift is the printed constant.",
    [distance <= 4],
    f"{evidence}, which is {distance:.1f} standard errors from the printed {printed:.5f}.",
)

# %% [markdown]
# ## Power
#
# In the limit $S_n^2$ is noncentral $\chi^2_1$, with noncentrality $(c^2 \mu)^2 / \mathrm{Var}$.
# Two terms that the limit drops fade only as $h^{1/2}$: the negative bias of fitting, and the
# variance that the departure adds,
# $\frac13 c^2 h^{1/2} \{\mathrm{E} f_\varepsilon\}^2\, \mathrm{E}[m^2 f^2]$. The dashed curve keeps
# both.
#
# On the same data sets we also try departures that shrink faster or more slowly than $C_n$, by a
# factor of $n^{1/4}$, and one that does not shrink at all.

# %%
amplitudes = [0, 1, 2, 3, 4, 5]
speeds = {"faster": -0.25, "as $C_n$": 0, "slower": 0.25}


def statistics(y, X):
    n = len(y)
    sizes = {c: c * local_rate(n) for c in amplitudes}
    sizes |= {name: 3 * local_rate(n) * (n / 200) ** power for name, power in speeds.items()}
    return theory.departures(y, X, sizes | {"fixed": fixed_size})


def predicted(c, n=None):
    mean, variance = c**2 * corrected / np.sqrt(theory.NULL_VARIANCE), 1
    if n:
        added = expectation(density) ** 2 * expectation(lambda u: (bend(u) * density(u)) ** 2) / 3
        mean = mean + theory.fitting_bias(n)
        variance = 1 + c**2 * np.sqrt(theory.opg_bandwidth(n)) * added / theory.NULL_VARIANCE
    return stats.ncx2.sf(1.96**2 / variance, 1, mean**2 / variance)


draws = measure(null, statistics, book.settings, 1500, n=power_ns)
draws["power"] = draws["S"].abs() > 1.96
power = summarise(draws, ["departure", "n"], "power")

# %%
figure, axes = panels(1, len(power_ns), sharey=True, squeeze=False)
grid = np.linspace(0, max(amplitudes), 60)
for ax, n in zip(axes[0], power_ns, strict=True):
    rows = power[power["departure"].isin(amplitudes) & (power["n"] == n)]
    draw_band(ax, amplitudes, rows["power"], rows["mcse"], color="#0072B2", label="simulated")
    ax.plot(grid, predicted(grid), "k-", label=r"noncentral $\chi^2$")
    ax.plot(grid, predicted(grid, n), "k--", label="with the two slow terms")
    ax.set(title=f"n = {n:,}", xlabel="c")
axes[0, 0].set_ylabel("rejection rate")
book.figure(legend(figure), "local_power")

large = max(power_ns)
last = {
    name: mean_of(rows["power"])
    for name, rows in draws.query("n == @large").groupby("departure", sort=False)
}
worst = max(amplitudes, key=lambda c: abs(last[c].value - predicted(c)))
book.verdict(
    "Theorem 2(ii)",
    "Local power follows the noncentral chi-square law, given the corrected drift.",
    [last[c].near(predicted(c), 0.02) for c in amplitudes[1:]],
    f"At n = {large:,} the largest gap is at c = {worst}: {last[worst]} against "
    f"{predicted(worst):.3f}. With the two slow terms the prediction is "
    f"{predicted(worst, large):.3f}.",
)

# %% [markdown]
# ## Other rates, and a fixed alternative
#
# If $C_n$ is the boundary, power should fall to the level on one side of it and rise to one on the
# other. Under a fixed departure, part (i) of the theorem says that $S_n / (n h^{1/2})$ settles. Its
# limit is $\mathrm{E}[r(u)^2 f(u)] / \sqrt{\mathrm{Var}}$, where $r(u)$ is the mean centred rank at
# $u$.

# %%
fixed = draws[draws["departure"] == "fixed"]
fixed = fixed.assign(ratio=fixed["S"] / (fixed["n"] * fixed["n"].map(theory.opg_bandwidth) ** 0.5))
ratios, limit = summarise(fixed, ["n"], "ratio"), theory.fixed_limit(fixed_size)

figure, (left, right) = panels(1, 2)
for name, colour in zip(speeds, ("#882255", "#0072B2", "#999933"), strict=True):
    rows = power[power["departure"] == name]
    draw_band(left, rows["n"], rows["power"], rows["mcse"], color=colour, label=name)
left.axhline(0.05, color="0.4", linewidth=0.8, label="5% level")
left.set(xscale="log", xlabel="n", ylabel="rejection rate", title="shrinking departures")
draw_band(right, ratios["n"], ratios["ratio"], ratios["mcse"], color="0.4")
right.axhline(limit, color="black", linestyle=":", label="limit")
right.set(xscale="log", xlabel="n", ylabel="$S_n / (n h^{1/2})$", title="a fixed departure")
book.figure(legend(figure), "rates_of_departure")

# %%
book.verdict(
    "Theorem 2(ii)",
    "The local rate is the boundary of what the test detects.",
    [last["faster"].near(0.05, 0.02), last["slower"].near(1, 0.02)],
    f"At n = {large:,} a faster rate has power {last['faster']} and a slower one {last['slower']}.",
)
ratio = mean_of(fixed.query("n == @large")["ratio"])
book.verdict(
    "Theorem 2(i)",
    "Under a fixed alternative the scaled statistic settles at a positive constant.",
    [ratio.near(limit, 0.05 * limit)],
    f"At n = {large:,} it is {ratio:.4f}; quadrature gives {limit:.4f}.",
)

# %% [markdown]
# ## Why reduce the dimension?
#
# Wang and Qu's test uses the same ranks with a kernel on all $p$ covariates. Its drift under our
# departure carries a factor $h^{(p-1)/2}$, so it fades with each covariate. We compare it with DEE,
# which has the same bandwidth at $p = 1$, at $n = 1000$ and $c = 4$.


# %%
def drifts(y, X):
    bent = y + 4 * local_rate(len(y)) * bend(rdream.parts.index(X))
    test = partial(theory.published_statistic, X=X)
    return [{"method": m, "drift": test(bent, method=m) - test(y, method=m)} for m in ("dee", "wq")]


fading = measure(null, drifts, book.settings, 120, n=1000, p=ps)
figure, ax = panels()
draw_methods(ax, summarise(fading, ["method", "p"], "drift"), "p", "drift")
ax.set(xticks=ps, ylabel="drift of $S_n$", ylim=(0, None))
book.figure(legend(figure), "drift_by_dimension")

at = {key: mean_of(rows["drift"]) for key, rows in fading.groupby(["method", "p"])}
low, high = min(ps), max(ps)
book.verdict(
    "Section 3.2",
    "Wang-Qu's drift fades as p grows, and RDREAM's stays above it.",
    [(at["wq", low] - at["wq", high]).above(), (at["dee", high] - at["wq", high]).above()],
    f"From p = {low} to {high}, Wang-Qu goes from {at['wq', low]:.2f} to {at['wq', high]:.2f}, "
    f"and DEE from {at['dee', low]:.2f} to {at['dee', high]:.2f}.",
)

# %% [markdown]
# ## Answer
#
# Each verdict is taken at the largest $n$ that we ran. Large samples had fewer replications, which
# their standard errors reflect.

# %%
book.answer()
