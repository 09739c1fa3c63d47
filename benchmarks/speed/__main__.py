"""What the filter costs, as ratios to peers: `python -m benchmarks.speed [SECTION...]`."""

from __future__ import annotations

import argparse
import itertools
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import systems
from benchmarks.speed import pipelines, released, solver, steps
from benchmarks.speed.steps import Race, with_jitter, with_matrices
from benchmarks.tables import print_table
from rtrakf_ros.core.kernels import use_numpy, warm_up

STEPS = 10_000
SHORT = 1000
PROBLEMS = 30
FLIGHT = 120.0  # s
Rows = Iterator[list[str]]
Races = dict[str, Callable[[], Race]]


def _default_steps(systems: ModuleType, steps: ModuleType, *, as_released: bool = False) -> Races:
    """`as_released` asks for the estimator and the period that earlier releases had by default."""
    jitter, matrices = steps.with_jitter, steps.with_matrices
    if as_released:
        jitter = partial(jitter, update_period=5)
        matrices = partial(matrices, estimator="differences", update_period=5)
    return {
        "constant velocity, 2 states": partial(jitter, 1, STEPS),
        "constant velocity, 4 states": partial(jitter, 2, STEPS),
        "constant velocity, 6 states": partial(jitter, 3, STEPS),
        "the paper's system, 2 states": partial(matrices, systems.PAPER, STEPS),
        "Mehra's system, 5 states": partial(matrices, systems.MEHRA, STEPS),
        "2 states, `correlated_error`": partial(jitter, 1, STEPS, correlated_error=True),
        "6 states, `correlated_error`": partial(jitter, 3, STEPS, correlated_error=True),
    }


def _row(name: str, race: Race) -> list[str]:
    ours, theirs = race.run()
    median = np.median(ours)
    ratios = median / np.median(theirs), ours.mean() / theirs.mean()
    return [name, f"{median:.0f}", *(f"{r:.2f}×" for r in ratios), f"{ours.max() / median:.0f}×"]


def _print_races(title: str, peer: str, races: Races) -> None:
    header = ["work", "median, µs", f"to {peer}, median", "mean", "slowest to own median"]
    print_table(title, header, (_row(name, make()) for name, make in races.items()))


def _cell(race: Race, clock: Callable[[], float] = time.thread_time) -> str:
    ours, theirs = map(np.mean, race.run(clock))
    return f"{ours:.0f} µs, {ours / theirs:.1f}×"


class Benchmark:
    """Each public method prints one section."""

    def __init__(self, data: Path | None, tree: Path | None) -> None:
        """The Husky bag is in `data`, and the version to compare with in `tree`."""
        self._data, self._tree = data, tree

    def steps(self) -> None:
        """Time whole steps of `AdaptiveFilter`."""
        paper = partial(with_matrices, systems.PAPER, STEPS)
        others = {
            "constant velocity, 2 states, `update_period` 5": partial(
                with_jitter, 1, STEPS, update_period=5
            ),
            "the paper's system, `update_period` 5": partial(paper, update_period=5),
            "the paper's system, `differences`": partial(paper, estimator="differences"),
            "the same, `update_period` 5": partial(paper, estimator="differences", update_period=5),
            "the paper's system, `innovations`": partial(paper, estimator="innovations"),
            "the paper's system, as printed": partial(paper, weighting="identity"),
            "the paper's system, `none`": partial(paper, estimator="none"),
            "6 states, `differences`": partial(with_jitter, 3, STEPS, estimator="differences"),
        }
        _print_races("Steps", "filterpy", {**_default_steps(systems, steps), **others})

    def messages(self) -> None:
        """Time messages through `Pipeline`."""
        races: Races = {
            "the inertial model, an IMU sample": partial(pipelines.inertial, FLIGHT, only_imu=True),
            "the same, with its positions": partial(pipelines.inertial, FLIGHT),
            "wheels and 20 beacons": partial(pipelines.beacons, 20),
        }
        if self._data is None:
            print("\nThe Husky bag is left out: RTRAKF_DATA does not name its folder.")
        else:
            races["the Husky bag"] = partial(pipelines.husky, self._data)
        _print_races("Messages", "filterpy", races)
        read = {
            name: lambda make=make: pipelines.reading_outputs(make())
            for name, make in races.items()
        }
        _print_races("Messages, with each output read", "filterpy", read)

    def large(self) -> None:
        """Time plants with hundreds of unknowns, over the second half of a run."""

        def rows() -> Rows:
            for n, p in (20, 5), (2, 34):
                race = with_matrices(systems.dense(n, p, varies=False), 2 * SHORT)
                ours, theirs = race.run()
                early, settled = (half.mean() / theirs.mean() for half in np.split(ours, 2))
                slowest = ours.max() / np.median(ours)
                yield [str(n), str(p), *(f"{ratio:.0f}×" for ratio in (early, settled, slowest))]

        header = ["states", "outputs", "to filterpy, early", "settled", "slowest to own median"]
        print_table("Large plants", header, rows())

    def fallback(self) -> None:
        """Time the NumPy path against another version of the package."""
        if self._tree is None:
            print("\nThe NumPy path is left out: --released names no version to compare with.")
            return
        old_systems, old_steps, old_pipeline = released.load(self._tree, compiled=False)
        ours = _default_steps(systems, steps, as_released=True)
        theirs = _default_steps(old_systems, old_steps)
        if self._data is not None:
            ours["the Husky bag"] = lambda: pipelines.reading_outputs(pipelines.husky(self._data))
            theirs["the Husky bag"] = partial(pipelines.husky, self._data, old_pipeline)

        def duel(name: str) -> Race:
            new, old = ours[name](), theirs[name]()
            return Race(new.ours, old.ours, new.steps)

        with use_numpy():
            _print_races("On NumPy", "the release", {name: partial(duel, name) for name in ours})

    def plants(self) -> None:
        """Time the default step of larger plants against another version of the package."""
        if self._tree is None:
            print("\nThe larger plants are left out: --released names no version to compare with.")
            return
        old_systems, old_steps, _ = released.load(self._tree, compiled=True)

        def rows() -> Rows:
            for n, p in itertools.product((10, 20), (1, 2, 5)):
                row = [str(n), str(p)]
                for varies in (False, True):
                    new = with_matrices(systems.dense(n, p, varies=varies), SHORT)
                    old = old_steps.with_matrices(old_systems.dense(n, p, varies=varies), SHORT)
                    row.append(_cell(Race(new.ours, old.ours, SHORT)))
                yield row

        print_table("Larger plants", ["states", "outputs", "constant", "time-varying"], rows())

    def solves(self) -> None:
        """Time the solver. Problems on which pymanopt gives up do not count towards the ratio."""

        def rows() -> Rows:
            for name, boundary in (("interior", False), ("boundary", True)):
                races = [solver.race(seed, boundary=boundary) for seed in range(PROBLEMS)]
                ours, theirs, reached = np.array(races).T
                gain = np.median((theirs / ours)[reached > 0])
                median = 1e6 * np.median(ours)
                yield [name, f"{median:.0f}", f"{gain:.0f}×", f"{reached.sum():.0f}/{PROBLEMS}"]

        header = ["optimum", "median, µs", "faster than pymanopt", "pymanopt reaches our cost"]
        print_table("Solves", header, rows())

    def sizes(self) -> None:
        """Time more and more states, and longer and longer windows."""

        def rows() -> Rows:
            for n in (2, 6, 12, 20, 30):
                row = [str(n)]
                for estimator, count in (("innovations", SHORT), ("differences", SHORT // 4)):
                    for threads in (1, os.cpu_count()):
                        # All threads count, since idle ones spin.
                        with threadpool_limits(threads):
                            race = with_jitter(n // 2, count, estimator=estimator)
                            row.append(_cell(race, time.process_time))
                yield row

        names = [f"`{e}`, {t}" for e in ("innovations", "differences") for t in ("1 thread", "all")]
        print_table("States", ["n", *names], rows())
        windows = (3, 10, 30, 100, 250)
        cells = [_cell(with_matrices(systems.PAPER, SHORT, window=window)) for window in windows]
        print_table("Window", ["window", *map(str, windows)], [["the paper's system", *cells]])


def main() -> None:
    """Print the chosen sections."""
    sections = [name for name in vars(Benchmark) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--released", type=Path, metavar="TREE", help="an unpacked release")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(sections)}")
    if arguments.released and not (arguments.released / "rtrakf_ros" / "__init__.py").is_file():
        parser.error(f"{arguments.released} holds no rtrakf_ros package")
    data = os.environ.get("RTRAKF_DATA")
    print("The kernels are compiled." if warm_up() else "Numba is not in use: all is on NumPy.")
    benchmark = Benchmark(Path(data) if data else None, arguments.released)
    for section in arguments.sections or sections:
        getattr(benchmark, section)()


if __name__ == "__main__":
    main()
