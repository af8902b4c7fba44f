"""Tables as CSV, Markdown, LaTeX and HTML. In each, text stays text."""

import re
from itertools import groupby
from typing import Any

import pandas as pd

LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    "±": r"$\pm$",
}


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
        return f"'{value}" if is_formula else value

    safe = _without_index(table).map(inert).rename(columns=inert)
    return str(safe.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def to_markdown(table: pd.DataFrame) -> str:
    heads, body = _cells(table)
    titles = [" ".join(filter(None, parts)) for parts in zip(*heads, strict=True)]
    lines = ["| " + " | ".join(map(escape_markdown, row)) + " |" for row in (titles, *body)]
    return "\n".join([lines[0], "|" + " --- |" * len(titles), *lines[1:], ""])


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def to_latex(table: pd.DataFrame) -> str:
    """A tabular environment that needs no package."""
    heads, body = _cells(table)
    lines = [rf"\begin{{tabular}}{{{'c' * len(heads[0])}}}", r"\hline"]
    for head in heads[:-1]:
        spans = [(len(list(same)), _escape_latex(title)) for title, same in groupby(head)]
        lines.append(" & ".join(rf"\multicolumn{{{k}}}{{c}}{{{t}}}" for k, t in spans) + r" \\")
    rows = [" & ".join(map(_escape_latex, row)) + r" \\" for row in (heads[-1], *body)]
    return "\n".join([*lines, rows[0], r"\hline", *rows[1:], r"\hline", r"\end{tabular}", ""])


def to_html(table: pd.DataFrame) -> str:
    classes = "tex2jax_ignore mathjax_ignore"  # a "$" in a cell starts no formula
    return str(_without_index(table).map(_text).to_html(index=False, border=0, classes=classes))


def _escape_latex(text: str) -> str:
    return "".join(LATEX.get(mark, mark) for mark in text)


def _without_index(table: pd.DataFrame) -> pd.DataFrame:
    """Named index levels become columns; unnamed ones go."""
    table = table.rename_axis(columns=[None] * table.columns.nlevels)
    return table.reset_index(drop=not any(table.index.names))


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[list[str]]]:
    """The header rows and the body rows."""
    table = _without_index(table)
    levels = map(table.columns.get_level_values, range(table.columns.nlevels))
    heads = [[" ".join(str(title).split()) for title in level] for level in levels]
    return heads, table.map(_text).to_numpy().tolist()


def _text(value: object) -> str:
    if isinstance(value, float):
        small = 0 < abs(value) < 0.0005
        return "" if pd.isna(value) else f"{value:.2g}" if small else f"{value:.3f}"
    return " ".join(str(value).split())
