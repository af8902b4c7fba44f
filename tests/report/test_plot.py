"""The plot shows the misfit, and keeps every row in sight."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import rdream
from rdream._report.smooth import Residuals, smooth


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def reach(ax):
    """How far the smooth goes, in half widths of its band."""
    band = next(c for c in ax.collections if "true model" in c.get_label()).get_paths()[0].vertices
    x, y = ax.lines[1].get_data()
    return max(abs(value) / band[band[:, 0] == at, 1].max() for at, value in zip(x, y, strict=True))


def test_a_true_models_smooth_seldom_leaves_the_band():
    rng, left, n = np.random.default_rng(0), 0, 80
    for _ in range(100):
        x, errors = rng.lognormal(size=n), rng.normal(size=n)
        basis = np.linalg.qr(np.column_stack([np.ones(n), x]))[0].T
        values, ones = errors - basis @ errors @ basis, np.ones(n)
        residuals = Residuals("", values, ones, values, ones, basis, np.arange(n))
        _, curve, band = smooth(x, residuals, ones > 0)
        left += (np.abs(curve) > band).any()
    assert 1 <= left <= 12


def test_an_interaction_shows_as_two_opposite_slopes(ax):
    X, noise = np.split(np.random.default_rng(0).normal(size=(300, 4)), [3], axis=1)
    rdream.lack_of_fit(X[:, 0] + X[:, 1] * X[:, 2] + noise[:, 0], X).plot(ax)
    low, high = (np.polyfit(*line.get_data(), 1)[0] for line in ax.lines[1:])
    assert (low < -0.4, high > 0.4, ax.get_xlabel()) == (True, True, "x2")


def test_points_off_the_scale_sit_on_the_frame_and_point_outward(sample, ax):
    y, X = sample
    y[:2] = 1e6, -1e6
    rdream.lack_of_fit(y, X).plot(ax)
    arrows = [points for points in ax.collections if not points.get_clip_on()]
    assert [points.get_offsets()[0, 1] for points in arrows] == list(ax.get_ylim()[::-1])
    tips = [points.get_paths()[0].vertices[0, 1] for points in arrows]
    assert tips[0] > 0 > tips[1]


@pytest.mark.parametrize("method", ["calibrated", "opg"])
def test_a_clean_parabola_is_far_outside_its_band(ax, method):
    x = np.linspace(-1, 1, 40)
    y = np.random.default_rng(0).normal(x + 9 * x**2, 0.05)
    rdream.lack_of_fit(y, x, method=method).plot(ax)
    assert reach(ax) > 5


def test_a_fast_wave_is_not_smoothed_away(ax):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    rdream.lack_of_fit(rng.normal(np.sin(45 * x)), x).plot(ax)
    assert np.corrcoef(ax.lines[1].get_ydata(), np.sin(45 * ax.lines[1].get_xdata()))[0, 1] > 0.8
    assert reach(ax) > 1


def test_a_row_set_aside_is_named_but_not_smoothed(ax):
    rng = np.random.default_rng(0)
    x = pd.Series(np.r_[rng.normal(size=59), 6], [f"${i}" for i in range(60)])
    y = (x + rng.normal(size=60)).mask(x == 6, -4000)
    result = rdream.lack_of_fit(y + 2 * x.clip(upper=3) ** 2, x)
    result.plot(ax)
    assert "$59" in result.set_aside
    assert ax.lines[1].get_xdata().max() < 3
    assert np.abs(ax.lines[1].get_ydata()).max() < ax.get_ylim()[1]
    assert "$59" in [text.get_text().strip() for text in ax.texts]


def test_an_inconclusive_plot_shows_the_reading_that_rejects(ax):
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=94), 20 + rng.normal(size=6)]
    result = rdream.lack_of_fit(rng.normal(np.minimum(x, 4), 0.5), x)
    result.plot(ax)
    assert result.verdict == "inconclusive"
    assert ax.lines[1].get_xdata().max() == pytest.approx(x.max(), abs=0.5)
    assert reach(ax) > 1


def test_the_axes_have_meanings(ax):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = rng.normal(100 + X.sum(axis=1) + 0.3 * X.sum(axis=1) ** 2)
    rdream.lack_of_fit(y, X).plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("fitted y", "residual of y")
    assert 90 < ax.get_xlim()[0] < 100 < ax.get_xlim()[1] < 110
    rdream.lack_of_fit(rng.normal(5 * X[:, 2] + (X[:, 0] - X[:, 1]) ** 2), X).plot(ax)
    assert re.match(r"(- )?0\.\d+ x1 [+-] 0\.\d+ x2", ax.get_xlabel())
