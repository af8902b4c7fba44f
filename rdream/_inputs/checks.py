"""Decide whether a numeric table can be tested, and say why not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr, solve_triangular

from rdream._base import Array, UntestableError
from rdream._inputs.sample import ROUNDING, TIED, Sample, refuse_exact_fit
from rdream._models.curves import CurveModel
from rdream._models.null import Linear, Model

MIN_ROWS = 10
MIN_CLUSTERS = 6  # five have 16 patterns of signs, so no p-value could be below 1/16
# Whitening that magnifies no direction by this much proves the columns independent.
PLAINLY_INDEPENDENT = 1e4
SPANNED = 1e-7  # a column with less of its length outside the earlier ones is collinear
EXACTLY = 1e-12  # with more than this outside them, it is only nearly so
INVOLVED = 1e-6  # a column with a smaller coefficient in a collinear set is not part of it


def least_rows(k: int) -> int:
    """The rows that k coefficients need, so that the residuals keep a third of their freedom."""
    return max(MIN_ROWS, k * 3 // 2 + 3)


def checked_sample(
    y: Array, X: Array, model: Model, names: Sequence[str], padded: Any = None, **fields: Any
) -> Sample:
    """`names` lists the response, then the columns of X. `fields` go to the `Sample`.

    `padded` is X behind a column of ones, if the caller has that already.
    """
    n, labels = len(y), list(names[1:])
    varying = (X[:2] != X[:1]).any(axis=0)  # two rows usually settle it
    varying = varying if varying.all() else (X != X[:1]).any(axis=0)
    add_intercept = isinstance(model, Linear) and model.intercept and varying.all()
    parameters = ["Intercept"] * int(add_intercept) + labels
    parameters = model._names(labels) if isinstance(model, CurveModel) else parameters
    if n < (needed := least_rows(k := len(parameters))):
        raise UntestableError(f"Too few rows: {n}, where {k} coefficients need at least {needed}.")
    _check_response(y, names[0], fields.get("robust", True))
    if not varying.any():
        raise UntestableError("X has no covariate that varies, so there is nothing to test.")

    design = X
    if add_intercept:
        design = np.column_stack([np.ones(n), X]) if padded is None else padded
    if not varying.all():
        _check_constants(X[0, ~varying], [labels[j] for j in np.flatnonzero(~varying)])
        X = X[:, varying] if varying[0] else X[:, 1:]  # a view, for the usual first column
        labels = [labels[j] for j in np.flatnonzero(varying)]
    sample = Sample(y, X, design, model, tuple(labels), tuple(parameters), **fields)
    if not _plainly_independent(sample):
        spare = _spare_column(X, labels, has_constant=design.shape[1] > X.shape[1])
        if spare is not None:
            X, labels = np.delete(X, spare, axis=1), labels[:spare] + labels[spare + 1 :]
            _spare_column(X, labels, has_constant=True)
            sample = replace(sample, X=X, covariates=tuple(labels))
    _check_saturation(sample, max(k, sample.X.shape[1] + 1))
    return sample


def with_extras(sample: Sample, extras: Mapping[str, Array]) -> Sample:
    """Add the rows' weights, groups and offset."""
    weights, groups = extras.get("weights"), None
    if weights is not None and (weights <= 0).any():
        raise UntestableError(
            f"weights must be positive, but {(weights <= 0).sum()} are not. Remove those rows."
        )
    if "groups" in extras:
        clusters, groups = np.unique(extras["groups"], return_inverse=True)
        if len(clusters) < MIN_CLUSTERS:
            raise UntestableError(
                f"Too few clusters for a 5% test: {len(clusters)}, where it needs {MIN_CLUSTERS}. "
                "Put them in the model as a factor, C(g), and leave groups= out."
            )
    return replace(sample, weights=weights, groups=groups, offset=extras.get("offset"))


def refuse_exact_fit_but_one(sample: Sample) -> None:
    """One outlier at high leverage can hide an exact fit from the bisquare.

    So least squares is tried without the row of the largest e_i^2 / (1 - h_ii).
    """
    if isinstance(sample.model, Linear):
        residuals, hat_values = _least_squares(sample.design, sample.y, [])
        worst = int((residuals**2 / np.maximum(1 - hat_values, ROUNDING)).argmax())
        residuals = np.delete(_least_squares(sample.design, sample.y, [worst])[0], worst)
        refuse_exact_fit(float(np.median(np.abs(residuals))), np.delete(sample.y, worst))


def _least_squares(design: Array, y: Array, without: list[int]) -> tuple[Array, Array]:
    """Residuals and hat values, from one copy of the design. Rows set to zero have no say."""
    design, y = design.copy(order="F"), y.copy()
    design[without] = y[without] = 0
    basis = qr(design, overwrite_a=True, mode="economic", check_finite=False)[0]
    return y - basis @ (basis.T @ y), np.einsum("ij,ij->i", basis, basis)


def _check_response(y: Array, name: str, robust: bool) -> None:
    low, high = y.min(), y.max()
    if low == high:
        raise UntestableError(f"The response {name!r} is constant.")
    if robust and not ((y > low) & (y < high)).any():
        raise UntestableError(f"The response {name!r} is binary. {TIED}")


def _check_constants(values: Array, names: list[str]) -> None:
    if not values.all():
        zero = names[np.abs(values).argmin()]
        raise UntestableError(f"Column {zero!r} is all zero, and so collinear; remove it.")
    if len(names) > 1:
        raise UntestableError(f"The constant columns {names} are collinear; keep one.")


def _plainly_independent(sample: Sample) -> bool:
    try:
        return bool(np.abs(sample.coordinates.inverse_root).max() < PLAINLY_INDEPENDENT)
    except UntestableError:
        return False


def _spare_column(X: Array, names: list[str], has_constant: bool) -> int | None:
    """Refuse collinear columns.

    Columns that only add up to a constant, as a full set of dummies does, are fine
    in a model with no other constant. The last of them is returned.
    """
    columns, shifts = np.ones((len(X), 1 + len(names)), order="F"), np.empty(len(names))
    for j, column in enumerate(X.T):
        gaps = column - (centre := np.median(column))
        spread = np.median(np.abs(gaps[gaps != 0]))
        columns[:, 1 + j], shifts[j] = gaps / spread, centre / spread
    # Rescaling rows keeps the rank, and stops one remote row from imitating collinearity.
    columns /= np.abs(columns).max(axis=1, keepdims=True)
    root = qr(columns, overwrite_a=True, mode="raw", check_finite=False)[1]
    spanned = np.abs(root.diagonal()) <= SPANNED * np.linalg.norm(root, axis=0)
    if not spanned.any():
        return None
    j = int(spanned.argmax())
    mix = solve_triangular(root[:j, :j], root[:j, j])
    constant = abs(mix[0] + shifts[j - 1] - mix[1:] @ shifts[: j - 1]) >= INVOLVED
    if has_constant or not constant:
        partners = [repr(names[i]) for i in np.flatnonzero(np.abs(mix[1:]) > INVOLVED)]
        partners += ["a constant"] * int(constant)
        nearly = bool(abs(root[j, j]) > EXACTLY * np.linalg.norm(root[:, j]))
        raise UntestableError(
            f"Column {names[j - 1]!r} is collinear with {', '.join(partners)}; remove one of them."
            + " If a covariate is far from zero, as a clock time is, centre it instead." * nearly
        )
    return j - 1


def _check_saturation(sample: Sample, k: int) -> None:
    """Refuse k or fewer distinct rows. The first rows of one column usually settle it."""
    if len(set(sample.X[: 4 * k, -1].tolist())) > k:
        return
    cells = np.zeros(len(sample.y), dtype=int)  # equal for rows that agree in the columns so far
    for column in (*sample.X.T, *sample.marks(), *(v.values for v in sample.variables)):
        cells = pd.factorize(cells * len(cells) + pd.factorize(column)[0])[0]
        if cells.max() >= k:
            return
    raise UntestableError(
        f"The design is saturated: the covariates take only {cells.max() + 1} distinct "
        "combinations, and the model can match the mean of each, so it cannot lack fit."
    )
