"""Sensor fusion with no noise given: `python -m benchmarks.fusion [SECTION...]`.

The sections on real recordings need RTRAKF_DATA.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.fusion import recordings, robot, robots
from benchmarks.tables import print_table

SEEDS, SECONDS = 5, 300
# Three runs of six gaps each, so that GNSS is back for 35 s between two gaps.
GAP_STARTS = [range(first, 370, 55) for first in (40, 58, 76)]


def vehicles(data):
    rows = []
    for name in robots.ROBOTS:
        vehicle = robots.load(data, name)
        pipeline, score = robots.score(vehicle)
        raw = robots.raw_rmse(vehicle)
        found = dict.fromkeys(
            f"{c.name} {c.value:.3f} ± {c.sigma:.3f}"
            for c in pipeline.calibration()
            if c.determined and not c.name.startswith("bias")
        )
        figures = (
            f"{score.rmse:.3g} m",
            f"{raw:.3g} m" if raw else "",
            f"{score.overconfidence:.2g}",
        )
        rows.append([name, *figures, "; ".join(found)])
    print_table("Vehicles", ["", "RMSE", "raw fixes", "overconfidence", "found"], rows)


def outages(data):
    rows = []
    for name, (sensor, starts) in robots.OUTAGES.items():
        ends = robots.outage_errors(robots.load(data, name), sensor, starts)
        rows.append([name, str(len(ends)), *_median_and_range(ends)])
    print_table(
        f"{robots.OUTAGE:.0f} s without the absolute sensor",
        ["", "outages", "median error at the end", "range"],
        rows,
    )


def _median_and_range(metres):
    return f"{statistics.median(metres):.1f} m", f"{min(metres):.1f}–{max(metres):.1f} m"


def labyrinth(data):
    with tempfile.TemporaryDirectory() as folder:
        converted = recordings.convert_labyrinth(data, Path(folder) / "bag")
    rows = []
    for name, wheels in (("ranges and wheels", True), ("ranges alone", False)):
        scores = [recordings.labyrinth_rmse(converted, wheels=wheels, bias=b) for b in (1, 0)]
        rows.append([name, *(f"{score:.3f} m" for score in scores)])
    print_table("Labyrinth, RMSE", ["", "with `bias: range`", "without"], rows)


def husky(data):
    records = recordings.read_bag(data / recordings.HUSKY_BAG)
    gaps = sorted(gap for starts in GAP_STARTS for gap in recordings.husky_gaps(records, starts))
    _, fused, alone, inside = zip(*gaps, strict=True)
    rows = [
        ["fused", *_median_and_range(fused), f"{sum(inside)} of {len(gaps)}"],
        ["GNSS alone", *_median_and_range(alone), ""],
    ]
    print_table("Husky, to the next fix", ["", "median", "range", "inside the 95% ellipse"], rows)


def simulation():
    runs = [
        [robot.score(seed, SECONDS, given) for seed in range(SEEDS)]
        for given in (None, robot.CALIBRATED)
    ]

    def row(name, figure):
        values = [np.ravel([figure(score) for score in scores]) for scores in runs]
        return [name, *(f"{v.mean():.2f} ({v.min():.2f}–{v.max():.2f})" for v in values)]

    rows = [
        row("position RMSE / informed EKF's", lambda score: score.rmse_ratio),
        row("R̂ / R, five fields", lambda score: list(score.noise_ratios.values())),
        *(row(f"NEES, {name}", lambda score, name=name: score.nees[name]) for name in robot.STATES),
    ]
    print_table(
        f"Simulation, {SEEDS} runs of {SECONDS} s", ["", "defaults", "told it is calibrated"], rows
    )


def main():
    simulated = {"simulation": simulation}
    real = {"vehicles": vehicles, "outages": outages, "labyrinth": labyrinth, "husky": husky}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(real | simulated)}")
    data = os.environ.get("RTRAKF_DATA")
    for name in parser.parse_args().sections or real | simulated:
        if name in simulated:
            simulated[name]()
        elif name not in real:
            parser.error(f"unknown section '{name}'")
        elif data:
            real[name](Path(data))
        else:
            print(f"Skipped {name}: RTRAKF_DATA is not set to the folder of real recordings.\n")


if __name__ == "__main__":
    main()
