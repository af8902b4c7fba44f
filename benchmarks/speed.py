"""Speed and memory. Rivals take turns within one run, and each keeps its best time."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import baseline
import numpy as np
from threadpoolctl import threadpool_limits

import rdream
from rdream.scenarios import H11

ROUNDS = 3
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
print(f"  {method:<11} n = {n:>7,}  p = {p:>2}  {seconds:6.2f} s  {peak:4.0f} MiB")
"""


def best_times(*jobs: Callable[[], object]) -> list[float]:
    times = np.empty((ROUNDS, len(jobs)))
    for turn, number in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[number]()
        times[turn, number] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def plain(reps: int) -> None:
    draw, rng = H11.sampler(n=200, p=8), np.random.default_rng(1)
    with threadpool_limits(1):
        for _ in range(reps):
            baseline.opg_and_dee(*draw(rng))


def main() -> None:
    ours = partial(rdream.simulate, H11, n=200, p=8, methods=["opg", "dee"], progress=False)
    plain(2), ours(reps=8), ours(reps=2000, n_jobs=2)  # compile, and start the workers
    slow, one, two = best_times(
        partial(plain, 100), partial(ours, reps=8000), partial(ours, reps=8000, n_jobs=2)
    )
    slow, one, two = slow / 100, one / 8000, two / 8000
    print("H11, n = 200, p = 8, OPG and DEE, for each data set:")
    print(f"  plain baseline  {slow * 1e3:6.2f} ms")
    print(f"  one worker      {one * 1e3:6.2f} ms  {slow / one:5.1f} times the baseline")
    print(f"  two workers     {two * 1e3:6.2f} ms  {one / two:5.2f} times one worker")

    print("One test in a fresh process, with its peak memory:", flush=True)
    cases = [(method, 20_000, 8) for method in ("opg", "dee", "wq", "gwz", "zheng")]
    cases += [("calibrated", n, p) for n, p in ((1000, 6), (10_000, 10), (100_000, 10))]
    for case in cases:
        subprocess.run([sys.executable, "-c", ONE_TEST, *map(str, case)], check=True)


if __name__ == "__main__":
    main()
