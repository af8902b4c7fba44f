"""The calibrated test's size and power against its targets. It fails if one is missed."""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import eye_designs
import pandas as pd
from model_designs import DESIGNS

import rdream
from rdream.compendium import write_whole
from rdream.compendium.our_designs import designs, rivals
from rdream.compendium.our_designs.random_designs import (
    CONFIRMATION,
    CONFIRMATION_SEED,
    DEVELOPMENT,
    GRID,
)
from rdream.compendium.outputs import tables
from rdream.compendium.paper import printed
from rdream.scenarios import H11, H12, H14, H21, H22, H31

TABLE_CELLS = "power, cells of Tables 1 and 2"  # these are listed, and may give way


def pooled(rates: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """One rate for all the cells of each group, which must have equal replications."""
    groups = rates.assign(mcse=rates["mcse"] ** 2).groupby(by, sort=False)
    found = groups[["reps", "mcse", "failures"]].sum()
    found["mcse"] = found["mcse"] ** 0.5 / groups.size()
    return found.assign(rejection_rate=groups["rejection_rate"].mean()).reset_index()


def doubted(y: Any, X: Any, rng: Any) -> float:
    """Zero, which counts as a rejection, if the verdict is "rejected" or "inconclusive"."""
    return float(rdream.lack_of_fit(y, X, rng=rng).verdict == "not rejected")


def inconclusive(y: Any, X: Any, rng: Any) -> float:
    return float(rdream.lack_of_fit(y, X, rng=rng).verdict != "inconclusive")


def real(reps: int, seed: int, **settings: Any) -> Iterator[pd.DataFrame]:
    """Random designs on real covariates. The confirmation run has its own, fixed seed."""
    methods = ["calibrated", rivals.panel, rivals.reset_hc3, designs.reset, "opg"]
    settings |= {**GRID, "reps": max(1, reps // 10)}
    for scenario, own_seed in ((DEVELOPMENT, seed), (CONFIRMATION, CONFIRMATION_SEED)):
        run = partial(rdream.simulate, scenario, seed=own_seed, **settings)
        rates = pooled(
            run(a=[0, 1], rate=[0, 0.05], methods=methods), ["scenario", "a", "rate", "method"]
        )
        power = rates.set_index(["method", "a", "rate"])["rejection_rate"]
        ours, size = rates["method"] == "calibrated", rates["a"] == 0
        least = rates["rate"].map({0: power["panel", 1, 0], 0.05: 0.9 * power["calibrated", 1, 0]})
        rates["least"] = least.where(ours & ~size)
        rates.loc[ours & size, "most"] = 0.065
        yield rates.assign(check="real covariates")
        rates = pooled(run(methods=inconclusive), ["scenario", "a", "method"])
        yield rates.assign(check="inconclusive on clean data", most=0.03)


def eye(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    for draw, least in eye_designs.WRONG.items():
        scenario = eye_designs.as_scenario(draw)
        rates = rdream.simulate(scenario, methods=doubted, reps=max(1, reps // 4), **settings)
        yield rates.assign(check="visible misfit", least=least)
    true = list(map(eye_designs.as_scenario, eye_designs.TRUE))
    yield rdream.simulate(true, reps=reps, **settings).assign(check="size, look-alikes", most=0.075)
    settings |= {"n": [60, 200], "p": [1, 4], "reps": max(1, reps // 4), "methods": inconclusive}
    skewed = rdream.Scenario("skewed covariates", covariates=rdream.parts.skewed_covariates)
    yield rdream.simulate(skewed, **settings).assign(check="inconclusive on clean data", most=0.03)


def models(reps: int, **settings: Any) -> Iterator[pd.DataFrame]:
    for design in DESIGNS:
        run = partial(rdream.simulate, design.scenario, **settings)
        labels = {"check": design.kind, "unseen": design.unseen}
        yield run(methods={"calibrated": design.ours}, reps=reps).assign(
            **labels, least=0.03, most=0.075
        )
        yield run(methods={"rival": design.rival}, reps=max(1, reps // 4)).assign(**labels)
        both = {"calibrated": design.ours, "rival": design.rival}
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
    for amplitudes, share in (([0.2, 0.4], 4), ([0.6, 0.8, 1.0], 8)):
        run = partial(rdream.simulate, a=amplitudes, reps=max(1, reps // share), **settings)
        found.append(run([H11, H12], error=["lognormal", "normal"], n=[60, 100, 200]))
        found.append(run([H21, H22], p=[4, 2], n=[100, 200]).assign(error="normal"))
    theirs = printed.printed("rejection_rates").query("method != 'wq'")
    better = theirs.groupby(printed.CELL[:-1])["rejection_rate"].max()
    both = pd.concat(found).merge((better - 0.03).rename("least").reset_index())
    yield both.assign(check=TABLE_CELLS)
    weak = both[both["a"] <= 0.4].assign(scenario="mean of the designs with a = 0.2 or 0.4")
    yield pooled(weak, ["scenario", "method"]).assign(check="power, weak designs", least=0.6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=2000, help="for a size; a power gets fewer")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default="figures")
    parser.add_argument("--store", default="build/store")
    options = parser.parse_args()
    settings = {"seed": options.seed, "n_jobs": options.jobs, "store": options.store}

    found = []
    for stage in (real, eye, models, sizes, powers):
        print(f"Measuring: {stage.__name__}", flush=True)
        found += stage(reps=options.reps, **settings)
    columns = ["check", *printed.CELL[:-1], "rate", "unseen", "method", "reps", "rejection_rate"]
    table = pd.concat(found, ignore_index=True)[[*columns, "mcse", "failures", "least", "most"]]
    rate = table["rejection_rate"]
    table["met"] = ~((rate < table["least"] - 1e-9) | (rate > table["most"] + 1e-9))
    write_whole(options.out / "calibration.csv", tables.to_csv(table))

    rates = {name: ("rejection_rate", name) for name in ("min", "mean", "max")}
    groups = table.dropna(how="all", subset=["least", "most"]).groupby("check", sort=False)
    print(groups.agg(cells=("met", "size"), met=("met", "sum"), **rates).round(4).to_string())
    missed = table[~table["met"]].dropna(axis=1, how="all").round(4)
    if len(missed):
        print("Missed:\n" + missed.to_string(index=False))
        sys.exit(int((missed["check"] != TABLE_CELLS).any()))


if __name__ == "__main__":
    main()
