"""What only the notebooks of releases 0.1.0 and 0.2.0 need. Today's code uses none of it.

Those releases kept every module directly in `rdream.compendium`. `OldPaths` makes such an
import, say of ``rdream.compendium.figures``, load the module from the folder that holds it now.
Later releases use today's paths, so the few names that only they need stay in ``paper``.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rdream._base import Array
from rdream._published.directions import bandwidth, ridge_ratio
from rdream._published.recipes import RECIPES, published_test
from rdream._published.statistic import centred_ranks, kernel_moments, size_adjustment
from rdream.compendium.paper import estimates, theory
from rdream.parts import index

Rows = list[dict[str, Any]]

FOLDERS = {
    "running": ("kernel", "runner"),
    "outputs": ("figures", "latex", "notebook", "tables"),
    "paper": ("choices", "estimates", "experiments", "hiv", "printed", "theory", "trial"),
    "our_designs": ("designs", "random_designs", "rivals"),
}
MOVED = {
    f"rdream.compendium.{module}": f"rdream.compendium.{folder}.{module}"
    for folder, modules in FOLDERS.items()
    for module in modules
}


def null_statistics(y: Array, X: Array) -> Rows:
    """S_n without the size adjustment, for data with ``y = index(X) + error``."""
    n, z, steps = len(y), index(X), theory.steps_of(y, X, intercept=False)
    rows, h = [], theory.opg_bandwidth(n)
    for method in ("opg", "dee"):
        found = published_test(steps, method)
        rows.append({"method": method, "S": found.statistic / size_adjustment(n)})
        rows[-1]["q"] = found.directions.shape[1]
    for method, ranks in (("known", steps.ranks), ("unfitted", centred_ranks(y - z))):
        v, variance = kernel_moments(ranks, z[:, None], h, ranked=True)
        S = n * np.sqrt(h / variance) * v
        rows.append({"method": method, "S": S, "q": 1, "variance": variance})
    return rows


def departures(y: Array, X: Array, sizes: dict[Any, float], standardise: bool = True) -> Rows:
    """n h^(1/2) V_n on the known index, with each ``size * bend(z)`` added to the same data."""
    n, order = len(y), X[:, 0].argsort()
    y, X, h = y[order], X[order], theory.opg_bandwidth(n)
    z = X[:, 0]
    sd = np.sqrt(kernel_moments(y, X, h, ranked=True)[1]) if standardise else 1
    rows = []
    for name, size in sizes.items():
        ranks = theory.steps_of(y + size * theory.bend(z), X).ranks
        S = n * h**0.5 * theory.sorted_kernel_mean(ranks, z, h) / sd
        rows.append({"departure": name, "S": S})
    return rows


def published_statistic(y: Array, X: Array, method: str) -> float:
    """S_n of a published test, with an intercept and without the checks on input."""
    return published_test(theory.steps_of(y, X), method).statistic


def subspace_errors(y: Array, X: Array, truth: Array) -> Rows:
    """The ridge ratio's choice, and the sine of the largest angle to the true directions."""
    steps, rows = theory.steps_of(y, X, intercept=False), []
    space = steps.sample.coordinates
    for method in ("opg", "dee"):
        values, vectors = steps.spectrum(method)
        found = space.inverse_root @ vectors[:, : truth.shape[1]] / space.sd[:, None]
        q = ridge_ratio(values, len(y), RECIPES[method].constant)
        sine = np.sin(scipy.linalg.subspace_angles(found, truth).max())
        rows.append({"method": method, "q": q, "correct": q == truth.shape[1], "sine": sine})
    return rows


def sensitivity(y: Array, X: Array, shifts: Sequence[float], moved: int) -> Rows:
    """|V_n|, unstandardised, as the first `moved` responses are shifted."""
    n, rows, u = len(y), [], index(X)
    for shift in shifts:
        shifted = y + shift * (np.arange(n) < moved)
        steps = theory.steps_of(shifted, X)
        for method in ("opg", "dee", "gwz"):
            found, recipe = published_test(steps, method), RECIPES[method]
            position = X @ found.directions
            h = bandwidth(recipe.constant, n, position.shape[1])
            scores = steps.ranks if recipe.ranked else found.fit.residuals
            v = kernel_moments(scores, position, h, recipe.ranked)[0]
            alignment = abs(np.corrcoef(position[:, 0], u)[0, 1])
            rows.append({"method": method, "shift": shift, "V": abs(v), "alignment": alignment})
    return rows


def holds_level(rates: pd.DataFrame, slack: float = 0.01) -> tuple[list[bool], str]:
    """For each method, whether all sizes are within `slack` and three standard errors of 5%."""
    error = np.sqrt(0.05 * 0.95 / rates["reps"])
    close = ((rates["rejection_rate"] - 0.05).abs() <= slack + 3 * error).groupby(rates["method"])
    return close.all().tolist(), f"Sizes: {estimates.spans(rates)}; each ± {error.max():.3f}."


def keeps_level(rates: pd.DataFrame) -> tuple[list[bool], str, str]:
    """The checks, the evidence and the rule for a verdict that no size exceeds 5%."""
    checks = rates["rejection_rate"] <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / rates["reps"])
    evidence = f"{checks.sum()} of {len(rates)} cells pass. {holds_level(rates)[1]}"
    return checks.tolist(), evidence, "No size is more than three standard errors above 5%."


MEASUREMENTS = null_statistics, departures, published_statistic, subspace_errors, sensitivity
# The names that an old module had and today's has dropped, as {"theory": {"name": object}}.
RETIRED: dict[str, dict[str, Any]] = {
    "theory": {function.__name__: function for function in MEASUREMENTS},
    "estimates": {"holds_level": holds_level, "keeps_level": keeps_level},
}


class OldPaths(MetaPathFinder, InspectLoader):
    """An import hook for the paths in `MOVED`. It loads a module only when that is imported."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=name) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Hand over today's module itself, or a copy of it that also has the retired names."""
        today = importlib.import_module(MOVED[module.__name__])
        if retired := RETIRED.get(module.__name__.rpartition(".")[2]):
            vars(module).update(vars(today) | vars(module) | retired)
        else:
            sys.modules[module.__name__] = today

    def get_source(self, name: str) -> str:
        """The program that ``python -m`` runs for an old path."""
        return f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__')"
