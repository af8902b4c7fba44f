"""Find the columns of a design that add nothing to the others."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from rdream._base import Array, Mask, Rows
from rdream._inputs.checks import INVOLVED
from rdream._inputs.table import Table

# What rounding leaves of a column outside the others: a share of its values' spread, which allows
# for single precision, or else a share of its whole length.
STORED, COMPUTED = 3e-6, 1e-11


def without_aliased(table: Table, optional: Mask) -> Table:
    """Leave out the `optional` columns that others already span, as for an empty cell.

    The model stays the same. The other columns are taken first.
    """
    if not optional.any():
        return table
    order, keep = np.argsort(optional, kind="stable"), np.ones(len(table.names), dtype=bool)
    keep[1 + order] = ~(_spanned(table.X, order, bool(table.intercept)) & optional[order])
    names = np.array(table.names, dtype=object)
    padded = table.padded if keep.all() else table.padded.compress(keep, axis=1)
    return replace(table, padded=padded, names=tuple(names[keep]), aliased=tuple(names[~keep]))


def _spanned(X: Array, order: Rows, has_constant: bool) -> Mask:
    """For the columns of X (n, k) in this `order`, whether the earlier ones span each.

    This is Gram and Schmidt's method on the centred columns, so that a covariate far from zero is
    not taken for a constant. In a model without one, the first column that differs from a mix of
    the earlier ones by a constant is not spanned: it brings the constant in.
    """
    k = len(order)
    Z, means, noise = np.empty(X.shape, order="F"), np.empty(k), np.empty(k)
    for j, column in enumerate(X.T[i] for i in order):
        centred = column - column[0]  # so that a constant is exactly zero
        centred -= centred.mean()
        unit = np.abs(centred).max() or abs(column[0]) or 1.0
        Z[:, j], means[j] = centred / unit, column.mean() / unit
        sizes = np.abs(column[column != 0]) / unit  # a dummy times x has only the spread of x
        spread = sizes.std() * len(sizes) ** 0.5 if len(sizes) else 0
        noise[j] = max(STORED * spread, COMPUTED * float(np.linalg.norm(Z[:, j])))
    columns = qr(Z, overwrite_a=True, mode="raw", check_finite=False)[1].T  # shorter, same angles

    basis, root, spanned = np.zeros(columns.shape), np.zeros((k, k)), np.zeros(k, dtype=bool)
    taken: list[int] = []
    for j, column in enumerate(columns):
        axes, m = basis[: len(taken)], len(taken)
        left = column - (along := axes @ column) @ axes
        left -= (axes @ left) @ axes  # once leaves a trace of nearly parallel columns
        if (length := np.linalg.norm(left)) > noise[j]:
            basis[m], root[:m, m], root[m, m] = left / length, along, length
            taken.append(j)
        elif has_constant:
            spanned[j] = True
        else:
            mix = solve_triangular(root[:m, :m], along)
            has_constant = bool(abs(means[j] - mix @ means[taken]) >= INVOLVED)
            spanned[j] = not has_constant
    return spanned
