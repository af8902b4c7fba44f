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
# # The paper's test, by hand
#
# **How can we tell whether a regression model fits, when some responses are wild?**
#
# This book follows Cuizhen Niu and Lixing Zhu's preprint, *A robust adaptive-to-model enhancement
# test for parametric single-index models* (see the [references](../../docs/references.md)). They
# call their method RDREAM, the **r**obust **d**imension **re**duction **a**daptive-to-**m**odel
# test.
#
# The idea is simple. A model that fits leaves residuals with no pattern. Under a wrong model, rows
# that lie near each other tend to have residuals of the same sign, and RDREAM measures that
# likeness. Two things get in its way. The first is outliers, which it tames by replacing residuals
# with their ranks. The second is that with many covariates no two rows are near each other, so it
# first finds the few directions that matter. How many it keeps depends on the data, which is what
# *adaptive-to-model* means.
#
# We will see a classical test fail, and then build RDREAM in five steps of plain NumPy. The whole
# book uses this notation.
#
# | Symbol | Meaning |
# |---|---|
# | $n$, $p$ | the numbers of rows and of covariates |
# | $y_i$, $x_i$, $\varepsilon_i$ | a row's response, covariates and error |
# | $u = \beta^\top x$ | the index: the combination of covariates that the null model uses |
# | $a$ | the amplitude of a departure from the null model; $a = 0$ is the null |
# | $e_i$, $e_i^*$ | a residual and its centred rank |
# | $B$, $q$ | the directions on which the mean depends, and their number, the *dimension* |
# | $\lambda_k$, $c$ | the eigenvalues from which $q$ is chosen, and the ridge added to them |
# | $K$, $h$ | the kernel and its bandwidth |
# | $V_n$, $S_n$ | the kernel sum and its standardised form |
#
# The null hypothesis is $y = g(\beta^\top x, \theta) + \varepsilon$ for a known function $g$ with
# unknown parameters $\theta$. This is called a *parametric single-index model*, because the
# covariates act only through the index $u$. Here $g$ is a straight line. The alternative is that
# the mean is any other function of $x$, and the gap between the two is the *misfit* or *departure*.
#
# A test's *size* is how often it rejects a true model, and should be at most its *level*, which is
# 5% throughout. Its *power* is how often it rejects a false model.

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
from rdream.compendium import Notebook
from rdream.compendium.our_designs.designs import reset
from rdream.compendium.outputs.figures import legend, look, panels

book = Notebook(out, seed=seed)

# %% [markdown]
# ## A classical test is fooled
#
# We make two responses from the same covariates and errors. In one, $y = 2u + \varepsilon$, so a
# linear model is true. In the other, $y = 2u + a u^2 + \varepsilon$, so it is false. Then a few
# responses are recorded 8 too high. We deliberately put two of them in the rows with the largest
# $u$, where a least-squares fit is easiest to pull. The others are simply the first rows, which
# are as random as any.
#
# In the code, `chosen` lists the numbers of those rows. `np.isin(range(n), chosen)` asks of each
# row number whether it is in that list, so `wild` is true for a wild row and false for the rest.
# True counts as 1 and false as 0, so `8 * wild` adds 8 to just those rows.


# %%
def draw(rng):
    X = rng.normal(size=(n, p))
    u = X.sum(axis=1) / np.sqrt(p)
    top = list(u.argsort()[-2:])  # the two rows with the largest u
    others = [row for row in range(n) if row not in top]
    chosen = (top + others)[:outliers]
    wild = np.isin(range(n), chosen)
    y = 2 * u + 0.5 * rng.normal(size=n) + 8 * wild
    return X, u, wild, {"true model": y, "false model": y + a * u**2}


X, u, wild, responses = draw(np.random.default_rng(seed))


# %%
def beside(across, up, **labels):
    """Scatter plots for the true model and the false one, side by side."""
    figure, axes = panels(1, 2, sharey=True)
    for ax, name in zip(axes, responses, strict=True):
        x, values = across[name], up[name]
        ax.scatter(x[~wild], values[~wild], s=14, color="0.5", label="ordinary row")
        ax.scatter(x[wild], values[wild], color="black", marker="x", label="wild response")
        ax.set(title=name, **labels)
    return legend(figure)


figure = beside(dict.fromkeys(responses, u), responses, xlabel="index $u$", ylabel="$y$")
book.figure(figure, caption="The two samples along the true index, which an analyst does not know.")

# %% [markdown]
# The usual check is Ramsey's RESET. It adds the square and the cube of the fitted values to the
# regression, and asks with an F test whether they help. The outliers at the top look to it like an
# upward bend. We also draw 200 more samples with outliers placed in the same way, and count how
# often RESET and RDREAM reject. RDREAM has two versions, and this is the one that step 3 calls OPG.

# %%
tests = {"RESET": reset, "RDREAM": lambda y, X: rdream.lack_of_fit(y, X, method="opg").pvalue}
samples = [draw(np.random.default_rng([seed, rep])) for rep in range(200)]
rows = []
for name, y in responses.items():
    for title, test in tests.items():
        rejected = [test(ys[name], Xs) <= 0.05 for Xs, _, _, ys in samples]
        rows.append((name, title, test(y, X), np.mean(rejected)))
fooled = pd.DataFrame(rows, columns=["data", "test", "p-value here", "share rejected of 200"])
book.show(fooled)

# %% [markdown]
# For the true model the last column estimates the size, and for the false one the power. RESET's
# size is far above 5%, so its rejections tell us little. RDREAM's is well below 5%, and we will see
# why once we have built it.

# %% [markdown]
# ## Step 1: fit the null model robustly
#
# Least squares would chase the outliers. Tukey's bisquare instead gives a residual $e$ the weight
#
# $$
# w(e) = \max\{0,\; 1 - (e / 4.685 s)^2\}^2,
# $$
#
# where $s$ is a robust estimate of the errors' standard deviation: the median absolute residual,
# divided by 0.6745, which is that median for a standard normal variable. The usual constant 4.685
# makes the fit 95% as efficient as least squares when the errors are normal. We fit by weighted
# least squares, compute new weights from the new residuals, and repeat.
#
# A fit pulls itself towards each row, and most of all towards a row with unusual covariates. A
# row's *leverage* $\ell_i$ measures that pull: raise $y_i$ by one, and its least-squares fitted
# value rises by $\ell_i$. It is the $i$-th diagonal entry of the hat matrix
# $D (D^\top D)^{-1} D^\top$, where $D$ holds the covariates and a column of ones. It lies between 0
# and 1, and grows with the row's distance from the centre of the covariates.
#
# The pull shrinks the standard deviation of a residual by the factor $\sqrt{1 - \ell_i}$, so the
# code divides by that. A fit can also make a few residuals exactly zero, so the code leaves the $p$
# smallest out of the median.


# %%
def robust_fit(y):
    design = np.column_stack([np.ones(n), X])
    leverage = np.diag(design @ np.linalg.pinv(design))
    weights = np.ones(n)
    for _ in range(51):  # least squares, then 50 reweighted steps
        roots = np.sqrt(weights)
        residuals = y - design @ np.linalg.lstsq(design * roots[:, None], y * roots)[0]
        adjusted = residuals / np.sqrt(1 - leverage)
        s = np.median(np.sort(np.abs(adjusted))[p:]) / 0.6745
        weights = np.maximum(0, 1 - (adjusted / (4.685 * s)) ** 2) ** 2
    return residuals, weights


residuals, weights = {}, {}
for name, y in responses.items():
    residuals[name], weights[name] = robust_fit(y)

# %%
figure = beside(residuals, weights, xlabel="residual $e$", ylabel="weight $w(e)$")
book.figure(figure, caption="A large residual gets weight zero, so it cannot move the fit.")

# %% [markdown]
# ## Step 2: replace residuals by ranks
#
# The fit ignored the outliers, so their residuals are huge and would dominate any sum. The centred
# rank
#
# $$
# e_i^* = \frac{\#\{l : e_l \le e_i\}}{n} - \frac{n + 1}{2n}
# $$
#
# keeps the order of the residuals, and lies between $-1/2$ and $1/2$ however wild a response is.

# %%
ranks = {name: (stats.rankdata(e, "max") - (n + 1) / 2) / n for name, e in residuals.items()}

# %%
figure = beside(residuals, ranks, xlabel="residual $e$", ylabel="centred rank $e^*$")
book.figure(figure, caption="As a rank, a wild response is merely the largest of the residuals.")

# %% [markdown]
# ## Step 3: find the directions
#
# The mean often depends on the covariates only through a few combinations of them, the columns of a
# matrix $B$. Under the null there is just one, $\beta$. If we can estimate $B$, we need only look
# for neighbours in $q$ dimensions and not in $p$.
#
# **Whitening** comes first. We standardise the covariates, which means giving each mean zero and
# variance one. Then we multiply them by the inverse square root of their covariance matrix. The new
# covariates are uncorrelated with variance one, so distance means the same in every direction.

# %%
standardised = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
values, vectors = np.linalg.eigh(standardised.T @ standardised / n)
Z = standardised @ (vectors / np.sqrt(values)) @ vectors.T

# %% [markdown]
# The paper offers two estimators. Each collects many vectors $b_j$ that point along $B$, and
# averages their outer products into a matrix $\frac1n \sum_j b_j b_j^\top$. The eigenvectors of
# that matrix with the largest eigenvalues $\lambda_1 \ge \lambda_2 \ge \dots$ estimate $B$, much as
# principal components find the directions in which points spread most.
#
# **The outer product of gradients (OPG)** uses the fact that the mean changes only along $B$, so
# its gradient always points along $B$. To estimate the gradient at row $j$, we make a *local fit*:
# a linear regression in which rows near $j$ have high weight and distant rows almost none. How
# quickly the weights fall with distance is set by a number $h$, the *bandwidth*. The fit's slopes
# are $b_j$.
#
# **Discretisation-expectation estimation (DEE)** splits the rows into those with a response below
# $y_j$ and the rest. For normal covariates, the two groups' means can differ only along $B$, and
# their difference is $b_j$. It uses only the order of the responses.


# %%
def opg_matrix(y):
    h, slopes = 1.8 * n ** (-1 / 5), []
    for j in range(n):
        local = np.column_stack([Z - Z[j], np.ones(n)])
        weighted = local.T * np.exp(-((Z - Z[j]) ** 2).sum(axis=1) / (2 * h**2))
        system = weighted @ local + 1e-4 * np.eye(p + 1)  # solvable even for a lonely row
        slopes.append(np.linalg.solve(system, weighted @ (y - y.mean()))[:p])
    return np.transpose(slopes) @ slopes / n


def dee_matrix(y):
    splits = [y < cut for cut in y if 2 <= (y < cut).sum() <= n - 2]
    gaps = [Z[below].mean(axis=0) - Z[~below].mean(axis=0) for below in splits]
    return np.transpose(gaps) @ gaps / n


# %% [markdown]
# **The ridge ratio** decides how many eigenvectors to keep. The first $q$ eigenvalues should be
# large and the rest near zero, so we look for the sharpest drop. But the ratio of two tiny
# eigenvalues is mere noise. Adding a small ridge $c$ to each makes such a ratio close to one:
#
# $$
# \hat q = \arg\min_k \frac{\lambda_{k+1} + c}{\lambda_k + c}, \qquad c = \frac{1}{\sqrt{nh}}.
# $$
#
# A hat marks an estimate. Here the bandwidth $h$ is $1.8\, n^{-1/5}$ for OPG and $0.5\, n^{-1/5}$
# for DEE.
#
# > **Warning.** The eigenvectors are directions for the whitened covariates, yet the next cell
# > applies them to the standardised ones. That is a flaw. We infer that the authors' code had it,
# > because [their HIV p-values](09_hiv.ipynb) match only so, and we follow it to reproduce their
# > numbers. It is nearly harmless for uncorrelated covariates like ours, and can cost power for
# > correlated ones. The remedy is to *map the directions back* to the original covariates, which
# > `lack_of_fit` does with `map_back=True`. The [replication report](13_replication_report.ipynb)
# > has a design in which that gains much power. On our real covariates it gains none on average.

# %%
CONSTANT = {"opg": 1.8, "dee": 0.5}


def directions(y, method):
    B, eigenvalues, _ = np.linalg.svd(opg_matrix(y) if method == "opg" else dee_matrix(y))
    ridged = eigenvalues + 1 / np.sqrt(n * CONSTANT[method] * n ** (-1 / 5))
    q = int(np.argmin(ridged[1:] / ridged[:-1])) + 1 if p > 1 else 1
    return standardised @ B[:, :q], eigenvalues  # Z @ B[:, :q] would be right


found = {(name, m): directions(y, m) for name, y in responses.items() for m in CONSTANT}

# %%
figure, axes = panels(1, 2)
for ax, name in zip(axes, responses, strict=True):
    for offset, method in ((-0.2, "opg"), (0.2, "dee")):
        style = {**look(method), "linestyle": "-"}
        ax.vlines(np.arange(1, p + 1) + offset, 0, found[name, method][1], linewidth=14, **style)
    chosen = ", ".join(f"{m.upper()} {found[name, m][0].shape[1]}" for m in CONSTANT)
    ax.set(xticks=range(1, p + 1), xlabel="$k$", ylabel=r"$\lambda_k$", ylim=(0, None))
    ax.set_title(rf"{name}; $\hat q$: {chosen}")
book.figure(legend(figure), caption="The eigenvalues, and the dimension that each method picks.")

first = {name: found[name, "opg"][0][:, 0] for name in responses}
figure = beside(first, ranks, xlabel="OPG's first direction", ylabel="centred rank $e^*$")
book.figure(
    figure,
    caption="Along the estimated direction, only the false model leaves a pattern. A direction's "
    "sign is arbitrary, so this may be the mirror image of the first figure.",
)

# %% [markdown]
# ## Step 4: ask whether neighbours agree
#
# Under a wrong model, neighbours tend to have ranks of the same sign, so their product is positive.
# We therefore multiply the ranks of each pair of rows, and weight the product by how near the two
# rows are. The weight is the *quartic kernel* of their distance $d$ in bandwidths,
# $K(d) = \frac{15}{16}(1 - d^2)^2$ for $|d| \le 1$ and zero beyond. So $h$ says how far apart two
# neighbours may be; it is $1.8\, n^{-1/(\hat q + 4)}$ for OPG and $0.5\, n^{-1/(\hat q + 4)}$ for
# DEE. With several directions, the kernels of each are multiplied. The sum is
#
# $$
# V_n = \frac{1}{n(n-1)} \sum_{i \ne j} \frac{1}{h^{\hat q}}
# K\Big(\frac{\hat B^\top (x_i - x_j)}{h}\Big)\, e_i^* e_j^* .
# $$


# %%
def kernel(index, method):
    h = CONSTANT[method] * n ** (-1 / (index.shape[1] + 4))
    gaps = (index[:, None] - index[None, :]) / h
    K = (15 / 16 * np.maximum(0, 1 - gaps**2) ** 2).prod(axis=2)
    np.fill_diagonal(K, 0)
    return K, h


# %%
figure, axes = panels(1, 2, figsize=(8.4, 3.9))
for ax, name in zip(axes, responses, strict=True):
    terms = kernel(found[name, "opg"][0], "opg")[0] * np.outer(ranks[name], ranks[name])
    order = first[name].argsort()
    image = ax.imshow(terms[np.ix_(order, order)], cmap="RdBu_r", vmin=-0.15, vmax=0.15)
    ax.set(xlabel="row $j$, sorted", ylabel="row $i$, sorted", title=name)
    ax.grid(False)
figure.colorbar(image, ax=axes, label=r"$K_{ij}\, e_i^* e_j^*$", shrink=0.85)
book.figure(
    figure,
    caption="Every term of $V_n$, with the rows sorted along OPG's first direction. Only "
    "neighbours, near the diagonal, count. Under the true model red and blue cancel; misfit "
    "makes red blocks.",
)

# %% [markdown]
# ## Step 5: the p-value
#
# To judge whether $V_n$ is large, we divide it by its standard deviation under the null. Centred
# ranks are spread evenly over an interval of length one, so they have variance $1/12$ whatever the
# errors are. The variance of $V_n$ therefore depends only on the kernel. Write $K_{ij}$ for the
# weight of a pair. Each pair occurs twice in the sum, which gives the factor $2 (1/12)^2 = 1/72$:
#
# $$
# \widehat{\mathrm{Var}} = \frac{1}{72\, n(n-1)} \sum_{i \ne j} \frac{K_{ij}^2}{h^{\hat q}},
# \qquad S_n = (1 + 4 n^{-4/5})\, \frac{n h^{1/2} V_n}{\sqrt{\widehat{\mathrm{Var}}}}.
# $$
#
# Here $\widehat{\mathrm{Var}}$ estimates the variance of $n h^{1/2} V_n$. The first factor of $S_n$
# is the paper's adjustment for small samples. Under the null $S_n$ tends to a standard normal
# variable, so the paper compares $S_n^2$ with the $\chi^2_1$ distribution.
#
# > **Warning.** The factor $h^{1/2}$ gives unit variance only when $\hat q = 1$; in general it
# > should be $h^{\hat q/2}$. Here too we follow the paper.


# %%
def statistic(scores, index, method):
    K, h = kernel(index, method)
    pairs = n * (n - 1) * h ** index.shape[1]
    V, variance = scores @ K @ scores / pairs, (K**2).sum() / (72 * pairs)
    return (1 + 4 * n ** (-4 / 5)) * n * np.sqrt(h) * V / np.sqrt(variance)


S = {(name, m): statistic(ranks[name], index, m) for (name, m), (index, _) in found.items()}
pvalues = {key: stats.chi2.sf(value**2, df=1) for key, value in S.items()}

# %% [markdown]
# ## The same in one line
#
# `rdream.lack_of_fit` does all five steps, and gives the same numbers.

# %%
rows = []
for name, method in S:
    result = rdream.lack_of_fit(responses[name], X, method=method)
    np.testing.assert_allclose(S[name, method], result.statistic, atol=1e-3)
    rows.append((name, method.upper(), S[name, method], result.statistic, pvalues[name, method]))
book.show(pd.DataFrame(rows, columns=["data", "method", "S by hand", "S by rdream", "p-value"]))

# %% [markdown]
# The result can also describe itself in words.

# %%
rdream.lack_of_fit(responses["false model"], X, method="opg").summary()

# %% [markdown]
# ## Why the size is well below 5%
#
# A test at the 5% level should reject about 10 of 200 true models, and in our first table RDREAM
# rejected far fewer. It rejects when $|S_n| > 1.96$, which would happen 5% of the time if $S_n$
# were standard normal. Here are its values in those 200 samples.

# %%
null = np.array(
    [rdream.lack_of_fit(ys["true model"], Xs, method="opg").statistic for Xs, _, _, ys in samples]
)
figure, ax = panels()
grid = np.linspace(-3.5, 3.5, 141)
ax.hist(null, bins=20, density=True, color="0.7", linewidth=0, label="200 true models")
ax.plot(grid, stats.norm.pdf(grid), color="black", label="standard normal")
ax.vlines([-1.96, 1.96], 0, 0.5, color="black", linestyle=":", label="limits for rejection")
ax.set(xlabel="$S_n$", ylabel="density")
book.figure(
    legend(figure),
    caption=f"OPG's statistic under the true model. Its mean is {null.mean():.2f} and its standard "
    f"deviation {null.std():.2f}, where the limit has 0 and 1. It lies beyond the dotted lines in "
    f"{(np.abs(null) > 1.96).sum()} of the 200 samples.",
)

# %% [markdown]
# The values lie to the left of the normal curve, and closer together. Step 5 treated the ranks as
# independent, and they are not quite. They sum to zero, and the fit has removed any straight trend
# from them. So if some ranks are high, the others must be low, and chance has less room to make a
# pattern. This matters less as $n$ grows and the bandwidth shrinks, but with so few rows each
# has a good share of the sample as its neighbours.
#
# A test that rejects less often than its level allows is called *conservative*. It raises few false
# alarms, but misses some small misfits that an exact test would find. How conservative RDREAM is
# depends on the design. The [next chapter](02_null_normality.ipynb) measures its size as $n$ grows.

# %% [markdown]
# ## Answer

# %% tags=["hide-input"]
share = fooled.set_index(["data", "test"])["share rejected of 200"]
book.say(
    "Fit robustly, rank the residuals, and ask whether neighbours along the estimated directions "
    f"have similar ranks. With these outliers, RESET rejects the true model in "
    f"{share['true model', 'RESET']:.0%} of samples. RDREAM rejects it in "
    f"{share['true model', 'RDREAM']:.1%}, where the level allows 5%, and still rejects the "
    "false model in "
    f"{share['false model', 'RDREAM']:.0%}."
)

# %% [markdown]
# The next chapters check the paper's [theory](02_null_normality.ipynb) and rerun its
# [studies](06_study1.ipynb), and the [replication report](13_replication_report.ipynb) gathers the
# verdicts. Without `method=`, `lack_of_fit` runs a test of our own that extends the paper's;
# [a later chapter](15_default_test.ipynb) builds it.
