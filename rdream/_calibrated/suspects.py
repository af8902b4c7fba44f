"""For step 7: the rows whose covariates may have been recorded wrongly.

A covariate in the wrong unit sends its row far out, while the response stays where it was. If the
slope is weak, the fit does not miss such rows clearly, and together they look like a plateau.
"""

import numpy as np

from rdream._base import Array, Mask
from rdream._calibrated.features import Features
from rdream._calibrated.procedure import Run
from rdream._calibrated.remote import CORE, EDGE
from rdream._calibrated.scores import fit_null

HIDDEN = 3  # rows doubted inside the edge for each one near it; most of those are sound
MARGIN = 4.0  # the 5% point of chi-square; remote rows that miss by less decide no verdict
RIDGE = 1e-3  # lets a column be predicted from others that are collinear on the core


def suspect_rows(run: Run) -> Mask:
    """The remote rows and the outermost others, or none if the responses bear the remote rows out.

    Errors that land just outside the core show that more lie just inside it. So up to as many
    rows again are doubted, though never more than a quarter of all.
    """
    remote, radii = run.remote
    if not remote.any() or _borne_out(run):
        return np.zeros_like(remote)
    count = remote.sum()
    hidden = min(
        count, HIDDEN * (radii[remote] < EDGE).sum(), int((1 - CORE) * len(remote)) - count
    )
    inner = np.sort(radii[~remote])
    return remote | (radii > inner[-1 - max(hidden, 0)] * (1 + 1e-9))  # ties stay together


def _borne_out(run: Run) -> bool:
    """Whether the remote rows' responses are predicted as well with their odd values as without.

    Both predictions come from the other rows. Their squared errors, in local error scales, are
    summed over the remote rows. The model's own are first reduced for its uncertainty out there.
    """
    remote = run.remote.rows
    pilot = fit_null(run.sample, ~remote) if (run.fit.used & remote).any() else run.fit
    columns = Features(run.sample.variables, pilot.index, pilot.index_error).columns
    numbers = sum(not variable.levels for variable in run.sample.variables)
    shifts = _without_odd_value(columns.T, numbers, pilot.level, ~remote)
    blind = pilot.standard[remote] + shifts * pilot.roots[remote]
    return bool((pilot.misses()[remote] ** 2).sum() <= (blind**2).sum() + MARGIN)


def _without_odd_value(X: Array, p: int, fitted: Array, core: Mask) -> Array:
    """How far each remote row's fitted value falls if its oddest variable is ignored.

    Parameters
    ----------
    X : ndarray of shape (n, c)
        The p numeric variables, and then the factors' indicators.
    fitted : ndarray of shape (n,)
    core : ndarray of shape (n,)
        All but the m remote rows. Every regression here is linear, and is fitted to these.

    Returns
    -------
    ndarray of shape (m,)
        The fitted value less its prediction from the other columns.

    Notes
    -----
    With P the inverse covariance matrix, ``(x P)_j / P_jj`` is what the other columns leave of
    column j. The oddest variable has the largest such residual, in standard deviations. Leaving
    it out of a regression adds its slope times that residual to the regression's own residual.
    """
    Z = X - X[core].mean(axis=0)
    Z /= np.where(np.ptp(Z[core], axis=0) > 0, Z[core].std(axis=0), 1)
    precision = np.linalg.inv(Z[core].T @ Z[core] / core.sum() + RIDGE * np.eye(Z.shape[1]))
    diagonal = precision.diagonal()[:p]
    surprises = Z[~core] @ precision[:, :p] / diagonal
    oddest = np.abs(surprises * np.sqrt(diagonal)).argmax(axis=1)

    centred = fitted - fitted[core].mean()
    slopes = precision @ (centred[core] @ Z[core]) / core.sum()
    return (centred - Z @ slopes)[~core] + slopes[oddest] * surprises[range(len(oddest)), oddest]
