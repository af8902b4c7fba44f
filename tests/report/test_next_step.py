"""Advice that a statistician would give: logarithms, starting values, clusters and products."""

import advice_designs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import rdream

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=199, **options)


def words(result):
    return " ".join(result.summary().split())


def next_step(result):
    return words(result).split("Next step ")[1].split(" Rows ")[0]


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 120
    d = pd.DataFrame({"x": rng.lognormal(size=n), "w": rng.lognormal(size=n)})
    d["z"], d["g"], noise = rng.uniform(1, 9, n), rng.choice(["a", "b"], n), rng.normal(size=n)
    return d.assign(
        log=4 * np.log(d["x"]) + d["z"] + noise,
        slopes=(3 + 3 * (d["g"] == "a")) * np.log(d["x"]) + noise,
        power=np.sqrt(d["x"]) / d["w"] * np.exp(noise / 10),
        growth=np.exp(d["z"] / 2 + noise / 10),
        counts=rng.poisson(20 * np.sqrt(d["x"])),
        **{"odd name": d["x"]},
    )


@pytest.mark.parametrize(
    ("formula", "mended"),
    [
        ("log ~ x + z", "log ~ np.log(x) + z"),
        ('log ~ z + Q("odd name")', 'log ~ z + np.log(Q("odd name"))'),
        ("slopes ~ x * g", "slopes ~ np.log(x) + g + np.log(x):g"),
        ("power ~ x + w", "np.log(power) ~ np.log(x) + np.log(w)"),
        ("np.log(power) ~ x + w", "np.log(power) ~ np.log(x) + np.log(w)"),
        ("growth ~ z", "np.log(growth) ~ z"),
    ],
)
def test_the_first_suggestion_is_the_true_logarithm(table, formula, mended):
    assert quick(formula, data=table).suggestion == mended
    assert quick(smf.ols(mended, table).fit()).verdict != "rejected"


def test_a_glm_logs_its_variable_and_never_its_response(table):
    fit = smf.glm("counts ~ x", table, family=sm.families.Poisson()).fit()
    assert quick(fit).suggestion == "counts ~ np.log(x)"


def test_no_logarithm_of_zero_or_under_given_weights(table):
    zero = table.assign(x=table["x"].mask(table.index == 0, 0))
    assert "np.log(x)" not in quick("log ~ x + z", data=zero).suggestion
    assert quick("growth ~ z", data=table, weights="w").suggestion.startswith("growth ~")


@pytest.mark.parametrize(("scenario", "form"), advice_designs.FORMS)
def test_most_first_suggestions_have_the_true_form(scenario, form):
    draw, rng = scenario.sampler(n=60, p=2), np.random.default_rng(0)
    runs = [advice_designs.first_suggestion(*draw(rng), rng, form) for _ in range(15)]
    assert np.mean([run.statistic for run in runs if run.pvalue <= 0.05]) >= 0.8


@pytest.mark.parametrize("name", ["I", "abs", "bs", "np"])
@pytest.mark.parametrize("role", ["y", "x", "unused"])
def test_a_suggestion_runs_whatever_the_columns_are_called(name, role):
    rng, x = np.random.default_rng(0), np.repeat(np.arange(1.0, 9), 8)
    data = pd.DataFrame({"x": x, "y": rng.normal(30 + 6 * np.sin(1.2 * x), 0.3), "unused": x})
    data, formula = data.rename(columns={role: name}), "y ~ x".replace(role, name)
    result = quick(formula, data=data)
    assert len(quick(result.suggestion, data=data).params) > 4  # two powers, and a kink


def peak(t, height, middle, width):
    return height * np.exp(-(((t - middle) / width) ** 2) / 2)


def test_a_fit_that_runs_away_blames_its_start():
    t = np.linspace(5, 8, 80)
    y = peak(t, 2, 6.6, 0.2) + np.random.default_rng(2).normal(0, 0.05, 80)
    with pytest.warns(rdream.CautionWarning, match="p0 may be poor.*run away"):
        poor = quick(y, t, model=rdream.Nonlinear(peak, [1, 1, 1]))
    assert not poor.converged
    assert next_step(poor).startswith("First try other starting values in p0")
    y[::20] += 9
    good = quick(y, t, model=rdream.Nonlinear(peak, [1, 6.5, 0.5]))
    assert (good.converged, good.cautions) == (True, ())


@pytest.mark.parametrize("method", ["calibrated", "dee"])
def test_a_fit_that_explains_nothing_blames_its_start(method):
    t = np.linspace(0, 10, 80)
    y = np.random.default_rng(0).normal(3 * np.sin(4 * t), 0.3)
    wave = rdream.Nonlinear(lambda t, a, w: a * np.sin(w * t), [1, 1])
    assert "p0 may be poor" in quick(y, t, model=wave, method=method).cautions[0]
    with pytest.raises(rdream.UntestableError, match=r"\. Give better starting values in p0"):
        quick(y, t + 900, model=rdream.Nonlinear(peak, [1, 1, 1]), method=method)


def test_a_large_parameter_that_the_data_fix_has_not_run_away():
    x = np.geomspace(10, 5000, 24)
    y = np.random.default_rng(0).normal(1e6 * x / (500 + x), 1e4)
    result = quick(y, x, model=rdream.Nonlinear(lambda x, a, k: a * x / (k + x), [1, 1]))
    assert (result.converged, result.cautions) == (True, ())


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3, 1e9])
def test_the_unit_of_the_response_does_not_decide_a_run_away(unit):
    rng, x = np.random.default_rng(0), np.linspace(0, 6, 24)
    for floor in 0, 1e-3 * unit:
        model = rdream.Nonlinear(lambda x, a, k, c: a * np.exp(-k * x) + c, [50 * unit, 0.5, floor])
        assert quick(unit * rng.normal(50 * np.exp(-x / 2)), x, model=model).converged
    rising = rdream.Nonlinear(lambda x, a, k: a * x / (k + x), [10 * unit, 2])
    with pytest.warns(rdream.CautionWarning, match="run away"):
        quick(unit * rng.normal(2 * x + 0.2 * x**2), x, model=rising)


def test_a_noisy_curve_that_passes_is_not_blamed():
    x = np.linspace(1, 9, 1000)
    y = np.random.default_rng(0).normal(2 * x / (2 + x))
    result = quick(y, x, model=rdream.Nonlinear(lambda x, a, k: a * x / (k + x), [1, 1]))
    assert (result.verdict, result.cautions) == ("not rejected", ())


def test_repeated_readings_are_told_of_groups(table):
    rng, x = np.random.default_rng(1), np.repeat([1, 2, 4, 6, 8, 10, 15, 20.0], 3)
    y = 3 * x + np.repeat(rng.normal(0, 0.5, 8), 3) + rng.normal(0, 0.1, 24)
    assert "groups=" in next_step(quick(y, x))
    assert "groups=" not in next_step(quick(y + x**2, x, groups=np.arange(24) // 2))
    assert "groups=" not in next_step(quick("log ~ x + z", data=table))


@pytest.mark.filterwarnings("ignore::rdream.CautionWarning")
@pytest.mark.parametrize("count", [6, 7, 8])
def test_few_standards_are_not_told_of_groups_and_get_no_all_clear(count):
    rng, x = np.random.default_rng(0), np.repeat(np.linspace(10, 100, count), 3)
    y, few = rng.normal(x - 0.004 * x**2, 0.3), count < 8
    step = next_step(quick(y, x))
    assert ("groups=" not in step) == ("cannot tell a bend from their own errors" in step) == few
    assert quick(y, x, groups=x).verdict == "rejected" or few
    passed = quick(rng.normal(x), x, groups=x)
    assert passed.verdict == "not rejected"
    assert ("gross misfit could go unseen" in words(passed)) == few
    assert ("None is called for" in words(passed)) != few


@pytest.mark.parametrize("terms", [("a", "b"), ("C(a)", "C(b, Sum)")])
def test_the_product_of_two_factors_is_the_answer(terms):
    cells = pd.DataFrame({"a": np.repeat([*"AB"], 27), "b": np.tile(np.repeat([*"LMH"], 9), 2)})
    cells["y"] = np.random.default_rng(0).normal(4.0 * (cells["a"] + cells["b"] == "AL"))
    result = quick("y ~ " + " + ".join(terms), data=cells)
    assert f"The answer is y ~ {' * '.join(terms)}," in next_step(result)
    assert "Nothing is then left to test" in next_step(result)
    assert result.suggestion is None  # so that a loop over suggestions ends


def test_two_rows_that_tie_by_chance_are_no_design_point():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=100)
    x[1], y = x[0], rng.normal(size=100) - 6 * (np.arange(100) < 2)
    assert quick(y, x).verdict == "not rejected"


def test_an_inconclusive_summary_keeps_the_statistic_beside_its_own_pvalue():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=94), 20 + rng.normal(size=6)]
    result = quick(rng.normal(np.minimum(x, 4), 0.5), x)
    own, other = result._run.pvalue, result._dissent.pvalue
    expected = f"{own:.3g} in the main test, whose statistic is {result.statistic:.3f}; {other:.3g}"
    assert expected in words(result)
    assert "Statistic" not in words(result)


def test_the_plot_boxes_every_row_set_aside_and_spreads_a_huddle():
    rng = np.random.default_rng(0)
    x = np.r_[rng.lognormal(0, 2.5, 60), 1e5]
    result = quick(x**0.7 * rng.lognormal(0, 0.3, 61), x)
    ax = result.plot()
    (boxes,) = [marks for marks in ax.collections if marks.get_label() == "set aside"]
    assert len(boxes.get_offsets()) == len(result.set_aside) > 0
    assert ax.get_xscale() == "log"
    assert ax.get_ylim()[0] > result.residuals[60] / 10
    plt.close(ax.figure)
