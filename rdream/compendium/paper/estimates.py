"""Monte Carlo estimates that carry their standard error into comparisons and prose."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri


@dataclass(frozen=True)
class Estimate:
    value: float
    mcse: float

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference, with the error it has if the two are independent."""
        return Estimate(self.value - other.value, math.hypot(self.mcse, other.mcse))

    def __format__(self, digits: str) -> str:
        return f"{self.value:{digits or '.3f'}} ± {self.mcse:{digits or '.3f'}}"

    def near(self, target: float, slack: float = 0) -> bool:
        """Within three standard errors, plus `slack`."""
        return bool(abs(self.value - target) <= 3 * self.mcse + slack)

    def above(self, bound: float = 0) -> bool:
        """By more than two standard errors."""
        return bool(self.value - 2 * self.mcse > bound)


def mean_of(values: Any) -> Estimate:
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
    return Estimate(float(values.mean()), float(error))


def rate(rates: pd.DataFrame, **where: Any) -> Estimate:
    """The mean rejection rate over the cells that match."""
    rows = rates[(rates[list(where)] == list(where.values())).all(axis=1)]
    if rows.empty:
        raise ValueError(f"No simulated cell has {where}; this verdict needs it in the grid.")
    return Estimate(rows["rejection_rate"].mean(), math.hypot(*rows["mcse"]) / len(rows))


def near_level(rates: pd.DataFrame) -> tuple[list[bool], str]:
    """Whether each size is within three standard errors of 5%, and a sentence on them all."""
    error = np.sqrt(0.05 * 0.95 / rates["reps"])
    close = (rates["rejection_rate"] - 0.05).abs() <= 3 * error
    spans = rates.groupby("method", sort=False)["rejection_rate"].agg(["min", "max"])
    text = ", ".join(f"{m.upper()} {low:.3f} to {high:.3f}" for m, low, high in spans.itertuples())
    return close.tolist(), f"{close.sum()} of {len(rates)} sizes pass: {text}; ± {error.max():.3f}."


def contrasts(rates: pd.DataFrame, column: str, first: Any, second: Any) -> list[Estimate]:
    """The rate where `column` is `first`, less the rate where it is `second`, cell by cell.

    `rates` comes from `rdream.simulate`, so the other cells are in the same order in both.
    """
    ones, others = (rates[rates[column] == value].itertuples() for value in (first, second))
    return [
        Estimate(one.rejection_rate, one.mcse) - Estimate(other.rejection_rate, other.mcse)
        for one, other in zip(ones, others, strict=True)
    ]


def within_noise(gaps: list[Estimate]) -> list[bool]:
    """Whether each gap is zero, by 95% limits that allow for their number (Bonferroni)."""
    return [bool(abs(gap.value) <= ndtri(1 - 0.025 / len(gaps)) * gap.mcse) for gap in gaps]


def size_by_dimension(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Split the size by the estimated dimension, for `rdream.replicate`'s runs on a true model."""
    rejected, one = (runs["pvalue"] <= 0.05).astype(float), runs["dimension"] == 1
    parts = {"share with q = 1": one, "size if q = 1": rejected.where(one)}
    parts |= {"size if q > 1": rejected.mask(one), "size": rejected}
    return runs[by].assign(**parts).groupby(by, sort=False).mean()


def summarise(table: pd.DataFrame, by: list[str], value: str) -> pd.DataFrame:
    """The mean of a column in each group, with its `mcse`."""
    groups = table.astype({value: float}).groupby(by, sort=False)[value]
    return groups.agg(**{value: "mean", "mcse": "sem"}).reset_index()
