"""Signs in the data that the calibrated test's assumptions fail, each with its remedy."""

from collections.abc import Callable, Iterator

import numpy as np

from rdream._base import LEVEL, Array, Mask
from rdream._calibrated.diagnosis import measure
from rdream._calibrated.procedure import MISSED, Run
from rdream._calibrated.readings import Verdict
from rdream._calibrated.remote import SKEW_NOISE
from rdream._calibrated.spread import mid_ranks

FEW_CLUSTERS = 20
COARSE = 0.2  # the share of neighbours that tie when responses are rounded to 0.7 error scales
HEAP = 0.04  # of the rows at one value; the level is lost at about this share when n is large
LEAST_TIES = 10
PLAIN = 3.0  # standard errors, so that chance seldom raises a caution


def cautions(verdict: Verdict, name: Callable[[Mask], str]) -> Iterator[str]:
    run = verdict.run
    sample = run.sample
    if sample.groups is not None and (count := sample.groups.max() + 1) < FEW_CLUSTERS:
        yield (
            f"With only {count} clusters the test has little power, and its level is rough. If "
            "the clusters differ only by a shift, put them in the model as a factor instead."
        )
    if not sample.robust:
        return
    near = run.fit.misses() <= MISSED
    if _heavily_tied(sample.y[near], run.fit.index[near]):
        yield (
            "The response is heavily tied, and the robust test can then reject a correct mean. "
            "Pass robust=False or a fitted GLM; if a tied value is a code, remove its rows."
        )
    elif run.evidence.pvalue <= LEVEL and _skewed_and_uneven(run):
        yield (
            "The residuals are skewed and their spread changes, which bends a robust centre even "
            "where the mean is right. Test the mean with robust=False, or transform the response."
        )


def _heavily_tied(y: Array, index: Array) -> bool:
    """Few values, or a heap at one of them, as at a floor."""
    second, most = np.sort(np.r_[0, np.unique(y, return_counts=True)[1]])[-2:]
    heap = most >= COARSE * len(y) or most >= max(HEAP * len(y), PLAIN * second)
    # The rows come sorted by response, so ties of the index are broken by a fixed scramble.
    ties = (np.diff(y[np.lexsort((np.sin(np.arange(len(y)) ** 2.0), index))]) == 0).sum()
    return bool((heap and most >= LEAST_TIES) or ties >= max(COARSE * len(y), LEAST_TIES))


def _skewed_and_uneven(run: Run) -> bool:
    """Judged on what is left when the misfit is taken out, for a misfit imitates both."""
    _, errors, rows = measure(run)
    low, middle, high = np.quantile(errors, [0.1, 0.5, 0.9])
    if not low < middle < high:
        return False
    skew = abs(np.log((high - middle) / (middle - low))) / np.sqrt(SKEW_NOISE / len(errors))
    sizes = mid_ranks(np.abs(errors - middle)) - 0.5
    trends = 12 * np.abs(run.features.ranks[:, rows] @ sizes) / np.sqrt(len(errors))  # Spearman's
    return bool(min(skew, trends.max()) > PLAIN)
