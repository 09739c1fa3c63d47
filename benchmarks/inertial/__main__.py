"""The inertial model: `python -m benchmarks.inertial [SECTION...]`."""

from __future__ import annotations

import argparse
import os

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.inertial import recordings, speed, starts
from benchmarks.tables import print_table
from rtrakf_ros.core.kernels import use_numpy, warm_up

STARTS = 20
NOISES = [(*starts.NOISE, starts.SIGMA)]
"""The densities of the accelerometer and the gyro, and the noise of the positions."""


def real():
    data = os.environ.get("RTRAKF_DATA")
    if not data:
        print("\nSkipped the recordings: RTRAKF_DATA is not set to the folder of real recordings.")
        return

    def row(name):
        found = recordings.score(data, name)
        angles = ("" if np.isnan(angle) else f"{angle:.1f}" for angle in found[2:4])
        return name, f"{100 * found.position:.1f}", f"{100 * found.horizontal:.1f}", *angles

    header = ["recording", "3-D (cm)", "horizontal (cm)", "tilt (°)", "yaw (°)"]
    print_table("RMS errors on real recordings", header, map(row, recordings.NAMES))


def simulation():
    def row(noise):
        runs = [starts.start(seed, noise=noise[:2], sigma=noise[2]) for seed in range(STARTS)]
        position, attitude, nees, learned = (np.array(part) for part in zip(*runs, strict=True))
        spread = [f"{np.median(v):.2f} ({v.min():.2f}–{v.max():.2f})" for v in (nees, *learned.T)]
        worst = f"{100 * position.max():.1f} cm, {np.degrees(attitude.max()):.1f}°"
        return ", ".join(map(str, noise)), worst, *spread

    header = ["true noise", "worst run", "NEES per state", "accelerometer", "gyro", "positions"]
    title = f"{STARTS} random attitudes: median (range); learned noise over true"
    print_table(title, header, map(row, NOISES))


def cost():
    def row(name, **options):
        ours, theirs = speed.race(**options)
        return name, f"{ours / theirs:.1f}×", f"{ours:.0f}", f"{ours * speed.HERTZ / 1e6:.0%}"

    def rows():
        if warm_up():
            yield row("compiled")
            yield row("compiled, heading unknown", seconds=10.0, rest=10.0)
        with use_numpy():
            yield row("NumPy")
            yield row("NumPy, heading unknown", seconds=10.0, rest=10.0)

    header = ["path", "filterpy steps of 15 states", "µs", f"of a core at {speed.HERTZ} Hz"]
    with threadpool_limits(1):
        print_table("An IMU message through Pipeline", header, rows())


def main():
    sections = {"recordings": real, "simulation": simulation, "speed": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    for name in parser.parse_args().sections or sections:
        if name not in sections:
            parser.error(f"unknown section '{name}'")
        sections[name]()


if __name__ == "__main__":
    main()
