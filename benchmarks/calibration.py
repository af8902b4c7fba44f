"""Measure the default test's size and power, stage by stage, and judge them by their targets.

It fails if a target is missed, unless that is a known shortfall and no worse than recorded.
"""

import argparse
import io
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from shortfalls import SHORTFALLS
from stages import STAGES

from rdream.compendium import write_whole
from rdream.compendium.outputs import tables

FULL_REPS = 2000  # for a size, whose standard error is then 0.005; the targets allow for no more
ROUNDING = 1e-9  # a rate that equals its target meets it
FIRST = ["stage", "check", "scenario"]  # then the labels that the stages give their cells
LAST = ["method", "reps", "rejection_rate", "mcse", "failures", "least", "most", "met", "full_run"]


def within(rate: Any, least: Any, most: Any) -> Any:
    """For numbers or columns. A bound of NaN is no bound."""
    return ((rate < least - ROUNDING) | (rate > most + ROUNDING)) == 0


def arranged(table: pd.DataFrame) -> pd.DataFrame:
    labels = table.columns.drop([*FIRST, *LAST, "nonconverged"], errors="ignore")
    return table.reindex(columns=[*FIRST, *sorted(labels), *LAST])


def judged(found: Iterable[pd.DataFrame], stage: str, full_run: bool) -> pd.DataFrame:
    """One stage's rates, each with its targets and whether it meets them."""
    table = arranged(pd.concat(found, ignore_index=True))
    met = within(table["rejection_rate"], table["least"], table["most"])
    return table.assign(stage=stage, met=met, full_run=full_run)


def as_text(csv: Path | io.StringIO) -> pd.DataFrame:
    """Cells that are read as text are written back unchanged."""
    return pd.read_csv(csv, dtype=str, keep_default_na=False)


def save(rates: pd.DataFrame, path: Path, names: list[str]) -> pd.DataFrame:
    """Replace one stage's rows in the file, keep those of the other `names`, and return all."""
    new = as_text(io.StringIO(tables.to_csv(rates)))
    old = as_text(path) if path.exists() else new
    by_stage = dict(iter(old.groupby("stage"))) if "stage" in old else {}
    by_stage[new["stage"][0]] = new
    table = arranged(pd.concat([by_stage[name] for name in names if name in by_stage]))
    write_whole(path, table.to_csv(index=False, lineterminator="\n"))
    return table


def excuse(row: pd.Series) -> tuple[bool, str]:
    """Whether a missed target is excused, and why or why not."""
    labels = row.drop(["stage", *LAST[1:]]).dropna().to_dict()
    for name, cells in SHORTFALLS.items():
        for cell in cells:
            if cell.labels == labels:
                bounds = cell.bounds(row["least"], row["most"], row["reps"])
                excused = bool(within(row["rejection_rate"], *bounds))
                return excused, f"{'known' if excused else 'WORSE'}: {name}, recorded {cell.rate}"
    return False, "NEW"


def report(table: pd.DataFrame) -> int:
    """Print the ranges of the rates and every missed target. Return how many are not excused."""
    ranges = {name: ("rejection_rate", name) for name in ("min", "mean", "max")}
    groups = table.dropna(how="all", subset=["least", "most"]).groupby(FIRST[:2], sort=False)
    print(groups.agg(cells=("met", "size"), met=("met", "sum"), **ranges).round(4).to_string())
    missed = table[~table["met"]]
    excuses = [excuse(row) for _, row in missed.iterrows()]
    if excuses:
        shown = missed.drop(columns=["met", "full_run"]).dropna(axis=1, how="all").round(4)
        shown = shown.assign(status=[why for _, why in excuses])
        print("Missed:\n" + shown.to_string(index=False, na_rep=""))
    return sum(not excused for excused, _ in excuses)


def options_from(arguments: list[str] | None, names: list[str]) -> argparse.Namespace:
    """All is checked here, before any time is spent."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stage", default="", help=f"some of {' '.join(names)}; by default all")
    parser.add_argument("--reps", type=int, default=FULL_REPS, help="for a size; a power has fewer")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default="figures")
    parser.add_argument("--store", default="build/store")
    options = parser.parse_args(arguments)
    options.stages = options.stage.replace(",", " ").split() or names
    options.path = path = options.out / "calibration.csv"
    if unknown := [name for name in options.stages if name not in names]:
        parser.error(f"There is no stage {unknown[0]!r}. The stages are: {', '.join(names)}.")
    if options.reps < 1:
        parser.error(f"The replications must be at least 1, not {options.reps}.")
    unnamed = path.exists() and "stage" not in as_text(path)
    if unnamed and set(options.stages) != set(names):
        parser.error(f"{path} does not say which stage made each row. Run all, or delete it.")
    return options


def main(arguments: list[str] | None = None) -> int:
    names = [stage.__name__ for stage in STAGES]
    options = options_from(arguments, names)
    settings = {"seed": options.seed, "n_jobs": options.jobs, "store": options.store}
    full_run = options.reps >= FULL_REPS

    found = []
    for name, stage in zip(names, STAGES, strict=True):
        if name in options.stages:
            print(f"Measuring: {name}", flush=True)
            found.append(judged(stage(reps=options.reps, **settings), name, full_run))
            saved = save(found[-1], options.path, names)

    failed = report(arranged(pd.concat(found, ignore_index=True)))
    print(f"Targets missed in this run, beyond the known shortfalls: {failed}.")
    if not full_run:
        print(f"This was a SHORT RUN, of {options.reps} replications in place of {FULL_REPS}.")
        print("It settles nothing, since chance alone can meet or miss a target.")
    finished = set(saved["stage"][saved["full_run"] == "True"])
    if lacking := [name for name in names if name not in finished]:
        print(f"{options.path} lacks a full run of: {', '.join(lacking)}.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
