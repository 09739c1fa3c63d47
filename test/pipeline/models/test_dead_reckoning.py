"""Wheels and a gyro are believed as far as physics allows."""

import numpy as np
import pytest

from rtrakf_ros.pipeline.models.planar import Planar
from rtrakf_ros.pipeline.models.planar import dead_reckoning as slip
from test.pipeline.integrity.drive import DEVICES, Drive, laps
from test.pipeline.running import build, feed, messages

BIAS = 0.002  # of the simulated gyro


def slip_of(velocity, dt):
    model = Planar(holonomic=False, slips=("position", "yaw"), time_constant=1, rolls=True)
    loading = model.transition(np.array([0, 0, 0, *velocity]), dt, None).noise_input
    slips = loading.reshape(6, 2, -1)[:, :, 2:]
    return (slips[0, :, 0] ** 2).sum(), (slips[2, :, 1] ** 2).sum()


def test_slip_comes_with_distance_and_turning_and_there_is_none_at_rest():
    assert slip_of((0, 0, 0), 10) == (0, 0)
    assert slip_of((0.5, 0, 0), 2) == pytest.approx(slip_of((1, 0, 0), 1))
    assert min(slip_of((0, 0, 1), 1)) > 0


def test_a_receiver_that_wanders_cannot_push_the_slip_beyond_its_bound():
    drive = Drive("wheels gyro tag", laps(60))
    drive["tag"]["x"][:] += np.cumsum(np.random.default_rng(0).normal(0, 0.3, len(drive["tag"].t)))
    result = drive.run(**{"sensors.tag.correlated_error": False})
    position = np.sqrt([out.estimate.noise["Q"].value[2, 2] for out in result.outputs[::50]])
    assert position.max() == pytest.approx(slip.POSITION.most)


def test_a_parked_robot_stays_parked_and_learns_its_gyros_bias():
    result = Drive("wheels gyro", [(60, 0, 0)]).run()
    span = result.over(0)
    assert span.position < 1e-3
    assert span.heading < 0.2
    assert result.state("gyro_yaw_rate_bias")[-1] == pytest.approx(BIAS, abs=8e-4)


def test_a_gyro_has_its_bias_learned_without_being_asked():
    pipeline = build({"odom": "Odometry", "imu": "Imu"})
    noise = np.random.default_rng(0).normal(0.01, 0.003, 300)
    rows = [(k / 10, "odom", messages.odometry(1 + k / 10, 0, 0)) for k in range(300)]
    rows += [(k / 10, "imu", messages.imu(1 + k / 10, rate)) for k, rate in enumerate(noise)]
    assert abs(feed(pipeline, sorted(rows, key=lambda row: row[0]))[-1].x[2]) < 0.01
    (bias,) = (entry for entry in pipeline.calibration() if entry.name == "bias_yaw_rate")
    assert (bias.sensor, bias.value) == ("imu", pytest.approx(0.01, abs=0.001))


def test_turns_after_long_stops_lose_no_heading():
    legs = [(15, 0, 0)] + [(2, 0, 1.0), (2, 0, 0), (4, 0.6, 0), (10, 0, 0)] * 3
    assert Drive("wheels gyro", legs).run().over(0).heading < 3


def test_a_speed_that_is_counted_over_uneven_intervals_gives_the_counted_distance():
    """A stamp that is late makes one interval long and its speed low, and the next the reverse."""
    stamps = 1 + np.arange(1500) / 50 + np.random.default_rng(0).uniform(-0.004, 0.004, 1500)
    speeds = 0.02 / np.diff(stamps)
    rows = [
        (t, "odom", messages.odometry(t, v, 0)) for t, v in zip(stamps[1:], speeds, strict=True)
    ]
    assert speeds.mean() > 1.02
    assert feed(build({"odom": "Odometry"}), rows)[-1].x[0] == pytest.approx(30, rel=0.005)


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_a_stop_that_shows_the_bias_moves_the_pose_in_map_only(frame):
    drive = Drive("wheels gyro", [(60, 1, 0.02), (8, 0, 0)])
    drive["gyro"]["yaw_rate"][:] += 0.01
    for name in ("wheels", "gyro"):
        drive[name].silence(0, 0.5)  # It is under way from the first message.
    result = drive.run(world_frame=frame)
    steps = np.hypot(np.diff(result.state("x")), np.diff(result.state("y")))
    assert result.over(67).covered == 1
    if frame == "map":
        assert result.over(67).position < 0.3 * result.over(59, 60).position
    else:
        assert steps.max() < 0.12
        assert np.abs(np.diff(result.state("yaw"))).max() < 0.01


def test_the_heading_is_found_from_a_speed_and_sparse_fixes_alone(monkeypatch):
    monkeypatch.setitem(DEVICES, "gnss", ({"type": "NavSatFix"}, 1, {"x": 0.3, "y": 0.3}))
    result = Drive("speed gnss", [(3, 0, 0), *[(20, 1, 0), (12, 1, 0.26)] * 2]).run()
    heading = np.abs(np.angle(np.exp(1j * result.errors[result.t > 20, 2])))
    assert np.degrees(np.median(heading)) < 20
    assert result.outputs[-1].P[2, 2] < 1


def test_q_is_definite_from_the_first_reading_and_while_parked():
    outputs = Drive("wheels gyro gnss", [(4, 0, 0), (3, 1, 0.2), (4, 0, 0)]).run().outputs
    free = np.ix_(*2 * [[0, 1, 2, 3, 5]])  # The robot cannot drive sideways.
    assert min(np.linalg.eigvalsh(output.estimate.Q[free])[0] for output in outputs) > 0
