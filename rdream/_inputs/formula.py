"""Read a formula: evaluate its factors on all rows, drop rows, and only then build a design."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api.types import infer_dtype

from rdream._base import Mask, UntestableError
from rdream._inputs.checks import checked_sample
from rdream._inputs.columns import shared_index
from rdream._inputs.factors import Factor, Source
from rdream._inputs.limits import check_design
from rdream._inputs.syntax import Codes, expand, mentioned
from rdream._inputs.table import Request, Table, complete_rows, extra_column, from_arrays
from rdream._inputs.terms import as_written, terms_of, with_terms
from rdream._models.null import Linear

AS_NUMBERS = (
    "{!r} holds integers as objects, which statsmodels reads as a factor. That model cannot be "
    "tested, so they are read as numbers. Convert them with pd.to_numeric before you fit it."
)


def from_formula(formula: str, data: Any, request: Request) -> Table:
    try:
        return _from_formula(formula, data, request)
    except (patsy.PatsyError, SyntaxError) as error:
        hint = " A power is written I(x**2), not x^2." * ("^" in formula)
        raise UntestableError(f"The formula cannot be evaluated: {error}{hint}") from error


def _from_formula(formula: str, data: Any, request: Request) -> Table:
    left, right = expand(formula)
    if not any(left):
        raise UntestableError(f"The formula {formula!r} has no response before a '~'.")
    codes = list(dict.fromkeys(code for term in left + right for code in term))
    source = Source(data, codes, request.scope)
    given = {name: data[name] for name in source.columns} if isinstance(data, Mapping) else data
    shared_index({"the data": given, **request.extras}, request.extras)
    held = _held_integers(source, right)
    for count in range(len(held)):
        if request.curve and source.columns[held[count]].nunique() > 2:
            continue  # a curve takes each covariate as one column
        with suppress(UntestableError):
            table = _table(formula, left, right, source, request, held[:count])
            model = Linear(intercept=bool(table.intercept))
            checked_sample(table.y, table.X, model, table.names, table.padded, robust=False)
            return table
    return _table(formula, left, right, source, request, held)


def _held_integers(source: Source, terms: list[Codes]) -> list[str]:
    """The covariates that hold integers as objects, those with the most values first.

    statsmodels reads them as factors. One by one they become numbers, until there can be a test.
    """
    names = {name for term in terms for code in term for name in mentioned(code)}
    columns = {k: v for k, v in source.columns.items() if k in names and v.dtype == object}
    found = [name for name, column in columns.items() if infer_dtype(column) == "integer"]
    return sorted(found, key=lambda name: -columns[name].nunique())


def _table(
    formula: str,
    left: list[Codes],
    right: list[Codes],
    source: Source,
    request: Request,
    numbers: list[str],
) -> Table:
    """`numbers` names the columns whose integers are read as numbers, though they are objects."""
    labels = source.index
    if request.missing != "drop":
        check_design(len(labels), 1)
    extras = {role: extra_column(role, v, len(labels)) for role, v in request.extras.items()}

    absent = {role: np.isnan(column) for role, column in extras.items()}
    factors = _evaluated(source, right, complete_rows(absent.items(), labels, "drop"), numbers)
    absent = {code: factor.absent() for code, factor in factors.items()} | absent
    if not (keep := complete_rows(absent.items(), labels, request.missing)).any():
        raise UntestableError("Too few rows: none is complete.")

    built = keep | request.curve  # a curve gets every row, and from_arrays drops them then
    y, _ = _design(left, {code: _response(code, factors[code]) for t in left for code in t}, built)
    X, design = _design(right, factors, built)
    if request.curve:
        holes = [(code, absent[code]) for code, f in factors.items() if f.levels is not None]
        X.loc[~complete_rows(holes, labels, "drop")] = np.nan
    terms = terms_of(design)
    X = as_written(X, terms, formula) if request.curve else X.iloc[:, int([] in right) :]
    extras = {role: column[built] for role, column in extras.items()}
    y.index = X.index = labels[built]
    table = from_arrays(y, X, request._replace(extras=extras))
    table = replace(table, dropped=int((~keep).sum()), intercept=[] in right)
    table = with_terms(table, terms, source, np.flatnonzero(keep), formula)
    changed = {name for code, f in factors.items() if f.integers for name in mentioned(code)}
    notes = [AS_NUMBERS.format(name) for name in numbers if name in changed]
    return replace(table, cautions=(*notes, *table.cautions))


def _evaluated(
    source: Source, terms: list[Codes], keep: Mask, numbers: list[str]
) -> dict[str, Factor]:
    """Every factor, if the design is within the limits. Splines are slow, so they come last."""
    promised = {code: source.least_width(code) for code in source.codes}
    factors: dict[str, Factor] = {}

    def check() -> None:
        widths = promised | {code: factor.width(keep) for code, factor in factors.items()}
        check_design(int(keep.sum()), _least_columns(terms, widths))

    for code in sorted(source.codes, key=promised.__getitem__):
        if promised[code] > 1:
            check()
        factors[code] = source.evaluate(code)
        if factors[code].integers and {*mentioned(code)} & {*numbers}:
            factors[code] = factors[code].as_numbers()._replace(integers=True)
        keep = keep & ~factors[code].absent()
    check()
    return factors


def _least_columns(terms: list[Codes], widths: Mapping[str, int]) -> int:
    """A lower bound on the design's columns, from each factor's columns or levels w.

    The design spans the prod(w) columns of each term, and at least prod(w - 1) of them are
    that term's own.
    """
    spanned = [math.prod(widths[code] for code in term) for term in terms]
    own = [math.prod(max(widths[code] - 1, 1) for code in term) for term in terms]
    return max([*spanned, sum(own)])


def _response(code: str, factor: Factor) -> Factor:
    if (factor := factor.as_numbers()).levels is not None:
        raise UntestableError(f"The response {code!r} is text or a factor; it must be numeric.")
    return factor


def _design(
    terms: list[Codes], factors: Mapping[str, Factor], rows: Mask
) -> tuple[pd.DataFrame, Any]:
    """The columns that patsy makes of the evaluated factors, and its DesignInfo."""
    data = {code: factors[code].for_patsy(rows) for code in {c for term in terms for c in term}}
    side = [patsy.Term(map(patsy.LookupFactor, term)) for term in terms]
    keep_holes = patsy.NAAction(NA_types=[])
    (design,) = patsy.design_matrix_builders([side], lambda: iter([data]), 0, keep_holes)
    check_design(int(rows.sum()), len(design.column_names))
    with np.errstate(all="ignore"):  # from_arrays names a column that is not finite
        found = patsy.build_design_matrices([design], data, keep_holes)[0] if data else 1.0
    return pd.DataFrame(found, range(rows.sum()), design.column_names, copy=False), design
