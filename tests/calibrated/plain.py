"""Steps 1 to 6 of the default test, written to be read and not to be fast.

Nothing here comes from rdream. Matrices are n by n, all is in double precision, and constants are
literals, so a change to the method must be made here too. Rows are observations throughout.
Curves, copied rows and the guards against overflow are left out.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import statsmodels.api as sm
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist


@dataclass
class Data:
    """`numbers` and `factors` map the variables' names to their values (n,)."""

    y: np.ndarray
    design: np.ndarray
    numbers: dict
    factors: dict = field(default_factory=dict)
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None
    offset: np.ndarray | None = None
    family: object = None
    robust: bool = True

    def take(self, rows):
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        factors = {name: values[rows] for name, values in self.factors.items()}
        return replace(self, **arrays, numbers=numbers, factors=factors)

    @property
    def varying(self):
        return np.ptp(self.design, axis=0) > 0


def least_squares(D, y, weights):
    return linalg.lstsq(D * np.sqrt(weights)[:, None], y * np.sqrt(weights), cond=1e-11)[0]


def hat(D):
    return D @ linalg.pinv(D, rtol=1e-10)


def with_constant(X):
    return np.column_stack([np.ones(len(X)), X])


def uniform_ranks(x):
    return (stats.rankdata(x) - 0.5) / len(x)


def canonical_order(data):
    """By the response with its long tail on top, then by fitted value; clusters stand together."""
    n, D = len(data.y), with_constant(data.design[:, data.varying])
    y = data.y if stats.skew(data.y) >= 0 else -data.y
    fitted = D @ least_squares(D, y, np.ones(n))
    order = sorted(range(n), key=lambda i: (y[i], fitted[i]))
    if data.groups is not None:
        clusters = list(data.groups[order])
        order.sort(key=lambda i: clusters.index(data.groups[i]))
    return np.array(order)


# Step 1: remote rows.


def remote_rows(X, coefficients):
    """Which rows of X (n, p) are remote, and each row's distance in radii of the core."""
    (n, p), start = X.shape, int(0.75 * len(X)) + 1
    if start < p + 3:
        return np.zeros(n, dtype=bool), np.zeros(n)
    Z, floor = X - np.median(X, axis=0), np.zeros(p)
    for j, z in enumerate(Z.T):
        z *= 0.6745 / np.quantile(np.abs(z[z != 0]), 0.5, method="higher")
        floor[j] = 0.25 if stats.mode(z).count > n // 4 else 1e-6

    def squared_distances(Z, core):
        precision = linalg.inv(np.cov(Z[core].T, bias=True) + np.diag(floor))
        return cdist(Z, [Z[core].mean(axis=0)], "mahalanobis", VI=precision)[:, 0] ** 2

    squares = (Z**2).sum(axis=1)
    for _ in range(2):
        core = squares <= np.sort(squares)[start - 1] * (1 + 1e-9)
        squares = squared_distances(Z, core)
    for count in range(10):
        m, low, high = core.sum(), Z[core].min(axis=0), Z[core].max(axis=0)
        radii = np.sqrt(squares / (p * (m + 1) / (m - p) * stats.f.isf(0.003, p, m - p)))
        width = 1.6 * np.maximum(high - low, 2)
        joins = ~core & (radii <= 1) & ((low - width <= Z) & (Z <= high + width)).all(axis=1)
        core = core | joins
        if core.all() or (count > 0 and not joins.any()):
            break
        squares = squared_distances(np.column_stack([symmetric(z, core) for z in Z.T]), core)
    if core.sum() < coefficients + 5:
        return np.zeros(n, dtype=bool), np.zeros(n)
    return ~core, radii


def symmetric(z, core):
    """A shifted logarithm of z (n,), which evens out the core's outer deciles."""
    inner, m = np.sort(z[core]), core.sum()
    up = inner[m - 1 - m // 10] - np.median(inner) + 0.01
    down = np.median(inner) - inner[m // 10] + 0.01
    x = (z - np.median(inner)) * (1 if up >= down else -1)
    long, short = max(up, down), min(up, down)
    excess = np.log(long / short) ** 2 - 3.5 / m
    if excess <= 0:
        return x
    c = (np.exp(np.sqrt(excess)) - 1) / long

    def bend(v):
        if v >= -short:
            return np.log(1 + c * v)
        return np.log(1 - c * short) + (v + short) * c / (1 - c * short)

    return np.array([bend(v) for v in x]) * (long + short) / (bend(long) - bend(-short))


# Step 2: the robust fit.


def huber(t):
    return 2 / np.maximum(np.abs(t), 2)


def fading(t):
    return 4 / np.maximum(t**2, 4)


def error_scale(errors):
    return np.sort(np.abs(errors))[int(0.65 * len(errors))] / stats.halfnorm.ppf(0.65)


def regress(D, y, used, robust=True):
    """The residuals (n,) from a fit of the used rows of y on D (n, k), and their scale."""
    room = 1 - hat(D[used]).diagonal()

    def unshrunk(residuals):
        return residuals[used][room > 0.01] / np.sqrt(room[room > 0.01])

    if not robust:
        residuals = y - D @ least_squares(D, y, 1.0 * used)
        return residuals, np.sqrt(np.mean(unshrunk(residuals) ** 2))
    residuals = y
    for weight in huber, fading:
        for count in range(200):
            if count < 100:
                scale = error_scale(unshrunk(residuals))
            step = D @ least_squares(D, residuals, used * weight(residuals / scale))
            residuals = residuals - step
            if linalg.norm(step[used]) <= 0.1 * scale:
                break
    return residuals, scale


class Fit(NamedTuple):
    """All arrays have n rows, whether those were used or not."""

    used: np.ndarray
    D: np.ndarray  # the design in local error scales
    roots: np.ndarray  # one over those scales
    t: np.ndarray  # the residuals in them
    pull: np.ndarray
    scores: np.ndarray
    index: np.ndarray
    index_error: float

    @property
    def rank(self):
        return np.linalg.matrix_rank(self.D[self.used])

    @property
    def misses(self):
        variance = ((self.D @ linalg.pinv(self.D[self.used])) ** 2).sum(axis=1)
        return np.abs(self.t) / np.sqrt(np.where(self.used, 1, 1 + variance))


def linear_index(data, slopes):
    """The linear predictor (n,), without the effects of a factor of more than 12 levels."""
    index = np.zeros(len(data.y))
    many = [codes for codes in data.factors.values() if data.numbers and len(set(codes)) > 12]
    for column, slope in zip(data.design[:, data.varying].T, slopes, strict=True):
        if not any(len(set(zip(c, column, strict=True))) == len(set(c)) for c in many):
            index += slope * column
    return index


def fit_once(data, used, spread):
    """One fit, with error scales in proportion to `spread` (n,)."""
    weights = (1 if data.weights is None else data.weights) / spread**2
    response, X = data.y, data.design[:, data.varying]
    if data.family:
        glm = sm.GLM(data.y, data.design, data.family, data.offset, var_weights=weights)
        glm = glm.fit(tol=1e-12)
        response, weights = glm.resid_working, weights * data.family.weights(glm.mu)
    if data.robust or not data.varying.all():
        response, X = response - np.median(response[used]), with_constant(X)
    D = X * np.sqrt(weights)[:, None]
    residuals, scale = regress(D, response * np.sqrt(weights), used, data.robust)
    t, roots = residuals / scale, np.sqrt(weights) / scale

    pull = fading(t) if data.robust else np.ones(len(t))
    scores = t * pull
    if data.robust:
        slope_of_score = np.where(np.abs(t) <= 2, 1, -4 / t**2)
        scores = scores + np.mean((t * slope_of_score)[used]) * np.log(spread)

    params = glm.params if data.family else least_squares(X, data.y, used * weights * pull)
    level = linear_index(data, params[-data.varying.sum() :])
    signal = (level - np.average(level, weights=used * weights)) * roots
    index = level if data.offset is None else level + data.offset
    index_error = min(1 / linalg.norm(signal[used]), 1)
    return Fit(used, D / scale, roots, t, pull, scores, index, index_error)


# Step 3: unequal error scales.


def relative_spread(index, t, used):
    """The proven and the likely error scales (n,), for the robust test."""
    x, n = index[used], used.sum()
    ordered, places = np.sort(x), np.linspace(0, n - 1, min(15, round(np.sqrt(n))))
    knots = np.unique([(ordered[int(a + 0.499)] + ordered[int(a + 0.501)]) / 2 for a in places])
    spline = np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
    left = regress(spline, t[used], np.ones(n, dtype=bool))[0]
    room = 1 - hat(spline).diagonal()
    free = room > 0.1
    magnitudes = np.abs(left[free]) / np.sqrt(room[free])
    logs = np.log(magnitudes / np.median(magnitudes) + 1e-9)

    z = np.interp(index, ordered, stats.norm.ppf(uniform_ranks(ordered)))
    powers = np.column_stack([z**0, z, z**2])[:, : len(knots)]
    terms = powers @ linalg.inv(linalg.qr(powers[used][free], mode="economic")[1])
    T, trend = terms[used][free], np.zeros(terms.shape[1])
    for _ in range(4):
        gaps = np.clip(logs - T @ trend, -1.5, 1)
        inside = max(np.mean((gaps > -1.5) & (gaps < 1)), 0.5)
        trend = trend + T.T @ gaps / inside
    variance = gaps.var() / inside**2 * n / (n - len(knots))
    proven = trend * np.maximum(1 - 4 * variance / trend**2, 0)
    likely = np.r_[trend[1], proven[2:]]
    return np.exp(terms[:, 1:] @ proven[1:]), np.exp(terms[:, 1:] @ likely)


def relative_deviation(lines, t):
    """The standard deviations (n,), for a test of the mean."""
    n = len(t)
    scores = np.column_stack([stats.norm.ppf(uniform_ranks(line)) for line in lines])
    T = linalg.orth(scores - scores.mean(axis=0), rcond=1e-9)
    terms = np.column_stack([np.ones(n) / np.sqrt(n), T])
    trend = np.zeros(terms.shape[1])
    for _ in range(8):
        excess = t**2 / np.exp(np.clip(terms @ trend, -8, 8)) - 1
        trend = trend + np.clip(terms.T @ excess, -np.sqrt(n) / 2, np.sqrt(n) / 2)
    slopes = trend[1:]
    kept = max(1 - len(slopes) * excess.var() / (slopes @ slopes), 0)
    log_variance = kept * (T @ slopes - hat(T).diagonal() * excess)
    return np.sqrt(np.exp(np.clip(log_variance, 0, 8)))


def fit_null(data, used):
    """Steps 2 and 3 on the used rows."""
    fit = fit_once(data, used, np.ones(len(used)))
    if data.family and len(set(data.y)) == 2:
        return fit
    if not data.robust:
        return fit_once(data, used, relative_deviation([fit.index, *data.numbers.values()], fit.t))
    proven, likely = relative_spread(fit.index, fit.t, used)
    fit = fit_once(data, used, proven)
    ratio = proven / likely ** min(1 / (1 - fit.rank / used.sum()) ** 4, 3)
    step = least_squares(fit.D, fit.t, used * fading(fit.t * ratio) * ratio**2)
    return fit._replace(index=fit.index + linear_index(data, step[1:]))


def screened_fit(data, remote):
    """The fit without those remote rows that a fit to the others misses."""
    aside = np.zeros_like(remote)
    if data.robust and remote.any():
        aside = remote & (fit_null(data, ~remote).misses > 3.5)
    return fit_null(data, ~aside)


# Step 4: the shapes of misfit.


class Shape(NamedTuple):
    term: str
    prior: float
    strength: float
    features: list  # each of shape (n,)


def curves(term, prior, x):
    z, r, sevenths = stats.zscore(x), uniform_ranks(x), np.arange(1, 7) / 7
    knots = [*np.quantile(z, sevenths), *(z.min() + sevenths * np.ptp(z))]
    return [
        Shape(term, 0.19 * prior, 12, [z**2]),
        Shape(term, 0.385 * prior, 24, [np.abs(z - knot) for knot in knots]),
        Shape(term, 0.385 * prior, 24, [np.cos(np.pi * j * r) / max(j, 2) for j in range(1, 7)]),
        Shape(term, 0.04 * prior, 48, [np.cos(np.pi * j * r) for j in range(7, 21)]),
    ]


def searched_columns(data):
    """The variable's name and the standardised values of each number and level."""
    columns = list(data.numbers.items())
    for name, codes in data.factors.items():
        levels = np.unique(codes)
        if len(levels) <= 12:
            columns += [(name, 1.0 * (codes == level)) for level in levels[int(len(levels) == 2) :]]
    return [(name, stats.zscore(values)) for name, values in columns]


def shapes(data, fit):
    """Every shape, at the rows that the fit used."""
    data, index = data.take(fit.used), fit.index[fit.used]
    found = curves("fitted index", 0.10, index)
    for name, x in data.numbers.items():
        found += curves(name, 0.35 / len(data.numbers), x)

    columns, names = searched_columns(data), [*data.numbers, *data.factors]
    products, bent = [], []
    for (a, x), (b, w) in combinations(columns, 2):
        if a != b:
            products.append((f"{a}:{b}", x * w))
    for (a, x), (b, w) in permutations(columns, 2):
        if a in data.numbers:
            bent.append((":".join(sorted([a, b], key=names.index)), (x**2 - 1) * w))
    found += [Shape(term, 0.12 / len(products), 12, [values]) for term, values in products]
    found += [Shape(term, 0.03 / len(bent), 12, [values]) for term, values in bent]

    Z = linalg.orth(np.column_stack([x for _, x in columns]), 1e-6).T * np.sqrt(len(index))
    b = stats.zscore(np.arcsinh(stats.zscore(index) / 4))
    for power, prior in (2, 0.10), (3, 0.15):
        tilts = [power * fit.index_error * b ** (power - 1) * z for z in Z]
        found.append(Shape("fitted index", prior, 24, [b**power, *tilts]))
    if 2 <= len(Z) <= 20:
        found.append(Shape("all together", 0.15, 24, [u * v for u in Z for v in Z]))
    return found


# Steps 5 and 6: Bayes factors and flips.


def unshrink(scores, R, D, pull, groups):
    if groups is None:
        return scores / np.maximum(R.diagonal(), 0.01) ** 0.45
    H, unshrunk = hat(D * np.sqrt(pull)[:, None]), np.zeros(len(scores))
    for group in set(groups):
        rows = groups == group
        rooms, axes = linalg.eigh(np.eye(rows.sum()) - H[np.ix_(rows, rows)])
        gains = [room**-0.5 if room > 0.01 else 1 for room in rooms]
        unshrunk[rows] = axes @ np.diag(gains) @ axes.T @ scores[rows]
    return unshrunk


def log_bayes_factors(data, fit, signs):
    """For each term, an array (1 + flips,) with the data's value first.

    `signs` has a row for each used row or cluster, and a column for each flip.
    """
    D, pull, n = fit.D[fit.used], fit.pull[fit.used], fit.used.sum()
    groups = None if data.groups is None else data.groups[fit.used]
    units = np.arange(n) if groups is None else groups
    members = 1.0 * (units[:, None] == list(dict.fromkeys(units)))
    W = np.diag(pull)
    R = np.eye(n) - W @ D @ linalg.pinv(D.T @ W @ D) @ D.T
    scores = R @ fit.scores[fit.used]
    unshrunk = unshrink(scores, R, D, pull, groups)
    S = np.column_stack([scores, R @ (unshrunk[:, None] * (members @ signs))])
    rescale = np.sqrt(pull.sum() * (1 - fit.rank / n)) / linalg.norm(S, axis=0)
    flip_root = R @ np.diag(unshrunk * rescale[0]) @ members  # U over the flips is A this signs

    crowded = n < 8 * len({name for name, _ in searched_columns(data)})
    equalise = crowded or groups is not None or not data.robust
    covariance, S, logs, total = R @ W @ R.T, S * rescale, {}, 0
    for shape in shapes(data, fit):
        A = np.array(shape.features) * fit.roots[fit.used]
        if linalg.norm(A @ R) < 1e-6 * linalg.norm(A):
            continue  # the model holds this shape already
        U, G = A @ S, A @ covariance @ A.T
        if equalise:
            U /= np.sqrt(max(np.sum((A @ flip_root) ** 2) / np.trace(G), 1))
        tau = shape.strength / np.trace(G)
        M = np.eye(len(G)) + tau * G
        twice = tau * (U * np.linalg.solve(M, U)).sum(axis=0) - np.linalg.slogdet(M)[1]
        logs.setdefault(shape.term, []).append(np.log(shape.prior) + twice / 2)
        total += shape.prior
    return {term: special.logsumexp(each, axis=0) - np.log(total) for term, each in logs.items()}


def evidence(logs):
    """The statistic, its p-value, and the terms' adjusted p-values."""
    table = np.array(list(logs.values()))
    totals, bests = special.logsumexp(table, axis=0), table.max(axis=0)

    def pvalue(own, flips):
        return (1 + np.sum(flips >= own - 1e-4)) / (1 + len(flips))

    adjusted = {term: pvalue(values[0], bests[1:]) for term, values in logs.items()}
    return totals[0], pvalue(totals[0], totals[1:]), adjusted
