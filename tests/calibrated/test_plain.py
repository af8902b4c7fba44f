"""The default test against plain.py, on small samples that between them reach every correction."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import patsy
import plain
import plain_readings
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import rdream
from rdream._calibrated import (
    flips,
    magnitude,
    place,
    regression,
    remote,
    replicates,
    spread,
    suspects,
)

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")

SAMPLES = {}


def example(draw):
    """`draw(rng)` gives a table, the right side of a formula, and options.

    The numbers are called x1, x2, ... and the factors f1, f2, ...
    """
    SAMPLES[draw.__name__] = draw
    return draw


def normal(rng, n, p):
    return pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])


def additive(d):
    return " + ".join(name for name in d if name[0] in "xf")


@example
def remote_rows_kept_and_set_aside(rng):
    d = normal(rng, 70, 2)
    d.loc[:4, "x1"] = [9, -12, 5, 14, -6]
    d["y"] = rng.normal(d.x1 + d.x2 + 0.4 * d.x2**2)
    d.loc[[0, 1, 2, 30], "y"] += [-25, 30, -8, 20]
    return d, "x1 + x2", {}


@example
def skewed_and_unequal_errors(rng):
    d = normal(rng, 260, 2)
    d["x2"] = np.exp(d.x2 / 2)
    mean = d.x1 + d.x2
    d["y"] = 3 * mean + d.x1**2 / 2 - np.exp(mean / 3 + mean**2 / 15) * rng.exponential(size=260)
    return d, "x1 + x2", {}


@example
def many_covariates(rng):
    d = normal(rng, 60, 12)
    d["y"] = d.sum(axis=1) + 2 * d.x1 * d.x2 + np.exp(d.x1 / 2) * rng.standard_t(4, 60)
    return d, additive(d), {}


@example
def factors_and_fixed_effects(rng):
    d = normal(rng, 80, 1).assign(f1=rng.choice(list("abc"), 80), f2=rng.choice(list("uv"), 80))
    firm = np.r_[np.arange(79) % 15, 15]  # the last firm's only row is fitted by force
    d["f3"] = [f"firm {code}" for code in firm]
    d["y"] = rng.normal(d.x1 * (1 + 2 * (d.f1 == "a")) + (d.f2 == "u") + np.sin(firm))
    return d, additive(d), {}


@example
def weights_and_no_intercept(rng):
    d = normal(rng, 50, 2).assign(w=rng.lognormal(size=50))
    d["y"] = rng.normal(3 + d.x1 - d.x2 + 2 * (d.x1 > 0.5), d.w**-0.5).round(1)
    return d, "x1 + x2 - 1", {"weights": "w"}


@example
def clusters(rng):
    d = normal(rng, 90, 2).assign(g=np.r_[rng.integers(14, size=60), [14] * 30])
    d["f1"] = np.where(d.g == d.g[0], "u", "v")  # the model fits this cluster's mean by force
    d["y"] = rng.normal(d.x1 + d.x2**2 / 2 + rng.normal(size=15)[d.g] * (1 + d.x1))
    return d, "x1 + x2 + f1", {"groups": "g"}


@example
def a_mean(rng):
    d = normal(rng, 120, 2)
    d["y"] = d.x1 + d.x2**2 / 4 + np.exp(d.x1) * (rng.gamma(4, size=120) - 4) / 2
    return d, "x1 + x2 + I(x1**2)", {"robust": False}


@example
def counts_with_an_offset(rng):
    d = normal(rng, 90, 2).assign(offset=rng.uniform(0, 2, 90))
    d["y"] = rng.poisson(rng.gamma(3, 1 / 3, 90) * np.exp(d.x1 / 2 + d.x2**2 / 4 + d.offset))
    return d, "x1 + x2", {"family": sm.families.Poisson()}


@example
def events(rng):
    d = normal(rng, 90, 2)
    d["y"] = 1 * (rng.logistic(d.x1 + d.x2**2 - 1) > 0)
    return d, "x1 + x2", {"family": sm.families.Binomial()}


@example
def counts_with_a_large_misfit(rng):
    d = pd.DataFrame({"x1": np.linspace(-1, 1, 100)})
    d["y"] = (np.exp(4 + 1.5 * d.x1) * rng.normal(1 + 0.3 * np.sin(6 * d.x1), 0.05)).round()
    return d, "x1", {"family": sm.families.Poisson()}


@example
def a_variable_without_a_linear_term(rng):
    d = normal(rng, 40, 2)
    d["y"] = rng.normal(d.x1 + d.x2)
    return d, "x1 + np.sin(x2) + np.exp(x2)", {}


@example
def an_outlier_among_quiet_rows(rng):
    d = pd.DataFrame({"x1": np.linspace(-1, 1, 100)})
    d["y"] = rng.normal(3 * d.x1 + 3 * d.x1**2, np.exp(1.5 * d.x1)) + 300 * (d.index == 3)
    return d, "x1", {}


@example
def replicates_that_miss(rng):
    d = pd.DataFrame({"x1": np.repeat([0, 1, 2, 3.5, 4, 5, 7], 3)})
    d["y"] = rng.normal(9 * d.x1 - 7 * (d.x1 == 2))
    return d, "x1", {}


@example
def twelve_rows(rng):
    d = normal(rng, 12, 1)
    d["y"] = rng.normal(d.x1 + 5 * np.sin(2 * d.x1), 0.3)
    return d, "x1", {}


@example
def next_to_no_slope(rng):
    d = normal(rng, 40, 1)
    d["y"] = rng.normal(size=40) + d.x1**2
    d["y"] += (0.05 - np.polyfit(d.x1, d.y, 1)[0]) * d.x1
    return d, "x1", {"robust": False}


@cache
def drawn(name):
    return SAMPLES[name](np.random.default_rng(0))


def as_data(d, terms, options):
    """The table for plain.py, in canonical order."""
    data = plain.Data(
        d["y"].to_numpy(float),
        np.asarray(patsy.dmatrix(terms, d)),
        {name: d[name].to_numpy() for name in d if name[0] == "x"},
        {name: pd.factorize(d[name])[0] for name in d if name[0] == "f"},
        *(d[name].to_numpy() if name in d else None for name in ("w", "g", "offset")),
        family=options.get("family"),
        robust=options.get("robust", "family" not in options),
    )
    return data.take(plain.canonical_order(data))


def remote_of(data):
    return plain.remote_rows(np.column_stack([*data.numbers.values()]), data.design.shape[1])


@cache
def plain_fit(name):
    data = as_data(*drawn(name))
    return data, plain.screened_fit(data, remote_of(data)[0])


def library(d, terms, options):
    if "family" in options:
        fit = smf.glm(f"y ~ {terms}", d, offset=d.get("offset"), **options).fit()
        return rdream.lack_of_fit(fit, resamples=199)
    return rdream.lack_of_fit(f"y ~ {terms}", data=d, resamples=199, **options)


def both(name, monkeypatch):
    """The library's result, and the plain log Bayes factors under the signs that it drew."""
    draw, blocks = flips._signs, []
    monkeypatch.setattr(flips, "_signs", lambda *a: blocks.append(draw(*a)) or blocks[-1])
    result, (data, fit) = library(*drawn(name)), plain_fit(name)
    units = fit.used.sum() if data.groups is None else len(set(data.groups[fit.used]))
    signs = np.empty((units, 0))
    while signs.shape[1] < 199:
        batch = blocks.pop(0)
        while len(batch) < units:
            batch = np.vstack([batch, blocks.pop(0)])
        signs = np.hstack([signs, batch])
    return result, plain.log_bayes_factors(data, fit, signs)


def assert_same_evidence(result, logs):
    statistic, pvalue, adjusted = plain.evidence(logs)
    found, table = result._run.evidence, np.array(list(logs.values()))[:, 1:]
    assert result.statistic == pytest.approx(statistic, abs=1e-4)
    np.testing.assert_allclose(found.totals, np.logaddexp.reduce(table), atol=1e-3)
    np.testing.assert_allclose(found.bests, table.max(axis=0), atol=1e-3)
    assert found.pvalue == pvalue
    evidence = result.evidence.drop("constant", errors="ignore")  # see test_constant.py
    assert dict(evidence["pvalue"]) == adjusted
    shares = {term: np.exp(values[0] - statistic) for term, values in logs.items()}
    assert dict(evidence["share"]) == pytest.approx(shares, rel=1e-3)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_statistic_and_pvalues_equal_the_plain_ones(name, monkeypatch):
    result, logs = both(name, monkeypatch)
    ours, theirs = result._run.fit, plain_fit(name)[1]
    assert list(ours.used) == list(theirs.used)
    np.testing.assert_allclose(ours.misses(), theirs.misses, atol=1e-4)
    assert_same_evidence(result, logs)


@pytest.mark.parametrize("name", ["remote_rows_kept_and_set_aside", "clusters"])
@pytest.mark.parametrize("block", [7, 40])
def test_blocks_of_rows_and_batches_of_flips_change_nothing(name, block, monkeypatch):
    monkeypatch.setattr(flips, "BLOCK", block)
    monkeypatch.setattr("rdream._calibrated.evidence.BATCH", 75)
    assert_same_evidence(*both(name, monkeypatch))


def test_the_samples_reach_what_they_are_named_for():
    data, fit = plain_fit("remote_rows_kept_and_set_aside")
    assert set(fit.used[remote_of(data)[0]]) == {True, False}
    for name in "skewed_and_unequal_errors", "a_mean":
        roots = plain_fit(name)[1].roots
        assert roots.max() > 3 * roots.min()
    assert plain_fit("next_to_no_slope")[1].index_error == 1


def test_the_signs_are_fair_and_independent():
    signs = flips._signs(np.random.default_rng(0), 4000, 19)
    assert set(signs.ravel()) == {-1, 1}
    assert np.abs(signs.mean(axis=0)).max() < 0.06
    np.testing.assert_allclose(signs.T @ signs / 4000, np.eye(19), atol=0.07)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_magnitude_equals_the_plain_one(name, monkeypatch):
    result, logs = both(name, monkeypatch)
    line = place.locate(result._run).position
    expected = plain_readings.magnitude(*plain_fit(name), logs, line)
    found, (data, fit) = magnitude.measure(result._run), plain_fit(name)
    assert found.size == pytest.approx(expected, rel=1e-3)
    scales = (1 if data.weights is None else np.sqrt(data.weights)) / result._run.fit.roots
    np.testing.assert_allclose(found.errors, found.standard * scales[fit.used])


def test_the_magnitude_takes_ten_terms_at_most(monkeypatch):
    """The flips are lowered until every term is significant."""
    result, logs = both("many_covariates", monkeypatch)
    evidence = result._run.evidence
    run = replace(result._run, evidence=replace(evidence, bests=evidence.bests - 99))
    logs = {term: np.r_[values[0], values[1:] - 99] for term, values in logs.items()}
    line = place.locate(run).position
    expected = plain_readings.magnitude(*plain_fit("many_covariates"), logs, line)
    assert magnitude.measure(run).size == pytest.approx(expected, rel=1e-3)


def test_a_row_that_is_fitted_nearly_by_force_has_no_say_in_the_scale():
    rng, used = np.random.default_rng(0), np.ones(20, dtype=bool)
    for far in 22, 31:  # one minus its leverage is 0.014, and then 0.007
        D, y = np.c_[np.ones(20), np.r_[np.linspace(-1, 1, 19), far]], rng.normal(size=20)
        found = regression.regress(*regression.orthonormal(D, used), y, robust=False)
        assert found.scale == pytest.approx(plain.regress(D, y, used, robust=False)[1])


def test_a_fit_that_would_cycle_converges_once_its_scale_is_held():
    rng, used = np.random.default_rng(25), np.ones(12, dtype=bool)  # one sample in a thousand does
    D, y = np.c_[np.ones(12), rng.normal(size=(12, 4))], rng.standard_cauchy(12)
    found = regression.regress(*regression.orthonormal(D, used), y)
    assert found.converged
    assert found.scale == pytest.approx(plain.regress(D, y, used)[1])


@pytest.mark.parametrize("steepness", [0.5, 2.5])
def test_the_error_scales_equal_the_plain_ones(steepness):
    rng = np.random.default_rng(0)
    for n in 12, 16, 25, 40, 100, 600:
        x, used = rng.standard_t(3, n), np.ones(n, dtype=bool)
        t = np.exp(steepness * x.clip(-3, 3)) * rng.choice([-1, 1], n) * rng.uniform(0.5, 1, n)
        t /= np.sqrt(np.mean(t**2))
        expected = plain.relative_spread(x, t, used)
        np.testing.assert_allclose(spread.relative_spread(x, t, used), expected, rtol=1e-4)
        expected = plain.relative_deviation([x], t)
        np.testing.assert_allclose(spread.relative_deviation(x[None], t), expected, rtol=1e-4)


def test_the_shortcut_for_a_row_near_the_edge_changes_nothing():
    """In a small table, such a row pulls the fit so far that its own residual looks harmless."""
    x, kept = np.r_[np.linspace(-1, 1, 14), 3.8], set()
    for miss in 4, 5, 6, 7, 8, 9, 10:
        d = pd.DataFrame({"x1": x, "y": x + np.r_[np.sin(np.arange(14) ** 2), miss]})
        data, used = as_data(d, "x1", {}), library(d, "x1", {})._run.fit.used
        assert list(used) == list(plain.screened_fit(data, remote_of(data)[0]).used)
        kept.add(used.all())
    assert kept == {True, False}


COVARIATES = {
    "heavy tails": lambda rng, n: rng.standard_t(2, (n, 3)),
    "long tails on either side": lambda rng, n: rng.lognormal(0, 1.5, (n, 2)) * [1, -1],
    "one long tail": lambda rng, n: rng.pareto(0.7, (n, 1)),
    "mostly zeros": lambda rng, n: rng.exponential(size=(n, 2)) * (rng.random((n, 2)) < [0.2, 0.7]),
    "counts": lambda rng, n: rng.negative_binomial(1, [0.2, 0.5], (n, 2)) * 1.0,
}


@pytest.mark.parametrize("name", COVARIATES)
def test_remote_rows_equal_the_plain_ones(name):
    rng = np.random.default_rng(0)
    for n in 20, 30, 45, 70, 100, 150, 400:
        X = COVARIATES[name](rng, n)
        found, (rows, radii) = remote.remote_rows(X, 9), plain.remote_rows(X, 4)
        assert list(found.rows) == list(rows)
        np.testing.assert_allclose(found.radii, radii, rtol=1e-3, atol=1e-4)


def test_the_core_stops_growing_after_ten_rounds():
    X = np.random.default_rng(12).pareto(0.5, (300, 3))  # a rare sample that would need more
    assert list(remote.remote_rows(X, 9).rows) == list(plain.remote_rows(X, 4)[0])


@pytest.mark.parametrize(("wrong", "unit"), [(2, 4), (4, 9), (9, 6), (14, 12)])
@pytest.mark.parametrize("slope", [0.2, 0.5])
def test_suspect_rows_equal_the_plain_ones(wrong, unit, slope):
    rng = np.random.default_rng(wrong)
    d = normal(rng, 70, 2).assign(f1=rng.choice(list("abc"), 70))
    d["x2"] += d.x1
    d["y"] = rng.normal(slope * (d.x1 + d.x2))
    d.loc[: wrong - 1, "x1"] *= unit
    data, run = as_data(d, additive(d), {}), library(d, additive(d), {})._run
    rows, radii = remote_of(data)
    assert list(run.fit.used) == list(plain.screened_fit(data, rows).used)
    assert list(suspects.suspect_rows(run)) == list(plain_readings.suspect_rows(data, rows, radii))


@pytest.mark.parametrize("seed", range(3))
def test_the_doubt_in_remote_rows_equals_the_plain_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    d = normal(rng, 60, 3)
    d["x2"] = d.x1 + d.x2 / 5
    d["y"] = rng.normal(d.x1 + d.x3 + d.x3**2 / 9)
    d.loc[:3, ["x1", "x3"]] += [1.8, 6]
    terms = "x1 + x2 + x3 + I(x3**2)"
    data, run = as_data(d, terms, {}), library(d, terms, {})._run
    excess = plain_readings.excess_of_misses(data, remote_of(data)[0])
    for margin in excess - 0.001, excess + 0.001:
        monkeypatch.setattr(suspects, "MARGIN", margin)
        assert suspects.suspect_rows(run).any() == (margin < excess)


def test_remote_rows_are_doubted_beyond_an_excess_of_four():
    x, excesses = np.r_[np.linspace(-1, 1, 39), 9], []
    for y in np.linspace(0.5, 5, 10):
        d = pd.DataFrame({"x1": x, "y": np.r_[x[:-1] + np.sin(np.arange(39) ** 2), y]})
        data, run = as_data(d, "x1", {}), library(d, "x1", {})._run
        excesses.append(plain_readings.excess_of_misses(data, remote_of(data)[0]))
        assert suspects.suspect_rows(run).any() == (excesses[-1] > 4)
    assert np.histogram(excesses, [2, 4, 8])[0].all(), excesses


@pytest.mark.parametrize("point", [0, 3, 7])
@pytest.mark.parametrize("miss", [-2, 3.5, -6, 30])
@pytest.mark.parametrize("growth", [1, 1.4, 2])
def test_the_pvalue_of_replicates_equals_the_plain_one(point, miss, growth):
    d = pd.DataFrame({"x1": np.repeat(np.arange(9.0), [2, 3, 1, 2, 4, 2, 3, 3, 1])})
    d["y"] = np.random.default_rng(point).normal(
        9 * d.x1 + miss * (d.x1 == point), growth ** (d.x1 - point)
    )
    d.loc[9, "y"] += 12
    data, run = as_data(d, "x1", {}), library(d, "x1", {})._run
    expected = plain_readings.worst_replicates(data, plain.screened_fit(data, remote_of(data)[0]))
    assert replicates.worst_replicates(run)[0] == pytest.approx(expected, rel=1e-3)
