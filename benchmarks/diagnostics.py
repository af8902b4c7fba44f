"""What a result says beyond its verdict, against its targets: magnitude, caution and advice."""

import warnings
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

import rdream
from rdream._base import Array
from rdream.compendium.our_designs.random_designs import DEVELOPMENT, TUNED_SHAPES

CURVES = [TUNED_SHAPES[name] for name in ("square", "logarithm", "hinge", "step", "wave")]
WILD = 10  # times the true magnitude
ROUNDS = 3
BURN_IN = 100  # steps, after which a series has forgotten its start


def misfit(rng: Generator, X: Array, a: float = 0.0) -> Array:
    """A linear mean, plus one curve or one product whose root mean square is `a`."""
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    design, shapes = np.c_[np.ones(len(Z)), Z], CURVES + [TUNED_SHAPES["product"]] * 3
    while True:
        x, w = Z.T[np.resize(rng.permutation(Z.shape[1]), 2)]
        bend = shapes[rng.integers(len(shapes))](x, w, x, rng.uniform(0.2, 0.8))
        bend = bend - design @ np.linalg.lstsq(design, bend)[0]
        if bend.std() > 1e-6:
            return np.asarray(Z @ rng.normal(size=Z.shape[1]) + a * bend / bend.std())


def time(rng: Generator, n: int, p: int) -> Array:
    """The first covariate is sorted, as a date would be."""
    return np.c_[np.sort(rng.uniform(size=n)), rng.normal(size=(n, p - 1))]


def serial_errors(rng: Generator, n: int, rho: float = 0.0) -> Array:
    return np.asarray(lfilter([1], [1, -rho], rng.normal(size=n + BURN_IN))[BURN_IN:])


def without_cautions(*arguments: Any, **options: Any) -> rdream.LackOfFitResult:
    with warnings.catch_warnings(action="ignore", category=rdream.CautionWarning):
        return rdream.lack_of_fit(*arguments, **options)


def magnitude(y: Array, X: Array, rng: Generator) -> SimpleNamespace:
    result = without_cautions(y, X, rng=rng)
    return SimpleNamespace(pvalue=result.pvalue, statistic=result.misfit_size)


def caution(y: Array, X: Array, rng: Generator) -> SimpleNamespace:
    result = without_cautions(y, X, rng=rng)
    found = any("serial correlation" in text for text in result.cautions)
    return SimpleNamespace(pvalue=result.pvalue, statistic=float(found))


def advice(y: Array, X: Array, rng: Generator) -> SimpleNamespace:
    """Follow the suggestions. The statistic is 1 for a pass, and -1 for a repeat or a refusal."""
    data = pd.DataFrame(X).add_prefix("x")
    formulas, data["y"] = ["y ~ " + " + ".join(data)], y
    first = result = without_cautions(formulas[0], data=data, rng=rng)
    while result.suggestion and len(formulas) <= ROUNDS:
        if result.suggestion in formulas:
            return SimpleNamespace(pvalue=first.pvalue, statistic=-1.0)
        formulas.append(result.suggestion)
        try:
            result = without_cautions(formulas[-1], data=data, rng=rng)
        except rdream.UntestableError:
            return SimpleNamespace(pvalue=first.pvalue, statistic=-1.0)
    return SimpleNamespace(pvalue=first.pvalue, statistic=float(result.verdict == "not rejected"))


def share(runs: pd.DataFrame, met: pd.Series, by: list[str], **labels: Any) -> pd.DataFrame:
    """How often `met` holds in each group of runs, in the columns of `rdream.simulate`."""
    groups = runs.assign(met=met, failed=runs["failure"] != "").groupby(["scenario", "method", *by])
    found = groups.agg(
        reps=("met", "size"), rejection_rate=("met", "mean"), failures=("failed", "sum")
    )
    rate = found["rejection_rate"]
    found["mcse"] = np.sqrt(rate * (1 - rate) / found["reps"])
    return found.reset_index().assign(**{"least": np.nan, "most": np.nan, **labels})


def diagnostics(reps: int, seed: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """The targets for a caution's power and for advice concern the data sets that are rejected."""
    run = partial(rdream.replicate, seed=seed, **settings)

    normal = rdream.Scenario("one curve or product", misfit)
    grid = {"n": [10, 15, 30, 100], "p": [1, 2], "a": [1, 3]}
    runs = run(normal, methods=magnitude, reps=max(1, reps // 20), **grid)
    ratio = runs["statistic"] / runs["a"]
    yield share(runs, ratio.between(0.5, 2), ["n", "a"], check="magnitude, within 2", least=0.5)
    yield share(runs, ratio > WILD, [], check="magnitude, wild", most=0.002)

    series = rdream.Scenario("trend with AR(1) errors", misfit, time, serial_errors)
    runs = run(series, methods=caution, n=150, p=1, rho=[0.5, 0.8], reps=max(1, reps // 8))
    runs = runs[~(runs["pvalue"] > 0.05)]
    runs = runs.assign(scenario=runs["scenario"] + ", coefficient " + runs["rho"].astype(str))
    yield share(runs, runs["statistic"] == 1, [], check="serial caution, due", least=0.9)
    ordered = rdream.Scenario("sorted rows", misfit, time)
    grid = {"n": [30, 150], "p": 1, "a": [0, 0.5, 5]}
    runs = run(ordered, methods=caution, reps=max(1, reps // 16), **grid)
    yield share(runs, runs["statistic"] == 1, ["a"], check="serial caution, false", most=0.07)

    real = rdream.Scenario("real covariates", misfit, DEVELOPMENT.covariates, DEVELOPMENT.errors)
    grid = {"n": [60, 200], "p": [1, 2, 4], "a": [0.5, 1.5]}
    runs = run(real, methods=advice, reps=max(1, reps // 40), **grid)
    runs = runs[~(runs["pvalue"] > 0.05)]
    yield share(runs, runs["statistic"] == 1, ["a"], check="advice, passes", least=0.9)
    yield share(runs, runs["statistic"] < 0, [], check="advice, repeated or refused", most=0.0)
