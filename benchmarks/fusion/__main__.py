"""Sensor fusion with no noise given: `python -m benchmarks.fusion [SECTION...]`.

The sections on real recordings need RTRAKF_DATA.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.fusion import recordings, robot
from rtrakf_ros.core import Engine

SEEDS, SECONDS = 10, 600
# Three runs of six gaps each, so that GNSS is back for 35 s between two gaps.
GAP_STARTS = [range(first, 370, 55) for first in (40, 58, 76)]


def table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(row), "|")
    print()


def labyrinth(data):
    with tempfile.TemporaryDirectory() as folder:
        converted = recordings.convert_labyrinth(data, Path(folder) / "bag")
    rows = []
    for name, wheels in (("ranges and wheels", True), ("ranges alone", False)):
        scores = [recordings.labyrinth_rmse(converted, wheels=wheels, bias=b) for b in (1, 0)]
        rows.append([name, *(f"{score:.3f} m" for score in scores)])
    table(["Labyrinth, RMSE", "with `bias: range`", "without"], rows)


def husky(data):
    records = recordings.read_bag(data / recordings.HUSKY_BAG)
    gaps = sorted(gap for starts in GAP_STARTS for gap in recordings.husky_gaps(records, starts))
    rows = [
        [f"{start} s", f"{fused:.1f} m", f"{alone:.1f} m", "yes" if inside else "no"]
        for start, fused, alone, inside in gaps
    ]
    _, fused, alone, inside = zip(*gaps, strict=True)
    medians = [f"{statistics.median(distances):.1f} m" for distances in (fused, alone)]
    rows.append(["median", *medians, f"{sum(inside)} of {len(gaps)}"])
    table(["Husky, gap from", "fused", "GNSS alone", "fix inside the 95% ellipse"], rows)


def simulation():
    scores = [robot.score(seed, SECONDS) for seed in range(SEEDS)]
    figures = {"position RMSE / informed EKF's": [score.rmse_ratio for score in scores]}
    for name in scores[0].noise_ratios:
        figures[f"R̂ / R, {name}"] = [score.noise_ratios[name] for score in scores]
    for name in robot.STATES:
        figures[f"NEES, {name}"] = [score.nees[name] for score in scores]
    rows = [
        [name, *(f"{summary(values):.2f}" for summary in (np.mean, min, max))]
        for name, values in figures.items()
    ]
    table([f"Simulation, {SEEDS} runs of {SECONDS} s", "mean", "least", "most"], rows)


def cost():
    """Time whole messages, and within the same calls the engine's steps."""
    inside, step = [], Engine.step

    def timed_step(*arguments):
        start = time.perf_counter()
        estimate = step(*arguments)
        _ = estimate.P  # It is worked out when first read.
        inside.append(time.perf_counter() - start)
        return estimate

    records, rows = robot.as_messages(robot.drive(0, 200)), []
    Engine.step = timed_step
    try:
        for name, devices in (("GNSS alone", ["gnss"]), ("wheels, gyro and GNSS", robot.DEVICES)):
            flat = robot.parameters({device: robot.DEVICES[device] for device in devices})
            own = [record for record in records if record[0] in devices]
            inside.clear()
            start = time.perf_counter()
            recordings.play(own, flat)
            total = time.perf_counter() - start
            rows.append([name, f"{1e6 * total / len(own):.0f} µs", f"{total / sum(inside):.2f}×"])
    finally:
        Engine.step = step
    table(["Cost", "per message", "beside the filter's step alone"], rows)


def main():
    simulated = {"simulation": simulation, "cost": cost}
    real = {"labyrinth": labyrinth, "husky": husky}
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
