"""Starting with no state and no heading, and learning biases."""

import cmath
import math

import numpy as np
import pytest

from rtrakf_ros.pipeline.geometry import wrap
from test.pipeline.running import build, feed, messages, statuses

START = 4e5 + 5e6j
BEACONS = {name: START + 12 * 1j**k for k, name in enumerate("abcd")}
WHEELS, POSITION = {"odom": "Odometry"}, {"p": "PointStamped"}


def drive(heading, seconds, speed=1.0):
    """Stand for 2 s, then drive along a circle. Return the rows and the last pose."""
    noisy, place, rows = np.random.default_rng(0).normal, START, []
    for k in range(10 * seconds):
        t, (v, rate) = 1 + k / 10, np.array([speed, 0.15]) * min(max(k - 20, 0) / 10, 1)
        place += v * cmath.exp(1j * (heading + rate / 20)) / 10
        heading += rate / 10
        beacon = "abcd"[k % 4]
        sent = {
            "odom": messages.odometry(t, *noisy((v, rate), 0.02)),
            "imu": messages.imu(t, *noisy((rate + 0.03, heading + 2), 0.01)),
            "p": messages.point(t, *noisy((place.real, place.imag), 0.2)),
            "r": messages.distance(t, noisy(abs(place - BEACONS[beacon]) + 0.3, 0.05), beacon),
        }
        rows += [(t, topic, message) for topic, message in sent.items()]
    return rows, (place, heading)


def run(sensors, rows, **top):
    pipeline = build(sensors, **top)
    topics = {source.topic for source in pipeline.inputs}
    return pipeline, feed(pipeline, [row for row in rows if row[1] in topics])


def assert_at(output, pose, metres=0.3, radians=0.15):
    assert abs(complex(*output.x[:2]) - pose[0]) < metres
    assert abs(wrap(output.x[2] - pose[1])) < radians


def beacons(**extra):
    common = {"type": "Range", "topic": "r", **extra}
    return {n: common | {"frame_id": n, "beacon": [b.real, b.imag]} for n, b in BEACONS.items()}


@pytest.mark.parametrize("heading", [0.0, 1.5, math.pi, -2.0])
@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_any_heading_is_found_forwards_and_in_reverse(heading, speed):
    rows, pose = drive(heading, 12, speed)
    assert_at(run(WHEELS | POSITION, rows)[1][-1], pose)


@pytest.mark.parametrize("until", [1.5, 4.0])
def test_a_position_that_starts_far_off_does_not_hide_the_heading(until):
    rows, pose = drive(2.0, 15)
    for t, topic, message in rows:
        if topic == "p" and t < until:
            message.point.x += 300
    assert_at(run(WHEELS | POSITION, rows)[1][-1], pose)


def test_until_the_robot_moves_it_admits_to_having_no_heading():
    pipeline, outputs = run(WHEELS | POSITION, drive(2.0, 2)[0])
    assert outputs[-1].P[2, 2] > 3
    assert "heading is not known" in statuses(pipeline, 3)["filter"].message


@pytest.mark.parametrize("heading", [0.5, 3.0])
@pytest.mark.parametrize("gyro", [{}, {"imu": "Imu"}])
def test_without_a_speed_sensor_the_robot_is_taken_to_drive_forwards(heading, gyro):
    rows, pose = drive(heading, 15)
    assert_at(run(POSITION | gyro, rows, model="planar")[1][-1], pose, 0.5, 0.4)


def test_with_positions_alone_a_robot_that_comes_back_has_turned_around():
    times = np.arange(300) / 10
    places = np.random.default_rng(0).normal([5 * np.sin(times / 5), 0 * times], 0.1).T
    rows = [(t, "p", messages.point(1 + t, *place)) for t, place in zip(times, places, strict=True)]
    outputs = run(POSITION, rows, model="planar")[1]
    assert [math.cos(outputs[k].x[2]) for k in (40, 160, 299)] == pytest.approx([1, -1, 1], abs=0.2)


def test_dead_reckoning_starts_at_the_origin_and_a_given_state_is_kept():
    rows, (place, heading) = drive(0.0, 10)
    assert_at(run(WHEELS, rows)[1][-1], (place - START, heading))
    turned = run(WHEELS, rows, x0=[5, 0, math.pi / 2, 0, 0, 0])[1][-1]
    assert_at(turned, (5 + 1j * (place - START), heading + math.pi / 2))


def test_ranges_find_a_position_far_from_the_origin():
    output = run(beacons(), drive(0.0, 2)[0])[1][-1]
    assert abs(complex(*output.x[:2]) - START) < 0.3


def test_range_gyro_and_heading_offsets_are_learned():
    imu = {"type": "Imu", "fields": "yaw yaw_rate", "bias": "yaw yaw_rate"}
    rows, pose = drive(-1.0, 45)
    pipeline, outputs = run(WHEELS | beacons(bias="range") | {"imu": imu}, rows)
    state = dict(zip(pipeline.state_names, outputs[-1].x, strict=True))
    assert_at(outputs[-1], pose, 0.1, 0.03)
    assert state["imu_yaw_bias"] == pytest.approx(2, abs=0.03)
    assert state["imu_yaw_rate_bias"] == pytest.approx(0.03, abs=0.003)
    assert [state[f"{name}_range_bias"] for name in BEACONS] == pytest.approx([0.3] * 4, abs=0.07)
    shown = statuses(pipeline, 46)["imu"].values["bias_yaw_rate"]
    assert float(shown.split()[0]) == pytest.approx(0.03, abs=0.003)
