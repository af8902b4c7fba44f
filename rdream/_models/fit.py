"""What every null model's fit gives."""

from dataclasses import dataclass

import numpy as np

from rdream._base import Array

NORMAL_MAD = 0.6745  # the median of |z| for a standard normal z
BISQUARE = 4.685  # Tukey's constant, which is 95% efficient under normal errors


@dataclass(frozen=True)
class Fit:
    """A fitted null model. `tangent` holds the derivatives of the fitted values."""

    params: Array
    residuals: Array
    scale: float
    converged: bool
    tangent: Array


def median(values: Array) -> float:
    """As `np.median`, which makes a simulation of a curve about a tenth slower."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def residual_scale(residuals: Array, k: int) -> float:
    """The median absolute residual as a standard deviation. A fit can zero k - 1, so they go."""
    return median(np.sort(np.abs(residuals))[k - 1 :]) / NORMAL_MAD
