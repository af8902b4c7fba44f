"""The calibrated test's size and power against its targets. It fails if one is missed."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import rdream
from rdream.compendium import designs, printed, tables, write_whole
from rdream.scenarios import H11, H12, H14, H21, H22, H31

AMPLITUDES = [0.2, 0.4, 0.6, 0.8, 1.0]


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


def powers(**settings: Any) -> Iterator[pd.DataFrame]:
    named = rdream.simulate(designs.MISFITS, **settings)
    least = [0.55 if "x4 x6" in name else 0.95 for name in named["scenario"]]
    yield named.assign(check="power, named misfits", least=least, most=1.0)

    settings["a"] = AMPLITUDES
    first = rdream.simulate([H11, H12], error=["lognormal", "normal"], n=[60, 100, 200], **settings)
    second = rdream.simulate([H21, H22], p=[4, 2], n=[100, 200], **settings).assign(error="normal")
    theirs = printed.printed("rejection_rates").query("method != 'wq'")
    better = theirs.groupby(printed.CELL[:-1])["rejection_rate"].max()
    both = pd.concat([first, second]).merge((better - 0.03).rename("least").reset_index())
    yield both.assign(check="power, Tables 1 and 2", most=1.0)

    weak = both[both["a"] <= 0.4]
    mean = {"scenario": f"mean of {len(weak)} designs", "check": "power at a = 0.2 and 0.4"}
    mean |= {"rejection_rate": weak["rejection_rate"].mean(), "reps": weak["reps"].sum()}
    mean |= {"mcse": (weak["mcse"] ** 2).sum() ** 0.5 / len(weak), "least": 0.6, "most": 1.0}
    yield pd.DataFrame([mean | {"failures": weak["failures"].sum()}])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=2000, help="for sizes; powers get half")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default="figures")
    parser.add_argument("--store", default="build/store")
    options = parser.parse_args()
    settings = {"seed": options.seed, "n_jobs": options.jobs, "store": options.store}

    found = []
    for stage, reps in ((sizes, options.reps), (powers, max(1, options.reps // 2))):
        print(f"Measuring {stage.__name__} at {reps} replications", flush=True)
        found += stage(reps=reps, **settings)
    columns = ["check", *printed.CELL[:-1], "reps", "rejection_rate", "mcse", "failures"]
    table = pd.concat(found, ignore_index=True)[[*columns, "least", "most"]]
    table["met"] = table["rejection_rate"].between(table["least"] - 1e-9, table["most"] + 1e-9)
    write_whole(options.out / "calibration.csv", tables.to_csv(table))

    rates = {name: ("rejection_rate", name) for name in ("min", "mean", "max")}
    groups = table.groupby("check", sort=False)
    print(groups.agg(cells=("met", "size"), met=("met", "sum"), **rates).round(4).to_string())
    if not table["met"].all():
        sys.exit("Missed:\n" + table[~table["met"]].round(4).to_string(index=False))


if __name__ == "__main__":
    main()
