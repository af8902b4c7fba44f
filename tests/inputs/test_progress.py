"""Progress shows for a slow call alone. The tests shorten the wait and time nothing."""

import io
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from rdream import Nonlinear, _progress, lack_of_fit, scenarios, simulate
from rdream._progress import progress_meter, tracked, watched


class Stream(io.StringIO):
    def __init__(self, screen):
        super().__init__()
        self.isatty, self.written = lambda: screen, threading.Event()

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.fixture(autouse=True)
def no_wait(monkeypatch):
    monkeypatch.delenv("RDREAM_NOTEBOOK", raising=False)
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "SCREEN_SECONDS", 0.001)
    monkeypatch.setattr(_progress, "LOG_SECONDS", 0.001)


@pytest.mark.parametrize("screen", [True, False])
def test_a_slow_step_is_named_and_counted(monkeypatch, screen):
    monkeypatch.setattr(sys, "stderr", stream := Stream(screen))
    with watched("Testing", True):
        for _ in tracked("ab", "rows"):
            for _ in range(4):
                stream.written.clear()
                assert stream.written.wait(60)
    assert "Testing: rows, 1 of 2 done (" in stream.getvalue()
    assert stream.getvalue().endswith(" \r" if screen else " s)\n")


@pytest.mark.parametrize(("quiet", "enabled"), [(0, True), (0, False), (600, True)])
def test_a_call_shows_progress_only_if_slow_and_asked(monkeypatch, sample, quiet, enabled):
    monkeypatch.setattr(sys, "stderr", stream := Stream(False))
    monkeypatch.setattr(_progress, "QUIET_SECONDS", quiet)
    shown, threads = enabled and not quiet, threading.active_count()

    def slow(x, a, b):
        stream.written.wait(60 * shown)
        return a + b * np.asarray(x)

    lack_of_fit(sample[0], sample[1][:, 0], model=Nonlinear(slow, [1, 1]), progress=enabled)
    assert (bool(stream.getvalue()), threading.active_count()) == (shown, threads)


def test_outside_a_call_it_is_a_plain_iteration(capsys):
    assert (list(tracked(range(3), "rows")), capsys.readouterr().err) == ([0, 1, 2], "")


def fail(*_):
    raise RuntimeError("this stream is broken")


def closed():
    (stream := io.StringIO()).close()
    return stream


STAND_INS = {
    "none": lambda: None,
    "closed": closed,
    "only writes": lambda: SimpleNamespace(write=len),
    "a screen that cannot flush": lambda: SimpleNamespace(write=len, isatty=lambda: True),
    "a screen that fails": lambda: SimpleNamespace(write=fail, flush=fail, isatty=lambda: True),
    "fails in every way": lambda: SimpleNamespace(write=fail, flush=fail, isatty=fail),
}


@pytest.fixture
def bar_at_once(monkeypatch):
    from tqdm import std

    start = std.tqdm.__init__
    monkeypatch.setattr(std.tqdm, "__init__", lambda *a, **k: start(*a, **k | {"delay": 0}))


@pytest.mark.filterwarnings("error")  # an error in the display's thread is only a warning
@pytest.mark.parametrize("name", STAND_INS)
def test_no_stand_in_for_stderr_breaks_a_call(monkeypatch, capsys, sample, bar_at_once, name):
    def calls(progress):
        rates = simulate(scenarios.H11, n=40, p=2, reps=3, progress=progress)
        return rates.to_dict(), lack_of_fit(*sample, progress=progress).pvalue

    expected = calls(False)
    monkeypatch.setattr(sys, "stderr", STAND_INS[name]())
    assert (calls(True), calls(False), capsys.readouterr().out) == (expected, expected, "")


def test_a_screen_gets_a_bar(monkeypatch, bar_at_once):
    monkeypatch.setattr(sys, "stderr", stream := Stream(True))
    with progress_meter(7, "Counting", True) as advance:
        advance(1)
    assert "Counting:" in stream.getvalue() and "0/7" in stream.getvalue()
