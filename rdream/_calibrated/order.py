"""Before step 1: put the rows in an order of their own, and count copied rows once.

The flips give the first row the first random sign, and so on. If the order came from the
user, then sorting a table or changing its units would change the p-value.
"""

from dataclasses import replace

import numpy as np

from rdream._base import Mask, Rows
from rdream._inputs.sample import ROUNDING, Sample
from rdream._inputs.variables import infer_variables
from rdream._models.glm import Generalised

# Repeated rows are taken for copies only if equal responses are unlikely to be chance:
MOST_RESPONSES = 1.1  # distinct responses for each design point; real replicates give more
FEWEST_POINTS, POINTS_EACH = 12, 4  # design points in all, and for each coefficient
COARSE = 0.5  # distinct responses for each design point, below which a response is discrete
DIGITS = 9  # of a sorting key, so that rounding error does not break a tie


def canonical(sample: Sample) -> tuple[Sample, Rows]:
    """The sample to test, and for each of the n given rows its position in that sample."""
    if not sample.variables:
        sample = replace(sample, variables=infer_variables(sample.X, sample.covariates))
    points = design_points(sample)
    by_point = np.lexsort((sample.y, points))
    counted = _counted(sample, by_point, points)
    rows = by_point[counted]

    order = _by_response(sample, rows)
    if sample.groups is not None:
        order = order[_clusters_together(sample.groups[rows[order]])]
    stands_for = np.empty_like(by_point)
    stands_for[by_point] = order.argsort()[counted.cumsum() - 1]
    return sample.take(rows[order]), stands_for


def design_points(sample: Sample, by_extras: bool = True) -> Rows:
    """A code from 0 for each of the n rows, shared by rows that differ in the response alone.

    Without `by_extras`, they may also differ in their weights and clusters.
    """
    marks = (sample if by_extras else replace(sample, weights=None, groups=None)).marks()
    columns = np.array([*(variable.values for variable in sample.variables), *marks])
    order = np.lexsort(columns)
    codes = np.zeros(len(order), dtype=np.intp)
    codes[order[1:]] = np.diff(columns[:, order]).any(axis=0).cumsum()
    return codes


def _counted(sample: Sample, order: Rows, points: Rows) -> Mask:
    """Which rows count, with `order` sorting them by design point and then by response.

    If rows that share a design point nearly always share the response too, they are copies,
    as from a faulty merge of tables. They are no new evidence, so only the first one counts.
    """
    is_new = np.r_[True, (np.diff(points[order]) != 0) | (np.diff(sample.y[order]) != 0)]
    count = points.max() + 1
    replicated = is_new.sum() > MOST_RESPONSES * count
    few_points = count < max(FEWEST_POINTS, POINTS_EACH * len(sample.parameters))
    discrete = isinstance(sample.model, Generalised) or (
        not sample.robust and len(np.unique(sample.y)) < COARSE * count
    )
    return np.ones_like(is_new) if replicated or few_points or discrete else is_new


def _by_response(sample: Sample, rows: Rows) -> Rows:
    """Sort `rows` by the response, and its ties by their least-squares fitted values.

    The response is first turned so that its long tail is on top, so its sign does not matter.
    Responses that differ only by rounding error are tied.
    """
    y = sample.y[rows]
    centred = (y - y.mean()) / np.ptp(y)
    turned = -centred if (centred**3).sum() < 0 else centred
    order = turned.argsort(kind="stable")
    if (rises := np.abs(np.diff(y[order])) > ROUNDING * np.abs(y[order][1:])).all():
        return order
    X = sample.X[rows] - sample.X[rows].mean(axis=0)
    X /= np.abs(X).max(axis=0)
    fitted = X @ np.linalg.lstsq(X, turned)[0]
    return order[np.lexsort((fitted[order].round(DIGITS), np.r_[0, rises.cumsum()]))]


def _clusters_together(groups: Rows) -> Rows:
    """The order that gathers the rows of each cluster at the place of its first row."""
    _, first_row, codes = np.unique(groups, return_index=True, return_inverse=True)
    return np.asarray(first_row[codes].argsort(kind="stable"))
