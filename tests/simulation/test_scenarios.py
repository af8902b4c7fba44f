"""Scenarios make the data that they describe, and a faulty part is named."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rdream
from rdream import Scenario, ScenarioError, parts, scenarios


def draw(scenario, **parameters):
    data = rdream.replay(scenario, rep=0, seed=4, **parameters)
    return data.y, data.X


MEANS = {
    "H11": lambda u, v: u + 0.5 * np.exp(-1.5 * u),
    "H12": lambda u, v: u + 0.75 * u**3,
    "H13": lambda u, v: u + 3 * np.cos(0.8 * np.pi * u),
    "H14": lambda u, v: 2.5 * np.exp(0.5 * u) + 0.75 * u**3,
    "H21": lambda u, v: u + 0.75 * v**3,
    "H22": lambda u, v: u + 0.15 * (4 * v**3 + v**2),
    "H23": lambda u, v: u + 2 * np.exp(-v),
    "H31": lambda u, v: u + u**3,
}
CONTAMINATED = {
    "1": lambda u, mean: mean + 5,
    "2": lambda u, mean: 5.5 * np.cos(3 * np.pi * u),
    "3": lambda u, mean: 6 * np.exp(-abs(u)),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_papers_scenarios(name):
    noiseless = getattr(scenarios, name).replace(errors=lambda n: np.zeros(n), defaults={})
    y, X = draw(noiseless, n=60, p=4, a=0.5, rate=0.1)
    u, v = X.sum(axis=1) / 2, X[:, :2].sum(axis=1) / np.sqrt(2)
    mean = MEANS[name](u, v)
    changed = ~np.isclose(y, mean)
    assert changed.sum() == 6
    assert y[changed] == pytest.approx(CONTAMINATED[name[1]](u, mean)[changed])


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        (parts.normal_errors, stats.norm()),
        (parts.t_errors, stats.t(3)),
        (parts.cauchy_errors, stats.cauchy()),
        (parts.skewed_errors, stats.lognorm(1, -np.exp(0.5) / 2.1612, 1 / 2.1612)),
    ],
)
def test_error_laws(errors, law):
    y, X = draw(Scenario("law", errors=errors), n=4000, p=1)
    assert stats.kstest(y - X[:, 0], law.cdf).pvalue > 0.001


def test_other_parts():
    def made(**part):
        return draw(Scenario("part", **part), n=5000, p=3)

    assert np.corrcoef(made(covariates=parts.correlated_covariates)[1].T)[0] == pytest.approx(
        [1, 0.8, 0.64], abs=0.03
    )
    assert np.unique(made(covariates=parts.discrete_covariates)[1]).tolist() == [-1, 1]
    assert (made(contamination=parts.gross_values)[0] == 9999).sum() == 500
    assert len(np.unique(made(contamination=parts.clustered_duplicates)[1], axis=0)) == 4501
    y, X = made(contamination=parts.leverage_points)
    assert X[y == -10].mean() == pytest.approx(8, abs=0.1)
    y, X = made(errors=parts.unequal_errors)
    assert np.std((y - parts.index(X)) / np.exp(0.6 * parts.index(X))) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"covariates": lambda n: np.zeros(n)}, r"covariates part .* shape \(50,\)"),
        ({"mean": lambda X: X}, r"mean part .* shape \(50, 2\)"),
        ({"errors": lambda n: np.full(n, np.nan)}, "errors part .* NaN"),
        ({"contamination": lambda y: None}, "contamination part .* None"),
        ({"contamination": lambda y: 1 / 0}, "contamination part .* ZeroDivisionError"),
        ({"mean": lambda y: y}, "mean part .* reserved"),
        ({"mean": lambda X, slope: X}, "needs a value for 'slope'"),
    ],
)
def test_a_faulty_part_is_named(part, message):
    with pytest.raises(ScenarioError, match=message):
        rdream.simulate(Scenario("faulty", **part), n=50, p=2, methods="dee", reps=2)


def test_own_parameters_are_swept_and_misspelt_ones_refused():
    own = Scenario("own", mean=lambda X, bend=0: bend * X[:, 0] ** 3)
    rates = rdream.simulate(own, n=100, p=2, bend=[0, 3], methods="dee", reps=30)
    assert rates.set_index("bend")["rejection_rate"].round().to_dict() == {0: 0, 3: 1}
    with pytest.raises(ScenarioError, match="no parameter 'bent'"):
        rdream.simulate(own, n=100, p=2, bent=1)


def contaminated(part, **values):
    clean = rdream.Scenario("s", defaults={"n": 200, "p": 2})
    pair = clean, clean.replace(contamination=part, **values)
    return [scenario.sampler()(np.random.default_rng(0)) for scenario in pair]


@pytest.mark.parametrize(
    "name", ["swapped_responses", "stuck_value", "detection_limit", "regional_outliers"]
)
def test_contaminations_of_the_response(name):
    (y, X), (z, Z) = contaminated(getattr(rdream.parts, name))
    hit = y != z
    assert (hit.sum(), (X == Z).all()) == (20, True)
    assert {
        "swapped_responses": sorted(y) == sorted(z),
        "stuck_value": (z[hit] == 3).all(),
        "detection_limit": y[hit].max() < z.min() == z[hit].max(),
        "regional_outliers": X[hit, 0].min() >= np.quantile(X[:, 0], 0.8),
    }[name]
    assert (contaminated(getattr(rdream.parts, name), rate=0)[1][0] == y).all()


def test_misscaled_covariates():
    (y, X), (z, Z) = contaminated(rdream.parts.misscaled_covariates, column=1, factor=100)
    assert ((y == z).all(), np.isclose(Z / X, 100).sum(axis=0).tolist()) == (True, [0, 20])


def test_covariates_from_a_table(sample):
    table = pd.DataFrame(sample[1], columns=list("abc"))
    own = rdream.Scenario("mine", covariates=rdream.parts.resampled_covariates(table, False))
    assert sorted(rdream.replay(own, rep=0).X.tolist()) == sorted(sample[1].tolist())
    drawn = own.replace(covariates=rdream.parts.resampled_covariates(table))
    assert np.isin(rdream.replay(drawn, rep=0, n=500, p=1).X, table["a"]).all()
    with pytest.raises(rdream.ScenarioError, match="only 120 rows and 3 columns"):
        rdream.replay(drawn, rep=0, p=4)
    with pytest.raises(ValueError, match="'g' holds text"):
        rdream.parts.resampled_covariates(table.assign(g="u"))


@pytest.mark.parametrize("law", [stats.t(3), stats.laplace, getattr(stats, "Normal", stats.norm)()])
def test_a_scipy_distribution_is_an_error_law(law):
    scenario = rdream.Scenario("law", mean=lambda n: np.zeros(n), errors=law).replace(n=500, p=1)
    y = rdream.replay(scenario, rep=0).y
    assert (y == rdream.replay(scenario, rep=0).y).all()
    assert stats.kstest(y, law.cdf).pvalue > 0.001


def test_a_rate_for_a_contamination_without_rows_gets_a_hint():
    with pytest.raises(ScenarioError, match="no parameter 'rate'.*argument rows"):
        draw(Scenario("whole", contamination=lambda y: -y), rate=0.2)
