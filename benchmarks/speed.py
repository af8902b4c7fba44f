"""Speed and memory. Rivals take turns within one run, and each keeps its best time."""

import io
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baseline
import numpy as np
from threadpoolctl import threadpool_limits

import rdream
from rdream.scenarios import H11

ROUNDS = 5
ONE_TEST = """
import resource, sys, time, numpy as np, rdream
method, n, p = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
rng = np.random.default_rng(1)
X = rng.normal(size=(n, p))
y = X[:, 0] + rng.normal(size=n)
rdream.lack_of_fit(y[:99], X[:99, :2], method=method)
start = time.perf_counter()
rdream.lack_of_fit(y, X, method=method)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 2**20 if sys.platform == "darwin" else 2**10
print(f"  {method:<11} n = {n:>7,}  p = {p:>2}  {seconds:6.3f} s  {peak:4.0f} MiB")
"""
RELEASE = "d38962e"  # 0.2.0
DEFAULT_TEST = """
import time, rdream
outliers = rdream.Scenario("10% outliers", contamination=rdream.parts.additive_shift)
rdream.simulate(outliers, n=200, p=4, reps=5, progress=False)
start = time.perf_counter()
rdream.simulate(outliers, n=200, p=4, reps=400, progress=False)
print((time.perf_counter() - start) / 400)
"""
START_UP = (
    "import rdream; rdream.lack_of_fit([0, 1, 3, 4, 4, 6, 5, 9, 8, 9], range(10)).summary()",
    "import pandas, scipy.stats",
)


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def best_times(*jobs: Callable[[], object]) -> list[float]:
    times = np.empty((ROUNDS, len(jobs)))
    for turn, number in np.ndindex(times.shape):
        times[turn, number] = seconds(jobs[number])
    return times.min(axis=0).tolist()


def plain(reps: int) -> None:
    draw, rng = H11.sampler(n=200, p=8), np.random.default_rng(1)
    with threadpool_limits(1):
        for _ in range(reps):
            baseline.opg_and_dee(*draw(rng))


def default_test() -> None:
    """Each version runs in a process of its own, which imports the package in its folder."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", RELEASE, "rdream"], cwd=root, capture_output=True)
    with tempfile.TemporaryDirectory() as release:
        folders = {"today": str(root)}
        if archive.returncode:
            print("  This copy lacks the history, so release 0.2.0 is left out.")
        else:
            tarfile.open(fileobj=io.BytesIO(archive.stdout)).extractall(release, filter="data")
            folders["release 0.2.0"] = release
        run = partial(subprocess.check_output, [sys.executable, "-c", DEFAULT_TEST])
        times = [[float(run(cwd=folder)) for folder in folders.values()] for _ in range(ROUNDS)]
    best = np.min(times, axis=0)
    for name, taken in zip(folders, best, strict=True):
        print(f"  {name:<14}  {taken * 1e3:6.2f} ms  {taken / best[0]:5.2f} times today's")


def main() -> None:
    ours = partial(rdream.simulate, H11, n=200, p=8, methods=["opg", "dee"], progress=False)
    plain(2), ours(reps=8), ours(reps=2000, n_jobs=2)  # compile, and start the workers
    slow, one, two = best_times(
        partial(plain, 100), partial(ours, reps=4000), partial(ours, reps=4000, n_jobs=2)
    )
    slow, one, two = slow / 100, one / 4000, two / 4000
    print("H11, n = 200, p = 8, OPG and DEE, for each data set:")
    print(f"  plain baseline  {slow * 1e3:6.2f} ms")
    print(f"  one worker      {one * 1e3:6.2f} ms  {slow / one:5.1f} times the baseline")
    print(f"  two workers     {two * 1e3:6.2f} ms  {one / two:5.2f} times one worker")

    print("The default test of a true model, n = 200, p = 4, 10% outliers, for each data set:")
    default_test()

    print("A rerun from a full store, as a share of the first run:")
    for jobs in (1, 2):
        shares = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as store:
                run = partial(ours, reps=4000, n_jobs=jobs, store=store)
                shares.append([seconds(run), seconds(run)])
        first, again = np.min(shares, axis=0)
        print(f"  {jobs} worker(s)     {again / first:6.1%}")

    start = partial(subprocess.run, check=True)
    answer, imports = best_times(*(partial(start, [sys.executable, "-c", c]) for c in START_UP))
    print(f"The first answer takes {answer:.2f} s; importing pandas and SciPy, {imports:.2f} s.")

    print("One test in a fresh process, with its peak memory:", flush=True)
    cases = [(method, 20_000, 8) for method in ("opg", "dee", "wq", "gwz", "zheng")]
    cases += [("calibrated", n, p) for n, p in ((1000, 6), (10_000, 10), (100_000, 10))]
    for case in cases:
        subprocess.run([sys.executable, "-c", ONE_TEST, *map(str, case)], check=True)


if __name__ == "__main__":
    main()
