"""One cell of a simulation: its random numbers, and the tests run on its data sets."""

import hashlib
import inspect
import json
import numbers
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdream._base import Array, NoNeighboursError
from rdream._methods import Analysis, one_thread
from rdream._models.compiled import Loop
from rdream._simulation.scenario import Scenario, ScenarioError, Value

Test = str | Callable[..., Any]
Records = dict[str, NDArray[Any]]  # an entry a replication: each of COLUMNS

FIELDS = {"pvalue": float, "statistic": float, "dimension": int, "converged": bool, "failure": str}
# Also the replication's number, its data's checksum, and whether the machine was at fault.
COLUMNS = {**FIELDS, "rep": int, "data": np.uint64, "fault": bool}
UNDEFINED = f"{NoNeighboursError.__name__}:"
DATA_STREAM, TEST_STREAM = 0, 1
MACHINE_FAULTS = MemoryError, OSError, ImportError
LONGEST_FAILURE = 300  # characters kept of a message, since NumPy pads all to the longest
# What another processor's rounding can change: one sign flip of 999 may fall on the other side.
SLACK = {"pvalue": 0.002, "statistic": 1e-3, "dimension": 0, "converged": 0}


def identity(seed: int, name: str, parameters: Mapping[str, Value]) -> str:
    """All that the random numbers depend on; 0 and 0.0, or 0.6 and 3 * 0.2, are the same."""
    values = {
        key: f"{value + 0.0:.12g}" if isinstance(value, int | float) else value
        for key, value in parameters.items()
    }
    return json.dumps([seed, name, values], sort_keys=True)


@dataclass(frozen=True, eq=False)
class Cell:
    """A scenario at one value of every parameter."""

    scenario: Scenario
    parameters: Mapping[str, Value]
    seed: int

    @cached_property
    def identity(self) -> str:
        return identity(self.seed, self.scenario.name, self.parameters)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and covariates."""
        return int(self.parameters["n"] or 0), int(self.parameters["p"] or 0)

    @cached_property
    def _entropy(self) -> NDArray[np.uint32]:
        return np.frombuffer(hashlib.sha256(self.identity.encode()).digest()[:16], "<u4")

    @cached_property
    def rounded(self) -> dict[str, Value]:
        """The parameters as in `identity`."""
        values = self.parameters.items()
        return {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in values}

    @cached_property
    def _sampler(self) -> Callable[[np.random.Generator], tuple[Array, Array]]:
        return self.scenario.sampler(**self.rounded)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("scenario", "parameters", "seed")}

    def stream(self, rep: int, purpose: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self._entropy, spawn_key=(rep, purpose))
        return np.random.Generator(np.random.PCG64(seeds))

    def draw(self, rep: int) -> tuple[Array, Array]:
        # Every simulation, replay and worker comes here before it runs a part or a test.
        Loop.always_compiled = True
        try:
            return self._sampler(self.stream(rep, DATA_STREAM))
        except ScenarioError as error:
            raise ScenarioError(f"{error} (replication {rep}, {dict(self.parameters)})") from error


def checksums(cell: Cell, reps: Iterable[int]) -> NDArray[np.uint64]:
    """One for each replication's data, drawn anew."""
    with one_thread():
        return np.array([_checksum(*cell.draw(rep)) for rep in reps], dtype=np.uint64)


def _checksum(y: Array, X: Array) -> int:
    return zlib.crc32(y.data) << 32 | zlib.crc32(X.data)


def run_chunk(cell: Cell, tests: Mapping[str, Test], reps: Iterable[int]) -> dict[str, Records]:
    """Run every test on the same data sets. A test's error is recorded, not raised."""
    rows: dict[str, list[tuple[Any, ...]]] = {label: [] for label in tests}
    wants_rng = {label: callable(test) and _takes_rng(test) for label, test in tests.items()}
    with one_thread():
        for rep in reps:
            y, X = cell.draw(rep)
            analysis, data = None, _checksum(y, X)
            for label, test in tests.items():
                fault = False
                try:
                    if isinstance(test, str):
                        analysis = analysis or Analysis.of_arrays(y, X, cell.scenario.model)
                        row = _run_builtin(test, analysis, cell, rep)
                    else:
                        extra = {"rng": cell.stream(rep, TEST_STREAM)} if wants_rng[label] else {}
                        row = _read_answer(test(y.copy(), X.copy(), **extra))
                except Exception as error:
                    message = f"{type(error).__name__}: {error}"[:LONGEST_FAILURE]
                    row = np.nan, np.nan, 0, True, message
                    fault = _is_machine_fault(error)
                rows[label].append((*row, rep, data, fault))
    return {label: _as_records(found) for label, found in rows.items()}


def _as_records(rows: list[tuple[Any, ...]]) -> Records:
    columns = zip(COLUMNS, zip(*rows, strict=True), strict=True)
    return {name: np.array(column, dtype=COLUMNS[name]) for name, column in columns}


def take(records: Records, which: Any) -> Records:
    """Some of the replications, chosen by a slice, a mask or positions."""
    return {name: column[which] for name, column in records.items()}


def join(chunks: Sequence[Records]) -> Records:
    """Each replication once, in order. Chunks overlap when two runs have shared a store."""
    joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in COLUMNS}
    return take(joined, np.unique(joined["rep"], return_index=True)[1])


def differ(ours: Records, theirs: Records, exact: bool = True) -> bool:
    """Whether the results differ on a replication that both hold, and no machine fault spoilt.

    Without `exact`, they must differ by more than another processor's rounding can explain.
    """
    _, i, j = np.intersect1d(ours["rep"], theirs["rep"], return_indices=True)
    agree = [
        np.isclose(ours[name][i], theirs[name][j], 0, 0 if exact else slack, equal_nan=True)
        for name, slack in SLACK.items()
    ]
    return not np.all(np.all(agree, axis=0) | ours["fault"][i] | theirs["fault"][j])


def _is_machine_fault(error: BaseException | None) -> bool:
    return isinstance(error, MACHINE_FAULTS) or bool(error and _is_machine_fault(error.__cause__))


def _run_builtin(method: str, analysis: Analysis, cell: Cell, rep: int) -> tuple[Any, ...]:
    found = analysis.run(method, cell.stream(rep, TEST_STREAM) if method == "calibrated" else 0)
    return found.pvalue, found.statistic, found.directions.shape[1], found.fit.converged, ""


def _takes_rng(test: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(test).parameters
    except ValueError:  # some compiled functions have no signature
        return False


def _read_answer(answer: Any) -> tuple[Any, ...]:
    """A user's test returns a p-value, or an object with one, as SciPy's tests do."""
    pvalue = np.squeeze(getattr(answer, "pvalue", answer))
    if pvalue.ndim or pvalue.dtype.kind not in "fiu" or not 0 <= pvalue <= 1:
        raise ValueError(f"the test returned {answer!r}, not a p-value between 0 and 1")
    statistic = getattr(answer, "statistic", None)
    return (
        float(pvalue),
        float(statistic) if isinstance(statistic, numbers.Real) else np.nan,
        int(getattr(answer, "dimension", 0)),
        bool(getattr(answer, "converged", True)),
        "",
    )
