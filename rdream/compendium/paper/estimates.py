"""Monte Carlo estimates that carry their standard error into comparisons and prose."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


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


def holds_level(rates: pd.DataFrame, slack: float = 0.01) -> tuple[list[bool], str]:
    """For each method, whether all sizes are within `slack` and three standard errors of 5%."""
    error = np.sqrt(0.05 * 0.95 / rates["reps"])
    close = (rates["rejection_rate"] - 0.05).abs() <= slack + 3 * error
    spans = rates.groupby("method", sort=False)["rejection_rate"].agg(["min", "max"])
    text = ", ".join(f"{m.upper()} {low:.3f} to {high:.3f}" for m, low, high in spans.itertuples())
    checks = close.groupby(rates["method"]).all().tolist()
    return checks, f"Sizes: {text}; each ± {error.max():.3f}."


def keeps_level(rates: pd.DataFrame) -> tuple[list[bool], str, str]:
    """The checks, the evidence and the rule for a verdict that no size exceeds 5%."""
    checks = rates["rejection_rate"] <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / rates["reps"])
    evidence = f"{checks.sum()} of {len(rates)} cells pass. {holds_level(rates)[1]}"
    return checks.tolist(), evidence, "No size is more than three standard errors above 5%."


def summarise(table: pd.DataFrame, by: list[str], value: str) -> pd.DataFrame:
    """The mean of a column in each group, with its `mcse`."""
    groups = table.astype({value: float}).groupby(by, sort=False)[value]
    return groups.agg(**{value: "mean", "mcse": "sem"}).reset_index()
