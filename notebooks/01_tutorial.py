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
# # The test, by hand
#
# **How can we tell whether a regression model fits, when some responses are wild?**
#
# A model that fits leaves residuals with no pattern. Under a wrong model, rows that lie near each
# other have residuals of the same sign. RDREAM, the test of Niu and Zhu, measures that likeness.
# Two things get in its way, and it has an answer to each: outliers, which it meets with ranks, and
# many covariates, among which no two rows are near, which it meets by first finding the few
# directions that matter.
#
# We build the test in five steps, in plain NumPy. The whole book uses this notation.
#
# | Symbol | Meaning |
# |---|---|
# | $n$, $p$ | the numbers of rows and of covariates |
# | $y_i$, $x_i$, $\varepsilon_i$ | a row's response, covariates and error |
# | $u = \beta^\top x$ | the index: the combination of covariates that the null model uses |
# | $a$ | the size of a departure from the null model; $a = 0$ is the null |
# | $e_i$, $e_i^*$ | a residual and its centred rank |
# | $B$, $q$ | the directions on which the mean depends, and their number |
# | $K$, $h$ | the kernel and its bandwidth |
# | $V_n$, $S_n$ | the kernel sum and its standardised form |
#
# The null hypothesis is $y = g(\beta^\top x, \theta) + \varepsilon$ for a known function $g$, here
# a straight line. The alternative is any other function of $x$. A test's *size* is how often it
# rejects a true model, and its *power* how often it rejects a false one.

# %% tags=["parameters"]
n = 120
p = 4
a = 1.0
outliers = 5
seed = 1
out = "build/lab"

# %%
import numpy as np
import pandas as pd
from scipy import stats

import rdream
from rdream.compendium.figures import legend, look, panels
from rdream.compendium.notebook import Notebook

book = Notebook(out, seed=seed)

# %% [markdown]
# ## A small contaminated sample
#
# The truth is $y = 2u + a u^2 + \varepsilon$, and a few responses are recorded 8 too high. We will
# test a linear model. Plots of $y$ against single covariates say little about its fit.

# %%
rng = np.random.default_rng(seed)
X = rng.normal(size=(n, p))
u = X.sum(axis=1) / np.sqrt(p)
y = 2 * u + a * u**2 + 0.5 * rng.normal(size=n)
wild = np.arange(n) < outliers
y[wild] += 8


def scatter(ax, x, values, **labels):
    ax.scatter(x[~wild], values[~wild], s=14, color="0.5", label="ordinary row")
    ax.scatter(x[wild], values[wild], color="#D55E00", marker="x", label="contaminated row")
    ax.set(**labels)


figure, axes = panels(1, min(p, 4), sharey=True, squeeze=False)
for j, ax in enumerate(axes[0]):
    scatter(ax, X[:, j], y, xlabel=f"$x_{j + 1}$", ylabel="" if j else "$y$")
book.figure(legend(figure))

# %% [markdown]
# ## Step 1: fit the null model robustly
#
# Least squares would chase the outliers. Tukey's bisquare gives a residual $e$ the weight
#
# $$
# w(e) = \max\{0,\; 1 - (e / 4.685 s)^2\}^2,
# $$
#
# where $s$ is a robust scale. We fit with these weights, renew them, and repeat. Two small
# corrections allow for a fit's tendency to shrink its own residuals.

# %%
design = np.column_stack([np.ones(n), X])
k = design.shape[1]
leverage = np.diag(design @ np.linalg.pinv(design))
weights = np.ones(n)
for _ in range(51):  # least squares, then 50 reweighted steps
    roots = np.sqrt(weights)
    coefficients = np.linalg.lstsq(design * roots[:, None], y * roots)[0]
    residuals = y - design @ coefficients
    adjusted = residuals / np.sqrt(1 - leverage)
    s = np.median(np.sort(np.abs(adjusted))[k - 1 :]) / 0.6745
    weights = np.maximum(0, 1 - (adjusted / (4.685 * s)) ** 2) ** 2

figure, (left, right) = panels(1, 2)
scatter(left, y - residuals, y, xlabel="fitted value", ylabel="$y$")
left.axline((0, 0), slope=1, color="black", linewidth=1, label="the fit")
scatter(right, residuals, weights, xlabel="residual $e$", ylabel="weight")
book.figure(legend(figure))

# %% [markdown]
# ## Step 2: replace residuals by ranks
#
# The fit ignored the outliers, so their residuals are huge. The centred rank
#
# $$
# e_i^* = \frac{\#\{l : e_l \le e_i\}}{n} - \frac{n + 1}{2n}
# $$
#
# keeps the order of the residuals and lies between $-1/2$ and $1/2$, however wild a response is.

# %%
ranks = stats.rankdata(residuals, method="max") / n - (n + 1) / (2 * n)

figure, ax = panels()
scatter(ax, residuals, ranks, xlabel="residual $e$", ylabel="centred rank $e^*$")
book.figure(legend(figure))

# %% [markdown]
# ## Step 3: find the directions
#
# The mean changes only along the directions $B$, so its gradients lie in their span. The *outer
# product of gradients* (OPG) fits a local plane around every row, on whitened covariates, and
# averages its slopes $b_j$:
#
# $$
# \hat\Sigma = \frac1n \sum_j b_j b_j^\top, \qquad
# \hat q = \arg\min_k \frac{\lambda_{k+1} + c}{\lambda_k + c}, \qquad c = \frac{1}{\sqrt{nh}}.
# $$
#
# The eigenvalues $\lambda_k$ of $\hat\Sigma$ drop after the first $q$, and its leading eigenvectors
# estimate $B$. Under the null $q = 1$, so the test works in one dimension, whatever $p$ is.
#
# The paper's other estimator, *discretisation-expectation estimation* (DEE), splits the rows at
# each value of $y$ and uses the gap between the two groups' mean covariates in place of $b_j$.

# %%
Xs = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
values, vectors = np.linalg.eigh(Xs.T @ Xs / n)
Z = Xs @ (vectors / np.sqrt(values)) @ vectors.T
h = 1.8 * n ** (-1 / 5)

slopes = np.empty((n, p))
for j in range(n):
    local = np.column_stack([Z - Z[j], np.ones(n)])
    weighted = local.T * np.exp(-((Z - Z[j]) ** 2).sum(axis=1) / (2 * h**2))
    system = weighted @ local + 1e-4 * np.eye(p + 1)
    slopes[j] = np.linalg.solve(system, weighted @ (y - y.mean()))[:p]

B, eigenvalues, _ = np.linalg.svd(slopes.T @ slopes / n)
ridged = eigenvalues + 1 / np.sqrt(n * h)
q = int(np.argmin(ridged[1:] / ridged[:-1])) + 1 if p > 1 else 1
index = Xs @ B[:, :q]

# %%
figure, (left, right) = panels(1, 2)
left.bar(np.arange(1, p + 1), eigenvalues, color=look("opg")["color"])
left.set(xticks=range(1, p + 1), xlabel="$k$", ylabel=r"$\lambda_k$", title=rf"$\hat q = {q}$")
scatter(right, index[:, 0], ranks, xlabel="first estimated direction", ylabel="centred rank $e^*$")
book.figure(legend(figure))

# %% [markdown]
# ## Step 4: ask whether neighbours agree
#
# With the kernel $K(t) = \frac{15}{16}(1 - t^2)^2$ on $|t| \le 1$ and
# $h = 1.8\, n^{-1/(\hat q + 4)}$,
#
# $$
# V_n = \frac{1}{n(n-1)} \sum_{i \ne j} \frac{1}{h^{\hat q}}
# K\Big(\frac{\hat B^\top (x_i - x_j)}{h}\Big)\, e_i^* e_j^* .
# $$
#
# The picture shows every term, with the rows sorted along the first direction. Only neighbours,
# near the diagonal, count. Under a true model red and blue cancel; misfit makes red blocks.

# %%
h = 1.8 * n ** (-1 / (q + 4))
gaps = (index[:, None] - index[None, :]) / h
K = (15 / 16 * np.maximum(0, 1 - gaps**2) ** 2).prod(axis=2)
np.fill_diagonal(K, 0)
terms = K * np.outer(ranks, ranks)
V = terms.sum() / (n * (n - 1) * h**q)

order = index[:, 0].argsort()
figure, ax = panels(figsize=(6, 4))
image = ax.imshow(terms[np.ix_(order, order)], cmap="RdBu_r", vmin=-0.15, vmax=0.15)
figure.colorbar(image, label="$K_{ij}\\, e_i^* e_j^*$")
ax.set(xlabel="row $j$, sorted", ylabel="row $i$, sorted", title=f"$V_n$ = {V:.4f}")
ax.grid(False)
book.figure(figure)

# %% [markdown]
# ## Step 5: the p-value
#
# Ranks have variance $1/12$ whatever the errors are, so the variance of $V_n$ needs only the
# kernel:
#
# $$
# \widehat{\mathrm{Var}} = \frac{1}{72\, n(n-1)} \sum_{i \ne j} \frac{K_{ij}^2}{h^{\hat q}},
# \qquad S_n = (1 + 4 n^{-4/5})\, \frac{n h^{1/2} V_n}{\sqrt{\widehat{\mathrm{Var}}}}.
# $$
#
# The first factor is the paper's size adjustment for small samples. Under the null $S_n$ tends to a
# standard normal variable, and the paper compares $S_n^2$ with $\chi^2_1$.

# %%
variance = (K**2).sum() / (72 * n * (n - 1) * h**q)
S = (1 + 4 * n ** (-4 / 5)) * n * np.sqrt(h) * V / np.sqrt(variance)
pvalue = stats.chi2.sf(S**2, df=1)

grid = np.linspace(-1, 1, 801) * max(4, abs(S) + 1)
figure, ax = panels()
ax.plot(grid, stats.norm.pdf(grid), color="black", label="null law")
ax.fill_between(grid, stats.norm.pdf(grid), where=abs(grid) > 1.96, color="0.8", label="5% tails")
ax.axvline(S, **{**look("opg"), "label": f"$S_n$ = {S:.2f}"})
ax.set(xlabel="$S_n$", ylabel="density")
book.figure(legend(figure))

# %% [markdown]
# ## The same in one line

# %%
result = rdream.lack_of_fit(y, X, method="opg")
np.testing.assert_allclose([S, pvalue], [result.statistic, result.pvalue], atol=1e-3)
both = {"statistic": [S, result.statistic], "p-value": [pvalue, result.pvalue]}
book.show(pd.DataFrame({"route": ["by hand", "rdream.lack_of_fit"], **both}))

# %% [markdown]
# Without `method=`, you get the package's own *calibrated* test. It keeps these ideas, also
# withstands gross responses in step 3, and says where the misfit lies. Use that one on real data;
# [Beyond the paper](10_beyond_the_paper.ipynb) shows why.

# %%
rdream.lack_of_fit(y, X, rng=seed).summary()

# %% [markdown]
# ## Answer

# %%
book.say(
    "Fit robustly, rank the residuals, and ask whether neighbours along the estimated directions "
    f"have similar ranks. Here that gives $S_n$ = {S:.2f} and p = {pvalue:.2g}, so the linear "
    f"model is {'rejected' if pvalue <= 0.05 else 'not rejected'} at the 5% level. "
    f"In truth it is {'wrong' if a else 'right'}."
)
