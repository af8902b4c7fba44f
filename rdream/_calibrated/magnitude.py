"""How large a misfit is, and what is left of the residuals without it."""

from typing import NamedTuple

import numpy as np

from rdream._base import LEVEL, Array
from rdream._calibrated.place import ROUNDING, locate, once
from rdream._calibrated.procedure import MISSED, Run
from rdream._calibrated.regression import BEND, error_scale, fading, huber, solve
from rdream._models.glm import Generalised

TERMS = 2, 10  # in the wider model: the strongest may be luck, and past ten they only cost time
MAX_ROWS = 20_000  # enough to measure a misfit to 0.02 error scales
RIDGES = np.logspace(-8, 1, 28)  # from next to no shrinkage of a shape of length one to nearly all
SPENT = 0.6  # of the residual degrees of freedom at most, so that the rest can measure the noise
WARY = 4.0  # a scale on v degrees of freedom counts as 1 + WARY/v times as large, or fading
# would trim sound rows from a small table until no noise was left
PASSES = 6  # of reweighting; more change the answer by a few percent
EXACT = 1e4  # error scales; a larger misfit cannot be told from data without noise


class Remainder(NamedTuple):
    """What a wider model finds. The arrays cover `rows`."""

    size: float  # the misfit's root mean square in error scales; NaN if no noise is left
    errors: Array  # the residuals less the misfit, on the scale of the given weights
    rows: slice  # of the used rows, those that were looked at
    standard: Array  # the same in the units of `fit.standard`
    weights: Array  # near 1 for a row that the wider model explains, and near 0 for an outlier
    deviance: float  # smaller if the error scales that were assumed suit the errors better


@once
def measure(run: Run) -> Remainder:
    """Measure the misfit under the test's local error scales, or under even ones.

    A large misfit can pass for a large local scale and so hide itself. The local scales are
    kept only if they still suit the errors once the misfit is out.
    """
    rows = slice(None, None, -(-int(run.fit.used.sum()) // MAX_ROWS))
    spread = run.fit.roots / (1 if run.sample.weights is None else run.sample.weights**0.5)
    spread = np.median(spread) / spread[run.fit.used][rows]
    found = [_widen(run, rows, np.ones_like(spread))]
    if np.ptp(spread) > ROUNDING and not isinstance(run.sample.model, Generalised):
        found.append(_widen(run, rows, spread))
    return min(found, key=lambda remainder: remainder.deviance)


def _widen(run: Run, rows: slice, stretch: Array) -> Remainder:
    """Add likely shapes of misfit to the model, and see how far the residuals fall.

    Each pass fades the rows that the wider model misses, and shrinks the shapes that it
    hardly uses. The first judges a row by a fit without it, so that a lone outlier fades and
    rows that miss together do not.

    Parameters
    ----------
    stretch : ndarray of shape (n,)
        Multiplies the test's local residuals, to undo its local error scales.

    Notes
    -----
    With residuals r before and e after, weights w of mean one, the scale s of e on its v
    degrees of freedom, d degrees of freedom spent, and T terms searched,

        n size^2 = (1 - 2/v) sum(w (r^2 - e^2)) / s^2 - d - 2 log T.

    The factor undoes the bias of 1/s^2. The last two terms are what noise alone would give.
    """
    fit, robust = run.fit, run.sample.robust
    basis, roots, t = (
        a[..., fit.used][..., rows] * stretch for a in (fit.basis, fit.roots, fit.standard)
    )
    shapes = _shapes(run, rows, basis, roots, t)
    owners = np.repeat(np.arange(len(shapes)), list(map(len, shapes)))
    added, shares = np.vstack(shapes), np.ones(len(owners))
    weights = huber(t) if robust else np.ones(len(t))
    for power in (1, *[0.5] * (PASSES - 1)):
        before, after, slopes, room, spent = _ridge(basis, added * shares[:, None], t, weights)
        gain, free = np.average(before**2 - after**2, weights=weights), len(t) - len(basis) - spent
        errors = after * np.sqrt(len(t) / free)
        rough = error_scale(np.abs(errors)) * (1 + WARY / free) + ROUNDING if robust else np.inf
        weights = fading(after / room**power / rough)
        shares = np.sqrt(np.bincount(owners, (slopes * shares) ** 2))[owners]
        shares /= shares.max() or 1

    scale = np.sqrt(np.mean(errors[np.abs(errors) <= MISSED * rough] ** 2)) + ROUNDING
    luck = spent + 2 * np.log(len(run.evidence.terms))
    size = np.sqrt(max((1 - 2 / free) * gain / scale**2 - luck / len(t), 0))
    size = size if free > 2 and size < EXACT else np.nan
    given = 1 if run.sample.weights is None else run.sample.weights[fit.used][rows]
    # Student's t on four degrees of freedom, which outliers hardly sway.
    deviance = np.mean(np.log(scale / stretch) + 2.5 * np.log1p((errors / scale) ** 2 / 4))
    return Remainder(size, errors / roots * given**0.5, rows, errors / stretch, weights, deviance)


def _shapes(run: Run, rows: slice, basis: Array, roots: Array, t: Array) -> list[Array]:
    """The shapes to add, each of shape (features, n), with length one outside the model.

    They are those of the strongest terms; powers and the best step along the line that shows
    the misfit; and an indicator for each design point whose replicates all miss on one side.
    `basis` (k, n) spans the model, and like the residuals `t` (n,) it is multiplied by
    `roots` (n,), the inverse error scales.
    """
    evidence, used, basis = run.evidence, run.fit.used, np.linalg.qr(basis.T)[0].T
    count = np.clip((evidence.adjusted_pvalues() <= LEVEL).sum(), *TERMS)
    chosen = evidence.terms[np.argsort(-evidence.logs)[:count]]
    shapes = [s for f in run.features.families(rows) for s in f.values[np.isin(f.terms, chosen)]]

    line, roots = locate(run).position[used][rows], roots / roots.max()
    line = (line - line.mean()) / (np.ptp(line) or 1)
    shapes += [
        v[None] for v in (line**2, line**3, line**4, line > best_step(line, basis, roots, t))
    ]

    points = np.unique(run.fit.index[used][rows], return_inverse=True)[1]
    counts, sides = np.bincount(points), np.bincount(points, np.sign(t) * (np.abs(t) > BEND))
    missed = np.flatnonzero((counts > 1) & (np.abs(sides) == counts))[: TERMS[1]]
    found = [np.zeros((1, len(t)))]
    for shape in [*shapes, *(points == missed[:, None, None])]:
        left = shape * roots - (shape * roots) @ basis.T @ basis
        if (length := np.linalg.norm(left)) > ROUNDING * np.linalg.norm(shape):
            found.append(left / length)
    return found


def best_step(x: Array, basis: Array, roots: Array, t: Array) -> float:
    """The value of x (n,) at which a jump fits best, with two rows or more on either side.

    It maximises the score test (c'u)^2 / (c'c - |basis c|^2). Here c is `roots` (n,) below the
    jump and zero above it, and u is Huber's score of t (n,) outside the orthonormal `basis` (k, n).
    """
    order, scores = x.argsort(), t * huber(t)
    sums = np.cumsum((roots * (scores - basis @ scores @ basis))[order])
    lengths = np.cumsum(roots[order] ** 2) - (np.cumsum((basis * roots)[:, order], 1) ** 2).sum(0)
    tests = (sums**2 / np.maximum(lengths, ROUNDING * lengths.max()))[1:-2]
    return float(x[order][1 + (tests * (np.diff(x[order]) > 0)[1:-1]).argmax() :][:2].mean())


def _ridge(
    basis: Array, added: Array, t: Array, weights: Array
) -> tuple[Array, Array, Array, Array, float]:
    """Weighted regression of t (n,) on `basis` (k, n) and, with a ridge, on `added` (m, n).

    Returns
    -------
    The residuals (n,) without and with `added`, its slopes (m,), one less each row's hat
    value (n,), and the degrees of freedom spent.

    Notes
    -----
    With the basis projected out, let `added` have squared singular values v_j, and let c_j be
    the products of t with its principal axes. The ridge L maximises the restricted
    likelihood, so it minimises (n - k) log(t't - sum(c_j^2 / (v_j + L))) + sum(log(1 + v_j / L)).
    It spends sum(1 - (L / (v_j + L))^2) degrees of freedom.
    """
    influence, free = solve(basis, weights, basis * weights), len(t) - len(basis)
    added, t = added - added @ influence.T @ basis, t - influence @ t @ basis
    values, vectors = np.linalg.eigh((added * weights) @ added.T)
    axes, ridged = vectors.T @ added, np.maximum(values, 0) + RIDGES[:, None]
    effects, total, kept = axes @ (weights * t), weights @ t**2, RIDGES[:, None] / ridged
    unexplained = np.maximum(total - (effects**2 / ridged).sum(axis=1), ROUNDING**2 * total)
    deviance, spent = free * np.log(unexplained) - np.log(kept).sum(1), (1 - kept**2).sum(1)
    best = np.where(spent <= max(SPENT * free, spent[-1]), deviance, np.inf).argmin()
    hats = (basis * influence).sum(axis=0) + weights * (1 / ridged[best] @ axes**2)
    slopes = effects / ridged[best]
    return t, t - slopes @ axes, vectors @ slopes, np.maximum(1 - hats, ROUNDING), spent[best]
