"""Measure anything on a scenario's data sets, for checks that need more than a p-value."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from rdream._base import Array, whole_number
from rdream._methods import one_thread
from rdream._progress import progress_meter
from rdream._simulation.replication import Cell
from rdream._simulation.scenario import Scenario
from rdream._simulation.simulate import grid_cells
from rdream._simulation.workers import Workers

Measurement = Callable[[Array, Array], Iterable[dict[str, Any]]]

FEWEST_REPS = 5  # however large n is, so that a mean has a standard error
TASKS_PER_CELL = 8  # so that several workers can share one slow cell


def measure(
    scenario: Scenario | list[Scenario],
    measurement: Measurement,
    settings: Mapping[str, Any],
    full_up_to: float = float("inf"),
    **parameters: Any,
) -> pd.DataFrame:
    """The rows that ``measurement(y, X)`` gives, for each cell and replication.

    The data are those of `rdream.simulate`. Beyond ``n = full_up_to`` the replications
    fall as 1/n, which bounds the time.
    """
    tasks, most = [], whole_number("reps", settings["reps"], 1)
    for cell in grid_cells(scenario, parameters, settings["seed"]):
        share = min(1, full_up_to / cell.shape[0])
        reps = range(max(round(most * share), min(most, FEWEST_REPS)))
        length = math.ceil(len(reps) / TASKS_PER_CELL)
        tasks += [(cell, measurement, reps[first : first + length]) for first in reps[::length]]
    total, label = sum(len(reps) for *_, reps in tasks), tasks[0][0].scenario.name

    def attempt(workers: Workers) -> pd.DataFrame:
        chunks = {}
        with progress_meter(total, label, enabled=True) as advance:
            for number, rows, _ in workers.map(_chunk, tasks):
                chunks[number] = rows
                advance(len(tasks[number][-1]))
        return pd.DataFrame(row for number in sorted(chunks) for row in chunks[number])

    return Workers(settings["n_jobs"]).fresh(attempt)


def _chunk(cell: Cell, measurement: Measurement, reps: range) -> list[dict[str, Any]]:
    labels = {"scenario": cell.scenario.name, **cell.parameters}
    with one_thread():
        return [
            {**labels, "rep": rep, **row} for rep in reps for row in measurement(*cell.draw(rep))
        ]
