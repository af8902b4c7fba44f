"""Write terms for a user's formula, each with the columns that it would add to the design."""

import keyword
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import combinations

import numpy as np
from patsy import PatsyError

from rdream._base import Array
from rdream._inputs.sample import Sample
from rdream._inputs.syntax import expand, mentioned, operands
from rdream._inputs.table import Times
from rdream._inputs.variables import Variable

KNOTS = 0.5, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625  # quantiles, each halving a widest gap
TAME = 5  # the cube of a larger number can overflow a narrow integer type, or dwarf other columns
# Dates and durations as days, in any form, since statsmodels can do no arithmetic on them.
DAYS = {
    "M": "(np.array({}, 'M8[us]') - np.datetime64('1970')) / np.timedelta64(1, 'D')",
    "m": "np.array({}, 'm8[us]') / np.timedelta64(1, 'D')",
}
# The least ratio of the largest value to the smallest. Over a narrower range, such as that of
# calendar years, a logarithm is all but a straight line.
WIDE = 1.2
COLUMN = re.compile(r"\w+|Q\([^()]*\)")  # the code of a column as it stands

Term = tuple[str, Array]  # code, and columns of shape (n, m)


class Formula:
    """Which code stands for which variable.

    `sample` holds the formula's design, and `hidden` the functions that it cannot call.
    """

    def __init__(self, text: str, sample: Sample, hidden: tuple[str, ...], times: Times) -> None:
        self.text, self.sample, self.hidden, self.times = text.strip(), sample, hidden, times
        self.has_constant = not np.ptp(sample.design, axis=0).all()
        known = {variable.name for variable in sample.variables}
        self.mentions: dict[str, set[str]] = {}  # each factor's variables, main effects first
        with suppress(PatsyError, SyntaxError):  # what only formulaic reads can still be added to
            self.left, self.right = expand(_for_patsy(text))
            codes = [code for term in sorted(self.right, key=len) for code in term]
            codes += [part for code in codes for part in _multiplied(code, known)]
            self.mentions = {c: {c} & known or {*mentioned(c)} & known for c in codes}

    def codes(self, variable: Variable) -> list[str]:
        """The formula's factors that are functions of this variable alone, main effects first."""
        return [code for code, names in self.mentions.items() if names == {variable.name}]

    def can_name(self, variable: Variable) -> bool:
        """One column of a matrix has no code of its own."""
        return bool(self.codes(variable)) or not variable.name.endswith("]")

    def takes_spline(self, code: str) -> bool:
        """A spline is zero at the least x, so it needs a constant beside it.

        Formulaic cannot read Q() inside bs(), and a column called bs would hide the function.
        """
        return self.has_constant and "Q(" not in code and "bs" not in self.hidden

    def columns(self, codes: list[str]) -> list[int]:
        """The positions in the design of these factors' main effects."""
        wanted = set(map(_bare, codes))
        return [j for j, name in enumerate(self.sample.parameters) if _bare(name) in wanted]

    def code(self, variable: Variable) -> str:
        """Code that gives the variable's values, or a factor's levels."""
        code, (kind, casts) = self._written(variable), self.times.get(variable.name, ("", False))
        if casts and not variable.levels and COLUMN.fullmatch(code) and "np" not in self.hidden:
            return self._whole(DAYS[kind].format(code))
        return code

    def _written(self, variable: Variable) -> str:
        name, codes = variable.name, self.codes(variable)
        if codes and (variable.levels or variable.label != name or name in codes):
            return name if name in codes else codes[0]
        if name.isidentifier() and not keyword.iskeyword(name):
            return name
        return f"Q({name!r})" if codes else self._whole(_for_patsy(name).replace(":", " * "))

    def curves(self, variable: Variable) -> Iterator[Term]:
        """Its square and cube, centred if the model has a constant, and then kinks."""
        code, x, shift = self.code(variable), variable.values, self.has_constant
        digits = _digits(x)
        centre, unit = round(float(x.mean()), digits) * shift, round(float(x.std()), digits)
        z, scaled = (x - centre) / unit, f"(({_less(code, centre)}) / {unit})"
        if 1 / TAME < x.std() < np.abs(x).max() <= TAME:
            z, scaled = x, code
        yield from ((self._whole(f"{scaled}**{j}"), z[:, None] ** j) for j in (2, 3))
        for knot in np.quantile(x, KNOTS).round(digits):
            kink = "np." * ("abs" in self.hidden) + f"abs({_less(code, knot)})"
            yield kink, np.abs(x - knot)[:, None]

    def jump(self, variable: Variable, cut: float) -> Term:
        """A difference is compared with zero, since a date cannot be compared with a number."""
        cut = round(cut, _digits(variable.values) + 3)  # enough to fall between two rows
        code = self._whole(f"1 * ({_less(self.code(variable), cut)} > 0)")
        return code, (variable.values > cut).astype(float)

    def _whole(self, code: str) -> str:
        """Arithmetic as one factor, even if a column called I hides patsy's own."""
        return f"pow({code}, 1)" if "I" in self.hidden else f"I({code})"

    def products(self, a: Variable, b: Variable) -> Iterator[Term]:
        """Their product, and then each one's curves times the other."""
        first, second = self._factor(a, b), self._factor(b, a)
        numbers = [(v, other) for v, other in ((a, second), (b, first)) if not v.levels]
        bends = [[(curve, other) for curve in self.curves(v)] for v, other in numbers]
        for pair in [(first, second), *sum(zip(*bends, strict=True), ())]:
            yield _product(*pair)

    def margins(self, order: int) -> Iterator[Term]:
        """The main effects within the formula's products, or their interactions of this order."""
        variables = {v.name: v for v in self.sample.variables if self.can_name(v)}
        found: dict[frozenset[str], tuple[str, ...]] = {}
        for term in self.right if self.mentions else ():
            parts = [part for code in term for part in _multiplied(code, {*variables}) or [code]]
            names = [name for part in parts for name in sorted(self.mentions[part] & {*variables})]
            if len(parts) > order:
                found |= {frozenset(c): c for c in combinations(dict.fromkeys(names), order)}
        written = [{*term} for term in self.right] if found else []
        for chosen in found.values():
            if {self.code(variables[name]) for name in chosen} not in written:
                yield reduce(_product, (self._plain(variables[name]) for name in chosen))

    def _factor(self, variable: Variable, partner: Variable) -> Term:
        """A spline meets a factor whole, since patsy would repeat its linear part otherwise."""
        own = self.columns(codes := self.codes(variable)[:1])
        if len(own) == 1 or (own and partner.levels):
            return codes[0], self.sample.design[:, own]
        return self._plain(variable)

    def _plain(self, variable: Variable) -> Term:
        values = variable.values[:, None]
        return self.code(variable), values == np.unique(values) if variable.levels else values

    def replaced(self, codes: list[str], new: str) -> str | None:
        """The formula with one term for these factors; None unless all are plain main effects."""
        numeric = codes and all(self.columns([code]) for code in codes)
        if not numeric or any(len(t) > 1 and {*t} & {*codes} for t in self.right):
            return None
        return self.rewritten(dict.fromkeys(codes, new))

    def rewritten(self, changes: Mapping[str, str], constant: bool = False) -> str:
        """The formula with other code for some factors; with `constant`, it gains a constant."""
        if not self.mentions:
            return f"{self.text} + 1"  # its terms are unknown, so only the constant can be meant
        left, right = (
            " + ".join(dict.fromkeys(":".join(changes.get(c, c) for c in t) for t in side if t))
            for side in (self.left, self.right)
        )
        return f"{left} ~ {'0 + ' * (not constant and [] not in self.right)}{right}"

    def takes_logarithm(self, codes: list[str], values: Array) -> bool:
        """Whether these are one factor, a column as it stands, that is positive and wide.

        A date has no logarithm, since its zero is arbitrary.
        """
        if len(codes) != 1 or not COLUMN.fullmatch(codes[0]) or "np" in self.hidden:
            return False
        is_date = any(self.times[k][0] == "M" for k in self.times.keys() & mentioned(codes[0]))
        return not is_date and bool(0 < WIDE * values.min() <= values.max())

    def uses(self, code: str) -> list[bool]:
        """For each column of the design, whether this factor is in its product."""
        return [f":{_bare(code)}:" in f":{_bare(name)}:" for name in self.sample.parameters]

    def respelled(self, text: str) -> str:
        """A suggestion as statsmodels can fit it.

        A date that is days in one term becomes so in all, or it would be a factor there. And a user
        of formulaic's backticks gets them back, where it cannot read Q().
        """
        for variable in self.sample.variables:
            code, days = self._written(variable), self.code(variable)
            if code != days and days in text and code in self.mentions:
                text = Formula(text, self.sample, self.hidden, {}).rewritten({code: days})
        return re.sub(r"""\(Q\((["'])(.*?)\1\)""", r"(`\2`", text) if "`" in self.text else text


def _product(first: Term, second: Term) -> Term:
    (left, A), (right, B) = first, second
    return f"{left}:{right}", (A[:, :, None] * B[:, None]).reshape(len(A), -1)


def _multiplied(code: str, names: set[str]) -> list[str]:
    """The operands of a factor such as I(x * z), if it has several of these variables."""
    return operands(code) if len({*mentioned(code)} & names) > 1 else []


def _bare(name: str) -> str:
    """A factor's code or a column's name, without what the two engines spell differently."""
    return re.sub(r"""\s|["'`()]|Q(?=\()|\[\d+\]$""", "", name)


def _digits(x: Array) -> int:
    """The decimals that give x's standard deviation two figures."""
    return 1 - int(np.floor(np.log10(x.std())))


def _less(code: str, number: float) -> str:
    return f"{code} {'-' if number >= 0 else '+'} {abs(number)}" if number else code


def _for_patsy(text: str) -> str:
    """Formulaic's `odd name` and {code}, in the spelling that both engines read."""
    text = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", text)
    return re.sub(r"([~+*:-]\s*)\{([^{}:]*)\}", r"\1I(\2)", text)
