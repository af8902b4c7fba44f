"""Write terms for a user's formula, each with the columns that it would add to the design."""

import keyword
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
from patsy import PatsyError

from rdream._base import Array
from rdream._inputs.sample import Sample
from rdream._inputs.syntax import expand, mentioned
from rdream._inputs.variables import Variable

KNOTS = 0.5, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625  # quantiles, each halving a widest gap
TAME = 5  # the cube of a larger number can overflow a narrow integer type, or dwarf other columns

Term = tuple[str, Array]  # code, and columns of shape (n, m)


class Formula:
    """Which code stands for which variable.

    `sample` holds the formula's design, and `hidden` the functions that it cannot call.
    """

    def __init__(self, text: str, sample: Sample, hidden: tuple[str, ...]) -> None:
        self.text, self.sample, self.hidden = text.strip(), sample, hidden
        self.has_constant = not np.ptp(sample.design, axis=0).all()
        known = {variable.name for variable in sample.variables}
        self.mentions: dict[str, set[str]] = {}  # each factor's variables, main effects first
        with suppress(PatsyError, SyntaxError):  # what only formulaic reads can still be added to
            self.left, self.right = expand(_for_patsy(text))
            codes = [code for term in sorted(self.right, key=len) for code in term]
            self.mentions = {code: {code, *mentioned(code)} & known for code in codes}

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
        for (left, A), (right, B) in [(first, second), *sum(zip(*bends, strict=True), ())]:
            yield f"{left}:{right}", (A[:, :, None] * B[:, None]).reshape(len(A), -1)

    def _factor(self, variable: Variable, partner: Variable) -> Term:
        """A spline meets a factor whole, since patsy would repeat its linear part otherwise."""
        own = self.columns(codes := self.codes(variable)[:1])
        if len(own) == 1 or (own and partner.levels):
            return codes[0], self.sample.design[:, own]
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

    def takes_logarithm(self, codes: list[str]) -> bool:
        """Whether these are one factor, which is a column as it stands."""
        plain = len(codes) == 1 and re.fullmatch(r"\w+|Q\([^()]*\)", codes[0])
        return bool(plain) and "np" not in self.hidden

    def uses(self, code: str) -> list[bool]:
        """For each column of the design, whether this factor is in its product."""
        return [f":{_bare(code)}:" in f":{_bare(name)}:" for name in self.sample.parameters]

    def respelled(self, text: str) -> str:
        """Give a user of formulaic's backticks them back, where it cannot read Q()."""
        return re.sub(r"""\(Q\((["'])(.*?)\1\)""", r"(`\2`", text) if "`" in self.text else text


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
