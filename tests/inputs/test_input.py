"""Every route to the same data gives one answer, and bad input names its cause."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.collections import PathCollection

import rdream

every_method = pytest.mark.parametrize("method", ["calibrated", "opg", "dee", "wq", "gwz", "zheng"])


@pytest.fixture
def frame(sample):
    y, X = sample
    labels = [f"r{i}" for i in range(len(y))]
    return pd.DataFrame({"y": y, "a": X[:, 0], "b": np.exp(X[:, 1]), "g": list("uvw") * 40}, labels)


@every_method
def test_all_routes_agree(frame, method):
    X = pd.get_dummies(frame["g"], drop_first=True).assign(a=frame["a"], b=np.log(frame["b"]))
    y, array, formula = frame["y"], X.to_numpy(float), "y ~ C(g) + a + np.log(b)"
    routes = [
        (y, X),
        (y.tolist(), array.tolist()),
        (y.convert_dtypes(), X.convert_dtypes()),
        (y.to_frame(), np.column_stack([array, np.full(len(y), 3.0)])),
        (formula, frame),
        (formula, frame.convert_dtypes()),
        ("y ~ g + a + np.log(b)", frame.astype({"g": "category"})),
        (smf.ols(formula, frame).fit(),),
        (smf.rlm(formula, frame).fit(),),
        (sm.OLS(y.to_numpy(), sm.add_constant(array)).fit(),),
    ]
    expected = rdream.lack_of_fit(y.to_numpy(), array, method=method)
    for route in routes:
        result = rdream.lack_of_fit(*route, method=method)
        assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-6)
        np.testing.assert_allclose(result.residuals, expected.residuals, atol=1e-5)


def test_formulas_see_local_names_and_can_drop_the_intercept(frame):
    def halve(x):
        return x / 2

    ours = rdream.lack_of_fit("y ~ halve(a) + b - 1", data=frame, method="gwz")
    assert ours.params.to_numpy() == pytest.approx(
        smf.ols("y ~ halve(a) + b - 1", frame).fit().params
    )


@every_method
def test_missing_values_are_refused_or_counted(frame, method):
    frame.loc[["r3", "r9"], "a"] = np.nan
    frame["unused"] = np.nan
    for route in [("y ~ a + b", frame), (frame["y"], frame[["a", "b"]].convert_dtypes())]:
        with pytest.raises(ValueError, match=r"Missing values in column 'a' \(2 of 120.*r3"):
            rdream.lack_of_fit(*route, method=method)
        result = rdream.lack_of_fit(*route, method=method, missing="drop")
        assert (result.nobs, result.dropped) == (118, 2)
        assert "2 dropped" in result.summary()
    assert rdream.lack_of_fit(smf.ols("y ~ a + b", frame).fit(), method=method).dropped == 2


def line(f):
    return 1 + 2 * f["a"] - f["b"]


REFUSALS = {
    "Infinite values in column 'b'": lambda f: (
        f["y"],
        f[["a"]].assign(b=np.r_[np.inf, f["b"][1:]]),
    ),
    "Column 'g' holds text": lambda f: (f["y"], f[["a", "g"]]),
    "unequal lengths: 119 and 120": lambda f: (f["y"].to_numpy()[1:], f[["a"]]),
    "misaligned": lambda f: (f["y"][::-1], f[["a"]]),
    "Too few rows: 6": lambda f: (f["y"][:6], f[["a"]][:6]),
    "Too few rows: 0": lambda f: ([], []),
    "'c' is collinear with 'a', 'b'": lambda f: (f["y"], f[["a", "b"]].assign(c=f["a"] - f["b"])),
    "'y' is constant": lambda f: (f["y"] * 0, f[["a"]]),
    "'y' is binary": lambda f: (f["y"] > 1, f[["a"]]),
    "exact fit": lambda f: (line(f), f[["a", "b"]]),
    "exact fit to all or most": lambda f: (line(f) + 50 * (f.index == "r4"), f[["a", "b"]]),
    "saturated": lambda f: ("y ~ C(g)", f),
    "nothing to test": lambda f: (f["y"], np.ones(120)),
    "cannot be evaluated": lambda f: ("y ~ nowhere", f),
    "log": lambda f: ("y ~ np.log(a)", f),
    "must be one column": lambda f: (f[["a", "b"]], f["y"]),
    "the limits are": lambda f: (np.zeros(1_000_001), np.arange(1_000_001.0)),
    "Missing values in column 'y'": lambda f: (
        np.ma.masked_greater(f["y"].to_numpy(), 20),
        f[["a"]],
    ),
}


@every_method
@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_cause(frame, method, message):
    with pytest.raises(rdream.UntestableError, match=message):
        rdream.lack_of_fit(*REFUSALS[message](frame), method=method)


@every_method
@pytest.mark.parametrize("link", [lambda u, t: u * np.nan, lambda u, t: t[5], lambda u, t: 0 * u])
def test_a_failed_nonlinear_fit_says_so(sample, method, link):
    with pytest.raises(rdream.UntestableError, match="nonlinear fit failed"):
        rdream.lack_of_fit(*sample, method=method, model=rdream.SingleIndex(link, [1.0]))


@every_method
def test_awkward_but_valid_designs_work(sample, method):
    y, X = sample
    rare = np.arange(120) == 50
    for covariates in (X[:, 0], np.column_stack([X[:, 0], rare]), np.repeat(np.arange(4), 30)):
        result = rdream.lack_of_fit(y, covariates, method=method)
        assert 0 <= result.pvalue <= 1
        assert np.isfinite(result.directions).all()


def test_wang_qu_without_neighbours_says_why():
    X = np.random.default_rng(0).normal(size=(40, 12))
    with pytest.raises(rdream.UntestableError, match="No two rows lie within the bandwidth"):
        rdream.lack_of_fit(X[:, 0] ** 3, X, method="wq")


@pytest.mark.parametrize(
    "option",
    [
        {"method": "OPG"},
        {"missing": "omit"},
        {"resamples": 0},
        {"map_back": True},
        {"model": "linear"},
        {"leverage": "keep"},
        {"robust": "yes"},
        {"kernel": "uniform"},
        {"kernel": "cosine", "method": "opg"},
        {"bandwidth": 0, "method": "opg"},
    ],
)
def test_bad_options_are_named(sample, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        rdream.lack_of_fit(*sample, **option)


@every_method
def test_summary_and_plot_keep_names_as_text(frame, method):
    name = r"<b>$\oops{$"
    X = frame[["a", "b"]].rename(columns={"a": name})
    result = rdream.lack_of_fit(frame["y"].rename(name + "y"), X, method=method)
    assert name in str(result.summary())
    assert "<b>" not in result.summary().as_html()
    assert "&lt;b&gt;" in result._repr_html_()
    ax = result.plot()
    ax.figure.canvas.draw()
    assert sum(len(c.get_offsets()) for c in ax.collections if isinstance(c, PathCollection)) == 120
    if method not in ("gwz", "zheng"):
        assert {"r5", "r17"} <= set(result.outliers)
        assert "r17" in result.summary()
    pytest.importorskip("matplotlib.pyplot").close(ax.figure)
