"""What the text of a formula says, before any of it is evaluated.

In patsy's words, a formula is a sum of terms, a term is a product of factors, and a factor is
a piece of Python code, whose value may be numeric or categorical.
"""

import ast
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from patsy import PatsyError
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from rdream._base import UntestableError
from rdream._inputs.limits import MAX_COLUMNS

MAX_TERMS = 3 * MAX_COLUMNS  # at any step of the expansion, before repeats and "-" remove some

Codes = list[str]  # a term, as the code of each of its factors; the intercept has none


def mentioned(code: str) -> list[str]:
    """The names in a factor's code, and those quoted as Q("a name")."""
    names = []
    for node in ast.walk(ast.parse(code)):
        match node:
            case (
                ast.Name(id=name)
                | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
            ):
                names.append(name)
    return list(dict.fromkeys(names))


def operands(code: str) -> list[str]:
    """The codes that a factor such as I(x * z) multiplies, without plain numbers; else itself."""

    def split(node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.BinOp(op=ast.Mult()):
                return split(node.left) + split(node.right)
            case ast.BinOp(op=ast.Div(), right=ast.Constant()):
                return split(node.left)
            case ast.Call(func=ast.Name(id="I"), args=[inner]):
                return split(inner)
        return [] if isinstance(node, ast.Constant) else [node]

    parts = split(ast.parse(code, mode="eval").body)
    forms = ("{}" if isinstance(part, ast.Name | ast.Call) else "I({})" for part in parts)
    return list(map(str.format, forms, map(ast.unparse, parts))) if parts[1:] else [code]


def expand(formula: str) -> tuple[list[Codes], list[Codes]]:
    """The terms on the left and on the right, in the order written.

    Working up from the leaves tells how many terms a step would form before it forms them,
    and spares a sum of 1,000 names from Python's limit on recursion.
    """
    expander = _Expander()
    for node in reversed([node for node in _nodes(formula) if node.args]):
        if _formed(node, expander) > MAX_TERMS:
            raise UntestableError(
                f"The formula has too many terms; the limit is {MAX_COLUMNS:,} columns."
            )
        found = expander.stash[node] = expander.eval(node, require_evalexpr=False)
    sides = found.lhs_termlist, found.rhs_termlist
    left, right = ([[f.code for f in term.factors] for term in side] for side in sides)
    return left, right


class _Expander(Evaluator):  # type: ignore[misc]
    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        known = self.stash.get(tree)
        return known if hasattr(known, "terms") else super().eval(tree, require_evalexpr)


def _nodes(formula: str) -> list[Any]:
    """The nodes of patsy's parse tree, each before its operands."""
    nodes = [parse_formula(formula)]
    for node in nodes:
        nodes.extend(node.args)
    return nodes


def _formed(node: Any, expander: _Expander) -> int:
    """About how many terms this operator forms from its operands."""
    if node.type == "**":
        count, power = len(expander.eval(node.args[0]).terms), str(node.args[1].token.extra)
        return math.comb(count, min(int(power), count // 2)) if power.isdigit() else count
    counts = [len(expander.eval(operand).terms) for operand in node.args]
    return math.prod(counts) if node.type in ("*", ":") else sum(counts)


def slips(formula: str) -> Iterator[str]:
    """Cautions for formulas that run, but seldom mean what their author did."""
    with suppress(PatsyError, SyntaxError):  # a fit's formula may have formulaic's own syntax
        for node in _nodes(formula):
            if node.type == "**" and node.args[0].type == "PYTHON_EXPR":  # unlike (a + b)**2
                yield (
                    "In a formula, x**2 crosses x with itself and is just x, so the model has no "
                    "such power. Write I(x**2)."
                )
            elif node.type == "PYTHON_EXPR" and any(
                isinstance(part, ast.BitXor) for part in ast.walk(ast.parse(node.token.extra))
            ):
                yield (
                    f"In {node.token.extra}, ^ is not a power but Python's bitwise XOR, or for "
                    "formulaic a crossing of terms. Write I(x**2)."
                )
