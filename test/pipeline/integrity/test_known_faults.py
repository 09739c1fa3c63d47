"""Inputs that users of other filters have reported, each with the right result."""

import math

import numpy as np
import pytest

from rtrakf_ros.pipeline import SettingsError, load_parameter_file
from rtrakf_ros.pipeline.outputs import ERROR, WARN
from test.pipeline.running import (
    assert_same,
    assert_sound,
    build,
    feed,
    messages,
    sigma_of,
    statuses,
    walk,
)

MODES = ("ignore", "accuracy", "floor", "scale")
HUGE = 1.7976931348623157e308
NORMAL = np.random.default_rng(0).normal(size=(1000, 2))
TIMES = 1 + np.arange(1000) / 10


@pytest.mark.parametrize("mode", MODES)
def test_huge_variances_nan_inf_and_zero_quaternions_reach_nothing(mode):
    def run(unused, *bad):
        variances = [0.01, unused, unused, unused, unused, 0.01]
        rows = [
            (t, "odom", messages.odometry(t, 1 + a, b, variances=variances))
            for t, (a, b) in zip(TIMES, 0.1 * NORMAL[:60], strict=False)
        ]
        rows[30:30] = [(TIMES[29] + 0.01, topic, message) for topic, message in bad]
        odom = {"type": "Odometry", "covariance": mode, "mount": [0, 0, 0.5]}
        compass = {"type": "Imu", "fields": "yaw"}
        return feed(build({"odom": odom | {"fields": "vx yaw_rate"}, "compass": compass}), rows)

    unfilled = messages.imu(3.91, 0)
    unfilled.orientation.w = 0.0
    bad = [("odom", messages.odometry(3.91, v, v)) for v in (math.nan, math.inf, HUGE)]
    outputs = run(0.0, *bad, ("compass", unfilled))
    assert_sound(outputs)
    assert_same(outputs, run(0.0))
    assert_sound(run(HUGE))


def test_a_huge_variance_on_the_sideways_speed_does_not_set_the_robot_adrift():
    def run(unused):
        variances = [0.01, unused, unused, unused, unused, 0.01]
        rows = [(t, "odom", messages.odometry(t, 1, 0, variances=variances)) for t in TIMES[:30]]
        return feed(build({"odom": "Odometry"}), rows)

    assert_same(run(HUGE), run(0.0))


@pytest.mark.parametrize("mode", MODES)
def test_minus_one_means_absent_and_zeros_mean_unknown(mode):
    rows = [(t, "imu", messages.imu(t, 0.02 * n[0], 2)) for t, n in zip(TIMES, NORMAL, strict=True)]
    for _, _, imu in rows:
        imu.orientation_covariance[0] = -1
    pipeline = build({"imu": {"type": "Imu", "fields": "yaw yaw_rate", "covariance": mode}})
    last = feed(pipeline, rows[:400])[-1]
    assert abs(last.x[2]) < 0.5
    assert math.sqrt(last.estimate.R[1, 1]) == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("model", ["planar", "constant_velocity"])
def test_a_yaw_through_pi_is_like_any_other(model):
    def run(offset):
        yaws = offset + 0.002 * np.arange(-100, 100) + 0.01 * NORMAL[:200, 0]
        rows = [(t, "imu", messages.imu(t, 0, yaw)) for t, yaw in zip(TIMES, yaws, strict=False)]
        pipeline = build({"imu": {"type": "Imu", "fields": "yaw"}}, model=model)
        yaw = [output.x[pipeline.state_names.index("yaw")] for output in feed(pipeline, rows)]
        assert pipeline.counts["imu"]["used"] == 200
        return np.array(yaw), sigma_of(pipeline, "imu")

    (wrapped, sigma), (plain, plain_sigma) = run(math.pi), run(0)
    assert np.abs(wrapped).max() <= math.pi
    assert np.exp(1j * wrapped) == pytest.approx(-np.exp(1j * plain))
    assert sigma == pytest.approx(plain_sigma)


@pytest.mark.parametrize(
    ("max_delay", "used", "dropped"),
    [
        (0.25, [1.0, 1.1, 1.2, 1.3], {"late": 1, "duplicate": 1}),
        (0, [1.0, 1.2, 1.3], {"late": 2, "duplicate": 1}),
    ],
)
def test_stamps_out_of_order(max_delay, used, dropped):
    def run(stamps):
        pipeline = build({"p": "PointStamped"}, max_delay=max_delay)
        rows = [(k / 10, "p", messages.point(t, t, 0)) for k, t in enumerate(stamps)]
        return feed(pipeline, rows), pipeline.counts["p"]

    outputs, counts = run([1.0, 1.2, 1.1, 1.2, 0.2, 1.3])
    assert_same(outputs, run(used)[0])
    assert counts == {"received": 6, "used": len(used), **dropped}


@pytest.mark.parametrize("clock_loops_too", [True, False])
def test_the_second_lap_of_a_bag_works_and_keeps_the_noise(clock_loops_too):
    lap = walk(200, sigma=0.02)
    again = [(t + 20 * (not clock_loops_too), topic, message) for t, topic, message in lap]
    pipeline = build({"p": "PointStamped"})
    outputs = feed(pipeline, lap + again)
    assert len(outputs) == 400
    assert pipeline.events["clock_jump"] == 1
    assert outputs[200].x[:2] == pytest.approx([0, 0], abs=0.1)
    assert np.sqrt(outputs[200].estimate.R.diagonal()) == pytest.approx(0.02, rel=0.3)
    assert outputs[-1].x == pytest.approx(outputs[199].x, abs=0.05)


def test_a_missing_clock_is_named():
    status = build({"p": "PointStamped"}).status(0)[0]
    assert status.level == ERROR
    assert "/clock" in status.message


def test_the_first_good_fix_sets_the_origin():
    fixes = [
        messages.fix(1, 0, 0, status=-1),
        messages.fix(2, 10, 10, status=-1),
        messages.fix(3, math.nan, math.nan),
        messages.fix(4, 48, 11, 500),
    ]
    pipeline = build({"gnss": "NavSatFix"})
    (output,) = feed(pipeline, [(t, "gnss", fix) for t, fix in enumerate(fixes, 1)])
    assert pipeline.datum.origin == (48, 11, 500)
    assert output.x[:2] == pytest.approx([0, 0])
    assert pipeline.counts["gnss"]["no_fix"] == 3


def test_r_follows_a_step_in_the_noise():
    outputs = feed(build({"p": "PointStamped"}), walk(500, np.repeat([0.05, 2], [300, 200])))
    before, after = (np.sqrt(outputs[k].estimate.R.diagonal()) for k in (299, -1))
    assert before == pytest.approx(0.05, rel=0.3)
    assert after == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize(("size", "steps", "final_y"), [(100, 1, 0), (10, 200, 10)])
def test_a_spike_is_ignored_and_a_lasting_shift_is_followed(size, steps, final_y):
    rows = walk(400, sigma=0.05)
    for _, _, message in rows[200 : 200 + steps]:
        message.point.y += size
    pipeline = build({"p": "PointStamped"})
    y = np.array([output.x[1] for output in feed(pipeline, rows)])
    assert y[200] == pytest.approx(0, abs=0.1)
    assert y[230:] == pytest.approx(final_y, abs=0.3)
    assert sigma_of(pipeline, "p") == pytest.approx(0.05, rel=0.5)


@pytest.mark.parametrize("with_wheels", [False, True])
def test_a_receiver_that_smooths_does_not_shrink_sigma_to_centimetres(with_wheels):
    rows = []
    for t, (north, east) in zip(TIMES, 0.09 * NORMAL[:400] / 111_320, strict=False):
        rows.append((t, "gnss", messages.fix(t, north, 10 + east + t / 111_320, variance=25)))
        rows += [(t, "odom", messages.odometry(t, 1, 0))] * with_wheels
    sensors = {"gnss": "NavSatFix", "odom": "Odometry"} if with_wheels else {"gnss": "NavSatFix"}
    pipeline = build(sensors)
    published = pipeline.odometry(feed(pipeline, rows)[-1]).pose_covariance
    assert np.sqrt(published.diagonal()[:2]) == pytest.approx(5, rel=0.2)


def test_a_topic_that_stays_silent_is_named():
    pipeline = build({"p": "PointStamped", "imu": {"type": "Imu", "topic": "imu/data"}})
    feed(pipeline, walk(50))
    report = statuses(pipeline, 6)
    assert (report["filter"].level, report["imu"].level) == (WARN, ERROR)
    assert "imu/data" in report["filter"].message
    assert "Nothing heard on imu/data" in report["imu"].message


def test_integers_and_text_are_numbers(tmp_path):
    (tmp_path / "a.yaml").write_text("frequency: 30\nsensors.p: {type: Point, R0: 5e-06}")
    pipeline = build(**load_parameter_file(tmp_path / "a.yaml"))
    assert pipeline.settings.frequency == 30.0
    assert sigma_of(pipeline, "p") ** 2 == pytest.approx(5e-6)


def test_a_file_for_another_node_and_a_misspelt_key_are_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("ekf_node:\n  ros__parameters:\n    frequncy: 30")
    with pytest.raises(SettingsError, match="are for /ekf_node, not for /robot/rtrakf"):
        load_parameter_file(tmp_path / "a.yaml", "/robot/rtrakf")
    with pytest.raises(SettingsError, match="'frequncy'; did you mean 'frequency'"):
        build(**load_parameter_file(tmp_path / "a.yaml"))


def assert_definite(outputs):
    assert_sound(outputs)
    for output in outputs:
        for matrix in (output.P, *(block.value for block in output.estimate.noise.values())):
            assert np.array_equal(matrix, matrix.T)
            assert np.isfinite(np.linalg.cholesky(matrix)).all()


@pytest.mark.parametrize("model", ["constant_velocity", "planar"])
def test_a_thousand_identical_readings(model):
    rows = [(t, "p", messages.pose(t, 3, 4, 1)) for t in TIMES]
    outputs = feed(build({"p": "PoseWithCovarianceStamped"}, model=model), rows)
    assert_definite(outputs[9::10])
    assert outputs[-1].x[:2] == pytest.approx([3, 4])


def test_eight_states_for_ten_thousand_steps():
    pipeline = build({"arm": {"type": "JointState", "fields": "a b c d"}})
    rng = np.random.default_rng(0)
    readings = rng.normal(rng.normal(0, 1e-3, (10_000, 4)).cumsum(0).cumsum(0), 0.1)
    kept = []
    for k, y in enumerate(readings):
        kept += pipeline.push_sample("arm", k * 10**8, y)[: k % 100 == 99]
    assert (len(kept), len(pipeline.state_names)) == (100, 8)
    assert_definite(kept)
