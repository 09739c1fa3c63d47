"""Ground vehicles with truth, each with its own parameter file and the defaults."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.fusion.recordings import play, read_bag
from rtrakf_ros.pipeline import load_parameter_file, make_reader, stamp_ns

ROBOTS = ("smartloc", "comma", "plaza2", "wifibot", "drive")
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
    true = np.column_stack([np.interp(time, robot.truth[:, 0], v) for v in robot.truth.T[1:]])
    error = np.array([output.x[:2] for output in outputs]) - true
    variance = np.array([output.P.diagonal()[:2] for output in outputs])
    return time[known], error[known], variance[known]


def score(robot, **extra):
    """Return the pipeline after the run, and its score."""
    pipeline, outputs = play(robot.records, robot.parameters | extra)
    time, error, variance = errors(robot, outputs)
    settled = time >= time[0] + 0.1 * np.ptp(time)
    squared = error[settled] ** 2
    normalised = np.median((squared / variance[settled]).sum(axis=1)) / MEDIAN_CHI_SQUARE
    return pipeline, Score(float(np.sqrt(squared.sum(axis=1).mean())), float(normalised))
