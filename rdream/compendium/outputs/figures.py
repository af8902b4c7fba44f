"""One look for every figure, and the plots that several notebooks draw."""

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

LEVEL = 0.05
# Label, colour (Okabe and Ito's palette) and line style; the paper's tests keep its styles.
LOOKS = {
    "opg": ("OPG", "#0072B2", "-"),
    "dee": ("DEE", "#D55E00", "--"),
    "wq": ("Wang-Qu", "#009E73", "-."),
    "gwz": ("Guo-Wang-Zhu", "#CC79A7", "-."),
    "gwz+intercept": ("Guo-Wang-Zhu with intercept", "#882255", ":"),
    "calibrated": ("default test", "#000000", "-"),
    "known": ("known index", "#666666", "-"),
    "unfitted": ("known index and errors", "#999999", ":"),
    "reset": ("RESET", "#E69F00", ":"),
    "reset_hc3": ("RESET with HC3", "#56B4E9", "--"),
    "panel": ("classical panel", "#009E73", "-."),
    "rainbow": ("rainbow", "#56B4E9", ":"),
}
MARKERS = "os^Dv<"
OTHER_COLOURS = ("#332288", "#999933", "#44AA99", "#AA4499")


def use_theme() -> None:
    settings = {"font.family": "DejaVu Sans", "pdf.fonttype": 42, "grid.color": "0.92"}
    sns.set_theme("paper", "whitegrid", "colorblind", font_scale=1.1, rc=settings)


def label(method: str) -> str:
    return LOOKS[method][0] if method in LOOKS else method


def look(method: str, number: int = 0) -> dict[str, Any]:
    """Keyword arguments that draw a method's line; `number` tells unknown methods apart."""
    name, colour, line = LOOKS.get(method, (_literal(method), OTHER_COLOURS[number % 4], ":"))
    return {"label": name, "color": colour, "linestyle": line}


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure of the book's width, and its axes as `plt.subplots` gives them."""
    size = (6 if columns == 1 else 8.4, 0.7 + 2.7 * rows)
    return plt.subplots(rows, columns, **{"figsize": size, "layout": "constrained", **options})


def legend(figure: Figure) -> Figure:
    """One legend below all panels."""
    drawn = (artist for ax in figure.axes for artist in (*ax.lines, *ax.collections))
    entries = {str(artist.get_label()): artist for artist in drawn}
    names = [name for name in entries if not name.startswith(("_child", "_nolegend"))]
    handles, columns = [entries[name] for name in names], 4 if len(names) > 5 else 5
    figure.legend(
        handles, names, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
    )
    return figure


def draw_band(ax: Axes, x: Any, y: Any, mcse: Any, **style: Any) -> None:
    """A line with a band of two Monte Carlo standard errors."""
    x, y, mcse = np.asarray(x), np.asarray(y), np.asarray(mcse)
    style = {"marker": "o", "markersize": 4, **style}
    sns.lineplot(x=x, y=y, ax=ax, errorbar=None, legend=False, **style)
    colour = ax.lines[-1].get_color()
    ax.fill_between(x, y - 2 * mcse, y + 2 * mcse, color=colour, alpha=0.15, linewidth=0)


def draw_methods(ax: Axes, table: pd.DataFrame, x: str, y: str, mcse: str = "mcse") -> None:
    for number, (method, rows) in enumerate(table.groupby("method", sort=False)):
        rows = rows.sort_values(x) if rows[x].dtype.kind in "iuf" else rows
        draw_band(
            ax,
            rows[x],
            rows[y],
            rows[mcse],
            marker=MARKERS[number % 6],
            **look(str(method), number),
        )
    ax.set_xlabel(typeset(x))


def plot_rates(
    rates: pd.DataFrame, x: str = "a", *, row: str | None = None, col: str | None = None
) -> Figure:
    """Plot the output of `rdream.simulate`: a line for each method, with Monte Carlo bands.

    Parameters
    ----------
    rates : DataFrame
        Rejection rates.
    x : str
        The parameter along the horizontal axis.
    row, col : str, optional
        The columns that split the panels. Any other parameter must have one value.
    """
    splits = [name for name in (row, col) if name]
    if rates.duplicated([x, *splits, "method"]).any():
        parameters = rates.columns[: rates.columns.get_loc("method")].difference([x, *splits])
        loose = [name for name in parameters if rates[name].nunique() > 1]
        raise ValueError(f"{loose} also vary; name them in row= or col=, or select one value.")
    down, across = (rates[name].unique() if name else [None] for name in (row, col))
    figure, axes = panels(len(down), len(across), sharey=True, squeeze=False)
    for (i, j), ax in np.ndenumerate(axes):
        chosen = {name: value for name, value in ((row, down[i]), (col, across[j])) if name}
        shown = rates[(rates[list(chosen)] == list(chosen.values())).all(axis=1)]
        draw_methods(ax, shown, x, "rejection_rate")
        ax.axhline(LEVEL, color="0.4", linewidth=0.8, label="5% level")
        title = ", ".join(str(v) if k == "scenario" else f"{k} = {v}" for k, v in chosen.items())
        ax.set(title=typeset(title), ylabel="rejection rate" if j == 0 else "")
    top = min(1.0, (rates["rejection_rate"] + 2 * rates["mcse"]).max())
    axes[0, 0].set_ylim(0, 1.03 * max(top, 2 * LEVEL))
    return legend(figure)


def draw_designs(ax: Axes, rates: pd.DataFrame) -> None:
    """A row for each scenario and a point for each method, with two standard errors."""
    designs, methods = list(rates["scenario"].unique()), rates["method"].unique()
    for number, method in enumerate(methods):
        rows = rates[rates["method"] == method]
        heights = rows["scenario"].map(designs.index) + 0.8 * ((number + 0.5) / len(methods) - 0.5)
        style = {**look(method, number), "linestyle": ""}
        ax.plot(rows["rejection_rate"], heights, marker="Dos^vP"[number % 6], **style)
        ends = (rows["rejection_rate"] + sign * 2 * rows["mcse"] for sign in (-1, 1))
        ax.hlines(heights, *ends, color=style["color"], linewidth=1)
    for position in range(0, len(designs), 2):
        ax.axhspan(position - 0.5, position + 0.5, color="0.95", zorder=0)
    ax.axvline(LEVEL, color="0.4", linewidth=0.8, label="5% level")
    ax.set_yticks(range(len(designs)), [typeset(str(name)) for name in designs])
    ax.set(xlabel="rejection rate", xlim=(-0.02, 1.02), ylim=(len(designs) - 0.5, -0.5))
    ax.grid(False, axis="y")


def typeset(text: str) -> str:
    """Set the book's own symbols, such as H11 and n = 60, as mathematics; the rest stays text."""

    def piece(part: str) -> str:
        if re.fullmatch(r"H\d\d|[anp]( = [\d.]+)?|[\d.]+( (u|x\d)(\^\d)?)+", part):
            return "$" + re.sub(r"([Hx])(\d+)", r"\1_{\2}", part) + "$"
        return _literal(part)

    return ", ".join(map(piece, text.split(", ")))


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
