"""The time of a message through `Pipeline`, from the decoded message to its outputs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.fusion import messages
from benchmarks.fusion.messages import ns
from benchmarks.fusion.recordings import HUSKY, HUSKY_BAG, read_bag
from benchmarks.inertial import flight
from benchmarks.speed.steps import Race, plain_step
from rtrakf_ros import pipeline

INERTIAL = {
    "model": "inertial",
    "sensors.imu.type": "Imu",
    "sensors.position.type": "PointStamped",
}
IMU_RATE = 100  # Hz


def through_pipeline(package: ModuleType, parameters, records, states: int, entries: int) -> Race:
    """Race these records of topic, message and arrival against a plain filter of this size."""
    ours = package.Pipeline(package.Settings.from_parameters(parameters))
    topics = {source.topic for source in ours.inputs}
    used = [record for record in records if record[0] in topics]
    return Race(lambda k: ours.push(*used[k]), plain_step(states, entries), len(used))


def reading_outputs(race: Race) -> Race:
    """Return the same race for a caller that reads each output's state and covariance."""

    def ours(k: int) -> list[pipeline.Output]:
        outputs = race.ours(k)
        for output in outputs:
            _ = output.x, output.P
        return outputs

    return replace(race, ours=ours)


def husky(data: Path, package: ModuleType = pipeline) -> Race:
    """Wheels, IMU and GNSS. The peer has the six states that are published."""
    return through_pipeline(package, HUSKY, read_bag(data / HUSKY_BAG), 6, 2)


def beacons(count: int, seconds: float = 30.0) -> Race:
    """A robot on a circle, with wheels at 20 Hz and a range to each beacon at 5 Hz."""
    rng, parameters, records = np.random.default_rng(0), {"sensors.wheels.type": "Odometry"}, []
    for t in 1 + np.arange(0, seconds, 0.05):
        records.append(("wheels", messages.odometry(t, *rng.normal([1, 0.2], 0.02)), ns(t)))
    for k, place in enumerate(rng.uniform(-15, 15, (count, 2))):
        name = f"beacon{k}"
        parameters |= {f"sensors.{name}.type": "Range", f"sensors.{name}.beacon": place.tolist()}
        for t in 1 + np.arange(0.2 * k / count, seconds, 0.2):
            metres = abs(5 * np.exp(0.2j * t) - complex(*place)) + rng.normal(0, 0.1)
            records.append((name, messages.distance(t, metres), ns(t)))
    return through_pipeline(pipeline, parameters, sorted(records, key=lambda row: row[2]), 6, 1)


def inertial(seconds: float, *, only_imu: bool = False) -> Race:
    """A tumbling body with positions at 5 Hz.

    With `only_imu`, a message that takes the filter through a position is run but not counted.
    """
    body = flight.Flight(flight.Path(0), seconds)
    rows = flight.merged(body.imu(IMU_RATE), body.positions())
    records = [(topic, message, ns(flight.START + t)) for t, topic, message in rows]
    race = through_pipeline(pipeline, INERTIAL, records, 15, 3)
    return replace(race, counts=_is_imu_alone) if only_imu else race


def _is_imu_alone(outputs: list[pipeline.Output]) -> bool:
    return [output.sensor for output in outputs] == ["imu"]
