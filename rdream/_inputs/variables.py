"""The user's variables, as opposed to the columns that a model makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from rdream._base import Array, Mask, Rows

# Columns are centred and scaled to at most one. These allow for a product that was stored
# rounded: the first for its part along a test vector, the second for its typical error.
FLAT, CLOSE = 1e-9, 1e-7
NEEDED = 1e-6  # a column with a smaller coefficient is no part of the product


@dataclass(frozen=True)
class Variable:
    """`label` says what `values` are, such as "np.log(x)" for a variable that enters only so."""

    name: str
    label: str
    values: Array  # for a factor, codes from 0
    levels: tuple[str, ...] = ()  # empty for a number

    @classmethod
    def numeric(cls, name: str, label: str, values: Array) -> "Variable":
        """A number with two values is a factor: it has no bends and is never remote."""
        low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
        if ((values > low) & (values < high)).any():
            return cls(name, label, values)
        codes = values if (low, high) == (0, 1) else (values == high) * 1.0
        return cls(name, label, codes, (f"{low:g}", f"{high:g}"))

    def take(self, rows: Rows | Mask) -> "Variable":
        return replace(self, values=self.values[rows])


def infer_variables(X: Array, names: Sequence[str]) -> tuple[Variable, ...]:
    """Without a formula, powers, products and sets of dummies are recognised by their values."""
    found = [Variable.numeric(name, name, column) for name, column in zip(names, X.T, strict=True)]
    dummy = np.array([bool(variable.levels) for variable in found])
    derived = _derived(X, dummy)
    numbers = [found[j] for j in np.flatnonzero(~dummy & ~derived)]
    return (*numbers, *_factors([found[j] for j in np.flatnonzero(dummy)]))


def _derived(X: Array, dummy: Mask) -> Mask:
    """The columns that are needed to write the product of two others as a sum of columns.

    X has shape (n, p), and `dummy` (p,) marks its columns of two values.
    """
    n, derived = len(X), np.zeros(len(dummy), dtype=bool)
    numbers = np.flatnonzero(~dummy)
    if len(numbers) < 2:
        return derived
    columns = np.ones((n, 1 + len(dummy)), order="F")
    Z = np.subtract(X, X.mean(axis=0), out=columns[:, :-1])
    Z /= np.maximum(Z.max(axis=0), -Z.min(axis=0))
    basis, root = qr(columns, mode="economic", check_finite=False)
    # A product in the columns' span is orthogonal to any vector outside it: a cheap first test.
    outside = np.sin(np.arange(n) ** 2.0)
    outside -= basis @ (basis.T @ outside)
    flat = np.abs([(Z[:, i] * outside) @ Z for i in numbers]) < FLAT * n**0.5
    inverse = np.linalg.pinv(root, n * np.finfo(float).eps) if flat.any() else root
    for i, j in zip(numbers[flat.nonzero()[0]], flat.nonzero()[1], strict=True):
        product = Z[:, i] * Z[:, j]
        mix = inverse @ (product @ basis)
        gap = np.median(np.abs(product - columns @ mix))
        if gap < CLOSE * np.median(np.abs(product - np.median(product))):
            needed = np.abs(mix[:-1]) > NEEDED
            needed[[i, j]] = False
            derived |= needed & ~dummy
    return derived & ~derived[numbers].all()


def _factors(dummies: list[Variable]) -> list[Variable]:
    """Dummies of one factor are those of which no two take all four pairs of values."""
    if len(dummies) < 2:
        return dummies
    from scipy.sparse.csgraph import connected_components

    D = np.array([variable.values for variable in dummies], dtype=np.float32)  # exact to 16 million
    both, ones = D @ D.T, D.sum(axis=1)
    cells = both, ones - both, ones[:, None] - both, D.shape[1] - ones - ones[:, None] + both
    count, sets = connected_components(np.min(cells, axis=0) == 0, directed=False)
    factors = []
    for members in (np.flatnonzero(sets == number) for number in range(count)):
        patterns, codes = np.unique(D[members].T > 0, axis=0, return_inverse=True)
        if 1 < len(members) and len(patterns) <= len(members) + 1:
            names = np.array([dummies[j].name for j in members])
            name = "/".join(names if len(names) <= 3 else [names[0], "...", names[-1]])
            levels = tuple(", ".join(names[pattern]) or "none" for pattern in patterns)
            factors.append(Variable(name, name, codes.astype(float), levels))
        else:
            factors += [dummies[j] for j in members]
    return factors
