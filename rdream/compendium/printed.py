"""Our numbers beside the paper's. The printed ones serve for comparison only."""

import numpy as np
import pandas as pd

from rdream.compendium import project_root
from rdream.compendium.figures import label

PRINTED_REPS = 2000
MEAN_ERROR, LARGEST_ERROR = 0.015, 0.10  # how close a table must be to count as reproduced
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


def difference_mcse(table: pd.DataFrame) -> pd.Series:
    """The standard error of ours minus printed, if both estimate one rate."""
    reps = table["reps"] + PRINTED_REPS
    pooled = (table["rejection_rate"] * table["reps"] + table["published"] * PRINTED_REPS) / reps
    return np.sqrt(pooled * (1 - pooled) * (1 / table["reps"] + 1 / PRINTED_REPS))


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    """For each method, how far our rates are from the printed ones."""
    known = table.dropna(subset="published")
    gap, noise = (known["rejection_rate"] - known["published"]).abs(), difference_mcse(known)
    cells = pd.DataFrame({"gap": gap, "noise": noise * np.sqrt(2 / np.pi), "far": gap > 3 * noise})
    return cells.groupby(known["method"], sort=False).agg(
        **{
            "cells": ("gap", "size"),
            "mean error": ("gap", "mean"),
            "expected from noise": ("noise", "mean"),
            "largest error": ("gap", "max"),
            "cells beyond 3 s.e.": ("far", "sum"),
        }
    )


def judge(table: pd.DataFrame) -> tuple[list[bool], str]:
    """The checks and the evidence for a verdict on a table."""
    fit = agreement(table)
    if fit.empty:
        return [], ""
    checks = (fit["mean error"] <= MEAN_ERROR) & (fit["largest error"] <= LARGEST_ERROR)
    means = ", ".join(f"{m.upper()} {error:.4f}" for m, error in fit["mean error"].items())
    return checks.tolist(), (
        f"Mean absolute error {means} (limit {MEAN_ERROR}; noise alone gives "
        f"{fit['expected from noise'].mean():.4f}). Largest {fit['largest error'].max():.3f} "
        f"(limit {LARGEST_ERROR}). {fit['cells beyond 3 s.e.'].sum()} of {fit['cells'].sum()} "
        "cells differ by more than three standard errors."
    )


def troubles(*studies: pd.DataFrame) -> str:
    """A sentence on the failures and the unconverged fits in some simulations."""
    totals = (
        pd.concat(studies).groupby("method", sort=False)[["reps", "failures", "nonconverged"]].sum()
    )
    counts = [
        f"{label(m)} {failed:,} and {slow:,} of {reps:,}"
        for m, reps, failed, slow in totals.itertuples()
    ]
    return (
        "Data sets with no p-value (counted as no rejection), and with a fit that stopped at its "
        f"step limit (used as it stood): {'; '.join(counts)}."
    )
