"""Robots of each build in config/, beside an EKF that knows their noise and their constants."""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, gmean

from benchmarks.fleet.rigs.robots import BUILDS
from benchmarks.fleet.rigs.world import DURATION, informed
from benchmarks.fusion.messages import ns
from benchmarks.tables import print_table
from rtrakf_ros.pipeline import Pipeline, Settings, load_parameter_file

CONFIG = Path(__file__).parents[3] / "config"
START, SETTLED = 1000.0, 20.0
"""The first stamp, and the time after that from which errors count (s)."""


class Score(NamedTuple):
    error: float
    """The position's RMSE (m)."""
    inside: float
    """The share of the time for which the truth is within the published 99% ellipse."""


def parameters(rig, without=""):
    """Return those of the rig's file, with its own map in place of the file's."""
    given = load_parameter_file(CONFIG / f"{rig.config}.yaml")
    given = {key: value for key, value in given.items() if key.count(".") < 3} | rig.parameters
    return {key: value for key, value in given.items() if f".{without}." not in key}


def messages(readings):
    """Return each reading's stamp, topic and message."""
    rows = []
    for t, stream, y in readings:
        message = (
            stream.in_place(t + stream.delay) if y is None else stream.message(t + stream.delay, y)
        )
        for stamped in getattr(message, "transforms", [message]):
            stamped.header.stamp.sec += int(START)
        rows.append((START + t + stream.delay, stream.topic, message))
    return sorted(rows, key=lambda row: row[0])


def play(given, rows):
    pipeline, outputs = Pipeline(Settings.from_parameters(given)), []
    topics = {topic for topic, _ in pipeline.inputs}
    for t, topic, message in rows:
        if topic in topics:
            outputs += pipeline.push(topic, message, ns(t))
    return pipeline, outputs + pipeline.flush()


def _misses(rig, times, positions):
    return positions - np.array([rig.at(t)[: positions.shape[1]] for t in times])


def _rmse(times, misses):
    """Weigh by time, so that it does not matter when a filter happens to publish."""
    grid = np.searchsorted(times, np.arange(SETTLED, times[-1], 0.1), "right") - 1
    return float(np.sqrt((misses[grid] ** 2).sum(axis=1).mean())), grid


def score(rig, pipeline, outputs):
    size = 3 if "z" in pipeline.state_names else 2
    times = np.array([output.stamp_ns / 1e9 - START for output in outputs])
    misses = _misses(rig, times, np.array([output.x[:size] for output in outputs]))
    error, grid = _rmse(times, misses)
    distances = [misses[k] @ np.linalg.solve(outputs[k].P[:size, :size], misses[k]) for k in grid]
    return Score(error, float(np.mean(np.array(distances) < chi2.ppf(0.99, size))))


def informed_error(rig, readings):
    track = informed(rig, readings)
    return _rmse(track[:, 0], _misses(rig, track[:, 0], track[:, 1:]))[0]


def draw(build, seed, duration=DURATION):
    rng = np.random.default_rng([seed, *build.__name__.encode()])
    rig = build(rng)
    return rig, rig.readings(rng, duration)


def trial(build, number):
    """Return our error over the informed one, our honesty, and our error over that without."""
    rig, readings = draw(build, number)
    rows = messages(readings)
    ours, gain = score(rig, *play(parameters(rig), rows)), math.nan
    if rig.optional:
        gain = ours.error / score(rig, *play(parameters(rig, rig.optional), rows)).error
    return ours.error / informed_error(rig, readings), ours.inside, gain


def _row(build, trials):
    ratios, inside, gains = np.array(list(trials)).T
    gain = "" if np.isnan(gains).any() else f"{gmean(gains):.2f}; {gains.max():.2f}"
    name = build.__name__.replace("_", " ")
    return name, f"{gmean(ratios):.2f}; {ratios.max():.2f}", f"{inside.mean():.1%}", gain


def print_rigs(pool, numbers):
    """Run a tenth as many robots of each build as there are numbers."""
    numbers = numbers[: max(len(numbers) // 10, 1)]
    header = "over the informed EKF", "inside the 99% ellipse", "over the same without that sensor"
    print_table(
        f"Other builds, {len(numbers)} robots of each: position RMSE, geometric mean; worst",
        ["build", *header],
        (_row(build, pool.map(partial(trial, build), numbers)) for build in BUILDS),
    )
