"""The stages of the calibration: what each one measures, and its targets.

A stage is a function of ``reps``, ``seed``, ``n_jobs`` and ``store``. It yields tables in the
columns of `rdream.simulate`, plus ``check``, which names what the rates are, and any targets
``least`` and ``most``. To add a stage, write such a function and put it in `STAGES`.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import advice_designs
import constant_designs
import eye_designs
import numpy as np
import pandas as pd
import survey_designs
import verdict_designs
from diagnostics import diagnostics, share, without_cautions
from model_designs import DESIGNS
from verdict_designs import LAYOUTS, MISSCALED, SKEWED, bad_replicate, replicated

import rdream
from rdream.compendium.our_designs import designs, rivals
from rdream.compendium.our_designs.random_designs import (
    CONFIRMATION,
    CONFIRMATION_SEED,
    DEVELOPMENT,
    GRID,
)
from rdream.compendium.paper import printed
from rdream.scenarios import H11, H12, H14, H21, H22, H31

Stage = Callable[..., Iterator[pd.DataFrame]]


def pooled(rates: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """One rate for all the cells of each group, which must have equal replications."""
    groups = rates.assign(mcse=rates["mcse"] ** 2).groupby(by, sort=False)
    found = groups[["reps", "mcse", "failures"]].sum()
    found["mcse"] = found["mcse"] ** 0.5 / groups.size()
    return found.assign(rejection_rate=groups["rejection_rate"].mean()).reset_index()


def verdict(y: Any, X: Any, rng: Any, leverage: Any = "screen") -> SimpleNamespace:
    """The default test's p-value, with a statistic of one if the verdict is "inconclusive"."""
    result = without_cautions(y, X, rng=rng, leverage=leverage)
    return SimpleNamespace(pvalue=result.pvalue, statistic=float(result.verdict == "inconclusive"))


def quiet(test: Callable[..., Any]) -> Callable[..., Any]:
    """The test without its cautions, which thousands of data sets would print by chance."""

    def run(y: Any, X: Any, rng: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=rdream.CautionWarning):
            return test(y, X, rng)

    return run


def verdicts(scenario: Any, **settings: Any) -> pd.DataFrame:
    """A row for each data set, which says whether it was rejected, inconclusive or passed.

    In the store its label is not "calibrated", which the notebooks use on some of the same cells.
    """
    runs = rdream.replicate(scenario, **{"methods": {"verdict": verdict}, **settings})
    runs["method"] = runs["method"].replace("verdict", "calibrated")
    rejected, inconclusive = runs["pvalue"] <= 0.05, runs["statistic"] == 1
    return runs.assign(
        rejected=rejected, inconclusive=inconclusive, passed=~rejected & ~inconclusive
    )


def real(scenario: rdream.Scenario, reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """Random designs on real covariates: our verdicts, and the rivals' rejections."""
    settings |= {**GRID, "reps": max(1, reps // 10)}
    cells = {"a": [0, 1], "rate": [0, 0.05]}
    methods = [rivals.panel, rivals.reset_hc3, designs.reset, "opg"]
    theirs = rdream.simulate(scenario, methods=methods, **cells, **settings)
    theirs = pooled(theirs, ["scenario", *cells, "method"]).assign(check="real covariates")
    yield theirs

    runs = verdicts(scenario, **cells, **settings)
    ours = share(runs, runs["rejected"], [*cells], check="real covariates")  # in the order of cells
    panel = theirs.set_index(["method", *cells])["rejection_rate"]["panel", 1, 0]
    least = [np.nan, np.nan, panel, 0.9 * ours["rejection_rate"][2]]
    yield ours.assign(least=least, most=[0.065, 0.065, np.nan, np.nan])
    unsure = share(runs, runs["inconclusive"], [*cells], check="inconclusive, real covariates")
    yield unsure.assign(most=[0.02, 0.05, np.nan, np.nan])

    for contamination in (verdict_designs.slipped_column, verdict_designs.coded_column):
        name = f"{scenario.name}, {contamination.__name__.replace('_', ' ')}"
        wrong = scenario.replace(name=name, contamination=contamination)
        runs = verdicts(wrong, rate=0.04, **settings)
        yield share(runs, runs["rejected"], ["a", "rate"], check="size, wrong column", most=0.11)
        yield share(runs, runs["inconclusive"], ["a", "rate"], check="inconclusive, wrong column")


def development(**settings: Any) -> Iterator[pd.DataFrame]:
    return real(DEVELOPMENT, **settings)


def confirmation(**settings: Any) -> Iterator[pd.DataFrame]:
    """These designs have their own, fixed seed."""
    return real(CONFIRMATION, **settings | {"seed": CONFIRMATION_SEED})


def misleading(**settings: Any) -> Iterator[pd.DataFrame]:
    """True models that the main reading alone would reject."""
    run = partial(rdream.simulate, MISSCALED, **settings)
    found = [
        run(n=200, p=4, slope=[0.25, 0.5, 1, 3], rate=0.1),
        run(n=200, p=1, slope=0.5, rate=0.05),
    ]
    found.append(run(n=2000, p=2, slope=[0.5, 2], rate=0.1))
    yield pd.concat(found).assign(check="size, mis-scaled covariate", most=0.075)
    skewed = rdream.simulate(SKEWED, n=[60, 200, 2000], p=2, **settings)
    yield skewed.assign(check="size, skewed and unequal errors", most=0.075)


def replicates(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """The share of passes when the first, a middle or the last design point misses."""
    trusting = {"trust": partial(verdict, leverage="trust")}
    for name, X in LAYOUTS.items():
        scenario = replicated(name)
        rows = [-1] if "factorial" in name else [0, len(X) // 2, -1]  # its corners are single runs
        methods = {"verdict": verdict} | (trusting if "dilution" in name else {})
        cells = {"row": rows, "miss": [5, 20, 100], "methods": methods}
        runs = verdicts(scenario, **cells, reps=max(1, reps // 10), **settings)
        yield share(runs, runs["passed"], ["row", "miss"], check="bad point passes", most=0.05)

        runs = verdicts(scenario, reps=max(1, reps // 2), **settings)
        yield share(runs, runs["inconclusive"], [], check="inconclusive on clean data", most=0.02)
        lone = scenario.replace(contamination=bad_replicate, rate=1 / len(X))
        runs = verdicts(lone, reps=max(1, reps // 4), **settings)
        yield share(runs, runs["passed"], [], check="one bad replicate passes", least=0.85)


def told_of_weights(y: Any, X: Any, rng: Any) -> SimpleNamespace:
    """The statistic is 0 for a pass, 1 for any other verdict, and 2 if that has the caution."""
    result = without_cautions(y, X, rng=rng)
    told = any("spread grows" in caution for caution in result.cautions)
    return SimpleNamespace(
        pvalue=result.pvalue, statistic=(result.verdict != "not rejected") + told
    )


def spread(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """Unweighted standards: a true line with proportional errors, and a bend with equal ones."""
    scenarios = list(map(verdict_designs.standards, verdict_designs.STANDARDS))
    settings |= {"methods": {"calibrated": told_of_weights}, "reps": max(1, reps // 4)}
    runs = rdream.replicate(scenarios, power=1, **settings)
    yield share(runs, runs["statistic"] > 0, ["n"], check="no pass, proportional errors")
    runs = runs[runs["statistic"] > 0]
    yield share(runs, runs["statistic"] == 2, ["n"], check="caution, proportional errors")
    runs = rdream.replicate(scenarios, power=0, a=0.4, **settings).query("statistic > 0")
    yield share(runs, runs["statistic"] == 2, ["n"], check="caution, equal errors", most=0.1)


def eye(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    for draw, least in eye_designs.WRONG.items():
        scenario = eye_designs.as_scenario(draw)
        runs = verdicts(scenario, reps=max(1, reps // 4), **settings)
        yield share(runs, ~runs["passed"], [], check="visible misfit", least=least)
    runs = verdicts(list(map(eye_designs.as_scenario, eye_designs.TRUE)), reps=reps, **settings)
    yield share(runs, runs["rejected"], [], check="size, look-alikes", most=0.075)
    yield share(runs, runs["inconclusive"], [], check="inconclusive, look-alikes")
    skewed = rdream.Scenario("skewed covariates", covariates=rdream.parts.skewed_covariates)
    runs = verdicts(skewed, n=[60, 200], p=[1, 4], reps=max(1, reps // 4), **settings)
    clean = {"check": "inconclusive on clean data", "most": 0.02}
    yield share(runs, runs["inconclusive"], ["n", "p"], **clean)


def models(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    for design in DESIGNS:
        run, ours = partial(rdream.simulate, design.scenario, **settings), quiet(design.ours)
        labels = {"check": design.kind, "unseen": design.unseen}
        yield run(methods={"calibrated": ours}, reps=reps).assign(**labels, least=0.03, most=0.075)
        yield run(methods={"rival": design.rival}, reps=max(1, reps // 4)).assign(**labels)
        both = {"calibrated": ours, "rival": design.rival}
        yield run(methods=both, a=1, reps=max(1, reps // 8)).assign(**labels)


def sizes(**settings: Any) -> Iterator[pd.DataFrame]:
    plain = {"check": "size", "least": 0.035, "most": 0.065}
    for number, null in enumerate(designs.PLAIN_NULLS):
        few = 2 if "binary" in null.name else 1  # a line always fits one binary covariate
        for n, p in ((60, few), (60, 12), (200, 6), (1000, few if number % 2 else 12)):
            yield rdream.simulate(null, n=n, p=p, **settings).assign(**plain)
    yield rdream.simulate(H14, n=[60, 200, 1000], **settings).assign(**plain)

    hard = {"check": "size, hard designs", "least": 0.0, "most": 0.075}
    papers = [H11, H21, H31.replace(rate=0.1)]
    yield rdream.simulate(papers, n=[60, 200], **settings).assign(**hard)
    for n, p in ((60, 2), (60, 12), (200, 6), (1000, 6)):
        yield rdream.simulate(designs.HARD_NULLS, n=n, p=p, **settings).assign(**hard)


def powers(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    named = rdream.simulate(designs.MISFITS, reps=max(1, reps // 2), **settings)
    least = [0.55 if "x4 x6" in name else 0.95 for name in named["scenario"]]
    yield named.assign(check="power, named misfits", least=least)

    found = []
    for amplitudes, fewer in (([0.2, 0.4], 4), ([0.6, 0.8, 1.0], 8)):
        run = partial(rdream.simulate, a=amplitudes, reps=max(1, reps // fewer), **settings)
        found.append(run([H11, H12], error=["lognormal", "normal"], n=[60, 100, 200]))
        found.append(run([H21, H22], p=[4, 2], n=[100, 200]).assign(error="normal"))
    theirs = printed.printed("rejection_rates").query("method != 'wq'")
    better = theirs.groupby(printed.CELL[:-1])["rejection_rate"].max()
    both = pd.concat(found).merge((better - 0.03).rename("least").reset_index())
    yield both.assign(check="power, cells of Tables 1 and 2")
    weak = both[both["a"] <= 0.4].assign(scenario="mean of the designs with a = 0.2 or 0.4")
    yield pooled(weak, ["scenario", "method"]).assign(check="power, weak designs", least=0.6)


def constant(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """Models without a constant. ``a`` is the one that the data need, in error scales."""
    run, lines = partial(rdream.simulate, **settings), constant_designs
    for n, a, least in (24, 3, 0.85), (100, 2, 0.95):
        rates = run([lines.LINE, *lines.SPOILED], n=n, a=[-a, a], reps=max(1, reps // 4))
        yield rates.assign(check="power, missing constant", least=least)
    small = lines.LINE.replace(name="centred line", covariates=rdream.parts.normal_covariates)
    yield run(small, n=100, a=0.7, reps=max(1, reps // 4)).assign(check="power, small constant")
    rates = run(lines.CURVES, n=100, a=[3, 30], reps=max(1, reps // 20))
    yield rates.assign(check="power, missing baseline")

    true = [lines.LINE, *lines.SKEWED, H11, H21, H31.replace(rate=0.1)]
    found = [run(true, n=30, reps=reps), run(true, n=200, reps=max(1, reps // 2))]
    found += [run(true, n=2000, reps=max(1, reps // 4))]
    found += [run(lines.CURVES, n=100, reps=max(1, reps // 2))]
    yield pd.concat(found).assign(check="size, no constant", most=0.075)
    yield from customary_weights(reps=max(1, reps // 4), **settings)


def customary_weights(**settings: Any) -> Iterator[pd.DataFrame]:
    """Wrong weights raise the size in any case, so their target is for naming the constant."""

    def run(scenario: rdream.Scenario, powers: list[int], **cells: Any) -> pd.DataFrame:
        test = partial(constant_designs.weighted, model=scenario.model)
        methods = {f"weights 1/x^{power}": partial(test, power=power) for power in powers}
        return rdream.replicate(scenario, methods=methods, **cells, **settings)

    for scenario in constant_designs.HILL, constant_designs.EVEN:
        runs = run(scenario, [1, 2], n=40)
        named, unsure = runs["statistic"] == 1, runs["statistic"] == -1
        yield share(runs, named, ["n"], check="constant named, wrong weights", most=0.075)
        yield share(runs, runs["pvalue"] <= 0.05, ["n"], check="size, wrong weights")
        yield share(runs, unsure, ["n"], check="inconclusive, wrong weights")

    runs = run(constant_designs.DILUTIONS, [2], a=[0, 4, 40])
    rejected = share(runs, runs["pvalue"] <= 0.05, ["n", "a"], check="blank, right weights")
    yield rejected.assign(most=[0.075, np.nan, np.nan])
    yield share(runs, runs["statistic"] == -1, ["n", "a"], check="inconclusive, right weights")


def weights(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """A tally must keep the power of the rows that it counts."""
    run, ways = partial(rdream.simulate, **settings), survey_designs
    surveys = ways.tests(ways.sampling_weights, ways.population_weights, ways.class_weights)
    rates = run([ways.CONTINUOUS, ways.DISCRETE], methods=surveys, reps=max(1, reps // 2))
    yield rates.assign(check="size, survey weights", most=0.075)
    designed = ways.oversampled_stratum, ways.design_weights, ways.class_and_sampling_weights
    tests = ways.tests(*designed)
    rates = run([ways.CONTINUOUS, ways.DISCRETE], methods=tests, reps=max(1, reps // 2))
    yield rates.assign(check="size, design weights", most=0.075)
    uneven = ways.tests(ways.inverse_probabilities)
    rates = run(ways.CONTINUOUS, methods=uneven, reps=max(1, reps // 2))
    yield rates.assign(check="size, very uneven weights")
    both = ways.tests(ways.tally, ways.one_row_each)
    rates = run(ways.DISCRETE, methods=both, a=0.6, reps=max(1, reps // 8))
    yield rates.assign(check="power, tally", least=[rates["rejection_rate"][1] - 0.03, np.nan])


def logarithms(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """Of the data sets that are rejected, the share whose first suggestion has the true form."""
    for scenario, form in advice_designs.FORMS:
        methods = {"calibrated": partial(advice_designs.first_suggestion, form=form)}
        grid = {"n": [25, 60, 200], "p": [1, 3], "reps": max(1, reps // 20)}
        runs = rdream.replicate(scenario, methods=methods, **grid, **settings)
        runs = runs[~(runs["pvalue"] > 0.05)]
        yield share(runs, runs["statistic"] == 1, ["p"], check="advice, true form", least=0.8)


# In the order in which they run, and in which their rows stand in calibration.csv.
STAGES: list[Stage] = [
    confirmation,
    development,
    misleading,
    replicates,
    spread,
    eye,
    diagnostics,
    logarithms,
    constant,
    weights,
    sizes,
    powers,
    models,
]
