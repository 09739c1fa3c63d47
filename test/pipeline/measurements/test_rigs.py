"""Each build of robot, from its file in config/, beside an EKF that knows noise and constants."""

import pytest

rigs = pytest.importorskip("benchmarks.fleet.rigs")
SECONDS, SEED = 45.0, 0


@pytest.mark.parametrize("build", rigs.BUILDS, ids=lambda build: build.__name__)
def test_a_rig_is_near_the_informed_filter_and_honest(build):
    rig, readings = rigs.draw(build, SEED, SECONDS)
    pipeline, outputs = rigs.play(rigs.parameters(rig), rigs.messages(readings))
    score = rigs.score(rig, pipeline, outputs)
    assert score.error < 3 * rigs.informed_error(rig, readings) + 0.05
    assert score.inside > 0.8
    assert not pipeline.events["divergence"]


def with_a_step(build, topic, size):
    """Play a rig whose first field on a topic is off by `size` from 30 to 40 s."""
    rig, readings = rigs.draw(getattr(rigs.robots, build), SEED, 50.0)
    for t, stream, y in readings:
        if stream.topic == topic and 30 < t < 40:
            y[0] += size
    return rig, *rigs.play(rigs.parameters(rig), rigs.messages(readings))


@pytest.mark.parametrize(
    ("build", "topic", "sensor", "size"),
    [
        ("gnss_velocity", "gps/vel", "velocity", 3.0),
        ("two_antennas", "gps/heading", "heading", 0.8),
        ("car", "drive", "drive", 4.0),
        ("encoders", "joint_states", "wheels", 1.5),
        ("underwater", "dvl/twist", "dvl", 1.5),
        ("underwater", "pressure", "depth", 5.0),
        ("boat", "water_speed", "log", 3.0),
        ("magnetometer", "imu/mag", "compass", 25.0),
    ],
)
def test_each_kind_is_named_when_it_fails_and_spoils_no_constant(build, topic, sensor, size):
    rig, pipeline, outputs = with_a_step(build, topic, size)
    first = pipeline.faults()[0]
    assert first.sensor == sensor
    assert first.start_ns / 1e9 - rigs.START == pytest.approx(30, abs=1)
    assert rigs.score(rig, pipeline, outputs).error < 10
    assert all(abs(c.value) < 0.6 for c in pipeline.calibration() if c.name == "delay")


def test_a_magnetometer_does_not_make_the_filter_sure_of_a_heading_that_nothing_shows():
    """The map may face any way, and no position is ever heard."""
    rig, readings = rigs.draw(rigs.robots.magnetometer, SEED, 30.0)
    given = rigs.parameters(rig, "gnss") | {"sensors.tag.type": "PointStamped"}
    given |= {"x0": [0.0] * 6, "P0": [1, 1, 0.2**2, 1, 1, 1]}
    del given["sensors.compass.declination"]
    pipeline, outputs = rigs.play(given, rigs.messages(readings))
    assert pipeline.counts["compass"]["used"] > 250
    assert outputs[-1].P[2, 2] ** 0.5 == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_wheels_show_how_far_a_camera_is_askew(seed):
    rig, readings = rigs.draw(rigs.robots.apriltags, seed, 40.0)
    pipeline, _ = rigs.play(rigs.parameters(rig), rigs.messages(readings))
    (yaw,) = (c for c in pipeline.calibration() if c.name == "mount_yaw")
    assert yaw.sigma < 0.015
