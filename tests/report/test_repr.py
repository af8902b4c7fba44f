"""A statistic stands only beside its own p-value."""

import numpy as np

from rdream import Linear, lack_of_fit


def test_an_ordinary_result_shows_both():
    y, x = np.random.default_rng(0).normal(size=(2, 50))
    for method in "calibrated", "dee":
        r = lack_of_fit(y, x, method=method)
        both = f"statistic={r.statistic:.4g}, pvalue={r.pvalue:.4g}"
        assert repr(r) == f"LackOfFitResult(method={method!r}, {both}, nobs=50, dropped=0)"


def test_the_pvalue_of_another_reading_or_of_a_constant_has_no_statistic():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    slipped = np.where(np.arange(200) < 20, 10 * x, x)
    unsure = lack_of_fit(rng.normal(x / 2), slipped)
    assert unsure._run.pvalue <= 0.05 < unsure.pvalue
    raised = lack_of_fit(rng.normal(5 + x), x, model=Linear(intercept=False))
    for r, verdict in (unsure, "inconclusive"), (raised, "rejected"):
        assert f"verdict={verdict!r}, pvalue={r.pvalue:.4g}" in repr(r)
        assert "statistic" not in repr(r)
