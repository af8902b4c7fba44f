"""Whole weights on a 0/1 response are counts in a tally, and weights anywhere else."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from rdream import lack_of_fit
from rdream._models.glm import Logistic

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def people(n=400, bend=0.0):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.integers(-3, 4, n), "b": rng.integers(0, 2, n)})
    d = d.assign(z=rng.normal(size=n), w=rng.integers(1, 21, n), site=rng.integers(0, 2, n))
    return d.assign(y=1 * (rng.random(n) < expit(d["x"] / 2 + bend * (d["x"] ** 2 - 4))))


def logit(formula, d, **weights):
    return smf.glm(formula, d, family=sm.families.Binomial(), **weights).fit()


TALLIES = {
    "of the cells that occur": lambda d: d.value_counts(["x", "b", "y"]),
    "with empty cells": lambda d: pd.crosstab([d["x"], d["b"]], d["y"]).stack(),
    "split by another variable": lambda d: pd.crosstab([d["x"], d["b"], d["site"]], d["y"]).stack(),
}


@pytest.mark.parametrize("name", TALLIES)
def test_a_tally_is_tested_as_its_people(name):
    d = people(bend=0.3)
    tally = TALLIES[name](d).reset_index(name="count")
    found = lack_of_fit(logit("y ~ x + b", tally, var_weights=tally["count"]))
    assert found.statistic == pytest.approx(lack_of_fit(logit("y ~ x + b", d)).statistic, abs=1e-3)
    assert (found.nobs, found.verdict) == (len(d), "rejected")
    assert "tally" in found.summary()


SURVEYS = {
    "small": lambda d: d["w"],
    "huge": lambda d: d["w"] * 5000,
    "equal": lambda d: 0 * d["w"] + 7,
    "by class": lambda d: 1 + 4 * d["y"],
    "some zero": lambda d: d["w"] - 1,
}


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + b"])
@pytest.mark.parametrize("name", SURVEYS)
def test_survey_weights_mean_the_same_whether_or_not_they_are_whole(name, formula):
    weights = SURVEYS[name](d := people())
    found = lack_of_fit(fit := logit(formula, d, var_weights=weights), resamples=99)
    expected = lack_of_fit(logit(formula, d, var_weights=weights / np.pi), resamples=99)
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-3)
    assert found.nobs == np.count_nonzero(weights)
    assert "were read as the counts" not in " ".join(found.summary().split())
    pd.testing.assert_series_equal(found.params, fit.params, atol=1e-5)


def test_class_weights_leave_the_evidence_against_a_logit_as_it_was():
    """They only shift its intercept, so it is true with them exactly when it is true without.

    The two statistics are not equal, because the shapes of misfit follow the weighted fit's index.
    """
    d = people(bend=0.1)
    found = lack_of_fit(logit("y ~ x + z", d, var_weights=1 + 19 * d["y"]))
    assert found.statistic == pytest.approx(lack_of_fit(logit("y ~ x + z", d)).statistic, rel=0.05)


def test_freq_weights_always_count_rows():
    d = people(60)
    assert lack_of_fit(logit("y ~ z", d, freq_weights=d["w"]), resamples=19).nobs == d["w"].sum()


def named(result):
    """The arguments to which the cautions send the user."""
    return [caution.split()[-1] for caution in result.cautions if caution.endswith("_weights.")]


def test_a_pass_on_rows_that_could_be_a_tally_names_freq_weights():
    tally = people(bend=0.1).value_counts(["x", "b", "site", "y"]).reset_index(name="count")
    found = lack_of_fit(logit("y ~ x", tally, var_weights=tally["count"]))
    assert (found.verdict, named(found)) == ("not rejected", ["freq_weights."])
    assert named(lack_of_fit(logit("y ~ x", tally, var_weights=tally["count"] / np.pi))) == []
    counted = lack_of_fit(logit("y ~ x", tally, freq_weights=10 * tally["count"]))
    assert (counted.verdict, named(counted)) == ("rejected", [])


@pytest.mark.parametrize("decimals", [2, 9])
def test_a_survey_is_doubted_only_if_its_rows_were_repeated(decimals):
    d = people().round(decimals)
    repeated = lack_of_fit(logit("y ~ x + z", d, freq_weights=d["w"]), resamples=99)
    assert (repeated.verdict, named(repeated)) == ("rejected", ["var_weights."])
    weighted = lack_of_fit(logit("y ~ x + z", d, var_weights=d["w"]), resamples=99)
    assert (weighted.verdict, named(weighted)) == ("not rejected", [])


@pytest.mark.parametrize("favour", [1, 5])
def test_only_what_favours_an_outcome_is_divided_out_of_the_weights(favour):
    """The working weights are those of statsmodels' fit with the design weights alone."""
    d = people()
    design = np.exp(-0.8 * d["x"] + d["b"])
    assert design[d["y"] == 0].mean() > 2 * design[d["y"] == 1].mean()
    plain = logit("y ~ x + b", d, var_weights=design)
    weights, model = (design * favour ** d["y"]).to_numpy(), plain.model
    found = Logistic(sm.families.Binomial())._working(model.endog, model.exog, weights, None)[2]
    np.testing.assert_allclose(found, design * plain.mu * (1 - plain.mu), rtol=1e-4)
