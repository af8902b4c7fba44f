"""The known shortfalls of the default test, which docs/calibrated.md gives as its limits.

Each keeps its target, and shows as missed in calibration.csv. It is listed here cell by cell
with its recorded rate, so that it excuses neither another cell nor a rate that is clearly worse.
"""

import math
from typing import Any, NamedTuple

# In standard errors of the difference between two runs. With a new seed, chance alone then fails
# one of the cells below in about one run of 50.
NOISE = 3


class Recorded(NamedTuple):
    """A rate that missed its target. `labels` are all those of its row in calibration.csv."""

    rate: float
    reps: int
    labels: dict[str, Any]

    def bounds(self, least: float, most: float, reps: int) -> tuple[float, float]:
        """The targets for a new run of `reps`, widened only on the side that was missed."""
        noise = NOISE * math.sqrt(self.rate * (1 - self.rate) * (1 / self.reps + 1 / reps))
        return (
            self.rate - noise if self.rate < least else least,
            self.rate + noise if self.rate > most else most,
        )


def _cell(recorded: float, reps: int, check: str, scenario: str, **labels: Any) -> Recorded:
    named = {"check": check, "scenario": scenario, "method": "calibrated"}
    return Recorded(recorded, reps, named | labels)


SHORTFALLS = {
    "wrong values in a real column": [
        _cell(rate, 2400, "size, wrong column", f"confirmation designs, {how}", a=0, rate=0.04)
        for how, rate in (("slipped column", 0.1421), ("coded column", 0.1408))
    ],
    "a low size under skewed errors": [
        _cell(0.0255, 2000, "size", "skewed errors", n=200, p=6, a=0),
        _cell(0.029, 2000, "size", "skewed errors", n=1000, p=12, a=0),
    ],
    "skewed errors of unequal variance": [
        _cell(
            0.095,
            2000,
            "size, skewed and unequal errors",
            "log-normal errors, scale exp(0.6 u)",
            n=60,
            p=2,
        ),
    ],
    "a miss of 5 error scales at the end of a sparse layout": [
        _cell(rate, 200, "bad point passes", layout, row=row, miss=5, method=method)
        for layout, row, method, rate in (
            ("8 standards in duplicate", 0, "calibrated", 0.09),
            ("8 standards in duplicate", -1, "calibrated", 0.09),
            ("dilution series", -1, "calibrated", 0.08),
            ("dilution series", -1, "trust", 0.08),
        )
    ],
    "design weights that are very uneven": [
        _cell(rate, 1000, "size, design weights", scenario, n=300, p=2, a=0, method=method)
        for scenario, method, rate in (
            ("logit, continuous covariates", "design weights", 0.078),
            ("logit, discrete covariates", "oversampled stratum", 0.091),
            ("logit, discrete covariates", "design weights", 0.094),
        )
    ],
    "outliers that follow a curve of their own, in a large sample": [
        _cell(rate, 500, "size, no constant", scenario, n=2000, p=p, a=0)
        for scenario, p, rate in (("H21", 4, 0.148), ("H31", 8, 0.158))
    ],
}
