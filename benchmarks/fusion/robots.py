"""Ground vehicles with truth, each with its own parameter file and the defaults."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.fusion.recordings import play, read_bag
from rtrakf_ros.pipeline import LocalFrame, load_parameter_file, make_reader, stamp_ns
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.withholding import Outage

ROBOTS = ("smartloc", "comma", "plaza2", "wifibot", "drive")
OUTAGE = 25.0  # s
OUTAGES = {"comma": ("gnss", [30]), "plaza2": ("ranges", range(60, 361, 60))}
"""What is withheld, and from when (s)."""
TRUTH = "/ground_truth"
MEDIAN_CHI_SQUARE = 1.386  # of two degrees of freedom


class Robot(NamedTuple):
    records: list
    parameters: dict
    truth: np.ndarray
    """Rows of time (s), x and y."""


class Score(NamedTuple):
    """Over the last 90% of the time."""

    rmse: float
    overconfidence: float


def load(data_dir, name):
    folder = Path(data_dir) / "robots"
    records, truth = read_bag(folder / name), []
    for topic, message, _ in records:
        if topic == TRUTH:
            position = make_reader(message.__msgtype__, ["x", "y"]).read(message)[0]
            truth.append([stamp_ns(message.header.stamp) / 1e9, *position])
    records = [(topic.lstrip("/"), *rest) for topic, *rest in records if topic != TRUTH]
    return Robot(records, load_parameter_file(folder / f"{name}.yaml"), np.array(truth))


def errors(robot, outputs):
    """Return the time, the error in x and y, and their variances, wherever there is truth."""
    time = np.array([output.stamp_ns / 1e9 for output in outputs])
    known = (robot.truth[0, 0] <= time) & (time <= robot.truth[-1, 0])
    error = np.array([output.x[:2] for output in outputs]) - _truth_at(robot, time)
    variance = np.array([output.P.diagonal()[:2] for output in outputs])
    return time[known], error[known], variance[known]


def score(robot):
    """Return the pipeline after the run, and its score."""
    pipeline, outputs = play(robot.records, robot.parameters)
    time, error, variance = errors(robot, outputs)
    settled = _settled(time)
    squared = error[settled] ** 2
    normalised = np.median((squared / variance[settled]).sum(axis=1)) / MEDIAN_CHI_SQUARE
    return pipeline, Score(float(np.sqrt(squared.sum(axis=1).mean())), float(normalised))


def outage_errors(robot, sensor, starts):
    """Return the error (m) at the end of each outage. Each has a run of its own."""
    first, ends = robot.records[0][2], []
    for start in starts:
        records = [record for record in robot.records if record[2] < first + (start + OUTAGE) * 1e9]
        outage = Outage(sensor, start, start + 2 * OUTAGE)
        ends.append(np.hypot(*errors(robot, play(records, robot.parameters, [outage])[1])[1][-1]))
    return ends


def raw_rmse(robot):
    """Return the receiver's own score, where there is one."""
    fixes = [message for _, message, _ in robot.records if message.__msgtype__ == FIX_TYPE]
    if not fixes:
        return None
    frame = LocalFrame(*robot.parameters["datum"])
    time = np.array([stamp_ns(fix.header.stamp) / 1e9 for fix in fixes])
    seen = np.array([frame.to_enu(fix.latitude, fix.longitude, fix.altitude)[:2] for fix in fixes])
    squared = ((seen - _truth_at(robot, time)) ** 2).sum(axis=1)
    return float(np.sqrt(squared[_settled(time)].mean()))


def _truth_at(robot, time):
    return np.column_stack([np.interp(time, robot.truth[:, 0], v) for v in robot.truth.T[1:]])


def _settled(time):
    return time >= time[0] + 0.1 * np.ptp(time)
