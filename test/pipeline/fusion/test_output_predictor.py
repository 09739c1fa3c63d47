"""What is published is of the present, although the filter waits for its slowest sensor."""

import math

import numpy as np
import pytest

from rtrakf_ros.pipeline import stamp_ns
from rtrakf_ros.pipeline.fusion.affine import AffineMap, Chain
from test.pipeline.models.inertial.flying import START, Flight, Path, merged
from test.pipeline.running import assert_same, assert_sound, build, messages

ROBOT = {
    "wheels": {"type": "Odometry", "fields": "vx"},
    "imu": {"type": "Imu", "bias": "yaw_rate"},
    "matcher": "PoseWithCovarianceStamped",
}
LAG, PERIOD = 0.3, 0.02


def course(seconds):
    """Rows of time, x, y, yaw, speed and yaw rate, on a slalom."""
    t = np.arange(0, seconds, PERIOD / 2)
    speed, rate = 1 + 0.5 * np.sin(2 * t), 1.2 * np.sin(2.5 * t)
    yaw = 3 + 1.2 / 2.5 * (1 - np.cos(2.5 * t))
    velocity = speed * np.exp(1j * yaw)
    place = (np.cumsum(velocity) - velocity / 2) * PERIOD / 2
    return np.column_stack([START + t, place.real, place.imag, yaw, speed, rate])


def slalom(seconds, lag=LAG, wheel_lag=0.0):
    """Rows of the time of arrival, the topic and the message."""
    normal, rows = np.random.default_rng(0).normal, []
    for k, (t, x, y, yaw, speed, rate) in enumerate(course(seconds)):
        if k % 2:
            rows.append((t + wheel_lag, "wheels", messages.odometry(t, normal(speed, 0.02), 0)))
        else:
            rows.append((t, "imu", messages.imu(t, normal(rate, 0.005))))
        if k % 20 == 0:
            seen = normal([x, y, yaw], [0.03, 0.03, 0.015])
            rows.append((t + lag, "matcher", messages.pose(t + 0.003, *seen)))
    return sorted(rows, key=lambda row: row[0])


def live(pipeline, rows):
    """Return the time of arrival and the topic with each output, as the node gets them."""
    results = []
    for t, topic, message in rows:
        outputs = pipeline.tick(messages.ns(t)) + pipeline.push(topic, message, messages.ns(t))
        results += [(t, topic, output) for output in outputs]
    return results


def errors_of_now(results, seconds):
    """Return the RMSE of the position, the yaw, the speed and the yaw rate, once settled."""
    truth = course(seconds)
    published = [(t, out.x) for t, _, out in results if out.navigation]
    times, x = map(np.array, zip(*published, strict=True))
    kept = (times > START + 4) & (times < truth[-1, 0])
    error = (
        x[kept][:, [0, 1, 2, 3, 5]] - truth[np.searchsorted(truth[:, 0], times[kept] - 1e-6), 1:]
    )
    error[:, 2] = np.angle(np.exp(1j * error[:, 2]))
    rmse = np.sqrt(np.mean(error**2, axis=0))
    return np.array([math.hypot(*rmse[:2]), *rmse[2:]])


@pytest.mark.parametrize(("frequency", "wheel_lag"), [(0, 0.0), (50, 0.0), (0, 0.03)])
def test_a_late_localiser_costs_the_present_next_to_nothing(frequency, wheel_lag):
    pipeline = build(ROBOT, world_frame="map", max_delay=LAG + 0.02, frequency=frequency)
    results = live(pipeline, slalom(10, wheel_lag=wheel_lag))
    # To coast through the wait would cost about 0.06 m, 0.1 rad, 0.2 m/s and 0.6 rad/s.
    assert (errors_of_now(results, 10) < [0.035, 0.015, 0.05, 0.07]).all()
    published = [output for _, _, output in results if output.navigation]
    assert_sound(published)
    assert (np.diff([output.stamp_ns for output in published]) >= 0).all()


def test_each_message_is_answered_once_and_at_once_and_the_filter_is_as_without():
    rows, settings = slalom(3), {"world_frame": "map", "max_delay": LAG + 0.02}
    results = live(build(ROBOT, **settings), rows)
    answers = [(t, out.stamp_ns) for t, _, out in results if out.navigation]
    assert len(answers) == len(rows)
    stamps = np.maximum.accumulate([stamp_ns(message.header.stamp) for *_, message in rows])
    assert answers[50:] == [(t, stamp) for (t, *_), stamp in zip(rows, stamps, strict=True)][50:]

    recording = build(ROBOT, **settings)
    plain = [out for t, topic, body in rows for out in recording.push(topic, body, messages.ns(t))]
    assert all(output.sensor and output.navigation for output in plain)
    assert_same([output for _, _, output in results if output.sensor], plain)


def test_the_covariance_is_the_one_that_the_filter_reaches_later():
    pipeline = build({name: ROBOT[name] for name in ("wheels", "imu")}, max_delay=LAG)
    results = live(pipeline, [row for row in slalom(6) if row[1] != "matcher"])
    predicted = {out.stamp_ns: out for _, _, out in results if not out.sensor}
    for fused in [out for _, _, out in results if out.sensor][-100::10]:
        early = predicted[fused.stamp_ns]
        assert early.x[:2] == pytest.approx(fused.x[:2], abs=0.005)
        assert early.P.diagonal()[:3] == pytest.approx(fused.P.diagonal()[:3], rel=0.1)


def wheels_only(speeds, **top):
    """Return the newest published state after each message of the wheels."""
    pipeline = build({"wheels": "Odometry"}, max_delay=LAG, **top)
    times = START + PERIOD * np.arange(len(speeds))
    rows = [(t, "wheels", messages.odometry(t, v, 0)) for t, v in zip(times, speeds, strict=True)]
    newest = {t: output.x for t, _, output in live(pipeline, rows) if output.navigation}
    return np.array([newest.get(t, np.full(6, np.nan)) for t in times])


def test_a_spike_moves_nothing_and_a_step_is_followed():
    speeds = np.random.default_rng(0).normal(1, 0.02, 200)
    speeds[120], speeds[160:] = 30.0, speeds[160:] + 0.3
    x = wheels_only(speeds)
    assert x[100:160, 3] == pytest.approx(1, abs=0.07)
    assert x[160:, 3] == pytest.approx(1.3, abs=0.07)


def test_a_robot_at_rest_stands_still_until_its_wheels_turn():
    pipeline = build({"wheels": "Odometry", "imu": ROBOT["imu"]}, max_delay=LAG)
    normal, rows = np.random.default_rng(0).normal, []
    for k, t in enumerate(START + PERIOD * np.arange(200)):
        rows.append((t, "imu", messages.imu(t, normal(0, 0.005))))
        rows.append((t + 0.01, "wheels", messages.odometry(t + 0.01, 0.2 * (k >= 195), 0)))
    x = np.array([out.x[:6] for _, _, out in live(pipeline, rows) if out.navigation])
    assert np.abs(x[-110:-10, 3:]).max() < 1e-4
    assert x[-1, 3] == pytest.approx(0.2, abs=0.05)


def test_a_pose_that_is_set_shows_in_the_next_output():
    pipeline, rows = build({"wheels": "Odometry"}, max_delay=LAG), []
    for t in START + PERIOD * np.arange(60):
        rows.append((t, "wheels", messages.odometry(t, 1 + 0.01 * math.sin(99 * t), 0)))
    live(pipeline, rows[:-1])
    pipeline.set_pose(messages.pose(0, 10, 20, math.pi / 2))
    *_, (_, _, present) = live(pipeline, rows[-1:])
    assert present.x[:3] == pytest.approx([10, 20 + LAG + PERIOD, math.pi / 2], abs=0.025)


def test_the_inertial_model_is_carried_by_its_imu():
    flight = Flight(Path(1), 10)
    pipeline = build({"imu": "Imu", "pose": "PoseStamped"}, model="inertial", max_delay=LAG)
    results = live(pipeline, merged(flight.imu(), flight.poses()))
    fused = {out.stamp_ns: out for _, _, out in results if out.sensor == "imu"}
    predicted = [out for _, _, out in results if not out.sensor and out.stamp_ns in fused][-300:]
    assert_sound(predicted)
    early, late = flight.errors(predicted), flight.errors([fused[o.stamp_ns] for o in predicted])
    for ours, theirs in zip(early, late, strict=True):
        assert np.linalg.norm(ours) < 1.6 * np.linalg.norm(theirs)
    assert predicted[-1].x[9:12] == pytest.approx(fused[predicted[-1].stamp_ns].x[9:12], abs=2e-3)


def test_a_chain_is_its_maps_one_after_the_other():
    rng, chain, maps = np.random.default_rng(0), Chain(), []
    for action in rng.choice(["append", "append", "appendleft", "popleft", "popleft"], 60):
        step = AffineMap(0.6 * rng.normal(size=(3, 3)), rng.normal(size=3), np.diag(rng.random(3)))
        if action != "popleft":
            getattr(chain, action)(step)
            maps.insert(len(maps) if action == "append" else 0, step)
        elif maps:
            chain.popleft()
            del maps[0]
        x, P = np.ones(3), np.eye(3)
        found = chain.applied(x, P)
        for A, b, C in maps:
            x, P = A @ x + b, A @ P @ A.T + C
        assert found[0] == pytest.approx(x)
        assert found[1] == pytest.approx(P)


def test_a_gyro_that_the_filter_has_excluded_is_not_followed():
    rows = slalom(14, lag=0.0)
    frozen = next(body for t, topic, body in rows if topic == "imu" and t > START + 8.1)
    for t, topic, body in rows:
        if topic == "imu" and t > START + 8.1:
            body.angular_velocity = frozen.angular_velocity
    results = live(build(ROBOT, world_frame="map", max_delay=LAG), rows)
    last = np.array([out.x[5] for t, _, out in results if not out.sensor and t > START + 11])
    truth = [row[5] for row in course(14) if row[0] > START + 11]
    assert abs(frozen.angular_velocity.z) > 1
    assert abs(last.mean() - np.mean(truth)) < 0.5
