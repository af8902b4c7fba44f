"""Tables for pdflatex. They need no package, and text in them stays text."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby

Rows = list[list[str]]

LINE = 90  # characters across a page at \footnotesize; a wider table has its cells wrapped
OPENING = r"{\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.25}%"
MATH = dict(
    zip(
        "±−×÷·≤≥≠≈∼≡∝∞→←↔√∑∏∫∂∈′ℓ∆",
        r"""\pm - \times \div \cdot \leq \geq \neq \approx \sim \equiv \propto \infty \rightarrow
        \leftarrow \leftrightarrow \surd \sum \prod \int \partial \in ' \ell \Delta""".split(),
        strict=True,
    )
)
TEXT = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{"⁄": "/", '"': "''"},
    **{mark: f"${command}$" for mark, command in MATH.items()},
}
NATIVE = "ßæÆøØłŁœŒ°§£€–—‘’“”‰"  # beyond ASCII, and LaTeX's default fonts have them
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# TeX has no command for a Greek letter that looks like a Latin one.
LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def tabular(heads: Rows, body: Rows, labels: int, symbols: Mapping[str, str]) -> str:
    """The first `labels` columns name the rows; `symbols` has LaTeX for some cells' text."""

    def typeset(text: str) -> str:
        return symbols.get(text) or escape(text)

    widths = [max(map(len, column)) + 2 for column in zip(heads[-1], *body, strict=True)]
    wide = sum(widths) > LINE
    lines = _wrapped(heads, body, widths, typeset) if wide else _ruled(heads, body, labels, typeset)
    return "\n".join([OPENING, *lines, "}", ""])


def escape(text: str) -> str:
    """A character that pdflatex has no way to print is shown by its code, as [U+4E2D]."""
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def _character(mark: str) -> str:
    if mark in TEXT or mark in LOOKALIKES:
        return TEXT.get(mark) or LOOKALIKES[mark]
    if mark in NATIVE or (mark.isascii() and mark.isprintable()):
        return mark
    if "α" <= mark <= "ω" or ("Α" <= mark <= "Ω" and mark.isalpha()):
        name = unicodedata.name(mark).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if mark.islower() else name.title()}$"
    base, *accents = list(unicodedata.normalize("NFD", mark))
    if len(accents) == 1 and accents[0] in ACCENTS and base.isascii():
        return f"\\{ACCENTS[accents[0]]}{{{base}}}"
    if (plain := unicodedata.normalize("NFKC", mark)) != mark:
        shift = unicodedata.decomposition(mark).split()[0].strip("<>")
        inner = escape(plain)
        return rf"\text{shift}script{{{inner}}}" if shift in ("super", "sub") else inner
    return f"{{[}}U+{ord(mark):04X}]"


def _ruled(heads: Rows, body: Rows, labels: int, typeset: Callable[[str], str]) -> Iterator[str]:
    """The paper's style: rules under column groups and between blocks, each label given once."""
    yield rf"\begin{{tabular}}{{{'c' * len(heads[0])}}}\hline"
    for head in heads[:-1]:
        cells, rules, column = [], "", 0
        for title, same in groupby(head):
            span = len(list(same))
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{typeset(title)}}}")
            rules += rf"\cline{{{column + 1}-{column + span}}}" * (span > 1 and title != "")
            column += span
        yield " & ".join(cells) + r" \\" + rules
    yield " & ".join(map(typeset, heads[-1])) + r" \\\hline"
    for above, row in zip([[], *body], body, strict=False):
        repeated = sum(row[: j + 1] == above[: j + 1] for j in range(labels - 1))
        if above and repeated < labels - 1:
            yield rf"\cline{{{repeated + 1}-{len(row)}}}"
        yield " & ".join([""] * repeated + list(map(typeset, row[repeated:]))) + r" \\"
    yield r"\hline\end{tabular}%"


def _wrapped(
    heads: Rows, body: Rows, widths: list[int], typeset: Callable[[str], str]
) -> Iterator[str]:
    """As wide as the line, with a tabular for each row so that pages can break between them."""
    titles = [" ".join(filter(None, parts)) for parts in zip(*heads, strict=True)]
    shares = [3 + width**0.5 for width in widths]  # long cells wrap more than short ones
    columns = "".join(
        rf"p{{\dimexpr{share / sum(shares) - 0.0005:.3f}\linewidth-2\tabcolsep}}"
        for share in shares
    )
    for row in (titles, *body):
        cells = " & ".join(rf"\raggedright\hspace{{0pt}}{typeset(cell)}" for cell in row)
        top = r"\hline" * (row is titles)
        yield (
            rf"\noindent\begin{{tabular}}{{{columns}}}{top} {cells}"
            r"\tabularnewline\hline\end{tabular}\par"
        )
