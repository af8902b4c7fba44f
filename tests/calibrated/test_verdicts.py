"""Remote rows, verdicts and the size of a misfit, on designed cases and textbook tables."""

import eye_designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import curve_fit

import rdream

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


@pytest.fixture
def textbook(root):
    folder = root.parent / "shared" / "data" / "textbook"
    if not folder.is_dir():
        pytest.skip("The textbook tables are not part of the project.")
    return lambda name: pd.read_csv(folder / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "formula", "rejected"),
    [
        ("Prestige", "prestige ~ income", True),
        ("Ornstein", "interlocks ~ assets", True),
        ("mammals", "brain ~ body", True),
        ("mammals", "np.log(brain) ~ np.log(body)", False),
        ("mcycle", "accel ~ bs(times, df=5)", True),
    ],
)
def test_textbook_curves(textbook, name, formula, rejected):
    result = rdream.lack_of_fit(formula, data=textbook(name))
    assert result.verdict == ("rejected" if rejected else "not rejected")
    if name == "mcycle":
        assert result.set_aside.empty
        assert result.residuals.abs().max() < 135


@pytest.mark.parametrize(
    ("name", "formula", "bad", "borderline"),
    [
        ("starsCYG", "log_light ~ log_Te", {11, 20, 30, 34}, {7}),
        ("hbk", "Y ~ X1 + X2 + X3", set(range(1, 11)), set()),
        ("wood", "y ~ x1 + x2 + x3 + x4 + x5", {4, 6, 8, 19}, set()),
    ],
)
def test_textbook_leverage_points(textbook, name, formula, bad, borderline):
    result = rdream.lack_of_fit(formula, data=textbook(name))
    assert set(result.set_aside + 1) - borderline == bad == set(result.outliers + 1) - borderline
    assert result.pvalue > 0.05


def test_wtloss_fits_with_about_curve_fits_parameters(textbook):
    def decay(x, b0, b1, half):
        return b0 + b1 * 2 ** (-x / half)

    data, start = textbook("wtloss"), [90, 95, 120]
    result = rdream.lack_of_fit("Weight ~ Days", data=data, model=rdream.Nonlinear(decay, start))
    assert result.verdict == "not rejected"
    theirs = curve_fit(decay, data["Days"], data["Weight"], start)[0]
    assert result.params[["b0", "b1", "half"]].to_numpy() == pytest.approx(theirs, rel=0.02)


@pytest.mark.parametrize("draw", [*eye_designs.WRONG, *eye_designs.TRUE])
def test_what_the_eye_sees(draw):
    rng = np.random.default_rng(0)
    verdicts = [rdream.lack_of_fit(*draw(rng), resamples=199).verdict for _ in range(25)]
    if draw in eye_designs.TRUE:
        assert verdicts.count("rejected") <= 4
    else:
        assert verdicts.count("not rejected") <= 25 * (1 - eye_designs.WRONG[draw])


def test_an_inconclusive_verdict_names_its_rows_and_trust_decides():
    y, x = eye_designs.slipped_skewed_covariate(np.random.default_rng(3))
    result, trusting = rdream.lack_of_fit(y, x), rdream.lack_of_fit(y, x, leverage="trust")
    assert (result.verdict, trusting.verdict) == ("inconclusive", "rejected")
    assert result.pvalue_all_rows == trusting.pvalue == trusting.pvalue_all_rows
    assert set(result.set_aside) <= set(range(6))
    assert trusting.set_aside.empty
    text = " ".join(result.summary().split())
    assert f"rows count: {', '.join(map(str, result.set_aside))}" in text
    assert 'leverage="trust"' in text


def test_a_spline_sets_no_clean_rows_aside():
    rng, aside = np.random.default_rng(0), 0
    for _ in range(15):
        x = rng.lognormal(0, 0.5, 150)
        data = {"x": x, "y": rng.normal(np.log(x), 0.3)}
        aside += len(rdream.lack_of_fit("y ~ bs(x, df=5)", data=data).set_aside)
    assert aside < 0.01 * 15 * 150


def test_a_remote_row_that_fits_is_no_outlier():
    engel = sm.datasets.engel.load_pandas().data
    result = rdream.lack_of_fit("foodexp ~ income", data=engel)
    assert (result.residuals[result.outliers].abs() > 100).all()


@pytest.mark.parametrize("size", [0, 0.2, 1])
@pytest.mark.parametrize("shape", [lambda X: X[:, 0] * X[:, 1], lambda X: np.cos(2 * X[:, 2])])
def test_misfit_size_is_near_the_truth(shape, size):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 3))
    y = 7 * (X.sum(axis=1) + size * shape(X) / shape(X).std() + rng.normal(size=4000))
    y[:100] = 9999
    assert rdream.lack_of_fit(y, X).misfit_size == pytest.approx(size, abs=0.05, rel=0.12)


def test_evidence_has_the_users_names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": rng.lognormal(size=300), "age": rng.normal(size=300)})
    data["site"] = rng.choice(list("ABC"), 300)
    data["y"] = rng.normal(np.log(data["dose"]) + data["age"] * (data["site"] == "B"))
    result = rdream.lack_of_fit("y ~ np.log(dose) + bs(age, df=4) + site", data=data)
    pairs = {"dose:age", "dose:site", "age:site"}
    assert set(result.evidence.index) == {"dose", "age", "fitted index", "all together"} | pairs
    assert (result.evidence.index[0], result.misfit) == ("age:site", ("age", "site"))
    assert result.evidence["pvalue"].is_monotonic_increasing
    assert result.evidence["share"].sum() == pytest.approx(1, abs=1e-4)
    assert result.evidence["pvalue"]["dose"] > 0.05
