"""The planar model learns and publishes nothing that a ground robot cannot do."""

import numpy as np

from rtrakf_ros.pipeline.outputs import ERROR
from test.pipeline.running import arrival, assert_sound, build, sigma_of, statuses


def test_a_heading_that_leaps_about_teaches_no_impossible_turning():
    compass = {"type": "Imu", "fields": "yaw", "R0": 1e-6, "r_structure": "fixed"}
    pipeline = build({"compass": compass}, model="planar", gate=1.0)
    for k, yaw in enumerate(np.random.default_rng(0).normal(0, 0.3, 600), start=1):
        pipeline.push_sample("compass", k * 10**7, [yaw])
    assert 1 < sigma_of(pipeline, "Q")[1] < 16


def test_an_impossible_speed_is_published_as_unknown_and_the_diagnostics_say_so():
    pipeline, outputs = (
        build({"p": {"type": "PoseStamped", "fields": "x y yaw"}}, model="planar"),
        [],
    )
    for k, noise in enumerate(np.random.default_rng(0).normal(0, 0.01, (300, 3))):
        noise[0] += 5 * (k / 10) ** 2
        outputs += pipeline.push_sample("p", arrival(k / 10), noise, None, arrival(k / 10))
    assert_sound(outputs)
    assert 100 < max(abs(output.x[3]) for output in outputs) <= 150
    assert outputs[-1].P[3, 3] > 100**2
    status = statuses(pipeline, 30)["filter"]
    assert status.level == ERROR
    assert "vx is beyond any ground robot's" in status.message


def test_noise_that_rests_on_its_floor_is_reported_as_that():
    pipeline = build({"w": {"type": "Odometry", "fields": "vx yaw_rate", "r_floor": [0.01, 1e-6]}})
    for k, y in enumerate(np.random.default_rng(0).normal([1.0, 0.0], 0.02, (600, 2))):
        pipeline.push_sample("w", arrival(k / 20), y, None, arrival(k / 20))
    values = statuses(pipeline, 30)["w"].values
    assert "(at its floor)" in values["R[vx,vx]"]
    assert "floor" not in values["R[yaw_rate,yaw_rate]"]
