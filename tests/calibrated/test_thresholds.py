"""The default test's yes-or-no rules, each tried on both sides of its threshold."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

import rdream
from rdream._calibrated import (
    centre,
    features,
    magnitude,
    procedure,
    readings,
    remote,
    replicates,
    scores,
    suspects,
)
from rdream._inputs.variables import Variable
from rdream._report import serial

pytestmark = pytest.mark.filterwarnings("ignore::rdream.CautionWarning")


def quick(*arguments, **options):
    return rdream.lack_of_fit(*arguments, resamples=99, **options)


def cautioned(result, text):
    return any(text in caution for caution in result.cautions)


def test_the_default_number_of_flips(sample):
    assert rdream.lack_of_fit(*sample).resamples == 999


@pytest.mark.parametrize(
    ("points", "p", "differing", "copies"),
    [(12, 1, 0, 12), (11, 1, 0, 0), (20, 4, 0, 20), (19, 4, 0, 0), (50, 1, 4, 46), (50, 1, 6, 0)],
)
def test_copies_need_many_design_points_and_few_true_replicates(points, p, differing, copies):
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.normal(size=(points, p)), (2, 1)), np.tile(rng.normal(size=points), 2)
    y[:differing] += 1
    assert quick(y, X).copies == copies


@pytest.mark.parametrize(
    ("values", "robust", "copies"), [(19, False, 0), (21, False, 40), (19, True, 40)]
)
def test_equal_rows_of_a_discrete_response_are_no_copies_for_the_mean(values, robust, copies):
    x = np.random.default_rng(0).normal(size=40)
    assert quick(np.tile(np.arange(40) % values, 2), np.tile(x, 2), robust=robust).copies == copies


@pytest.mark.parametrize(("dummies", "named"), [(3, True), (4, False)])
def test_no_row_is_remote_unless_five_spare_rows_are_left(dummies, named):
    rng = np.random.default_rng(0)
    d = {"x": np.r_[np.arange(10), 500, 600], "f": np.arange(12) % (dummies + 1)}
    result = quick("y ~ x + C(f)", data=d | {"y": rng.normal(size=12)})
    assert result._verdict.remote.any() == named


@pytest.mark.parametrize(("p", "found"), [(7, True), (8, False)])
def test_no_row_is_remote_unless_the_core_has_three_rows_more_than_variables(p, found):
    X = np.random.default_rng(0).normal(size=(12, p))
    X[0] += 1e4
    assert remote.remote_rows(X, 0).rows[0] == found


@pytest.mark.parametrize(("miss", "aside", "fits"), [(2, [], 1), (3, [], 3), (4.2, [0], 2)])
def test_a_row_near_the_edge_costs_more_fits_only_if_it_misses(miss, aside, fits, monkeypatch):
    rng, calls, fit_null = np.random.default_rng(0), [], procedure.fit_null
    x, errors = np.r_[4.5, rng.uniform(-1.7, 1.7, 199)], np.r_[miss, rng.normal(size=199)]
    given = quick(x + errors, x)._sample
    monkeypatch.setattr(procedure, "fit_null", lambda *a: calls.append(a) or fit_null(*a))
    run = procedure.calibrated_test(given, rng, 19)
    assert list(np.flatnonzero(~run.fit.used[run.stands_for])) == aside
    assert len(calls) == fits


def searched(numbers, *levels):
    rng = np.random.default_rng(0)
    variables = [Variable(f"x{j}", "", rng.normal(size=99)) for j in range(numbers)]
    variables += [Variable(f"f{k}", "", np.arange(99) % k, ("",) * k) for k in levels]
    return features.Features(variables, rng.normal(size=99), 0.1)


def test_factors_are_searched_up_to_twelve_levels_and_sixty_columns():
    assert [v.name for v in searched(1, 12, 13).variables[1:]] == ["f12"]
    assert [v.name for v in searched(45, 5, 10).variables[45:]] == ["f5", "f10"]
    assert [v.name for v in searched(46, 5, 10).variables[46:]] == ["f5"]


@pytest.mark.parametrize(("p", "joint"), [(1, False), (2, True), (20, True), (21, False)])
def test_all_products_are_sought_together_in_two_to_twenty_columns(p, joint):
    found = searched(p)
    kinds = {found.terms[j].kind for family in found.families(slice(9)) for j in family.terms}
    assert (features.JOINT in kinds) == joint


@pytest.mark.parametrize(
    ("n", "heaps", "tied"),
    [
        (500, [21], True),
        (500, [19], False),  # under 4% of the rows
        (500, [30, 10], True),
        (500, [30, 11], False),  # not three times the next
        (100, [21, 15], True),
        (100, [19, 15], False),  # under a fifth
        (30, [10], True),
        (30, [9], False),  # under ten rows
    ],
)
def test_a_heap_of_responses(n, heaps, tied):
    y = np.r_[np.repeat(-1 - np.arange(len(heaps)), heaps), np.arange(n - sum(heaps))]
    index = np.arange(n) * 0.618 % 1  # so that equal responses are seldom neighbours
    run = Stub(sample=Stub(y=y), fit=Stub(index=index, misses=lambda: np.zeros(n)))
    assert centre.heavily_tied(run) == tied
    run.fit.misses = lambda: 4.0 * (y < 0)  # a heap of outliers is a code
    assert not centre.heavily_tied(run)


@pytest.mark.parametrize(
    ("n", "pairs", "tied"), [(100, 21, True), (100, 19, False), (30, 10, True), (30, 9, False)]
)
def test_ties_between_neighbours(n, pairs, tied):
    y = np.r_[np.arange(2 * pairs) // 2, n + np.arange(n - 2 * pairs)]
    fit = Stub(index=np.arange(n), misses=lambda: np.zeros(n))
    assert centre.heavily_tied(Stub(sample=Stub(y=y), fit=fit)) == tied


def test_responses_are_not_tied_just_because_the_rows_come_sorted():
    fit = Stub(index=np.zeros(300), misses=lambda: np.zeros(300))
    assert not centre.heavily_tied(Stub(sample=Stub(y=np.arange(300) // 5), fit=fit))


def test_skewed_and_uneven_errors_are_judged_as_by_scipy(monkeypatch):
    rng, seen = np.random.default_rng(0), set()
    x, index, group = *rng.normal(size=(2, 200)), np.arange(200) % 2
    variables = [Variable("x", "x", x), Variable("f", "f", group, ("a", "b"))]
    run = Stub(features=features.Features(variables, index, 0.1))
    lines = [x, index, group, *(np.abs(stats.rankdata(v) - 100.5) for v in (x, index))]
    for count in range(60):
        spread = np.exp(0.2 * stats.zscore(lines[count % 5]))
        errors = spread * (rng.gamma(12, size=200) - 11.7) * rng.choice([-1, 1])
        monkeypatch.setattr(centre, "measure", lambda _, e=errors: Stub(errors=e, rows=slice(None)))
        low, middle, high = np.percentile(errors, [10, 50, 90])
        skewed = abs(np.log((high - middle) / (middle - low))) > 2 * np.sqrt(3.5 / 200)
        distances = stats.rankdata(np.abs(errors - middle))
        largest = max(abs(np.corrcoef(distances, stats.rankdata(v))[0, 1]) for v in lines)
        uneven = 5 * 2 * stats.norm.sf(largest * np.sqrt(200)) < 0.2
        assert centre.skewed_and_uneven(run) == (skewed and uneven)
        seen.add((skewed, uneven))
    assert len(seen) == 4


@pytest.mark.parametrize(("pvalue", "dissents"), [(0.009, True), (0.011, False)])
def test_replicates_overturn_a_pass_at_one_percent(pvalue, dissents, monkeypatch):
    monkeypatch.setattr(readings, "worst_replicates", lambda run: (pvalue, run.fit.used))
    x = np.arange(30.0)
    result = quick(x + np.sin(x**2), x)
    assert result.verdict == ("inconclusive" if dissents else "not rejected")


def test_a_reading_that_cannot_be_tested_does_not_confirm_a_rejection(monkeypatch):
    def refuse(*_, **options):
        raise rdream.UntestableError("too few rows")

    x = np.linspace(-1, 1, 40)
    run = quick(np.random.default_rng(0).normal(9 * x**2), x)._run
    monkeypatch.setattr(procedure.Run, "again", refuse)
    assert readings.Verdict(run).pvalue == 0.01
    monkeypatch.setattr(readings, "heavily_tied", lambda _: True)
    assert (readings.Verdict(run).dissent[:2]) == (readings.MEAN_PASSES, 1)
    monkeypatch.setattr(readings, "suspect_rows", lambda _: x > 0.9)
    assert (readings.Verdict(run).dissent[:2]) == (readings.WITHOUT_REMOTE, 1)


@pytest.mark.parametrize(("count", "few"), [(19, True), (20, False)])
def test_fewer_than_twenty_clusters_get_a_caution(sample, count, few):
    assert cautioned(quick(*sample, groups=np.arange(120) % count), "clusters") == few


@pytest.mark.parametrize(
    ("m", "square", "decides"), [(1, 10.3, False), (1, 11.8, True), (5, 13, False), (5, 15, True)]
)
def test_remote_rows_decide_the_fit_beyond_the_chi_square_point(m, square, decides):
    """The 0.1% point is 10.8 for one row, and 13.8 for as many rows as coefficients or more."""
    x, far = np.linspace(-1, 1, 100), 1e3 + np.arange(m)
    y = x + stats.zscore(x**2)  # rejected with or without the rows; the residuals' scale is one
    slope = 1 + np.sqrt(square / (x @ x))  # the fit follows rows as remote as these
    result = quick(50 * np.r_[y, far * slope], np.r_[x, far], robust=False)
    assert cautioned(result, "decide the fitted coefficients") == decides


@pytest.mark.parametrize(("n", "coefficient"), [(100, 0.25), (3000, 0.1)])
def test_serial_correlation_must_be_both_significant_and_large(n, coefficient, monkeypatch):
    rng, rows, seen = np.random.default_rng(0), np.arange(n), set()
    fit, sample = Stub(used=rows >= 0, index=rows), Stub(y=rows, groups=None)
    verdict = Stub(pvalue=0.05, run=Stub(fit=fit, sample=sample, stands_for=rows))
    for _ in range(30):
        e = lfilter([1], [1, -coefficient], rng.standard_t(5, n))
        monkeypatch.setattr(serial, "measure", lambda _, e=e: Stub(standard=e, rows=slice(None)))
        squares = []
        for gaps in np.abs(e[1:] - e[:-1]), np.abs(e[2:] - e[:-2]):
            scale = np.sort(gaps)[int(0.65 * len(gaps))] / stats.halfnorm.ppf(0.65)
            squares.append(np.mean(np.minimum(gaps, 2.5 * scale) ** 2))
        ratio = squares[1] / squares[0]
        assert serial.autocorrelation(e) == pytest.approx((ratio - 1, n - 1))
        expected = ratio > 1.1 and np.log(ratio) * np.sqrt(n - 1) > 2.3
        assert any(serial.serial_caution(verdict)) == expected
        assert not any(serial.serial_caution(Stub(pvalue=0.06, run=verdict.run)))
        seen.add(expected)
    assert seen == {True, False}


@pytest.mark.parametrize(("bend", "measured"), [(7e3, True), (1.5e4, False)])
def test_a_misfit_is_measured_up_to_ten_thousand_error_scales(bend, measured):
    x = np.linspace(-1, 1, 200)
    result = quick(np.random.default_rng(0).normal(bend * stats.zscore(x**2)), x)
    assert np.isfinite(result.misfit_size) == measured


@pytest.mark.parametrize(("n", "measured"), [(20_000, 20_000), (20_002, 10_001)])
def test_a_large_table_is_thinned_before_its_misfit_is_measured(n, measured):
    x = np.linspace(-1, 1, n)
    run = rdream.lack_of_fit(np.random.default_rng(0).normal(x), x, resamples=19)._run
    assert len(magnitude.measure(run).errors) == measured


@pytest.mark.parametrize(("slope", "names"), [(0.28, ("x1", "x2")), (0.4, ("x1", "x2", "x3"))])
def test_a_direction_names_the_variables_with_a_third_of_the_largest_weight(slope, names):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3))
    index = X @ [1, 1, slope]
    assert quick(rng.normal(30 * index + np.sin(3 * index), 0.3), X).misfit == names


@pytest.mark.parametrize("sign", [1, -1])
def test_the_direction_of_an_interaction_follows_its_sign(sign):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    result = quick(rng.normal(9 * X[:, 3] + sign * X[:, 0] * X[:, 1]), X)
    assert result.misfit_kind == features.PAIR
    assert abs(result.directions[:, 0] @ [1, sign, 0, 0]) == pytest.approx(2**0.5, abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bend_across_the_index_is_found_along_its_own_direction(sign):
    rng = np.random.default_rng(0)
    X, across = rng.normal(size=(300, 5)), np.array([1, -1, 1, -1, 0]) / 2
    result = quick(rng.normal(9 * X[:, 4] + sign * (X @ across) ** 2), X)
    assert (result.misfit_kind, result.misfit) == (features.JOINT, ("x1", "x2", "x3", "x4"))
    assert abs(result.directions[:, 0] @ across) > 0.95


def test_equal_rows_are_no_copies_in_a_glm_or_in_different_clusters():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y, x = np.tile(rng.poisson(np.exp(6 + x)), 2), np.tile(x, 2)
    assert quick(y, x, robust=False).copies == 40
    assert quick(sm.GLM(y, sm.add_constant(x), sm.families.Poisson()).fit()).copies == 0
    assert quick(y, x, groups=np.arange(80) // 2).copies == 0


@pytest.mark.parametrize(("trials", "weighted"), [(1, False), (3, True)])
def test_a_binary_response_gets_no_estimated_variance(trials, weighted, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    hits = rng.binomial(trials, stats.logistic.cdf(x))
    fit = sm.GLM(np.c_[hits, trials - hits], sm.add_constant(x), sm.families.Binomial()).fit()
    before = quick(fit).statistic
    monkeypatch.setattr(scores, "relative_deviation", lambda lines, _: np.exp(lines[0]))
    assert (quick(fit).statistic != before) == weighted


@pytest.mark.parametrize(
    ("near", "far", "hidden"), [(0, 8, 0), (1, 7, 3), (4, 4, 8), (10, 10, 5), (20, 10, 0)]
)
def test_three_more_rows_are_doubted_for_each_near_the_edge(near, far, hidden, monkeypatch):
    """But no more than are remote, and no more than make a quarter of all."""
    radii = np.r_[[2.1] * far, [1.9] * near, np.linspace(0.9, 0, 100 - near - far)]
    monkeypatch.setattr(suspects, "_borne_out", lambda _: False)
    found = suspects.suspect_rows(Stub(remote=remote.Remote(radii > 1, radii)))
    assert list(np.flatnonzero(found)) == list(range(far + near + hidden))


@pytest.mark.parametrize(("miss", "counts"), [(2, False), (3, True)])
def test_replicates_that_miss_by_little_are_left_to_the_main_test(miss, counts):
    x = np.repeat(np.arange(10.0), 10)
    errors = stats.zscore(np.sin(np.arange(100) ** 2).reshape(10, 10), axis=1).ravel()
    pvalue = replicates.worst_replicates(quick(x + errors + miss * (x == 4), x)._run)[0]
    assert (pvalue < 0.01) == counts


def test_the_three_design_points_that_miss_most_clearly_are_tried():
    """A gross replicate counts for little, and a point that pulls the fit for more."""
    t = np.array([[99, 0], [3, 3], [2.5, 2.5], [2, 2], [1, 1]]).ravel()
    basis = np.sqrt([[0, 0, 0, 0, 0, 0, 0, 0, 0.45, 0.45]])
    fit = Stub(standard=t, basis=basis, used=np.ones(10, dtype=bool))
    assert list(replicates._candidates(fit, np.arange(10) // 2, np.full(5, 2))) == [4, 1, 2]


def test_clean_data_that_pass_are_read_only_once(monkeypatch):
    search, calls, x = procedure._search, [], np.arange(30.0)
    monkeypatch.setattr(procedure, "_search", lambda *a: calls.append(a) or search(*a))
    assert (quick(x + np.sin(x**2), x).verdict, len(calls)) == ("not rejected", 1)


def test_a_test_of_the_mean_has_one_reading(monkeypatch):
    monkeypatch.setattr(readings, "worst_replicates", lambda run: (0.001, run.fit.used))
    x = np.arange(30.0)
    assert quick(x + np.sin(x**2), x, robust=False).verdict == "not rejected"


def test_a_bend_in_the_only_variable_is_named_for_it():
    x = np.linspace(-1, 1, 60)
    for y in x + np.sin(np.arange(60) ** 2), x + 9 * x**3 + np.sin(np.arange(60) ** 2):
        assert quick(y, x).misfit_kind == features.SINGLE


def test_factors_that_multiply_are_named_as_an_interaction():
    a, b = np.divmod(np.arange(150) % 16, 4)
    d = {"a": a, "b": b, "y": np.random.default_rng(0).normal(a * b)}
    result = quick("y ~ C(a) + C(b)", data=d)
    assert (result.misfit_kind, result.misfit) == (features.PAIR, ("a", "b"))


def test_a_variable_that_the_evidence_clears_is_not_blamed():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 2))
    index = X @ [1, 0.3]
    result = quick(rng.normal(300 * index + np.sin(9 * index), 0.3), X)
    assert result.evidence["pvalue"]["x1"] > 0.05
    assert (result.verdict, result.misfit_kind) == ("rejected", features.INDEX)
