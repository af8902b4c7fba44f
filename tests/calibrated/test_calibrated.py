"""The calibrated test: invariances, and small runs of its rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rdream
from rdream._calibrated import features
from rdream.compendium.our_designs import designs

COVARIATES = [
    rdream.parts.normal_covariates,
    rdream.parts.skewed_covariates,
    lambda rng, n, p: np.column_stack([rng.integers(2, size=n), rng.integers(7, size=(n, p - 1))]),
]


@pytest.mark.filterwarnings("ignore::rdream.CautionWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(COVARIATES),
    st.sampled_from([1e-6, -3.0, 1e7]),
    st.booleans(),
)
def test_units_and_row_order_change_nothing(seed, covariates, unit, rounded):
    rng = np.random.default_rng(seed)
    X = covariates(rng, 90, 3)
    y = X.sum(axis=1) + rng.standard_t(3, 90)
    y = y.round() if rounded else y
    order = rng.permutation(90)
    first = rdream.lack_of_fit(y, X, rng=1)
    second = rdream.lack_of_fit(
        (unit * (y + 40))[order], ((X - 5) * [1e4, unit, 0.01])[order], rng=1
    )
    assert second.pvalue == first.pvalue
    assert second.statistic == pytest.approx(first.statistic, abs=1e-5)
    assert sorted(order[second.outliers]) == list(first.outliers)


@pytest.mark.parametrize("options", [{}, {"robust": False}, {"groups": np.arange(120) % 30}])
def test_column_order_changes_nothing_and_rng_only_the_flips(sample, options):
    y, X = sample
    first, turned = (rdream.lack_of_fit(y, Z, **options) for Z in (X, X[:, ::-1]))
    assert turned.pvalue == first.pvalue
    assert rdream.lack_of_fit(y, X, rng=5, **options).statistic == first.statistic


def test_the_priors_sum_to_one():
    assert [sum(features.PRIOR.values()), sum(features.CURVES.values())] == pytest.approx([1, 1])


@pytest.mark.parametrize("null", [*designs.PLAIN_NULLS, *designs.HARD_NULLS], ids=lambda s: s.name)
def test_null_pvalues_are_uniform(null):
    pvalues = rdream.replicate(null, n=100, p=3, reps=120, seed=3)["pvalue"]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    assert (pvalues <= 0.05).mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 120)


def test_power_on_the_named_misfits():
    assert rdream.simulate(designs.MISFITS, reps=30, seed=3)["rejection_rate"].min() >= 0.85


@pytest.mark.filterwarnings("ignore::rdream.CautionWarning")
@pytest.mark.parametrize(("design", "names"), [(3, ("x4", "x6")), (5, ("x4",))])
def test_misfit_is_located(design, names):
    draws = (rdream.replay(designs.MISFITS[design], rep=rep) for rep in range(20))
    assert sum(rdream.lack_of_fit(d.y, d.X).misfit == names for d in draws) >= 18


def test_bad_leverage_points_are_set_aside_and_named(sample):
    y, X = sample
    X[:4] += 15
    y[:4] = -50
    result = rdream.lack_of_fit(y, X)
    assert list(result.set_aside) == [0, 1, 2, 3]
    assert {5, 17} <= set(result.outliers)
    assert result.params == pytest.approx([1, 1, -1, 0], abs=0.35)
    assert "Set aside" in result.summary()


@pytest.mark.parametrize("gross", [1e6, 1e30, -1e100])
def test_the_size_of_a_gross_value_hardly_matters(sample, gross):
    y, X = sample
    results = [
        rdream.lack_of_fit(np.r_[value, y[1:]], X) for value in (np.sign(gross) * 1e4, gross)
    ]
    assert results[1].statistic == pytest.approx(results[0].statistic, abs=0.1)
    assert results[1].params == pytest.approx(results[0].params, abs=1e-3)


def test_copies_count_once_and_are_reported(sample):
    y, X = sample
    twice = rdream.lack_of_fit(np.tile(y, 2), np.tile(X, (2, 1)))
    assert (twice.pvalue, twice.copies, twice.nobs) == (rdream.lack_of_fit(y, X).pvalue, 120, 240)
    assert "120 exact copies" in twice.summary()


def test_resolution_and_no_global_randomness(sample):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    pvalues = {rdream.lack_of_fit(*sample, resamples=199, rng=rng).pvalue for rng in range(6)}
    assert len(pvalues) > 1
    assert all(p * 200 == pytest.approx(round(p * 200)) and p > 0 for p in pvalues)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
