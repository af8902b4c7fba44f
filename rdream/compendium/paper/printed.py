"""Our numbers beside the paper's. The printed ones serve for comparison only."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rdream.compendium import project_root
from rdream.compendium.outputs.figures import label, typeset

PRINTED_REPS = 2000
# This rule and `judge` serve the notebooks of earlier releases. Today's grade by margins.
TABLE_RULE = (
    "The table (Section 5) prints rates from 2,000 replications. Each of ours must be within Monte "
    "Carlo error of the printed one, by 95% limits that allow for the number of cells (Bonferroni)."
)
STATISTICS = {"OPG": r"$\tilde S_n^{OPG}$", "DEE": r"$\tilde S_n^{DEE}$", "WQ": "$T_n^{WQ}$"}
CELL = ["scenario", "error", "p", "n", "a", "method"]


def printed(name: str) -> pd.DataFrame:
    return pd.read_csv(project_root() / "data" / "published" / f"{name}.csv")


def beside_printed(rates: pd.DataFrame, table: int) -> pd.DataFrame:
    """Rates in the columns of the printed file, with `published` empty where it has no cell."""
    theirs = printed("rejection_rates").rename(columns={"rejection_rate": "published"})
    ours = rates.assign(table=table, error=rates.get("error", "normal"), a=rates["a"].round(9))
    both = ours.astype({"a": float}).merge(theirs, on=["table", *CELL], how="left")
    return both[["table", *CELL, "rejection_rate", "reps", "mcse", "published"]]


def layout(table: pd.DataFrame, block: str, compare: bool = False) -> pd.DataFrame:
    """The paper's layout: a row for each model, `block` and a; a column for each n and test."""
    cells = table["rejection_rate"].map("{:.3f}".format)
    if compare:
        cells += table["published"].map(lambda rate: "" if pd.isna(rate) else f" ({rate:.3f})")
    labelled = table.assign(
        cell=cells,
        model=table["scenario"],
        a=table["a"].map("{:g}".format),
        n=table["n"].map("n = {}".format),
        method=table["method"].str.upper(),
    )
    rows, columns = ["model", block, "a"], ["n", "method"]
    return labelled.pivot_table("cell", rows, columns, aggfunc="first", sort=False)


def symbols(layout: pd.DataFrame) -> dict[str, str]:
    """The paper's mathematics for the titles and labels of a layout."""
    axes = layout.index, layout.columns
    texts = [axis.get_level_values(level) for axis in axes for level in range(axis.nlevels)]
    names = {str(text) for some in (*texts, layout.index.names) for text in some}
    return {name: typeset(name) for name in names if typeset(name).startswith("$")} | STATISTICS


def difference_mcse(table: pd.DataFrame) -> pd.Series:
    """The standard error of ours minus printed, if both estimate one rate."""
    reps = table["reps"] + PRINTED_REPS
    pooled = (table["rejection_rate"] * table["reps"] + table["published"] * PRINTED_REPS) / reps
    return np.sqrt(pooled * (1 - pooled) * (1 / table["reps"] + 1 / PRINTED_REPS))


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    """For each method, how far our rates are from the printed ones."""
    known = table.dropna(subset="published")
    gap, noise = (known["rejection_rate"] - known["published"]).abs(), difference_mcse(known)
    cells = known.assign(gap=gap, noise=noise * np.sqrt(2 / np.pi), near=gap <= 1.96 * noise)
    return cells.groupby("method", sort=False).agg(
        **{
            "cells": ("gap", "size"),
            "mean error": ("gap", "mean"),
            "expected from noise": ("noise", "mean"),
            "largest error": ("gap", "max"),
            "share within 95% limits": ("near", "mean"),
        }
    )


def judge(table: pd.DataFrame) -> tuple[list[bool], str]:
    """The checks and the evidence for a verdict on a table."""
    if (known := table.dropna(subset="published")).empty:
        return [], ""
    gap, noise = (known["rejection_rate"] - known["published"]).abs(), difference_mcse(known)
    checks = gap <= ndtri(1 - 0.025 / len(known)) * noise
    return checks.tolist(), (
        f"{checks.sum()} of {len(known)} cells pass, and {(gap <= 1.96 * noise).mean():.0%} lie "
        f"within their own 95% limits. The mean absolute error is {gap.mean():.4f}, where noise "
        f"alone gives {noise.mean() * np.sqrt(2 / np.pi):.4f}; the largest is {gap.max():.3f}."
    )


def troubles(*studies: pd.DataFrame) -> str:
    """For each method, a sentence on the failures and the unconverged fits in some simulations."""
    totals = pd.concat(studies).groupby("method", sort=False)[["reps", "failures", "nonconverged"]]
    counts = [
        f"- {label(method)} ran on {reps:,} data sets. It gave no p-value on {failed:,}, and its "
        f"fit reached the step limit on {slow:,}."
        for method, reps, failed, slow in totals.sum().itertuples()
    ]
    rule = "A missing p-value counts as no rejection. A fit at its step limit is used as it stands."
    return "\n".join([rule, "", *counts])
