"""Tables as CSV, Markdown, LaTeX and HTML. In each, text stays text."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rdream.compendium.outputs import latex


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
        return f"'{value}" if is_formula else value

    safe = _without_index(table).map(inert).rename(columns=inert)
    return str(safe.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def to_markdown(table: pd.DataFrame, title: str = "") -> str:
    heads, body = _cells(table)
    titles = [" ".join(filter(None, parts)) for parts in zip(*heads, strict=True)]
    lines = ["| " + " | ".join(map(escape_markdown, row)) + " |" for row in (titles, *body)]
    above = [escape_markdown(_text(title)), ""] if title else []
    return "\n".join([*above, lines[0], "|" + " --- |" * len(titles), *lines[1:], ""])


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def to_latex(table: pd.DataFrame, symbols: Mapping[str, str] | None = None, title: str = "") -> str:
    """`symbols` has the LaTeX to print in place of some titles and labels."""
    labels = sum(name is not None for name in table.index.names)
    return latex.tabular(*_cells(table), labels, symbols or {}, _text(title))


def to_html(table: pd.DataFrame) -> str:
    classes = "tex2jax_ignore mathjax_ignore"  # a "$" in a cell starts no formula
    return str(_without_index(table).map(_text).to_html(index=False, border=0, classes=classes))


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
