"""The robots of `ground` and `bodies` with a blemish, which is no fault, or with a fault."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.fleet import flying, harm
from benchmarks.fleet.bodies import Body
from benchmarks.fleet.ground import Robot
from benchmarks.fleet.runs import geometric_mean, rms, stamp_of
from benchmarks.tables import print_table

SPIKES = 0.005
"""The share of a spiky sensor's readings that are far off."""
LEAST_FAULT = {"vx": 0.3, "yaw_rate": 0.1, "yaw": 0.3, "mag_x": 10.0, "mag_y": 10.0}
"""In the field's unit. A place's is 2 m."""
RATES = ("vx", "vy", "vz", "yaw_rate")
AFTERMATH = 10.0  # s
LAST = 0.12
"""The share of a run, at its end, by which a robot must have recovered."""


class Signal(NamedTuple):
    """One field of a sensor. `y` is the stream's own array."""

    sensor: str
    field: str
    t: np.ndarray
    y: np.ndarray
    sigma: float


class World(NamedTuple):
    """How robots on the plane, or in space, are drawn and run."""

    draw: Callable
    columns: Callable
    run: Callable
    ratio: Callable


def _ground_columns(name, stream):
    return [(name, f, stream.t, y, stream.sigmas[f].max()) for f, y in stream.values.items()]


def _body_columns(name, stream):
    """The IMU that drives the model has no `fields`, and is left sound."""
    fields = enumerate(stream.settings.get("fields", "").split())
    sigmas = np.hypot(stream.sigma[0], stream.slow[0])
    return [(name, f, stream.t, stream.y[:, k], sigmas[k]) for k, f in fields]


WORLDS = {
    "on the plane": World(Robot, _ground_columns, harm.ours, harm.ratio),
    "in 3-D": World(Body, _body_columns, flying.ours, flying.ratio),
}


def _signals(world, robot):
    """Return the fields that are measured, and not always zero."""
    columns = (c for name, stream in robot.streams.items() for c in world.columns(name, stream))
    return [signal for signal in map(Signal._make, columns) if signal.y.any()]


def spikes(robot, signals, rng):
    sensor = rng.choice([signal.sensor for signal in signals])
    own = [signal for signal in signals if signal.sensor == sensor]
    hit = rng.random(len(own[0].t)) < SPIKES
    for signal in own:
        signal.y[hit] += signal.sigma * rng.normal(0, 20, hit.sum())


def coarse(robot, signals, rng):
    """Every reading of one sensor is rounded, to steps of up to five times its noise."""
    sensor, steps = rng.choice([signal.sensor for signal in signals]), rng.uniform(2, 5)
    for signal in signals:
        if signal.sensor == sensor:
            signal.y[:] = np.round(signal.y / (steps * signal.sigma)) * steps * signal.sigma


def boasting(robot, signals, rng):
    """Each sensor that declares its accuracy claims to be several times better than it is."""
    for stream in robot.streams.values():
        stream.boast = rng.uniform(2, 6)


BLEMISHES = spikes, coarse, boasting
# Each takes the time since the onset as a share of the fault's, the readings, and its size.
MODELLED = {
    "step": lambda u, y, size: y + size,
    "drift": lambda u, y, size: y + size * u,
    "frozen": lambda u, y, size: np.full_like(y, y[0]),
}
UNMODELLED = {
    "swing": lambda u, y, size: y + size * np.sin(4 * np.pi * u),
    "flicker": lambda u, y, size: y + size * (np.sin(10 * np.pi * u) > 0),
    "bulge": lambda u, y, size: y + size * np.sin(np.pi * u) ** 2,
    "settling": lambda u, y, size: y + size * np.exp(-3 * u),
}
SHAPES = MODELLED | UNMODELLED


class Healthy(NamedTuple):
    blemish: str
    ratio: float
    """The position's RMSE over that of the peer, which gets the same readings and claims."""
    false_alarm: bool


class Faulty(NamedTuple):
    shape: str
    missed: bool
    misattributed: bool
    """Whether a sound sensor was blamed, other than in a conflict with the faulty one."""
    unrecovered: bool
    """Whether the error at the end is thrice that of the same robot without the fault."""
    protected: float
    """The share of the time for which the protection level held the truth."""


def _located(world, number):
    """Return the first robot from this number on that has a sensor of its place."""
    robots = map(world.draw, range(number, 2**62, 1_000_003))
    return next(robot for robot in robots if robot.located)


def blemished(where, number):
    world, rng = WORLDS[where], np.random.default_rng([number, 22])
    robot, blemish = _located(world, number), BLEMISHES[rng.integers(len(BLEMISHES))]
    blemish(robot, _signals(world, robot), rng)
    run = world.run(robot)
    return Healthy(blemish.__name__, world.ratio(robot, run), bool(run.findings()))


def spoil(world, robot, rng):
    """Give one sensor a fault. Return that sensor, the shape, and its start and end."""
    signals, shape = _signals(world, robot), rng.choice([*SHAPES])
    signal = signals[rng.integers(len(signals))]
    start = rng.uniform(0.3, 0.45) * robot.seconds
    span = rng.uniform(0.08, 0.2) * robot.seconds
    least = LEAST_FAULT.get(signal.field, 0.3 if signal.field in (*RATES, "roll", "pitch") else 2.0)
    size = rng.choice([-1, 1]) * rng.uniform(1, 4) * max(least, 10 * signal.sigma)
    for own in signals:
        during = (own.t >= start) & (own.t < start + span)
        if during.any() and (own is signal or (shape == "frozen" and own.sensor == signal.sensor)):
            own.y[during] = SHAPES[shape]((own.t[during] - start) / span, own.y[during], size)
    return signal, str(shape), start, start + span


def faulty(where, number):
    world, rng = WORLDS[where], np.random.default_rng([number, 23])
    robot = _located(world, number)
    signal, shape, start, end = spoil(world, robot, rng)
    run = world.run(robot)
    culprit = next(name for name, stream in run.streams.items() if stream == signal.sensor)
    found = [
        fault.sensor == culprit or (fault.kind == "conflict" and culprit in fault.text)
        for fault in run.findings()
        if fault.end_ns > stamp_of(start) and fault.start_ns < stamp_of(end + AFTERMATH)
    ]

    def late_error(run):
        return rms(run.errors[run.t > (1 - LAST) * robot.seconds])

    # The run without the fault is spared where the error is no larger than it was before.
    is_off = late_error(run) > rms(run.errors[(run.t > start / 2) & (run.t < start)])
    is_off = is_off and late_error(run) > 3 * late_error(world.run(_located(world, number)))
    held = (np.linalg.norm(run.errors[:, :2], axis=1) <= run.protection)[run.t > start]
    return Faulty(shape, not any(found), not all(found), is_off, held.mean())


def _count(trials, flag):
    return sum(getattr(trial, flag) for trial in trials)


def print_blemished(pool, numbers):
    """Run every second number on the plane, and the others in space."""

    def rows():
        for k, where in enumerate(WORLDS):
            own = numbers[k :: len(WORLDS)]
            trials = list(pool.map(blemished, [where] * len(own), own))
            for blemish in BLEMISHES:
                if group := [trial for trial in trials if trial.blemish == blemish.__name__]:
                    worst = max(trial.ratio for trial in group)
                    ratios = f"{geometric_mean(group):.2f} / {worst:.1f}"
                    name = f"{where}, {blemish.__name__}"
                    yield name, len(group), ratios, _count(group, "false_alarm")

    header = ["robots", "count", "to the peer, mean / worst", "false alarms"]
    print_table("Healthy, with a blemish", header, rows())


def print_faulty(pool, numbers):
    """Run every second number on the plane, and the others in space."""
    flags = "missed", "misattributed", "unrecovered"

    def rows():
        for k, where in enumerate(WORLDS):
            own = numbers[k :: len(WORLDS)]
            trials = list(pool.map(faulty, [where] * len(own), own))
            for name, shapes in ("modelled", MODELLED), ("other", UNMODELLED):
                if group := [trial for trial in trials if trial.shape in shapes]:
                    held = f"{np.mean([trial.protected for trial in group]):.1%}"
                    counts = (_count(group, flag) for flag in flags)
                    yield f"{where}, {name} shapes", len(group), *counts, held

    header = ["robots", "count", *flags, "within the protection level"]
    print_table("With one fault", header, rows())
