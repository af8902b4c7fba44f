"""Monte Carlo estimates, and how they are compared with a claim.

Two numbers agree if their `Gap` is within a margin. No margin depends on a standard error, so more
replications cannot worsen a grade. The replication report states the margins for the reader.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rdream._base import LEVEL

SIZE_FACTOR = 1.5  # so up to 7.5% for a 5% test, the usual allowance in studies of robustness
RATE = 0.05  # a difference in power, or in another share, that would not sway the choice of a test
MOMENT = 0.2  # an error in the variance that takes a 5% test's size to about 7.5%
RELATIVE = 0.05  # of a constant; the formulas leave out terms that are worth a few per cent
PLAIN_MISS = 2  # a gap of more margins than this is no near thing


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


class Gap:
    """What we found less what was claimed. As a check, it holds if it is within its margin."""

    def __init__(self, value: float, margin: float) -> None:
        self.margins = round(abs(float(value)) / margin, 9)  # so that exactly one margin holds

    def __bool__(self) -> bool:
        return self.margins <= 1


def size_gap(size: float, target: float = LEVEL) -> Gap:
    """Sizes are compared by their ratio, so that one near zero is a plain miss. Zero is allowed."""
    return Gap(math.log((size + math.ulp(1)) / (target + math.ulp(1))), math.log(SIZE_FACTOR))


def cell_gaps(cells: pd.DataFrame, target: pd.Series | float = LEVEL) -> dict[str, Gap]:
    """Each rejection rate against its target, as a size if a = 0, under the name of its cell."""
    gaps, columns = {}, [name for name in ("error", "p", "n", "a") if name in cells]
    for row in cells.assign(ours=cells["rejection_rate"], target=target).itertuples():
        cell = ", ".join([row.scenario, *(f"{name} = {getattr(row, name)}" for name in columns)])
        part = f"{row.method.upper()} under {cell} ({row.ours:.3f} against {row.target:.3f})"
        gaps[part] = Gap(row.ours - row.target, RATE) if row.a else size_gap(row.ours, row.target)
    return gaps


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


def spans(rates: pd.DataFrame) -> str:
    """Each method's lowest and highest rate."""
    ends = rates.groupby("method", sort=False)["rejection_rate"].agg(["min", "max"])
    return ", ".join(f"{m.upper()} {low:.3f} to {high:.3f}" for m, low, high in ends.itertuples())


def near_level(rates: pd.DataFrame) -> tuple[list[bool], str]:
    """Whether each size is within three standard errors of 5%. For the notebooks of 0.3.0."""
    error = np.sqrt(0.05 * 0.95 / rates["reps"])
    close = (rates["rejection_rate"] - 0.05).abs() <= 3 * error
    evidence = f"{close.sum()} of {len(rates)} sizes pass: {spans(rates)}; ± {error.max():.3f}."
    return close.tolist(), evidence


def contrasts(rates: pd.DataFrame, column: str, first: Any, second: Any) -> list[Estimate]:
    """The rate where `column` is `first`, less the rate where it is `second`, cell by cell.

    `rates` comes from `rdream.simulate`, so the other cells are in the same order in both.
    """
    sides = (rates[rates[column] == value] for value in (first, second))
    ones, others = (map(Estimate, side["rejection_rate"], side["mcse"]) for side in sides)
    return [one - other for one, other in zip(ones, others, strict=True)]


def within_noise(gaps: list[Estimate]) -> list[bool]:
    """Whether each gap is zero, by Bonferroni's 95% limits. For the notebooks of 0.3.0."""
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
