"""What ``rtrakf replay --smooth`` gains on the real recordings that have truth."""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from rtrakf_ros.pipeline import load_parameter_file
from rtrakf_ros.replay.job import replay
from rtrakf_ros.replay.request import Request

MOST_RATIO = 1.02
MOST_ON_PLAZA2 = 0.75
MOST_INERTIAL_MEDIAN = 0.6


def recordings(data):
    """Yield the folder's name, the recording and its parameters."""
    for table in sorted((data / "tracks").glob("*.csv")):
        yield "tracks", table, {}
    for folder in "robots", "inertial":
        for file in sorted((data / folder).glob("*.yaml")):
            yield folder, file.with_suffix(""), load_parameter_file(file)


def score(folder, recording, parameters):
    """Print a row, and return the smoothed RMSE over the filter's: all of it, and the last 90%."""
    with tempfile.TemporaryDirectory() as out:
        errors = replay(Request(recording, Path(out), parameters, smooth=True))["errors"]
    key = "rmse_3d" if folder == "inertial" else "rmse"
    filtered, smoothed = errors["adaptive"], errors["smoothed"]
    whole, settled = (smoothed[k] / filtered[k] for k in (key, f"{key}_settled"))
    cells = [f"{own[f'{key}_settled']:.3g} m" for own in (filtered, smoothed)]
    cells += [f"{settled:.2f}", f"{whole:.2f}", f"{smoothed['overconfidence']:.2g}"]
    print(f"| {folder}/{recording.stem} | {' | '.join(cells)} |", flush=True)
    return whole, settled


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="parts of names, such as robots or plaza2")
    only = parser.parse_args().only
    if not (data := os.environ.get("RTRAKF_DATA")):
        sys.exit("set RTRAKF_DATA to the folder of real recordings")
    print("| recording | filter | smoothed | ratio | with start-up | overconfidence |")
    print("|---|---|---|---|---|---|")
    ratios = {
        (folder, recording.stem): max(score(folder, recording, parameters))
        for folder, recording, parameters in recordings(Path(data))
        if not only or any(part in f"{folder}/{recording.stem}" for part in only)
    }
    inertial = [ratio for (folder, _), ratio in ratios.items() if folder == "inertial"]
    targets = {
        "the worst ratio": (max(ratios.values(), default=None), MOST_RATIO),
        "plaza2": (ratios.get(("robots", "plaza2")), MOST_ON_PLAZA2),
        "the inertial median": (inertial and statistics.median(inertial), MOST_INERTIAL_MEDIAN),
    }
    missed = [name for name, (ratio, most) in targets.items() if ratio and ratio > most]
    for name, (ratio, most) in targets.items():
        if ratio:
            print(f"{'MISSED' if name in missed else 'met'}: {name} is {ratio:.2f}, at most {most}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
