"""A curve gets x whole and in the user's order, whatever rows a test then uses."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from rdream import Nonlinear, lack_of_fit
from rdream._inputs.checks import checked_sample

T, HEAT = np.linspace(1, 10, 100), np.random.default_rng(0).uniform(1, 4, 100)


def overwrites_x(t, a, k):
    t *= -k
    return a * np.exp(t)


CURVES = {
    "first row": lambda t, a, k: a * (1 - np.exp(-k * (t - t[0]))),
    "closure": lambda t, a, k: a * t / (k + HEAT),
    "odeint": lambda t, a, k: odeint(lambda u, _: -k * u, a, t).ravel(),
    "cumsum": lambda t, a, k: a * np.cumsum(np.exp(-k * t)),
    "overwrites x": overwrites_x,
}


def drawn(f, t=T):
    """A response, and SciPy's fit of it."""
    y = np.random.default_rng(1).normal(f(t.copy(), 5, 0.4), 0.1)
    return y, curve_fit(lambda _, *p: f(t.copy(), *p), t, y, [4, 0.5])[0]


@pytest.mark.parametrize("name", CURVES)
def test_the_published_fit_is_that_of_curve_fit(name):
    y, expected = drawn(CURVES[name])
    result = lack_of_fit(y, T, model=Nonlinear(CURVES[name], [4, 0.5]), method="gwz")
    assert result.params.to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", CURVES)
def test_the_default_test_keeps_a_true_curve(name):
    y, expected = drawn(CURVES[name])
    y[[3, 60]] += 40
    result = lack_of_fit(y, T, model=Nonlinear(CURVES[name], [4, 0.5]))
    assert result.params.to_numpy() == pytest.approx(expected, rel=0.05)
    assert result.verdict == "not rejected"


def test_equal_rows_are_no_copies_when_the_curve_tells_them_apart():
    t, y = T.copy(), drawn(CURVES["closure"])[0]
    t[1], y[1] = t[0], y[0]
    result = lack_of_fit(y, t, model=Nonlinear(CURVES["closure"], [4, 0.5]))
    assert result.copies == 0
    assert result.residuals == pytest.approx(y - CURVES["closure"](t, *result.params))


@pytest.mark.parametrize("name", CURVES)
def test_a_fit_to_some_rows_of_a_shuffled_part(name):
    f, rng = CURVES[name], np.random.default_rng(2)
    y, first, second = drawn(f)[0], rng.permutation(100)[:90], rng.permutation(90)[:80]
    sample = checked_sample(y, T[:, None], Nonlinear(f, [4, 0.5]), ["y", "t"], robust=False)
    rows, used, roots = first[second], np.arange(80) % 4 > 0, rng.uniform(1, 2, 80)
    fit = sample.take(first).take(second).fit_curve(used, roots)

    def picked(_, *params):
        return f(T.copy(), *params)[rows[used]]

    expected = curve_fit(picked, None, y[rows[used]], [4, 0.5], 1 / roots[used])[0]
    assert fit.params == pytest.approx(expected, rel=1e-4)
    assert fit.residuals == pytest.approx((y - f(T.copy(), *fit.params))[rows])


@pytest.mark.parametrize("name", CURVES)
def test_a_missing_response_leaves_x_whole(name):
    y = drawn(CURVES[name])[0]
    y[[0, 40]] = np.nan
    model = Nonlinear(CURVES[name], [4, 0.5])
    result = lack_of_fit(y, T, model=model, method="dee", missing="drop")
    expected = np.delete(y - CURVES[name](T.copy(), *result.params), [0, 40])
    assert result.residuals == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:f carries x")
@pytest.mark.parametrize("name", ["closure", "cumsum"])
def test_a_missing_x_is_omitted_only_where_it_would_spread(name):
    f, t = CURVES[name], np.where(np.arange(100) == 70, np.nan, T)
    y = drawn(f)[0]
    result = lack_of_fit(y, t, model=Nonlinear(f, [4, 0.5]), method="gwz", missing="drop")
    fitted = np.delete(f(t, *result.params), 70) if name == "closure" else None
    fitted = f(np.delete(t, 70), *result.params) if fitted is None else fitted
    assert result.residuals == pytest.approx(np.delete(y, 70) - fitted)


def solved(t, a, k):
    assert np.isfinite(t).all()  # or the solver would never return
    return solve_ivp(lambda _, u: -k * u, (0, t.max()), [a], dense_output=True).sol(t)[0]


WITH_HOLES = {  # each curve, and whether it needs the rows whose t is missing
    "solver": (solved, False),
    "solver and closure": (lambda t, a, k: solved(t, a, k) * HEAT, True),
    "closure by position": (lambda t, a, k: a * t / (k + HEAT[: len(t)]), True),
    "closure that p0 hides": (lambda t, a, k: a * t + (k - 0.5) * HEAT[: len(t)], True),
    "closure of a Series": (lambda t, a, k: a * t / (k + pd.Series(HEAT)), True),
    "median": (lambda t, a, k: a + k * np.abs(t - np.median(t)), False),
    "cumsum": (CURVES["cumsum"], False),
    "odeint": (CURVES["odeint"], False),
}


@pytest.mark.filterwarnings("ignore:f carries x")
@pytest.mark.parametrize("holes", [[0], [30, 99]])
@pytest.mark.parametrize("name", WITH_HOLES)
def test_a_curve_never_sees_a_missing_x_and_keeps_its_rows_in_step(name, holes):
    (f, needs_all), t, seen = WITH_HOLES[name], T.copy(), []
    y, t[holes] = drawn(f)[0], np.nan

    def watched(x, a, k):
        seen.append(x)
        return f(x, a, k + 0.5)

    result = lack_of_fit(y, t, model=Nonlinear(watched, [4, 0]), method="gwz", missing="drop")
    assert not any(np.isnan(np.asarray(x)).any() for x in seen)
    assert len(seen[-1]) == len(T) - len(holes) * (not needs_all)
    fitted = watched(T if needs_all else np.delete(T, holes), *result.params)
    fitted = np.delete(fitted, holes) if needs_all else fitted
    tolerance = 1e-3 if "solver" in name else 1e-9  # its steps depend on the last time
    assert result.residuals == pytest.approx(np.delete(y, holes) - fitted, abs=tolerance)


def test_a_closure_that_handles_missing_x_itself_gets_it():
    def f(t, a, k):
        return a * (t - np.nanmean(t)) / (k + HEAT)

    t = np.where(np.arange(100) == 70, np.nan, T)
    y = drawn(f)[0]
    result = lack_of_fit(y, t, model=Nonlinear(f, [4, 0.5]), missing="drop")
    assert result.residuals == pytest.approx(np.delete(y - f(t, *result.params), 70))


def test_equal_x_is_no_replicate_when_the_curve_reads_another_column():
    t = np.tile([1.0, 2.0], 50)
    y, expected = drawn(CURVES["closure"], t)
    result = lack_of_fit(y, t, model=Nonlinear(CURVES["closure"], [4, 0.5]), method="gwz")
    assert result.params.to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "pick", [lambda x: x, lambda x: (x[:, 0], x[:, 1]), lambda x: (x["t"], x.heat)]
)
def test_each_way_to_read_several_covariates(pick):
    def f(x, a, k):
        t, heat = pick(x)
        return a * t / (k + heat)

    y, expected = drawn(CURVES["closure"])
    X = pd.DataFrame({"t": T, "heat": HEAT})
    result = lack_of_fit(y, X, model=Nonlinear(f, [4, 0.5]), method="gwz")
    assert result.params.to_numpy() == pytest.approx(expected, rel=1e-4)


CARRYING = {
    "cumsum": (CURVES["cumsum"], True),
    "filter": (lambda t, a, k: lfilter([a], [1, -k], pd.Series(t).interpolate()), True),
    "pointwise": (overwrites_x, False),
    "centred": (lambda t, a, k: a * np.exp(-k * (t - t.mean())), False),
    "closure": (CURVES["closure"], False),
    "odeint": (CURVES["odeint"], False),
    "solver": (solved, False),
}


@pytest.mark.filterwarnings("ignore::rdream.CautionWarning")
@pytest.mark.parametrize("name", CARRYING)
def test_a_caution_counts_the_rows_that_a_carrying_curve_did_not_get(name):
    (f, carries), t = CARRYING[name], T.copy()
    y, t[[30, 31, 70]] = drawn(f)[0], np.nan
    y[50] = np.nan  # f still gets this row
    result = lack_of_fit(y, t, model=Nonlinear(f, [4, 0.5]), method="gwz", missing="drop")
    said = [caution for caution in result.cautions if "Fill x first" in caution]
    assert ["(3 in all)" in caution for caution in said] == [True] * carries
