"""How well the noise is learned: `python -m benchmarks.accuracy [SECTION...]`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import comparison, plants
from benchmarks.accuracy.events import jump_delays, outlier_harm
from benchmarks.accuracy.peers import METHODS
from benchmarks.accuracy.runs import full_q_verdict, outcome, unit_discrepancy
from benchmarks.accuracy.tracks import TRACKS, score
from benchmarks.systems import SYSTEMS, VELOCITY
from benchmarks.tables import print_table

Rows = Iterator[list[object]]
ESTIMATORS = ("combined", "differences", "innovations")
# Plants with lower numbers were in view while the estimators were designed.
FIRST_PLANT, PLANTS = 1000, 120
EVENT_SYSTEMS = ("velocity 10 Hz", "Neethling", "paper")
PEER_SYSTEMS = ("scalar LTV", "paper", "velocity 10 Hz")


def _on_system(function: Callable[..., Any], name: str, seed: int, **settings: Any) -> Any:
    return function(SYSTEMS[name], seed, **settings)


def _listed(values: Any, form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def _rms(values: Any) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=0))


class Benchmark:
    """Each public method prints one section."""

    def __init__(self, pool: ProcessPoolExecutor, seeds: range, data: Path | None) -> None:
        """Spread runs over the pool. The slower side tables use a share of the seeds."""
        self._pool, self._seeds, self._data = pool, seeds, data

    def _runs(self, function: Any, name: str, share: int = 1, **settings: Any) -> list[Any]:
        seeds = self._seeds[: max(len(self._seeds) // share, 1)]
        return list(self._pool.map(partial(_on_system, function, name, **settings), seeds))

    def plants(self) -> None:
        """Score each estimator on a population of plants."""
        first = FIRST_PLANT + self._seeds.start
        numbers = range(first, first + PLANTS * len(self._seeds) // 100)

        def row(estimator: str) -> list[object]:
            trials = list(self._pool.map(partial(plants.trial, estimator=estimator), numbers))
            mean, worst, harmed, ruined, most_harm, overconfident, warned = plants.summary(trials)
            errors = f"{mean:.2f} / {worst:.1f}"
            return [estimator, errors, harmed, ruined, f"{most_harm:.2f}", overconfident, warned]

        header = ["estimator", "to the optimal filter, mean / worst", "harmed", "ruined"]
        header += ["worst harm", "overconfident", "warn"]
        print_table(f"{len(numbers)} plants", header, map(row, (*ESTIMATORS, "none")))

    def systems(self) -> None:
        """Score the default estimator on each system."""

        def rows() -> Rows:
            for name, system in SYSTEMS.items():
                for guess in (1.0, 1e-3, 1e3):
                    runs = self._runs(outcome, name, guess=guess)
                    error, sigma, state, definite, _ = zip(*runs, strict=True)
                    covered = np.mean(np.abs(error) < 1.96 * np.array(sigma), axis=0)
                    yield [
                        name,
                        f"{guess:g}",
                        _listed(_rms(error) / system.bound, ".2f"),
                        _listed(100 * covered, ".0f"),
                        f"{np.median(state):.3f} / {max(state):.3f}",
                        "yes" if all(definite) else "NO",
                    ]

        header = ["system", "guess", "RMSE / bound", "95% intervals cover, %"]
        print_table("Learned noise", [*header, "state, median / worst", "always SPD"], rows())

    def windows(self) -> None:
        """Score `differences` where its window is short."""

        def cell(name: str, window: int) -> str:
            settings = {"estimator": "differences", "window": window}
            runs = [
                run
                for guess in (1.0, 1e-3, 1e3)
                for run in self._runs(outcome, name, 25, guess=guess, **settings)
            ]
            warned = sum(any("window" in text for text in run.warnings) for run in runs)
            return f"{max(run.state for run in runs):.2f} ({warned}/{len(runs)})"

        windows = (1, 2, 9, 30)
        print_table(
            "Short windows: worst state ratio (runs that warn)",
            ["system", *(f"window {window}" for window in windows)],
            ([s.name, *(cell(s.name, window) for window in windows)] for s in VELOCITY),
        )

    def trust(self) -> None:
        """Check the verdict on what cannot be identified, and the independence of units."""

        def rows() -> Rows:
            for estimator in ESTIMATORS:
                verdicts = self._runs(full_q_verdict, "velocity 10 Hz", 10, estimator=estimator)
                change = max(self._runs(unit_discrepancy, "paper", 10, estimator=estimator))
                yield [estimator, f"{sum(verdicts)}/{len(verdicts)}", f"{change:.0e}"]

        header = ["estimator", "full Q marked as undetermined", "change under other units"]
        print_table("Trust", header, rows())

    def events(self) -> None:
        """Score the response to a jump of R, and to outliers."""

        def rows() -> Rows:
            for name in EVENT_SYSTEMS:
                for estimator in ESTIMATORS:
                    delays = np.array(self._runs(jump_delays, name, 5, estimator=estimator)).T
                    state, R = np.array(self._runs(outlier_harm, name, 5, estimator=estimator)).T
                    yield [
                        name,
                        estimator,
                        *(f"{np.median(steps):.0f} / {steps.max()}" for steps in delays),
                        f"{np.median(state):.3f} / {state.max():.3f}",
                        f"{R.min():.2f} to {R.max():.2f}",
                    ]

        header = ["system", "estimator", "steps after R rises", "after it drops"]
        title = "Jumps and outliers: median / worst"
        print_table(title, [*header, "state with outliers", "R̂ with outliers"], rows())

    def tracks(self) -> None:
        """Score the real tracks."""
        if self._data is None:
            print("\nThe real tracks are left out: RTRAKF_DATA does not name their folder.")
            return
        data, names = self._data, list(TRACKS)
        tuned = np.array(list(TRACKS.values()))

        def scores(**settings: Any) -> Any:
            return np.array(list(self._pool.map(partial(score, data, **settings), names))).T

        def rows() -> Rows:
            yield ["truth-tuned RMSE, m", *tuned, ""]
            rmse, overconfidence = scores(correlated_error=True)
            yield ["our RMSE, m", *(f"{value:.3f}" for value in rmse), ""]
            for guess in (1.0, 1e-3, 1e3):
                ratio = scores(guess=guess)[0] / tuned
                mean = np.exp(np.log(ratio).mean())
                yield [f"ratio, guess {guess:g}", *(f"{r:.3f}" for r in ratio), f"{mean:.3f}"]
            yield ["overconfidence, white", *(f"{value:.1f}" for value in scores()[1]), ""]
            yield ["overconfidence, correlated", *(f"{value:.2f}" for value in overconfidence), ""]

        print_table("Real tracks", ["", *names, "geometric mean"], rows())

    def peers(self) -> None:
        """Score other methods on the same data."""
        seeds = self._seeds[: max(len(self._seeds) // 10, 1)]
        columns = []
        for name in PEER_SYSTEMS:
            runs = np.array(list(self._pool.map(partial(comparison.on_simulation, name), seeds)))
            scores = zip(np.median(runs[:, :, 0], axis=0), _rms(runs[:, :, 1:]), strict=True)
            columns.append([f"{state:.3f} ({_listed(noise, '.2f')})" for state, noise in scores])
        columns.append([f"{e:.1f} ({q:.0f}, {r:.0f})" for q, r, e in comparison.on_the_nile()])
        title = "Peers: state ratio (relative RMSE of Q, R); Nile: forecast RMSE (Q, R)"
        print_table(title, ["method", *PEER_SYSTEMS, "Nile"], zip(METHODS, *columns, strict=True))
        if self._data is not None:
            results = self._pool.map(partial(comparison.on_track, self._data), TRACKS)
            cells = [[f"{rmse:.3f}" for rmse in column] for column in results]
            title = "Peers on the real tracks: RMSE, m"
            print_table(title, ["method", *TRACKS], zip(METHODS, *cells, strict=True))


def main() -> None:
    """Print the chosen sections."""
    sections = [name for name in vars(Benchmark) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--seeds", type=int, default=100, help="runs per row (default 100)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(sections)}")
    data = os.environ.get("RTRAKF_DATA")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        benchmark = Benchmark(pool, seeds, Path(data) if data else None)
        for section in arguments.sections or sections:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main()
