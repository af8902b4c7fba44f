"""The magnitude of a misfit, the caution on serial correlation, and the inconclusive summary."""

import re
from dataclasses import replace

import diagnostics
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import rdream
from rdream._calibrated import magnitude, place, readings
from rdream._report.serial import autocorrelation

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")

STANDARDS = np.repeat(np.arange(6.0), 3)


def words(result):
    return " ".join(result.summary().split())


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=199, **options)


def outside_the_line(mean, x):
    return np.std(mean - np.polyval(np.polyfit(x, mean, 1), x))


def is_serial(result):
    return any("serial correlation" in caution for caution in result.cautions)


@pytest.mark.parametrize("n", [10, 15, 40])
def test_the_magnitude_is_near_the_truth_in_small_tables(n):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, n)
    bend = 3 * x**2 / (x**2).std()
    ratios = np.array([quick(bend + rng.normal(size=n), x).misfit_size / 3 for _ in range(20)])
    assert np.mean((ratios > 0.5) & (ratios < 2)) >= 0.75
    assert ratios.max() < 5


@pytest.mark.parametrize("point", [0, 2, 5])
@pytest.mark.parametrize("miss", [20, 100])
def test_replicates_that_all_miss_count_in_full(point, miss):
    mean = 100 * STANDARDS - miss * (STANDARDS == point)
    result = quick(np.random.default_rng(0).normal(mean), STANDARDS)
    assert 0.5 < result.misfit_size / outside_the_line(mean, STANDARDS) < 2
    assert "slight" not in words(result)


@pytest.mark.parametrize("row", [0, 20, 39])
def test_a_lone_outlier_is_no_misfit(row):
    rng, x, gross = np.random.default_rng(0), np.linspace(0, 1, 40), 9999 * (np.arange(40) == row)
    found = [quick(rng.normal(x + gross), x).misfit_size for _ in range(9)]
    assert np.median(found) < 0.4
    assert max(found) < 1


def test_without_noise_the_magnitude_is_nan_and_the_summary_says_why():
    x = np.linspace(-1, 1, 30)
    result = quick(x + x**2, x)
    assert np.isnan(result.misfit_size)
    assert "too little noise" in words(result)


def test_a_misfit_is_slight_only_if_no_faded_rows_could_hold_more():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 3000)
    y = rng.normal(0.4 * x**2)
    assert "slight" in words(quick(y, x))
    y[:20] += 50
    assert "outlying rows may hold more" in words(quick(y, x))


def test_the_ridge_agrees_with_the_normal_equations():
    rng = np.random.default_rng(0)
    basis, added, weights = rng.normal(size=(2, 30)), rng.normal(size=(3, 30)) / 9, rng.random(30)
    t = [9, 3, 0] @ added + rng.normal(size=30)
    _, after, slopes, room, _ = magnitude._ridge(basis, added, t, weights)
    ridge, X = (added @ (weights * after) / slopes).mean(), np.vstack([basis, added])
    hat = X.T @ np.linalg.solve((X * weights) @ X.T + np.diag([0, 0, *[ridge] * 3]), X * weights)
    assert after == pytest.approx(t - hat @ t)
    assert room == pytest.approx(1 - hat.diagonal())


def test_the_best_step_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=40), rng.uniform(-1, 1, 40)
    cuts, design = np.convolve(np.sort(x), [0.5, 0.5], "valid")[1:-1], np.c_[np.ones(40), x]
    squares = [np.linalg.lstsq(np.c_[design, x > cut], t)[1] for cut in cuts]
    found = magnitude.best_step(x, np.linalg.qr(design)[0].T, np.ones(40), t)
    assert found == pytest.approx(cuts[np.argmin(squares)])


def test_a_misfit_is_located_and_measured_once(monkeypatch):
    calls = []
    for module, name in (magnitude, "_widen"), (place, "Place"):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=step, n=name: calls.append(n) or f(*a))
    x = np.linspace(-1, 1, 50)
    data = {"x": x, "y": 9 * x**2 + np.resize([1, -1.1, -0.9, 1.2], 50)}
    result = quick("y ~ x", data=data, leverage="trust")
    assert result.suggestion in result.summary()
    assert sorted(calls) == ["Place", "_widen"]


@pytest.mark.parametrize("coefficient", [0, 0.5, 0.9])
def test_autocorrelation_sees_through_a_trend_outliers_and_holes(coefficient):
    errors = lfilter([1], [1, -coefficient], np.random.default_rng(0).normal(size=20_000))
    errors += 20 * np.sin(np.linspace(0, 9, len(errors)))
    errors[::300], errors[7::100] = 1e6, np.nan
    assert autocorrelation(errors)[0] == pytest.approx(coefficient, abs=0.05)


def test_only_the_caution_depends_on_the_order_of_rows():
    rng, t = np.random.default_rng(0), np.arange(150.0)
    y = 0.05 * t + lfilter([1], [1, -0.7], rng.normal(size=150))
    with pytest.warns(rdream.CautionWarning, match="serial correlation"):
        ordered = quick(y, t)
    shuffled = quick(y[order := rng.permutation(150)], t[order])
    assert (shuffled.pvalue, shuffled.misfit_size) == (ordered.pvalue, ordered.misfit_size)
    assert not is_serial(shuffled)
    assert not is_serial(quick(y + (t / 30) ** 2, t, groups=t // 10))


def test_sorting_and_copying_rows_raise_no_caution():
    rng, x = np.random.default_rng(0), np.linspace(-2, 2, 150)
    y = rng.normal(5 * np.sin(2 * x))
    event = (y > 0) * 1.0
    order = np.argsort(event, kind="stable")
    results = (
        quick(y, x),
        quick(y.repeat(3), x.repeat(3)),
        quick(event[order], x[order], robust=False),
    )
    assert [(r.verdict, is_serial(r)) for r in results] == [("rejected", False)] * 3


@pytest.mark.parametrize(
    ("kind", "reading", "remedy"),
    [
        (readings.WITHOUT_REMOTE, r"not without .* remote rows \(p = 0.25\): r3, r8", "trust"),
        (readings.MEAN_PASSES, r"not for their mean \(p = 0.25\)", "robust=False"),
        (readings.ALL_ROWS, r"\(p = 0.25\) if these remote rows count: r3, r8", "trust"),
        (readings.MEAN_FAILS, "at face value: r3, r8", "robust=False"),
        (readings.REPLICATES, "on one side: r3, r8", "measure it again"),
    ],
)
def test_an_inconclusive_summary_names_reading_rows_and_remedy(sample, kind, reading, remedy):
    y, X = sample
    result = quick(pd.Series(y, [f"r{i}" for i in range(len(y))]), X)
    verdict = replace(result._verdict)
    rows = np.isin(np.arange(len(y)), verdict.run.stands_for[[3, 8]])
    vars(verdict)["dissent"] = readings.Reading(kind, 0.25, rows, verdict.run)
    before, after = words(replace(result, _verdict=verdict)).split("Next step")
    assert re.search(f"Inconclusive.*{reading}", before)
    assert remedy in after
    assert "slight" not in before


def test_the_test_of_a_mean_names_its_remote_rows(sample):
    y, X = sample
    X[[4, 9], 0] = 999
    assert "counted in full: 4, 9" in words(quick(y, X, robust=False))


def test_the_benchmark_yields_the_columns_of_the_calibration():
    table = pd.concat(diagnostics.diagnostics(8, 1, progress=False))
    assert set(table) >= {"check", "scenario", "method", "reps", "mcse", "least", "most"}
    assert table["rejection_rate"].between(0, 1).all()
    assert table["failures"].sum() == 0
