"""Notice a part or a test whose random numbers come from anywhere but `rng`."""

import functools
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from rdream._methods import one_thread
from rdream._simulation.replication import DATA_STREAM, Cell, Test, differ, run_chunk
from rdream._simulation.scenario import SUPPLIED


def loose_part(cell: Cell) -> str | None:
    """The first part that answers differently when a replication is drawn twice, in words.

    Each call of a part is logged with its values, and with the state of the global generators
    if it moved them. That also catches a part whose outside numbers seldom change its values.
    """
    scenario = cell.scenario
    calls: list[tuple[str, list[bytes], bytes | None]] = []

    def watched(role: str) -> Callable[..., Any]:
        @functools.wraps(part := getattr(scenario, role), updated=())
        def call(**arguments: Any) -> Any:
            before, made = _global_state(), part(**arguments)
            pieces = made if isinstance(made, tuple) else [made]
            values = [np.asarray(piece, dtype=float).tobytes() for piece in pieces]
            after = _global_state()
            calls.append((role, values, after if after != before else None))
            return made

        return call

    roles = [role for role in SUPPLIED if getattr(scenario, role) is not None]
    with _undisturbed(), one_thread():
        cell.draw(0)  # so that a part's own error is reported in the usual words
        watching: dict[str, Any] = {role: watched(role) for role in roles}
        draw = replace(scenario, **watching).sampler(**cell.rounded)
        for _ in range(2):
            draw(cell.stream(0, DATA_STREAM))
    pairs = zip(calls, calls[len(roles) :], strict=False)
    return next((scenario._blame(first[0]) for first, second in pairs if first != second), None)


def is_loose_test(cell: Cell, test: Test) -> bool:
    """Whether a test, run twice on one data set, answers differently or uses a global generator."""
    if isinstance(test, str):
        return False
    with _undisturbed():
        first, state = run_chunk(cell, {"": test}, [0])[""], _global_state()
        return differ(first, run_chunk(cell, {"": test}, [0])[""]) or state != _global_state()


def _global_state() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002


@contextmanager
def _undisturbed() -> Iterator[None]:
    """A program that seeds the global generators gets the numbers that it would without us."""
    numpy_state, python_state = pickle.loads(_global_state())
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)
