"""What a step and a solve cost, as ratios to peers: `python -m benchmarks.speed`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed import solver
from benchmarks.speed.steps import Race, with_jitter, with_matrices
from benchmarks.systems import MEHRA, PAPER
from benchmarks.tables import print_table

STEPS = 10_000
SHORT = 1000
PROBLEMS = 30
Rows = Iterator[list[str]]


def _beside_filterpy(race: Race) -> str:
    ours, theirs = map(np.median, race.run())
    return f"{ours:.0f} µs, {ours / theirs:.1f}×"


def steps() -> Rows:
    """Time whole steps."""
    frozen = replace(PAPER, matrices=lambda _: PAPER.matrices(0), _cache=[])
    races = {
        "the paper's system": with_matrices(PAPER, STEPS),
        "3-D constant velocity, jittered dt": with_jitter(3, STEPS),
        "the paper's system, held time-invariant": with_matrices(frozen, STEPS),
        "Mehra's system (time-invariant, 5 states)": with_matrices(MEHRA, STEPS),
        "the paper's system, `innovations`": with_matrices(PAPER, STEPS, estimator="innovations"),
        "the paper's system, as printed": with_matrices(PAPER, STEPS, weighting="identity"),
        "the paper's system, `none`": with_matrices(PAPER, STEPS, estimator="none"),
        "3-D constant velocity, `differences`": with_jitter(3, STEPS, estimator="differences"),
        "3-D constant velocity, `correlated_error`": with_jitter(3, STEPS, correlated_error=True),
    }
    for name, race in races.items():
        ours, theirs = race.run()
        median, slow = np.percentile(ours, [50, 99])
        ratios = median / np.median(theirs), ours.mean() / theirs.mean(), slow / median
        yield [name, f"{median:.0f}", *(f"{ratio:.1f}×" for ratio in ratios)]


def solves() -> Rows:
    """Time the solver. Problems on which pymanopt gives up do not count towards the ratio."""
    for name, boundary in (("interior", False), ("boundary", True)):
        races = [solver.race(seed, boundary=boundary) for seed in range(PROBLEMS)]
        ours, theirs, reached = np.array(races).T
        gain = np.median((theirs / ours)[reached > 0])
        yield [
            name,
            f"{1e6 * np.median(ours):.0f}",
            f"{gain:.0f}×",
            f"{reached.sum():.0f}/{PROBLEMS}",
        ]


def sizes() -> Rows:
    """Time constant velocity in more and more dimensions, with and without BLAS threads."""
    for n in (2, 6, 12, 20, 30):
        row = [str(n)]
        for estimator, count in (("innovations", SHORT), ("differences", SHORT // 4)):
            for threads in (1, None):
                with threadpool_limits(threads):
                    row.append(_beside_filterpy(with_jitter(n // 2, count, estimator=estimator)))
        yield row


def main() -> None:
    """Print the tables."""
    header = ["step", "median, µs", "to filterpy, median", "mean", "slowest 1% to own median"]
    print_table("Steps", header, steps())
    header = ["optimum", "median, µs", "faster than pymanopt", "pymanopt reaches our cost"]
    print_table("Solves", header, solves())
    columns = [f"`{e}`, {t}" for e in ("innovations", "differences") for t in ("1 thread", "all")]
    print_table("States", ["n", *columns], sizes())
    windows = (3, 10, 30, 100, 250)
    cells = [_beside_filterpy(with_matrices(PAPER, SHORT, window=window)) for window in windows]
    print_table("Window", ["window", *map(str, windows)], [["the paper's system", *cells]])


if __name__ == "__main__":
    main()
