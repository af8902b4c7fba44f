"""Show on stderr how a long call is getting on, and nothing for a quick one.

A simulation knows how much work it has, so `progress_meter` draws a bar. One test does not, so
`watched` shows its current step. A second thread does that, so that a step which is one long
library call still shows that it is running.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

QUIET_SECONDS = 3.0  # about as long as one waits without wondering
SCREEN_SECONDS, LOG_SECONDS = 0.5, 20.0  # between updates; a log keeps every line

# What the running call is doing, from the outermost step to the innermost.
_steps: ContextVar[list[str] | None] = ContextVar("steps", default=None)


def tracked(items: Sequence[T], step: str) -> Iterator[T]:
    """Iterate over `items`. Inside `watched`, the display names `step` and counts them."""
    if (steps := _steps.get()) is None:
        yield from items
        return
    depth = len(steps)
    try:
        for done, item in enumerate(items):
            steps[depth:] = [f"{step}, {done:,} of {len(items):,} done"]
            yield item
    finally:
        del steps[depth:]


@contextmanager
def watched(label: str, enabled: bool) -> Iterator[None]:
    """Show the time taken and the current step, once the block has run for a few seconds."""
    steps, finished = [label], threading.Event()
    display = threading.Thread(target=_show, args=(steps, finished), daemon=True)
    if enabled:
        display.start()
    token = _steps.set(steps)
    try:
        yield
    finally:
        _steps.reset(token)
        finished.set()
        if enabled:
            display.join()


def _show(steps: list[str], finished: threading.Event) -> None:
    """On a screen, one line that is rewritten and finally erased. In a log, a line at a time."""
    start, pause, width = time.monotonic(), QUIET_SECONDS, 0
    stream = Stderr()
    while not finished.wait(pause):
        line = f"{': '.join(steps)} ({time.monotonic() - start:.0f} s)"
        if stream.on_screen:
            pause, width = SCREEN_SECONDS, max(width, len(line))
            stream.write(f"\r{line:{width}}")
        else:
            pause = LOG_SECONDS
            stream.write(f"{line}\n")
    if width:
        stream.write(f"\r{'':{width}}\r")


@contextmanager
def progress_meter(total: int, label: str, enabled: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each count of finished data sets."""
    stream: Any = Stderr()
    if notebook := os.environ.get("RDREAM_NOTEBOOK"):
        label = f"{notebook}: {label}"
    done, last = 0, time.monotonic()

    def log(count: int) -> None:
        nonlocal done, last
        done += count
        if enabled and time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            stream.write(f"{label}: {done:,} of {total:,} data sets\n")

    if enabled and total and stream.on_screen:
        from tqdm import auto, std

        tqdm = std.tqdm if notebook else auto.tqdm  # the second may be a widget in a cell
        style: dict[str, Any] = {"leave": False, "delay": 1, "dynamic_ncols": True}
        with tqdm(total=total, desc=label, unit="set", file=stream, **style) as bar:
            yield bar.update
    else:
        yield log


@functools.cache
def tell_terminal(text: str) -> None:
    """Under make, a warning stays in the notebook's cells. So say it on the terminal too, once."""
    if "RDREAM_NOTEBOOK" in os.environ:
        Stderr().write(f"{text}\n")


class Stderr:
    """Where progress goes. What stands in for stderr may be None, closed, or fail in any way."""

    def __init__(self) -> None:
        # Under make, a notebook's progress belongs on the terminal and not in its cells.
        under_make = "RDREAM_NOTEBOOK" in os.environ
        self.stream: Any = getattr(sys, "__stderr__" if under_make else "stderr")
        self.on_screen = "ipykernel" in sys.modules and not under_make  # a line can be rewritten
        with suppress(Exception):
            self.on_screen |= self.stream.isatty()
            self.encoding, self.fileno = self.stream.encoding, self.stream.fileno  # to draw a bar

    def write(self, text: str) -> None:
        with suppress(Exception):
            self.stream.write(text)
            self.stream.flush()
