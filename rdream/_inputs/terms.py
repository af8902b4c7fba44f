"""What a formula's terms say about a table: its variables, its empty cells, likely slips."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.parse_formula import parse_formula

from rdream._base import Array, Mask
from rdream._inputs.columns import floats
from rdream._inputs.table import Table
from rdream._inputs.variables import Variable, infer_variables


def mentioned(code: str) -> list[str]:
    """The names in a factor's code, and those quoted as Q("a name")."""
    names = []
    for node in ast.walk(ast.parse(code.strip())):
        match node:
            case (
                ast.Name(id=name)
                | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
            ):
                names.append(name)
    return list(dict.fromkeys(names))


def with_terms(table: Table, design: Any, frame: pd.DataFrame, formula: str) -> Table:
    """`design` is patsy's DesignInfo, and `frame` holds the data at the table's rows."""
    skipped = len(design.column_names) - len(table.names)  # -1, or 0 without the intercept's column
    blocks, is_basis = {}, np.zeros(len(table.names) - 1, dtype=bool)
    for term, span in design.term_slices.items():
        if term.factors:
            blocks[term] = table.values[:, span.start - skipped : span.stop - skipped]
            kinds = [design.factor_infos[factor].type for factor in term.factors]
            is_basis[span.start - skipped - 1 : span.stop - skipped - 1] = (
                "categorical" in kinds or blocks[term].shape[1] > 1  # dummies, or a spline's basis
            )
    variables = {v.name: v for v in _variables(blocks, design, frame) if np.ptp(v.values)}
    cautions = (*table.cautions, *_slips(formula, design, frame))
    table = replace(table, variables=tuple(variables.values()), cautions=cautions, formula=formula)
    return without_aliased(table, is_basis)


def _variables(blocks: dict[Any, Array], design: Any, frame: pd.DataFrame) -> Iterator[Variable]:
    """A column that enters once, as log(x), is that term; one that enters often is itself."""
    sources = {f: [n for n in mentioned(f.code) if n in frame] for f in design.factor_infos}
    is_factor = {f: info.type == "categorical" for f, info in design.factor_infos.items()}
    alone: dict[str, list[Any]] = defaultdict(list)
    for term in blocks:
        if len(term.factors) == 1 and len(names := sources[term.factors[0]]) == 1:
            alone[names[0]].append(term)

    for name, terms in alone.items():
        block = blocks[terms[0]]
        if len(terms) == 1 and is_factor[terms[0].factors[0]]:
            pattern = (block * np.sin(np.arange(1, block.shape[1] + 1))).sum(axis=1)
            yield _factor(name, pattern, frame[name])
        elif len(terms) == 1 and block.shape[1] == 1:
            yield Variable.numeric(name, terms[0].name(), block[:, 0])
        else:
            yield _raw(name, frame[name], all(is_factor[t.factors[0]] for t in terms))
    for term, block in blocks.items():
        found = {name: is_factor[f] for f in term.factors for name in sources[f]}
        new = [name for name in found if name not in alone]
        if not all(sources[f] for f in term.factors) or (new and block.shape[1] == 1):
            yield from infer_variables(block, design.column_names[design.term_slices[term]])
        else:
            yield from (_raw(name, frame[name], found[name]) for name in new)


def _raw(name: str, column: pd.Series, is_factor: bool) -> Variable:
    if is_factor or (values := floats(column)) is None or not np.isfinite(values).all():
        return _factor(name, pd.factorize(column)[0], column)
    return Variable.numeric(name, name, values)


def _factor(name: str, pattern: Any, column: pd.Series) -> Variable:
    _, first, codes = np.unique(pattern, return_index=True, return_inverse=True)
    return Variable(name, name, codes.astype(float), tuple(map(str, column.iloc[first])))


def without_aliased(table: Table, optional: Mask) -> Table:
    """Leave out the `optional` columns that others already span, as for an empty cell.

    The model stays the same. This is Cholesky's method, with the other columns taken first.
    """
    if not optional.any():
        return table
    X = table.values[:, 1:]
    constant = table.intercept or ((np.ptp(X, axis=0) == 0) & X.any(axis=0) & ~optional).any()
    order = np.argsort(optional, kind="stable")
    Z = (X - X.mean(axis=0) if constant else X)[:, order]
    Z = Z / (np.abs(Z).max(axis=0) + 1e-300)
    gram, keep = Z.T @ Z, np.ones(len(table.names), dtype=bool)
    root = np.zeros_like(gram)
    for j, column in enumerate(order):
        left = gram[j:, j] - root[j:, :j] @ root[j, :j]
        if left[0] > 1e-11 * gram[j, j]:
            root[j:, j] = left / np.sqrt(left[0])
        else:
            keep[1 + column] = not optional[column]
    names = np.array(table.names, dtype=object)
    return replace(
        table, values=table.values[:, keep], names=tuple(names[keep]), aliased=tuple(names[~keep])
    )


def _slips(formula: str, design: Any, frame: pd.DataFrame) -> Iterator[str]:
    """Formulas that run, but seldom mean what their author did."""
    for factor, info in design.factor_infos.items():
        if any(isinstance(node, ast.BitXor) for node in ast.walk(ast.parse(factor.code))):
            yield f"In {factor.code}, ^ is Python's bitwise XOR and not a power. Write I(x**2)."
        column = frame.get(factor.code)
        if info.type == "categorical" and column is not None and column.dtype.kind != "b":
            if floats(column) is not None and not isinstance(column.iloc[0], bool | np.bool_):
                yield (
                    f"statsmodels fitted {factor.code!r} as a factor, and so it is tested. To "
                    "treat it as a number, pass the formula and data= to lack_of_fit."
                )
    if _has_idle_power(parse_formula(formula)):
        yield (
            "In a formula, x**2 crosses x with itself and is just x, so the model has no such "
            "power. Write I(x**2)."
        )


def _has_idle_power(node: Any) -> bool:
    """(a + b)**2 is a proper way to ask for interactions, but a**2 is not."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        return True
    return any(map(_has_idle_power, node.args))
