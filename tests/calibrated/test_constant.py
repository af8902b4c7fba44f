"""A model that needs a constant is rejected for it, and one that does not is left alone."""

import constant_designs as designs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.optimize import curve_fit

import rdream
from rdream._calibrated import constant

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")

ORIGIN = rdream.Linear(intercept=False)


def words(result):
    return " ".join(result.summary().split())


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=199, **options)


@pytest.fixture(scope="module")
def line():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.uniform(1, 10, 100), "z": rng.normal(size=100)})
    d["g"], d["w"] = rng.choice(list("abc"), 100), rng.uniform(0.5, 2, 100)
    return d.assign(y=rng.normal(5 + 2 * d["x"]), id=np.arange(100) // 4)


def test_add_constant_forgotten(line):
    result = quick(sm.OLS(line["y"], line["x"]).fit())
    theirs = sm.OLS(line["y"], sm.add_constant(line["x"])).fit()
    assert (result.verdict, result.misfit_kind) == ("rejected", "a missing constant")
    assert result.evidence["pvalue"]["constant"] == result.pvalue == 1 / 200
    assert result._run.constant.size == pytest.approx(theirs.params["const"], abs=0.1)
    assert f"constant is missing from the model. It is about {result._run.constant.size:.3g}" in (
        words(result)
    )
    assert "add_constant" in words(result)
    gap = sm.OLS(theirs.fittedvalues, line["x"]).fit().resid
    assert result.misfit_size == pytest.approx(np.sqrt(np.mean(gap**2)), rel=0.2)


def test_the_plot_shows_the_residuals_of_the_model_as_given(line):
    result = quick("y ~ 0 + x", data=line)
    ax = result.plot()
    x, y = np.array(ax.collections[0].get_offsets()).T
    assert y == pytest.approx(pd.Series(result.residuals.to_numpy(), line["x"])[x].to_numpy())
    assert ax.get_xlabel() == "x"
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "options", [{}, {"robust": False}, {"weights": "w"}, {"groups": "id"}, {"leverage": "trust"}]
)
@pytest.mark.parametrize(
    ("formula", "mended"),
    [("y ~ x - 1", "y ~ x"), ("y ~ 0 + x + z", "y ~ x + z"), ("y ~ -1 + x:g", "y ~ x:g")],
)
def test_the_suggestion_adds_the_constant(line, formula, mended, options):
    assert quick(formula, data=line, **options).suggestion == mended


def test_the_test_of_a_mean_is_the_t_test_of_statsmodels(line):
    data = line.assign(y=2 * line["x"] + (line["y"] - 2 * line["x"] - 5) / line["x"] + 0.4)
    found = quick("y ~ 0 + x", data=data, robust=False, weights=np.ones(100))._run
    fit = sm.WLS(found.sample.y, sm.add_constant(found.sample.X), found.fit.roots**2)
    theirs = fit.fit(cov_type="HC2")
    ours = constant._estimate(found.sample, found.fit, found.sample.y, found.sample.design)
    assert (ours.size, ours.error) == pytest.approx((theirs.params[0], theirs.bse[0]))
    pulls = np.linalg.pinv(fit.wexog)[0] * theirs.wresid
    pulls /= np.sqrt(1 - sm.OLS(fit.wendog, fit.wexog).fit().get_influence().hat_matrix_diag)
    allowance = max(-4.8 * (pulls**3).sum() / theirs.bse[0] ** 3, 0)
    expected = 5 * 2 * stats.t.sf(theirs.tvalues[0] - allowance, 98)
    assert np.log(ours.pvalue) == pytest.approx(np.log(expected))


def test_a_bend_that_may_imitate_a_constant_is_named_too(line):
    result = quick("I(y - 5 + x**2) ~ 0 + x", data=line)
    assert "may be due to a bend" in words(result)
    assert result.misfit == ("x",)
    assert "bend" not in words(quick("y ~ 0 + x", data=line))


def test_a_glm_without_its_intercept(line):
    data = line.assign(y=np.random.default_rng(0).poisson(np.exp(1 + 0.2 * line["x"])))
    result = quick(smf.glm("y ~ x - 1", data, family=sm.families.Poisson()).fit())
    assert result.suggestion == "y ~ x"
    assert result._run.constant.size == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(("curve", "baseline"), [(0, 4), (0, 30), (1, 60), (2, 2), (2, 10)])
def test_a_curve_without_its_baseline(curve, baseline):
    scenario = designs.CURVES[curve]
    y, X = scenario.sampler(n=80, a=baseline)(np.random.default_rng(0))
    f, p0 = scenario.model.f, scenario.model.p0
    theirs, spread = curve_fit(lambda x, *b: f(x, *b[:-1]) + b[-1], X[:, 0], y, [*p0, baseline])
    result = quick(y, X, model=scenario.model)
    assert result.verdict == "rejected"
    assert result._run.constant.size == pytest.approx(theirs[-1], abs=spread[-1, -1] ** 0.5)
    assert "baseline" in words(result)


def test_a_single_index_without_its_baseline():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 2))
    model = rdream.SingleIndex(lambda u, t: t[0] * np.exp(u), [1.0])
    result = quick(rng.normal(4 + 3 * np.exp(X @ [0.6, 0.3]), 0.3), X, model=model)
    assert result._run.constant.size == pytest.approx(4, abs=0.5)


def test_columns_that_add_up_to_a_constant_lack_none(line):
    rise = rdream.Nonlinear(lambda x, low, high: low + (high - low) * x / 10, [1, 9])
    for result in (
        quick("y ~ 0 + g + x", data=line),
        quick("y ~ 0 + I(x / 10) + I(1 - x / 10)", data=line, robust=False),
        quick(line["y"], line["x"], model=rise),
    ):
        assert result._run.fit.constantless is None
        assert "no constant" not in words(result)


@pytest.mark.parametrize("scenario", [*designs.SKEWED, rdream.scenarios.H11])
def test_a_centre_that_is_only_shifted_is_no_missing_constant(scenario):
    draw, rng = scenario.sampler(n=2000), np.random.default_rng(0)
    assert [quick(*draw(rng), model=ORIGIN)._run.constant for _ in range(3)] == [None] * 3


def test_outliers_on_one_side_do_not_make_a_true_model_inconclusive():
    draw, rng = rdream.scenarios.H11.sampler(n=300, p=2), np.random.default_rng(0)
    verdicts = [quick(*draw(rng), model=ORIGIN).verdict for _ in range(10)]
    assert verdicts.count("not rejected") >= 8


def test_units_and_order_change_nothing(line):
    first = quick(line["y"], line["x"], model=ORIGIN)._run.constant
    second = quick(-1e9 * line["y"][::-1], 1e-7 * line["x"][::-1], model=ORIGIN)._run.constant
    assert (-1e9 * first.size, 1e9 * first.error) == pytest.approx(second[:2])


def test_the_smallest_input():
    x = np.arange(1.0, 11)
    y = np.random.default_rng(0).normal(20 + x)
    assert quick(y, x, model=ORIGIN).misfit_kind == "a missing constant"
    assert rdream.lack_of_fit(y, x, model=ORIGIN, resamples=19).pvalue == 0.05
