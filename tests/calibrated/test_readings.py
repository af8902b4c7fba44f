"""Each reading that can overturn a verdict, on a case made for it and on a counter-case."""

from functools import cache

import eye_designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import verdict_designs
from verdict_designs import LAYOUTS, bad_point

import rdream
from rdream._calibrated import readings
from rdream._simulation.replication import TEST_STREAM, Cell

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=199, **options)


def outcome(result):
    """The reading that disagrees, or else the verdict."""
    return result._dissent.kind if result._dissent else result.verdict


def misscaled(rng, bend=0):
    X = rng.normal(size=(200, 4))
    y = rng.normal(X.sum(axis=1) / 2 + bend * X[:, 1] ** 2)
    X[:15, 0] *= 10
    return y, X


def misscaled_and_bent(rng):
    return misscaled(rng, bend=1)


def skewed_and_uneven(rng, bend=0):
    X = rng.normal(size=(800, 1))
    return X[:, 0] + bend * X[:, 0] ** 2 + verdict_designs.lognormal_errors(rng, X), X


def skewed_uneven_and_bent(rng):
    return skewed_and_uneven(rng, bend=0.5)


def mostly_zeros_at_one_end(rng, bend=0):
    x = rng.uniform(size=600)
    return (rng.random(600) < x) * rng.normal(10 + bend * x**2, 0.1), x


def zeros_and_a_bend(rng):
    return mostly_zeros_at_one_end(rng, bend=40)


def remote_rows_off_the_line(rng, slope=0):
    x = np.r_[rng.uniform(15, 25, 8), rng.normal(size=72)]
    return rng.normal(np.where(x > 10, slope * x, x)), x


def remote_rows_on_the_line(rng):
    return remote_rows_off_the_line(rng, slope=1)


def outliers_together(rng):
    x = np.linspace(0, 1, 150)
    return rng.normal(x + 80 * (np.abs(x - 0.5) < 0.05)), x


def outliers_at_random(rng):
    x = np.linspace(0, 1, 150)
    return rng.normal(x + 80 * (rng.random(150) < 0.1)), x


def replicates_all_miss(rng):
    X = LAYOUTS["6 standards in triplicate"]
    return bad_point(X, rng.normal(100 * X[:, 0]), row=6, miss=20), X


def one_replicate_misses(rng):
    X = LAYOUTS["6 standards in triplicate"]
    return verdict_designs.bad_replicate(rng.normal(100 * X[:, 0]), rng.integers(18)), X


# The outcome to be seen in at least so many of ten samples, and the one that is wrong.
CASES = {
    misscaled: (readings.WITHOUT_REMOTE, 3, "rejected"),
    misscaled_and_bent: ("rejected", 9, "not rejected"),
    skewed_and_uneven: (readings.MEAN_PASSES, 5, "rejected"),
    skewed_uneven_and_bent: ("rejected", 9, "not rejected"),
    mostly_zeros_at_one_end: (readings.MEAN_PASSES, 5, "rejected"),
    zeros_and_a_bend: ("rejected", 9, "not rejected"),
    remote_rows_off_the_line: (readings.ALL_ROWS, 7, "rejected"),
    remote_rows_on_the_line: ("not rejected", 8, "rejected"),
    outliers_together: (readings.MEAN_FAILS, 7, "not rejected"),
    outliers_at_random: ("not rejected", 8, "rejected"),
    replicates_all_miss: (readings.REPLICATES, 7, "not rejected"),
    one_replicate_misses: ("not rejected", 8, "rejected"),
}


@cache
def ten(draw):
    return [quick(*draw(np.random.default_rng(seed))) for seed in range(10)]


@pytest.mark.parametrize("draw", CASES)
def test_a_reading_dissents_on_its_case_and_not_on_the_counter_case(draw):
    (expected, least, wrong), found = CASES[draw], [outcome(result) for result in ten(draw)]
    assert found.count(expected) >= least, found
    assert found.count(wrong) <= 2, found


def test_only_a_reading_of_the_mean_brings_the_caution_on_skewness():
    for result in *ten(misscaled), *ten(outliers_together):
        assert not any("skewed" in caution for caution in result.cautions)


def test_rows_set_aside_stay_aside_when_the_mean_is_read():
    y, X = skewed_and_uneven(np.random.default_rng(0))
    X[0], y[0] = 1e3, -1e3
    result = quick(y, X)
    assert outcome(result) == readings.MEAN_PASSES
    assert 0 in result.set_aside
    assert list(result._dissent.run.fit.used) == list(result._run.fit.used)


@pytest.mark.parametrize("draw", CASES)
def test_the_pvalue_is_small_exactly_when_the_verdict_is_rejected(draw):
    for result in ten(draw):
        assert (result.pvalue <= 0.05) == (result.verdict == "rejected")
        assert (result.verdict == "inconclusive") == ("Inconclusive" in result.summary())


def test_a_pvalue_of_exactly_the_level_rejects():
    x = np.linspace(-1, 1, 60)
    result = rdream.lack_of_fit(np.random.default_rng(0).normal(9 * x**2), x, resamples=19)
    assert (result.pvalue, result.verdict) == (0.05, "rejected")


@pytest.mark.parametrize("draw", CASES)
def test_the_verdict_is_the_same_in_any_order_and_units(draw):
    seed = [outcome(result) for result in ten(draw)].index(CASES[draw][0])
    (y, X), first = draw(np.random.default_rng(seed)), ten(draw)[seed]
    order = np.random.default_rng(0).permutation(len(y))
    second = quick((7 - 1e3 * y)[order], (5 - X / 64)[order])
    assert (outcome(second), second.pvalue) == (outcome(first), first.pvalue)
    assert sorted(order[second.set_aside]) == list(first.set_aside)


@pytest.mark.parametrize(
    ("draw", "rows"),
    [
        (remote_rows_off_the_line, range(8)),
        (outliers_together, range(68, 82)),
        (replicates_all_miss, range(6, 9)),
    ],
)
def test_a_reading_names_the_rows_that_were_made_to_differ(draw, rows):
    result = next(result for result in ten(draw) if outcome(result) == CASES[draw][0])
    assert list(np.flatnonzero(result._dissent.rows[result._run.stands_for])) == list(rows)


@pytest.mark.parametrize("leverage", ["screen", "trust"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_design_point_that_misses_never_passes(layout, leverage):
    rng, X = np.random.default_rng(0), LAYOUTS[layout]
    for row, miss in (-1, 20), (-1, -100), (0 if X.shape[1] == 1 else -1, 100):
        y = bad_point(X, rng.normal(100 * X.sum(axis=1)), row, miss)
        assert quick(y, X, leverage=leverage).verdict != "not rejected"


def test_replicates_in_one_cluster_count_as_one():
    x = np.repeat(np.arange(24.0), 3)
    y = np.random.default_rng(0).normal(x + 20 * (x == 9))
    assert outcome(quick(y, x, groups=np.arange(72) % 24)) == readings.REPLICATES
    assert outcome(quick(y, x, groups=x)) == "not rejected"


@pytest.mark.parametrize("draw", [misscaled, misscaled_and_bent, replicates_all_miss])
def test_a_simulation_counts_the_pvalue_that_a_user_sees(draw):
    scenario, verdicts = eye_designs.as_scenario(draw), set()
    cell = Cell(scenario, scenario.parameters(), seed=0)
    for rep, pvalue in enumerate(rdream.replicate(scenario, reps=6, seed=0)["pvalue"]):
        result = rdream.lack_of_fit(*cell.draw(rep), rng=cell.stream(rep, TEST_STREAM))
        assert result.pvalue == pvalue
        verdicts.add(outcome(result))
    assert CASES[draw][0] in verdicts


def ages(seed, coded=()):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"age": rng.uniform(20, 80, 400), "z": rng.uniform(size=400)})
    d["level"] = rng.normal(0.06 * d["age"])
    d["event"] = 1 * (rng.logistic(0.06 * d["age"] - 3) > 0)
    d.loc[list(coded), "age"] = 999
    return d


MEANS = {
    "GLM": lambda d, **options: quick(smf.logit("event ~ age + z", d).fit(disp=0), **options),
    "robust=False": lambda d, **options: quick("level ~ age + z", data=d, robust=False, **options),
}


@pytest.mark.parametrize("form", MEANS)
def test_a_test_of_the_mean_cautions_when_remote_rows_decide(form):
    d = ages(0)
    coded = d.index[d["event"] == 0][:3]
    names = ", ".join(map(str, coded))
    with pytest.warns(rdream.CautionWarning, match=f"decide the verdict.*: {names}\\."):
        result = MEANS[form](ages(0, coded))
    assert result.set_aside.empty
    assert MEANS[form](ages(0, coded), leverage="trust").cautions == ()


@pytest.mark.parametrize("form", MEANS)
def test_remote_rows_that_decide_nothing_are_named_without_a_caution(form):
    d = ages(0)
    assert "emote" not in MEANS[form](d).summary()
    d.loc[[4, 9], ["age", "level", "event"]] = [[200, 12.3, 1], [210, 12.1, 1]]
    result = MEANS[form](d)
    assert "counted in full: 4, 9" in " ".join(result.summary().split())
    assert result.cautions == ()


@pytest.mark.parametrize("robust", [True, False])
def test_the_smallest_input_gets_a_verdict(robust):
    rng = np.random.default_rng(0)
    for x in np.arange(10.0), np.arange(10) // 2, np.arange(10) % 3, np.r_[np.arange(9), 1e3]:
        for y in rng.normal(x), rng.normal(x**2), rng.normal(x + 99 * (x == x.max())):
            result = quick(y, x, robust=robust)
            assert 0 < result.pvalue <= 1
            assert (result.pvalue <= 0.05) == (result.verdict == "rejected")
            assert (result.verdict == "inconclusive") == ("Inconclusive" in result.summary())
    with pytest.raises(rdream.UntestableError, match="rows"):
        quick(y[1:], x[1:], robust=robust)


def test_a_clean_dilution_series_with_proportional_errors_is_seldom_inconclusive():
    rng = np.random.default_rng(0)
    results = [quick(*eye_designs.proportional_errors(rng)) for _ in range(40)]
    assert sum(result.verdict == "inconclusive" for result in results) <= 3
    assert not any(result._verdict.remote.any() for result in results)


def test_a_row_set_aside_does_not_weight_the_test_of_the_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = x + np.exp(x / 2) * rng.normal(size=200)
    run = quick(np.r_[y, -1000], np.r_[x, 1000])._run
    without = quick(y, x, robust=False).statistic
    assert run.again(run.fit.used, robust=False).evidence.statistic == pytest.approx(without, 1e-4)
