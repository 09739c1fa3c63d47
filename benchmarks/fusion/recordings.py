"""Real robots, with no noise given: the Labyrinth data set and robot_localization's Husky bag."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Writer

from benchmarks.fusion import messages
from rtrakf_ros.pipeline import Pipeline, Settings, make_reader, stamp_ns
from rtrakf_ros.pipeline.withholding import Outage, Withholding

GAP = 20.0  # s
CHI_SQUARE_95 = 5.991
FIX = "/fix"
HUSKY_BAG = "bags/husky_gps_odom_imu.bag"
HUSKY_GNSS = {"sensors.gnss.type": "NavSatFix", "sensors.gnss.topic": FIX}
HUSKY = {
    **HUSKY_GNSS,
    "sensors.wheels.type": "Odometry",
    "sensors.wheels.topic": "/husky_velocity_controller/odom",
    "sensors.imu.type": "Imu",
    "sensors.imu.topic": "/imu/data",
}


def read_bag(path):
    """Return the topic, message and time of arrival of every record."""
    with AnyReader([Path(path)], default_typestore=messages.TYPESTORE) as reader:
        return [
            (connection.topic, reader.deserialize(data, connection.msgtype), received)
            for connection, received, data in reader.messages()
        ]


def play(records, flat, outages=()):
    """Return the pipeline after the records, and its outputs."""
    pipeline = Pipeline(Settings.from_parameters(flat))
    if outages:
        Withholding(pipeline, outages)
    topics = {source.topic for source in pipeline.inputs}
    outputs = [out for record in records if record[0] in topics for out in pipeline.push(*record)]
    return pipeline, outputs + pipeline.flush()


class Labyrinth(NamedTuple):
    records: list
    beacons: dict
    truth: dict
    """The position by stamp."""


def convert_labyrinth(data_dir, bag):
    """Write the data set as a bag of Range and Odometry messages, and read that back."""
    records, beacons, truth = [], {}, {}
    for line in (Path(data_dir) / "labyrinth/Data_Indoor_UWB.txt").read_text().splitlines():
        kind, *columns = line.split()
        t, *values = map(float, columns)
        if kind == "range2":
            beacons[columns[5]] = values[2:4]
            records.append((t, "/ranges", messages.distance(t, values[0], columns[5])))
        elif kind == "odom2diff":
            left, right, _, half_track = values[:4]
            speed, rate = (left + right) / 2, (right - left) / (2 * half_track)
            records.append((t, "/odom", messages.odometry(t, speed, rate)))
        else:
            truth[messages.ns(t)] = values
    with Writer(bag, version=8) as writer:
        connections = {}
        for t, topic, message in sorted(records, key=lambda record: record[:2]):
            kind, store = message.__msgtype__, messages.TYPESTORE
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], messages.ns(t), store.serialize_cdr(message, kind))
    return Labyrinth(read_bag(bag), beacons, truth)


def labyrinth_rmse(labyrinth, *, wheels=True, bias=True, **extra):
    """The 2-D RMSE over the last 90% of the rows."""
    flat = {"sensors.wheels.type": "Odometry", "sensors.wheels.topic": "/odom"} if wheels else {}
    for name, place in labyrinth.beacons.items():
        beacon = {"type": "Range", "topic": "/ranges", "frame_id": name, "beacon": place}
        beacon["bias"] = "range" if bias else None
        flat.update({f"sensors.uwb{name}.{key}": value for key, value in beacon.items()})
    positions = {out.stamp_ns: out.x[:2] for out in play(labyrinth.records, flat | extra)[1]}
    errors = np.array([positions[stamp] - true for stamp, true in labyrinth.truth.items()])
    return math.sqrt(np.mean(np.sum(errors[len(errors) // 10 :] ** 2, axis=1)))


class Gap(NamedTuple):
    """At the first fix after a gap: its distance from each prediction (m)."""

    start: float
    fused: float
    extrapolated: float
    inside_ellipse: bool


def husky_gaps(records, starts):
    """Withhold GNSS for 20 s from each start (s), all in one run."""
    outages = [Outage("gnss", start, start + GAP) for start in starts]
    fused = play(records, HUSKY, outages)[1]
    alone = play(records, HUSKY_GNSS, outages)[1]
    fixes = [message for topic, message, _ in records if topic == FIX]
    reader = make_reader("NavSatFix", ["x", "y"])
    positions = {stamp_ns(fix.header.stamp): reader.read(fix)[0] for fix in fixes}
    declared = {stamp_ns(fix.header.stamp): fix.position_covariance[0] for fix in fixes}
    gaps = []
    for start in starts:
        middle = fused[0].stamp_ns + (start + GAP / 2) * 1e9
        stamp = next(o.stamp_ns for o in fused if o.sensor == "gnss" and o.stamp_ns > middle)
        ours = [output for output in fused if output.stamp_ns < stamp][-1]
        theirs = [output for output in alone if output.stamp_ns < middle][-1]
        miss = positions[stamp] - ours.x[:2]
        coasted = theirs.x[:2] + theirs.x[2:] * (stamp - theirs.stamp_ns) / 1e9
        spread = ours.P[:2, :2] + np.eye(2) * declared[stamp]
        inside = miss @ np.linalg.solve(spread, miss) <= CHI_SQUARE_95
        gaps.append(Gap(start, math.hypot(*miss), math.dist(positions[stamp], coasted), inside))
    return gaps
