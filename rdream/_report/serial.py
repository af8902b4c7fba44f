"""The caution on serial correlation. Nothing else in a result depends on the order of rows."""

from collections.abc import Iterator

import numpy as np

from rdream._base import LEVEL, Array
from rdream._calibrated.magnitude import measure
from rdream._calibrated.readings import Verdict
from rdream._calibrated.regression import error_scale

LIMIT = 2.3  # standard errors of log(1 + coefficient), which is the 1% point
LEAST = 0.1  # a smaller coefficient hardly moves the test's size, however significant it is
CLIP = 2.5  # scales of a difference; larger ones come from outliers and jumps


def serial_caution(verdict: Verdict) -> Iterator[str]:
    """Positive correlation causes false rejections. With clusters it is allowed for."""
    run = verdict.run
    if verdict.pvalue > LEVEL or run.sample.groups is not None:
        return
    errors, found = np.full(len(run.fit.used), np.nan), measure(run)
    errors[np.flatnonzero(run.fit.used)[found.rows]] = found.standard
    y, index, errors = (a[run.stands_for] for a in (run.sample.y, run.fit.index, errors))
    if _is_sorted(y) and not _is_sorted(index):
        return  # sorting by the response is enough to make neighbours alike
    coefficient, pairs = autocorrelation(errors[np.diff(errors, prepend=np.inf) != 0])  # no copies
    if coefficient > LEAST and np.log1p(coefficient) * pairs**0.5 > LIMIT:
        yield (
            "In the order given, neighbouring rows have correlated residuals (about "
            f"{min(coefficient, 1):.1f}), even once the misfit is removed. Such serial correlation "
            "can make this test reject a true model. Add lags or the missing covariate, or pass "
            "groups= if the rows are many independent series."
        )


def _is_sorted(values: Array) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def autocorrelation(errors: Array) -> tuple[float, int]:
    """The AR(1) coefficient of `errors` (n,), which may hold NaN, and the pairs behind it.

    It is mean((e[i + 2] - e[i])^2) / mean((e[i + 1] - e[i])^2) - 1, with both differences
    clipped at the same multiple of their own scale. Unlike the usual correlation, it is hardly
    moved by a smooth trend. Its standard error is about one over the root of the pairs.
    """
    gaps = [np.abs(errors[lag:] - errors[:-lag]) for lag in (1, 2)]
    near, far = (sizes[np.isfinite(sizes)] for sizes in gaps)
    if not len(near) or not len(far):
        return 0.0, 0
    first, second = (np.mean(d.clip(0, CLIP * error_scale(d)) ** 2) for d in (near, far))
    return float(second / first - 1), len(near)
