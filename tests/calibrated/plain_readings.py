"""What step 7 and the magnitude of a misfit compute, in the manner of plain.py."""

import numpy as np
import plain
from scipy import linalg, stats


def suspect_rows(data, remote, radii):
    """The rows whose covariates are doubted, for a linear model with a constant."""
    if not remote.any() or excess_of_misses(data, remote) <= 4:
        return np.zeros_like(remote)
    near_the_edge = np.sum(radii[remote] < 2)
    hidden = min(remote.sum(), 3 * near_the_edge, len(remote) // 4 - remote.sum())
    outermost = sorted(np.flatnonzero(~remote), key=lambda i: -radii[i])[: max(hidden, 0)]
    return remote | np.isin(np.arange(len(remote)), outermost)


def excess_of_misses(data, remote):
    """How much worse the remote rows are predicted with their oddest value than without it."""
    core, pilot = ~remote, plain.fit_null(data, ~remote)
    X = np.column_stack([x for _, x in plain.searched_columns(data)])
    Z = stats.zmap(X, X[core])
    level = plain.linear_index(
        data, plain.least_squares(pilot.D, data.y * pilot.roots, core * pilot.pull)[1:]
    )
    level -= level[core].mean()
    covariance = np.cov(Z[core].T, bias=True) + 0.001 * np.eye(Z.shape[1])
    oddness, blind = [], []
    for j in range(len(data.numbers)):
        others = np.arange(Z.shape[1]) != j
        inverse = np.linalg.inv(covariance[np.ix_(others, others)])
        slopes = inverse @ covariance[others, j]
        variance = covariance[j, j] - covariance[j, others] @ slopes
        oddness.append(np.abs(Z[:, j] - Z[:, others] @ slopes) / np.sqrt(variance))
        predicted = Z[:, others] @ inverse @ (level[core] @ Z[core][:, others]) / core.sum()
        blind.append(pilot.t + (level - predicted) * pilot.roots)
    blind = np.choose(np.argmax(oddness, axis=0), blind)
    return np.sum(pilot.misses[remote] ** 2) - np.sum(blind[remote] ** 2)


def variance(values):
    return np.var(values, ddof=1)


def worst_replicates(data, fit):
    """The p-value of the design point whose replicates miss most clearly."""
    points = [(data.design == row).all(axis=1) for row in np.unique(data.design, axis=0)]
    points = [rows for rows in points if rows.sum() > 1]
    leverage = plain.hat(fit.D * fit.used[:, None]).diagonal()

    def clarity(rows):
        room = max(1 - leverage[rows].sum(), 0.01)
        return abs(np.clip(fit.t[rows], -3.5, 3.5).mean()) * np.sqrt(rows.sum() / room)

    pvalue = 1
    for rows in sorted(points, key=clarity, reverse=True)[:3]:
        rest, m = plain.fit_once(data, fit.used & ~rows, np.ones(len(rows))), rows.sum()
        own, others = rest.t[rows], rest.t[rest.used & (np.abs(rest.t) <= 3.5)]
        freedom = len(others) - rest.rank + m - 1
        scale = np.sqrt((np.sum(others**2) + np.sum((own - own.mean()) ** 2)) / freedom)
        if abs(own.mean()) > 2.5 * scale:
            h = np.sum((rest.D[rows].mean(axis=0) @ linalg.pinv(rest.D[rest.used])) ** 2)
            noise = 2 * stats.t.sf(abs(own.mean()) / (scale * np.sqrt(1 / m + h)), freedom)
            rivals = sorted((rest.t[point] for point in points if point is not rows), key=variance)
            if stats.bartlett(own, *rivals[:-1]).pvalue <= 0.01:
                error = np.sqrt(variance(own) / m + scale**2 * h)
                noise = 2 * stats.t.sf(abs(own.mean()) / error, m - 1)
            side = np.sign(own.mean())
            strays = np.mean(side * rest.t[~rows] >= min(side * own)) ** m
            pvalue = min(pvalue, len(points) * max(noise, strays))
    return pvalue


def magnitude(data, fit, logs, line):
    """The misfit in error scales. `line` (n,) is where it shows, and `logs` is its evidence."""
    significant = sum(pvalue <= 0.05 for pvalue in plain.evidence(logs)[2].values())
    strongest = sorted(logs, key=lambda term: -logs[term][0])[: min(max(significant, 2), 10)]
    shapes = [np.transpose(s.features) for s in plain.shapes(data, fit) if s.term in strongest]
    scales = (1 if data.weights is None else np.sqrt(data.weights)) / fit.roots
    stretches = [np.ones(len(scales))] + ([] if data.family else [scales / np.median(scales)])

    found = []
    for stretch in (stretch[fit.used] for stretch in stretches):
        D = fit.D[fit.used] * stretch[:, None]
        roots, t = fit.roots[fit.used] * stretch, fit.t[fit.used] * stretch
        more = further_shapes(line[fit.used], fit.index[fit.used], D, roots, t)
        added = outside_the_model([shape * roots[:, None] for shape in shapes + more], D)
        value, errors, scale = widen(D, added, t, len(logs), data.robust)
        found.append((-stats.t.logpdf(errors / stretch, 4, scale=scale / stretch).sum(), value))
    return min(found)[1]


def further_shapes(line, index, D, roots, t):
    """Powers of the line, its best step, and the design points whose replicates all miss."""
    x, outside = line - line.mean(), np.eye(len(t)) - plain.hat(D)

    def score_test(step):
        c = outside @ (roots * step)
        return (c @ np.clip(t, -2, 2)) ** 2 / (c @ c)

    steps = [x > cut for cut in np.unique(x) if 2 <= np.sum(x > cut) <= len(x) - 2]
    points = [index == value for value in np.unique(index) if np.sum(index == value) > 1]
    missed = [rows for rows in points if (t[rows] > 2).all() or (t[rows] < -2).all()]
    return [v[:, None] for v in (x**2, x**3, x**4, max(steps, key=score_test), *missed[:10])]


def outside_the_model(shapes, D):
    outside = np.eye(len(D)) - plain.hat(D)
    pairs = [(outside @ shape, linalg.norm(shape)) for shape in shapes]
    return [left / linalg.norm(left) for left, whole in pairs if linalg.norm(left) > 1e-9 * whole]


def widen(D, shapes, t, terms, robust):
    """The magnitude, the errors (n,) of the wider model, and their scale."""
    n, k = len(t), np.linalg.matrix_rank(D)
    owners = np.concatenate([[j] * shape.shape[1] for j, shape in enumerate(shapes)])
    weights, shares = plain.huber(t) if robust else np.ones(n), np.ones(len(owners))
    for count in range(6):
        before, after, slopes, room, spent = ridge(D, np.hstack(shapes) * shares, t, weights)
        gain, free = weights @ (before**2 - after**2) / weights.sum(), n - k - spent
        errors = after * np.sqrt(n / free)
        rough = plain.error_scale(errors) * (1 + 4 / free) if robust else np.inf
        weights = plain.fading(after / (np.sqrt(room) if count else room) / rough)
        shares = np.array([linalg.norm((slopes * shares)[owners == j]) for j in owners])
        shares /= shares.max()
    scale = np.sqrt(np.mean(errors[np.abs(errors) <= 3.5 * rough] ** 2))
    square = (1 - 2 / free) * gain / scale**2 - (spent + 2 * np.log(terms)) / n
    return np.sqrt(max(square, 0)), errors, scale


def ridge(D, added, t, weights):
    """Regress t on D and, with the ridge of greatest restricted likelihood, on `added`."""
    root, free = np.sqrt(weights), len(t) - np.linalg.matrix_rank(D)
    H = plain.hat(D * root[:, None])
    r, B = root * t - H @ (root * t), (np.eye(len(t)) - H) @ (added * root[:, None])
    tried = []
    for penalty in np.logspace(1, -8, 28):
        system = B.T @ B + penalty * np.eye(B.shape[1])
        solver = np.linalg.solve(system, B.T)
        S = B @ solver
        spent = 2 * np.trace(S) - np.sum(S**2)
        deviance = free * np.log(r @ (r - S @ r)) + np.linalg.slogdet(system / penalty)[1]
        if spent <= 0.6 * free or not tried:
            tried.append((deviance, S, solver @ r, spent))
    _, S, slopes, spent = min(tried, key=lambda one: one[0])
    return r / root, (r - S @ r) / root, slopes, np.maximum(1 - np.diag(H + S), 1e-9), spent
