"""The second pass and the way back, through start-up, resets and gaps."""

import numpy as np
import pytest

from benchmarks.fusion import robot
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.smoothing import smooth
from test.core.test_smoother import P0, X0, Q, R, assert_equal, batch_solution, random_steps
from test.pipeline.running import arrival, build, feed, messages, walk

POINT = {"p": {"type": "PointStamped", "fields": "x y"}}


def smoothed(pipeline, rows):
    return list(smooth(pipeline, lambda each: feed(each, rows)))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_own_matrices_give_the_batch_solution():
    steps = random_steps(60)
    constant = {"F": steps[0]["F"], "H": steps[0]["H"]}
    steps = [step | constant | {"u": np.zeros(1)} for step in steps]

    def play(pipeline):
        for k, step in enumerate(steps):
            pipeline.push_sample("R", (k + 1) * 10**9, step["y"])

    outputs = list(smooth(build(x0=X0, P0=P0, Q0=Q, R0=R, estimator="none", **constant), play))
    assert [output.stamp_ns for output in outputs] == [k * 10**9 for k in range(1, 61)]
    assert_equal(([o.x for o in outputs], [o.P for o in outputs]), batch_solution(steps))


def test_a_robot_is_placed_and_turned_rightly_from_before_its_first_fix():
    drive = [row for row in robot.drive(3, 40) if row[1] != "gnss" or row[0] > 2]
    rows = [(t, name, robot.DEVICES[name].message(t, *y)) for t, name, y, _ in drive]
    true, start = np.array([row[3][:3] for row in drive]), slice(100)
    filtered = np.array([o.x[:3] for o in feed(build(**robot.parameters()), rows)]) - true
    outputs = smoothed(build(**robot.parameters()), rows)
    assert [output.sensor for output in outputs] == [row[1] for row in rows]
    error = np.array([output.x[:3] for output in outputs]) - true
    error[:, 2] = wrap(error[:, 2])
    sigma = np.sqrt([output.P.diagonal()[:3] for output in outputs])
    assert rms(error[300:, :2]) < 0.75 * rms(filtered[300:, :2])
    assert np.abs(error[start, :2]).max() < 0.6
    assert np.abs(error[start, 2]).max() < 0.1
    assert np.mean(np.abs(error) < 3 * sigma) > 0.95


def test_a_jump_that_came_back_is_left_out():
    drive = robot.drive(1, 45)
    rows = [
        (t, name, robot.DEVICES[name].message(t, *(y + 8 * (name == "gnss" and 25 < t < 35))))
        for t, name, y, _ in drive
    ]
    true = {messages.ns(row[0]): row[3][:2] for row in drive if row[0] > 20}
    worst = [
        max(np.linalg.norm(o.x[:2] - true[o.stamp_ns]) for o in run if o.stamp_ns in true)
        for run in (run(build(**robot.parameters()), rows) for run in (feed, smoothed))
    ]
    assert worst[0] > 8
    assert worst[1] < 1


def test_each_lap_of_a_looping_bag_stands_alone():
    again = [(t + 20, topic, message) for t, topic, message in walk(150, seed=1)]
    outputs = smoothed(build(POINT), walk(150) + again)
    along = np.tile(np.arange(150) / 10, 2)
    assert np.abs([output.x[0] for output in outputs] - along).max() < 0.1


def test_a_pose_that_is_set_does_not_reach_back():
    def play(pipeline):
        for k in range(100):
            if k == 50:
                pipeline.set_pose(messages.pose(5.0, 100.0, 0.0, variances=1e-12))
            pipeline.push("odom", messages.odometry(1 + k / 10, 1.0, 0.0), arrival(k / 10))

    along = [output.x[0] for output in smooth(build({"odom": "Odometry"}), play)]
    assert along[:50] == pytest.approx(np.arange(50) / 10, abs=0.05)
    assert along[50] == pytest.approx(100, abs=0.2)


def test_a_stop_at_the_end_takes_the_gyro_bias_out_of_the_whole_drive():
    noise, rows = np.random.default_rng(0).normal(0, 0.002, (400, 2)), []
    for k, (slip, jitter) in enumerate(noise):
        t, speed = 1 + k / 10, (1 + slip) * (k < 200)
        rows += [
            (t, "odom", messages.odometry(t, speed, 0.0)),
            (t, "imu", messages.imu(t, 0.02 + jitter)),
        ]
    sensors = {
        "odom": {"type": "Odometry", "fields": "vx vy"},
        "imu": {"type": "Imu", "bias": "yaw_rate"},
    }
    under_way = 380
    assert feed(build(sensors), rows)[under_way].x[1] > 2
    assert abs(smoothed(build(sensors), rows)[under_way].x[1]) < 0.4


def test_a_quiet_end_does_not_make_a_noisy_start_overconfident():
    outputs = smoothed(build(POINT), walk(700, np.repeat([1.0, 0.01], [250, 450])))[:50]
    error = np.array([output.x[:2] - [k / 10, 0] for k, output in enumerate(outputs)])
    assert rms(error) < 0.35
    assert rms(error / np.sqrt([output.P.diagonal()[:2] for output in outputs])) < 2


def test_the_covariance_still_covers_slow_error():
    rng, slow, rows = np.random.default_rng(0), np.zeros(2), []
    for k in range(1500):
        slow = 0.97 * slow + rng.normal(0, 0.5 * np.sqrt(1 - 0.97**2), 2)
        seen = np.array([k / 10, 0]) + slow + rng.normal(0, 0.05, 2)
        rows.append((k / 10, "p", messages.point(1 + k / 10, *seen)))
    outputs = smoothed(build(POINT), rows)
    ratios = [(o.x[:2] - [k / 10, 0]) ** 2 / o.P.diagonal()[:2] for k, o in enumerate(outputs)]
    assert 0.2 < np.mean(ratios) < 5
