"""Clusters, weights, means, GLMs, curves and fixed effects, against statsmodels and SciPy."""

import warnings

import model_designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from model_designs import DESIGNS
from scipy.optimize import curve_fit

import rdream
from rdream import lack_of_fit


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"a": rng.normal(size=240), "b": rng.normal(size=240)}, range(5, 245))
    d = d.assign(g=np.arange(240) // 8, w=rng.uniform(1, 9, 240), trials=rng.integers(1, 9, 240))
    return d.assign(
        y=rng.normal(d["a"] - d["b"], d["w"] ** -0.5),
        count=rng.poisson(d["w"] * np.exp(0.4 * d["a"])),
        event=(rng.logistic(d["a"]) > 0).astype(int),
        hits=rng.binomial(d["trials"], 1 / (1 + np.exp(d["a"]))),
    )


@pytest.mark.filterwarnings("ignore::rdream.CautionWarning")
@pytest.mark.parametrize("design", DESIGNS, ids=lambda d: d.scenario.name)
def test_level_and_power_in_a_short_run(design):
    options = {"methods": {"ours": design.ours}, "seed": 9}
    assert rdream.simulate(design.scenario, reps=24, **options)["rejection_rate"][0] <= 5 / 24
    rates = rdream.simulate(design.scenario, a=1, reps=8, **options)
    assert (rates["rejection_rate"][0] >= 3 / 8, rates["failures"][0]) == (True, 0)


def test_groups_by_every_route(data):
    fit = smf.ols("y ~ a + b", data).fit
    results = [
        lack_of_fit("y ~ a + b", data=data, groups="g"),
        lack_of_fit(data["y"], data[["a", "b"]], groups=[f"s{-g}" for g in data["g"]]),
        lack_of_fit(fit(cov_type="cluster", cov_kwds={"groups": data["g"]})),
        lack_of_fit(fit(), groups="g"),
        lack_of_fit("y ~ a + b", data=data.sample(frac=1, random_state=0), groups="g"),
    ]
    assert len({result.pvalue for result in results}) == 1
    assert results[0].statistic != pytest.approx(lack_of_fit(fit()).statistic, abs=1e-6)
    assert [r.statistic for r in results] == pytest.approx([results[0].statistic] * 5, abs=1e-6)
    assert "30 clusters" in results[0].summary()


def test_weights_by_every_route_and_in_any_unit(data):
    fit = smf.wls("y ~ a + b", data, weights=data["w"]).fit()
    named = lack_of_fit("y ~ a + b", data=data, weights="w")
    scaled = lack_of_fit(data["y"], data[["a", "b"]], weights=1e6 * data["w"])
    assert named.pvalue == lack_of_fit(fit).pvalue == scaled.pvalue
    mean = lack_of_fit(fit, robust=False)
    pd.testing.assert_series_equal(mean.params, fit.params)
    pd.testing.assert_series_equal(mean.residuals, fit.resid)


def test_rows_missing_from_a_fit_or_from_groups_are_counted(data):
    data.loc[7, "a"] = np.nan
    expected = lack_of_fit("y ~ a + b", data=data.dropna(), groups="g").pvalue
    assert lack_of_fit(smf.ols("y ~ a + b", data).fit(), groups="g").pvalue == expected
    data.loc[9, "g"] = np.nan
    with pytest.raises(rdream.UntestableError, match="Missing values in column 'groups'"):
        lack_of_fit("y ~ b", data=data, groups="g")
    assert lack_of_fit("y ~ a + b", data=data, groups="g", missing="drop").dropped == 2


GLMS = {
    "logit": lambda d: smf.logit("event ~ a + b", d).fit(disp=0),
    "probit": lambda d: smf.probit("event ~ a + b", d).fit(disp=0),
    "exposure": lambda d: smf.poisson("count ~ a", d, exposure=d["w"]).fit(disp=0),
    "both offsets": lambda d: smf.glm(
        "count ~ a", d, family=sm.families.Poisson(), exposure=d["w"], offset=d["b"] / 9
    ).fit(),
    "trials": lambda d: smf.glm(
        "hits + I(trials - hits) ~ a", d, family=sm.families.Binomial()
    ).fit(),
    "frequencies": lambda d: smf.glm(
        "event ~ a", d, family=sm.families.Binomial(), freq_weights=d["trials"]
    ).fit(),
    "gamma": lambda d: smf.glm(
        "w ~ a", d, family=sm.families.Gamma(sm.families.links.Log()), var_weights=d["trials"]
    ).fit(),
}


@pytest.mark.parametrize("name", GLMS)
@pytest.mark.filterwarnings("ignore:Each row was counted")  # the frequencies are no tally
def test_a_glm_is_the_one_that_was_fitted(data, name):
    fit = GLMS[name](data)
    result = lack_of_fit(fit)
    pd.testing.assert_series_equal(result.params, fit.params, atol=1e-5)
    assert "does not resist outliers" in result.summary()
    assert result.outliers.empty


def test_logit_and_the_binomial_glm_agree(data):
    glm = smf.glm("event ~ a + b", data, family=sm.families.Binomial()).fit()
    assert lack_of_fit(glm).pvalue == lack_of_fit(GLMS["logit"](data)).pvalue


@pytest.mark.parametrize("method", ["calibrated", "dee", "gwz"])
@pytest.mark.parametrize(
    ("f", "x", "truth", "p0"),
    [
        (model_designs.michaelis_menten, np.geomspace(0.1, 20, 12), [10, 2], [1, 1]),
        (
            model_designs.logistic4,
            np.r_[0, np.geomspace(0.01, 99, 11)],
            [2, 12, 1, 1.3],
            [0, 9, 3, 1],
        ),
        (model_designs.peak, np.linspace(-4, 6, 12), [10, 1, 1.5], [5, 0, 1]),
    ],
)
def test_curves_agree_with_curve_fit_and_resist_outliers(f, x, truth, p0, method):
    x = np.repeat(x, 4)
    y = np.random.default_rng(0).normal(f(x, *truth), 0.1)
    theirs = curve_fit(f, x, y, truth)[0]
    y[[9, 30]] += 0 if method == "gwz" else 50
    result = lack_of_fit(y, x, model=rdream.Nonlinear(f, p0), method=method)
    assert tuple(result.params.index) == f.__code__.co_varnames[1 : 1 + len(p0)]
    assert result.params.to_numpy() == pytest.approx(theirs, rel=0.03)


def test_a_single_index_that_repeats_a_scale_points_to_nonlinear():
    x = np.repeat(np.r_[0, np.geomspace(0.01, 99, 11)], 4)
    y = np.random.default_rng(0).normal(model_designs.logistic4(x, 2, 12, 1, 1.3), 0.1)
    advice = "repeats a scale.*rdream.Nonlinear"
    with pytest.raises(rdream.UntestableError, match=advice):
        link = rdream.SingleIndex(lambda u, t: model_designs.logistic4(u, *t), [0, 9, 3, 1])
        lack_of_fit(y, x, model=link)
    with pytest.warns(rdream.CautionWarning, match=advice):
        lack_of_fit(y, x, model=rdream.SingleIndex(lambda u, t: t[0] * u / (t[1] + u), [8, 1]))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    "terms", ["a + C(firm)", "a + C(firm) - 1", "a + kind", "a + u * v", "a + cr(firm, df=4)"]
)
def test_many_unused_and_empty_levels(terms):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"a": rng.normal(size=800), "firm": np.arange(800) % 200})
    d["kind"] = pd.Categorical(rng.choice(["p", "q"], 800), categories=["none", "p", "q", "z"])
    d["u"], d["v"] = rng.choice(list("ABC"), (2, 800))
    d["y"] = rng.normal(d["a"] + 0.5 * d["a"] ** 2)
    d = d.query("u != 'B' or v != 'C'")
    fit = smf.ols(f"y ~ {terms}", d).fit()
    for result in lack_of_fit(f"y ~ {terms}", data=d, robust=False), lack_of_fit(fit, robust=False):
        assert (result.pvalue, result.misfit) == (0.001, ("a",))
        np.testing.assert_allclose(result.residuals, fit.resid, atol=1e-8)
    assert ("Left out" in result.summary()) == ("C(firm)" not in terms)


def skewed_and_uneven(d):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    return lack_of_fit(x + np.exp(x / 2) * (rng.exponential(size=3000) - 1), x)


CAUTIONS = {
    "serial correlation": lambda d: lack_of_fit(
        smf.ols("y ~ a", d).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    ),
    "heavily tied": lambda d: lack_of_fit("I((y / 1.5).round()) ~ a + b", data=d),
    "robust=False or": lambda d: lack_of_fit("np.maximum(y, -1) ~ a + b", data=d),
    "skewed and their spread": skewed_and_uneven,
    "penalised": lambda d: lack_of_fit(smf.ols("y ~ a + b", d).fit_regularized(alpha=0.1)),
    "unpenalised": lambda d: lack_of_fit(smf.logit("event ~ a", d).fit_regularized(disp=0)),
    "XOR": lambda d: lack_of_fit("y ~ a + b + I(g^2)", data=d),
    "crosses x": lambda d: lack_of_fit(smf.ols("y ~ a + b + a**2", d).fit()),
    "only 8 clusters": lambda d: lack_of_fit("y ~ a + b", data=d, groups=d["g"] % 8),
    "as a factor": lambda d: lack_of_fit(
        smf.ols("y ~ a + day", d.assign(day=pd.to_datetime(d["trials"], unit="D"))).fit()
    ),
}


@pytest.mark.parametrize("text", CAUTIONS)
def test_cautions_warn_and_stand_in_the_summary(data, text):
    with pytest.warns(rdream.CautionWarning, match=text):
        result = CAUTIONS[text](data)
    assert text in " ".join(result.summary().split())


@pytest.mark.parametrize("terms", ["(a + b)**2", "a + b + I(a**2)", "a + b + np.exp(b**2 / 9)"])
def test_clean_data_gets_no_caution(data, terms):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for response in ("y", "y.round(1)", "I(y + 3 * np.sin(3 * a))"):
            assert lack_of_fit(f"{response} ~ {terms}", data=data).cautions == ()


class Estimator:
    fit = get_params = None


REFUSALS = {
    "Too few clusters": lambda d: lack_of_fit("y ~ a", data=d, groups=d["g"] % 5),
    "must be positive": lambda d: lack_of_fit("y ~ a", data=d, weights="b"),
    "must name a column": lambda d: lack_of_fit("y ~ a", data=d, groups="school"),
    "3 values for 240 rows": lambda d: lack_of_fit("y ~ a", data=d, weights=[1, 2, 3]),
    "misaligned": lambda d: lack_of_fit("y ~ a", data=d, groups=d["g"][::-1]),
    "crossed": lambda d: lack_of_fit("y ~ a", data=d, groups=d[["g", "trials"]]),
    "weights of its own": lambda d: lack_of_fit(
        smf.wls("y ~ a", d, weights=d["w"]).fit(), weights="w"
    ),
    "not support groups": lambda d: lack_of_fit("y ~ a", data=d, groups="g", method="opg"),
    "not support weights": lambda d: lack_of_fit("y ~ a", data=d, weights="w", method="dee"),
    "not support robust=False": lambda d: lack_of_fit("y ~ a", data=d, robust=False, method="wq"),
    "not support a GLM": lambda d: lack_of_fit(GLMS["logit"](d), method="gwz"),
    "robust=True": lambda d: lack_of_fit(GLMS["logit"](d), robust=True),
    "fixed effects with data= and groups=": lambda d: lack_of_fit(
        smf.mixedlm("I(y + np.sin(g)) ~ a", d, groups="g").fit()
    ),
    "GEE results": lambda d: lack_of_fit(smf.gee("y ~ a", "g", d).fit()),
    "QuantReg results": lambda d: lack_of_fit(smf.quantreg("y ~ a", d).fit()),
    "scikit-learn": lambda d: lack_of_fit(Estimator(), d[["a"]]),
    "the limits are": lambda d: lack_of_fit("y ~ C(y)", data={"y": np.arange(200_000)}),
    "does not take x": lambda d: rdream.Nonlinear(model_designs.peak, [1, 2]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_say_what_to_do(data, message):
    with pytest.raises(rdream.UntestableError, match=message):
        REFUSALS[message](data)


def test_a_two_way_table_of_many_levels_is_tested_for_additivity():
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(300), 20)
    u, v = rng.normal(size=15)[row], rng.normal(size=20)[column]
    data = {"row": row, "column": column, "y": rng.normal(u + v + u * v)}
    assert lack_of_fit("y ~ C(row) + C(column)", data=data).pvalue < 0.01
