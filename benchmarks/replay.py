"""The time and memory of ``rtrakf replay``, each run as a process of its own with its report."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags import rosbag1

from benchmarks.fusion.recordings import HUSKY, HUSKY_BAG
from rtrakf_ros.pipeline import Pipeline, Settings
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.bags.writer import fill, new_bag, stamped
from rtrakf_ros.replay.inputs.feeds import BagFeed
from rtrakf_ros.replay.outputs.estimates import EstimatesWriter
from rtrakf_ros.replay.scoring.trace import Trace

REAL_TRACK = "tracks/uwb_100hz.csv"
MOST_SECONDS = 10
MOST_MEGABYTES = 300
MOST_GROWTH = 1.2  # Of the time per row, from a tenth of the rows to all of them.
MOST_MEMORY = 1.3
WARM_UP_ROWS = 1000  # In which the kernels are loaded.
RATE = 100  # Hz
BAG_POINTS, IMAGES, IMAGE_BYTES = 3000, 300, 640 * 480 * 3


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def replay(recording: Path, label: str, *flags: str) -> Cost:
    """Run the command, and print what it cost."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "rtrakf_ros.replay", "replay", recording, "--out", out]
        start = time.perf_counter()
        with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        sys.exit(f"the replay of {label} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    cost = Cost(seconds, usage.ru_utime + usage.ru_stime, peak)
    print(f"| {label} | {seconds:.1f} s | {cost.cpu_seconds:.1f} s | {peak:.0f} MB |", flush=True)
    return cost


def track(rows: range) -> np.ndarray:
    """Return t, x, y, true_x and true_y of a looping drive, measured to 0.1 m."""
    t = np.array(rows) / RATE
    true = 20 * np.column_stack([np.sin(t / 17), np.sin(t / 29)])
    noise = np.random.default_rng(rows.start).normal(0, 0.1, true.shape)
    return np.column_stack([t, true + noise, true])


def write_table(path: Path, rows: int) -> Path:
    """In pieces, since a child's peak memory counts what its parent held when it started."""
    with path.open("w") as file:
        file.write("t,x,y,true_x,true_y\n")
        for start in range(0, rows, 10_000):
            np.savetxt(file, track(range(start, min(start + 10_000, rows))), "%.4f", ",")
    return path


def write_bag(folder: Path, images: int) -> Path:
    pixels = np.zeros(IMAGE_BYTES, "u1")
    with new_bag(folder) as bag:
        for k, row in enumerate(track(range(BAG_POINTS))):
            stamp_ns = (k + 1) * 10**9 // RATE
            point = stamped("geometry_msgs/msg/PointStamped", stamp_ns)
            fill(point.point, row[1:3])
            bag.write("/position", stamp_ns, point)
            if k * images % BAG_POINTS < images:
                image = stamped("sensor_msgs/msg/Image", stamp_ns, data=pixels)
                bag.write("/camera", stamp_ns, image)
    return folder


def write_longer(source: Path, path: Path, times: int) -> Path:
    """Repeat a ROS 1 bag's messages, with their stamps running on."""
    with rosbag1.Reader(source) as reader, rosbag1.Writer(path) as writer:
        seconds = math.ceil(reader.duration / 1e9)
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, msgdef=c.msgdef.data, md5sum=c.digest)
            for c in reader.connections
        }
        for shift in range(0, times * seconds, seconds):
            for connection, time_ns, data in reader.messages():
                stamp = int.from_bytes(data[4:8], "little") + shift  # After the header's `seq`.
                later = data[:4] + stamp.to_bytes(4, "little") + data[8:]
                writer.write(copies[connection.id], time_ns + shift * 10**9, later)
    return path


def beside_the_filter(bag: Path, parameters: dict) -> float:
    """Print the CPU time of each stage for a message. Return reading and writing over filtering.

    The stages take turns, so that the machine's speed is the same for all.
    """
    pipeline, spent = Pipeline(Settings.from_parameters(parameters)), Counter()

    def timed(stage, items):
        start = time.process_time()
        done = list(items)
        spent[stage] += time.process_time() - start
        return done

    trace = Trace(pipeline.state_names, pipeline.sensor_fields, pipeline.sensor_quantities)
    with closing(Bag(bag)) as source, closing(trace), tempfile.TemporaryFile("w") as file:
        writer = EstimatesWriter(file, pipeline.state_names, pipeline.sensor_fields)
        deliveries, first = iter(BagFeed(source, pipeline, ())), None
        while batch := timed("reading", islice(deliveries, 64)):
            outputs = timed("filtering", (out for deliver in batch for out in deliver(pipeline)))
            timed("writing", (sink.add(o, o.sensor) for o in outputs for sink in (writer, trace)))
            if first is None and len(trace) > WARM_UP_ROWS:
                first = len(trace)
                spent.clear()
    stages = (f"{stage} {1e6 * s / (len(trace) - first):.0f} µs" for stage, s in spent.items())
    print(f"\nA message of {bag.name}: {', '.join(stages)}", flush=True)
    return (spent["reading"] + spent["writing"]) / spent["filtering"]


def smoothing_targets(data: Path) -> dict[str, bool]:
    topics = [flag for key in HUSKY if key.endswith(".topic") for flag in ("--topic", HUSKY[key])]
    replay(data / HUSKY_BAG, "the Husky bag, 16,800 messages", *topics)
    once = replay(data / HUSKY_BAG, "the same with `--smooth`", *topics, "--smooth")
    with tempfile.TemporaryDirectory() as folder:
        bag = write_longer(data / HUSKY_BAG, Path(folder) / "longer.bag", 10)
        longer = replay(bag, "ten times that, with `--smooth`", *topics, "--smooth")
    growth = longer.megabytes / once.megabytes
    text = f"smoothing ten times as much takes {growth:.2f} times the memory, at most {MOST_MEMORY}"
    return {text: growth <= MOST_MEMORY}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the longest table")
    rows = parser.parse_args().rows
    targets = {}
    print("| recording | time | CPU time | peak memory |\n|---|---|---|---|")
    if data := os.environ.get("RTRAKF_DATA"):
        real = replay(Path(data) / REAL_TRACK, f"{Path(REAL_TRACK).name}, 13,471 rows")
        targets[f"the real track takes under {MOST_SECONDS} s"] = real.seconds < MOST_SECONDS
        targets |= smoothing_targets(Path(data))
    else:
        print("the real recordings are left out: RTRAKF_DATA is not set", file=sys.stderr)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        label = f"bag of {BAG_POINTS:,} points"
        replay(write_bag(folder / "bare", 0), label)
        size = IMAGES * IMAGE_BYTES / 1e6
        replay(write_bag(folder / "camera", IMAGES), f"the same among {size:.0f} MB of images")
        short, long = (
            replay(write_table(folder / "track.csv", count), f"table of {count:,} rows")
            for count in (rows // 10, rows)
        )
    if data:  # Last, since a child's peak memory counts its parent's.
        ratio = beside_the_filter(Path(data) / HUSKY_BAG, HUSKY)
        targets[f"reading and writing take {ratio:.2f} of the filter's time, at most 1"] = (
            ratio <= 1
        )
    growth = long.cpu_seconds / short.cpu_seconds / 10
    targets[f"CPU time per row grows by {growth:.2f}, at most {MOST_GROWTH}"] = (
        growth <= MOST_GROWTH
    )
    targets[f"peak memory stays under {MOST_MEGABYTES} MB"] = long.megabytes < MOST_MEGABYTES
    print("", *(f"{'met' if met else 'MISSED'}: {text}" for text, met in targets.items()), sep="\n")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
