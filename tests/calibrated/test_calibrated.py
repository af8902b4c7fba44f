"""The calibrated test: invariances, its algebra in dense form, and small runs of its rates."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import rdream
from rdream._calibrated import features, flips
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


@pytest.mark.parametrize("block", [2000, 50])
def test_evidence_equals_dense_gaussian_likelihoods(sample, monkeypatch, block):
    """Steps 5 and 6 of docs/calibrated.md, with n-by-n matrices and SciPy's normal density."""
    signs = np.random.default_rng(1).choice(np.float32([-1, 1]), (120, 20))
    blocks = itertools.cycle(np.split(signs, range(block, 120, block)))
    monkeypatch.setattr(flips, "BLOCK", block)
    monkeypatch.setattr(flips, "_signs", lambda *_: next(blocks))
    run = rdream.lack_of_fit(*sample, resamples=19, leverage="trust")._run
    Q, logs, priors = run.fit.basis.T, [], []
    (n, k), roots = Q.shape, run.fit.roots
    assert len(run.fit.scores) == 2
    for prior, scores, pull in run.fit.scores:
        refit = np.eye(n) - (Q.T * pull).T @ np.linalg.solve(Q.T * pull @ Q, Q.T)
        scores = refit @ scores
        flipped = (scores / refit.diagonal() ** flips.UNSHRINK)[:, None] * signs[:, 1:]
        columns = np.column_stack([scores, refit @ flipped])
        columns *= np.sqrt(pull.sum() * (1 - k / n)) / np.linalg.norm(columns, axis=0)
        for family in run.features.families(slice(None)):
            for F in family.values * roots:
                values, vectors = np.linalg.eigh(F @ refit * pull @ refit.T @ F.T)
                sd = np.sqrt(values.clip(1e-12))[:, None]
                wider = sd * np.sqrt(1 + family.strength * sd**2 / values.sum())
                sums = vectors.T @ F @ columns
                ratio = stats.norm.logpdf(sums, 0, wider) - stats.norm.logpdf(sums, 0, sd)
                logs.append(ratio.sum(axis=0))
                priors.append(prior * family.prior / len(family.values))
    expected = special.logsumexp(logs, axis=0, b=np.array(priors)[:, None] / sum(priors))
    assert flips.log_sum(run.evidence.logs) == pytest.approx(expected, abs=1e-3)
    assert run.evidence.pvalue == np.mean(expected >= expected[0])


def test_the_priors_sum_to_one():
    assert [sum(features.PRIOR.values()), sum(features.CURVES.values())] == pytest.approx([1, 1])


@pytest.mark.parametrize("null", [*designs.PLAIN_NULLS, *designs.HARD_NULLS], ids=lambda s: s.name)
def test_null_pvalues_are_uniform(null):
    pvalues = rdream.replicate(null, n=100, p=3, reps=120, seed=3)["pvalue"]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    assert (pvalues <= 0.05).mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 120)


def test_power_on_the_named_misfits():
    assert rdream.simulate(designs.MISFITS, reps=30, seed=3)["rejection_rate"].min() >= 0.85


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
