"""Which columns a design keeps, and which variables stand behind its products."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from rdream import Nonlinear, UntestableError, lack_of_fit

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def morning(hours=2.0):
    rng, n = np.random.default_rng(0), 120
    d = pd.DataFrame({"g": rng.integers(0, 4, n), "k": rng.integers(0, 2, n), "u": rng.random(n)})
    d["t"] = pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(hours * d["u"], "h")
    return d.assign(seconds=1.7e9 + 3600 * hours * d["u"], y=rng.normal(3 * d["g"] + 4 * d["u"]))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # to statsmodels
@pytest.mark.parametrize("terms", ["0 + C(g) + {}", "0 + C(g) + C(k) + {}", "C(g) * {}"])
def test_a_clock_time_costs_no_column(terms):
    d, formula = morning(), f"y ~ {terms}"
    expected, fit = (smf.ols(formula.format(x), d).fit() for x in ("u", "seconds"))
    arrays = sm.OLS(fit.model.endog, fit.model.exog)
    routes = [(formula.format("t"), d), (formula.format("seconds"), d)]
    for route in routes + [(fit,), (arrays.fit(),)] * ("*" not in terms):
        found = lack_of_fit(*route, robust=False, resamples=19)
        assert len(found.params) == len(expected.params)
        np.testing.assert_allclose(found.residuals, expected.resid, atol=1e-3)


@pytest.mark.parametrize("constant", ["0", "1"])
def test_a_redundant_column_still_goes(constant):
    d = morning().eval("start = 1.7e9 + 60 * g**2").astype({"u": "float32"})
    d = d.query("g > 0 or k > 0")
    for terms, rank in ("start + C(g) + u", 5), ("C(g):C(k) + t", 8), ("I(u**2) + bs(u, df=4)", 5):
        found = lack_of_fit(f"y ~ {constant} + {terms}", d, resamples=19)
        assert len(found.params) == rank


def test_slopes_over_a_few_seconds_are_refused_with_the_remedy():
    with pytest.raises(UntestableError, match="centre it"):
        lack_of_fit("y ~ C(g) * t", morning(hours=0.01))


@pytest.mark.parametrize(
    ("terms", "variables"),
    [
        ("u:v", {"u", "v"}),
        ("u + u:v", {"u", "v", "u * v"}),
        ("u + v + I(u**2):v", {"u", "v"}),
        ("u:v:C(k)", {"u", "v", "k"}),
        ("np.log(u):v", {"u", "v"}),
        ("u.shift(1):v", {"u.shift(1)", "v"}),
        ("I(u * v)", {"u", "v", "I(u * v)"}),
        ("u + v + I(u * v)", {"u", "v"}),
        ("I(u / v**2)", {"I(u / v ** 2)"}),
        ("I(u / v):seconds", {"I(u / v)", "seconds"}),
    ],
)
def test_the_variables_of_a_product_are_its_factors(terms, variables):
    d = morning().assign(v=np.random.default_rng(1).uniform(1, 2, 120))
    for route in (f"y ~ {terms}", d), (smf.ols(f"y ~ {terms}", d).fit(),):
        found = lack_of_fit(*route, missing="drop", resamples=19)
        assert {variable.name for variable in found._sample.variables} == variables


def test_a_bend_in_a_dose_that_only_the_treated_get():
    d = morning().assign(w=np.random.default_rng(1).normal(size=120))
    d["y"] = np.random.default_rng(2).normal(d["w"] + 2 * np.sin(12 * d["k"] * d["u"]), 0.5)
    found = lack_of_fit("y ~ w + k + k:u", d, resamples=199)
    assert (found.verdict, found.misfit) == ("rejected", ("k * u",))
    assert len(lack_of_fit(found.suggestion, d, resamples=19).params) > 4


def test_a_product_of_two_switches_is_not_saturated():
    d = morning().eval("a = 1 * (u > 0.5)")
    d["y"] = np.random.default_rng(1).normal(3 * d["a"] + d["a"] * d["k"])
    found = lack_of_fit("y ~ a:k", d, resamples=199)
    assert found.verdict == "rejected" and "+ a" in found.suggestion
    for terms, method in ("a * k", "calibrated"), ("a:k", "dee"):
        with pytest.raises(UntestableError, match="saturated"):
            lack_of_fit(f"y ~ {terms}", d, method=method)


def ages(n):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"age": rng.integers(18, 90, n), "site": rng.integers(1, 4, n)})
    d = d.assign(x=rng.normal(size=n), y=rng.normal(0.1 * d["age"]))
    d.loc[3, "age"] = d.loc[8, "site"] = -99
    return d.replace(-99, pd.NA), d.replace(-99, np.nan)


@pytest.mark.parametrize(
    ("n", "terms", "meant"),
    [
        (100, "age", "age"),
        (100, "age + I(age**2)", "age + I(age**2)"),
        (40, "age + site + x", "age + C(site) + x"),
        (300, "age + x", "C(age) + x"),
    ],
)
def test_integers_held_as_objects_are_numbers_if_a_factor_cannot_be_tested(n, terms, meant):
    objects, numbers = ages(n)
    found = lack_of_fit(f"y ~ {terms}", objects, missing="drop", robust=False, resamples=19)
    np.testing.assert_allclose(
        found.residuals, smf.ols(f"y ~ {meant}", numbers).fit().resid, atol=1e-6
    )
    said = [caution for caution in found.cautions if "read as numbers" in caution]
    assert [caution.split()[0] for caution in said] == ["'age'"] * ("C(age)" not in meant)


def test_a_curve_gets_integers_held_as_objects_as_one_column():
    curve = Nonlinear(lambda x, a, b: a * x[0] + b * x[1], [1, 1])
    found, expected = (
        lack_of_fit("y ~ age + x", d, model=curve, missing="drop", resamples=19) for d in ages(300)
    )
    pd.testing.assert_series_equal(found.params, expected.params)
