"""Motion and sensor models against finite differences and independent integration."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.fusion import recordings, robot
from rtrakf_ros import AdaptiveFilter, ConstantAcceleration, ConstantVelocity, RandomWalk
from rtrakf_ros.core.kernels import use_numpy
from rtrakf_ros.pipeline import SensorModel, Settings, load_parameter_file
from rtrakf_ros.pipeline.fusion.assembly import Assembly
from rtrakf_ros.pipeline.models.history import History
from rtrakf_ros.pipeline.models.planar.model import Planar
from test.pipeline.running import ROOT, build, feed, messages, parameters, sigma_of, walk

STATES = np.random.default_rng(0).normal(0, 2, (5, 6))
STATES[0, 5] = 0.0
PLANAR = Planar(holonomic=True, slips=("position", "yaw"), time_constant=0.3)
MOUNT = [0.4, -0.3, 0.2, 0, 0, 0]


def finite_differences(function, x):
    steps = 1e-6 * np.eye(len(x))
    return np.transpose([(function(x + step) - function(x - step)) / 2e-6 for step in steps])


def planar_rates(_, state):
    velocity = complex(*state[3:5]) * np.exp(1j * state[2])
    return np.array([velocity.real, velocity.imag, state[5], 0, 0, 0])


@pytest.mark.parametrize("command", [None, np.array([1.0, 0.2, -0.5])])
@pytest.mark.parametrize("dt", [0.01, 1.5])
def test_the_planar_jacobian(command, dt):
    for x in STATES:
        expected = finite_differences(lambda state: PLANAR.predict(state, dt, command), x)
        assert pytest.approx(expected, abs=1e-7) == PLANAR.transition(x, dt, command).F


def test_the_planar_model_is_exact_along_an_arc():
    for x in STATES:
        exact = solve_ivp(planar_rates, (0, 2), x, rtol=1e-10, atol=1e-10).y[:, -1]
        assert PLANAR.predict(x, 2.0, None) == pytest.approx(exact, abs=1e-7)


def test_the_planar_noise_of_one_step_is_that_of_many_small_ones():
    x, total = np.array([0, 0, 1.0, 2.0, 0.5, 0]), np.zeros((6, 6))
    whole = PLANAR.transition(x, 0.2, None).noise_input
    for _ in range(200):
        F, loading, drive, _ = PLANAR.transition(x, 0.001, None)
        x, total = F @ x + drive, F @ total @ F.T + loading @ loading.T
    assert whole @ whole.T == pytest.approx(total, abs=1e-5)


def sensor_of(**own):
    settings = Settings.from_parameters(
        parameters({"s": {"calibrate": "none", "correlated_error": False, **own}})
    )
    return Assembly(settings, "planar").sensors["s"]


@pytest.mark.parametrize(
    "own",
    [
        {"type": "Odometry", "fields": "x y yaw vx vy yaw_rate", "bias": "yaw_rate"},
        {"type": "Range", "beacon": [3, 4, 2], "bias": "range"},
    ],
)
def test_the_jacobian_of_a_mounted_sensor_with_a_bias(own):
    sensor = sensor_of(mount=MOUNT, **own)
    for x in np.column_stack([STATES, STATES[:, 0]]):
        expected = finite_differences(lambda state: sensor.expect(state)[0], x)
        assert sensor.expect(x)[1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("own", [{"type": "PointStamped"}, {"type": "Range", "beacon": [3, 4]}])
def test_the_jacobian_by_the_hidden_states(own):
    settings = Settings.from_parameters(parameters({"s": own, "wheels": "Odometry"}))
    parts = Assembly(settings, "planar")
    history = History(1.0, lambda _: [1.0, -0.5, 0.3, 0, 0, 0])
    history.add(STATES[0])
    parts.sensors["s"].placement.past = history.earlier
    x = np.append(STATES[0], np.full(len(parts.hidden.sigma), 0.1))
    for sensor in parts.sensors.values():
        expected = finite_differences(lambda state, s=sensor: s.expect(state)[0], x)
        assert expected[:, 6:].any()
        assert sensor.expect(x)[1] == pytest.approx(expected, abs=1e-6)


def test_a_mounted_sensor_reads_its_own_place_and_speed():
    facing_north = np.array([10, 20, math.pi / 2, 1, 0, 2])
    odometry = sensor_of(type="Odometry", fields="x y vx vy", mount=MOUNT)
    assert odometry.expect(facing_north)[0] == pytest.approx([10.3, 20.4, 1.6, 0.8])
    beacon = sensor_of(type="Range", beacon=[13.3, 20.4, 4.2], mount=MOUNT)
    assert beacon.expect(facing_north)[0] == pytest.approx([5])


@pytest.mark.parametrize(
    ("name", "chain"),
    [
        ("random_walk", RandomWalk),
        ("constant_velocity", ConstantVelocity),
        ("constant_acceleration", ConstantAcceleration),
    ],
)
@pytest.mark.parametrize("estimator", ["innovations", "differences"])
def test_a_kinematic_model_equals_the_python_api(name, chain, estimator):
    keywords = {"x0": np.zeros(chain(2).n), "P0": 10, "Q0": 1, "R0": 1, "estimator": estimator}
    keywords["update_period"] = 5  # The default of named sensors, and not of the Python interface.
    rows = [row for k, row in enumerate(walk(100)) if k % 7]
    outputs = feed(build({"p": "PointStamped"}, model=name, **keywords), rows)
    api, before = AdaptiveFilter(model=chain(2), correlated_error=True, **keywords), 0
    for output in outputs:
        expected = api.step(output.y, dt=(output.stamp_ns - before) / 1e9)
        before = output.stamp_ns
        np.testing.assert_allclose(output.x, expected.x, rtol=1e-9)
        np.testing.assert_allclose(output.P, expected.P, rtol=1e-9)


def test_a_command_moves_the_robot_until_it_times_out():
    pipeline = build({"imu": "Imu"}, control_topic="cmd_vel", control_time_constant=1.0)
    rows = [(1, "imu", messages.imu(1, 0)), (1.01, "cmd_vel", messages.twist(2, 0))]
    last = feed(pipeline, [*rows, (3, "imu", messages.imu(3, 0))])[-1]
    assert last.x[3] == pytest.approx(2 * (1 - math.exp(-0.5)))


def test_the_documented_plug_in_learns_its_noise(tmp_path, monkeypatch):
    page = (ROOT / "docs/sensors.md").read_text(encoding="utf-8")
    *_, code, settings = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (tmp_path / "pendulum.py").write_text(code, encoding="utf-8")
    (tmp_path / "pendulum.yaml").write_text(settings)
    monkeypatch.syspath_prepend(tmp_path)
    pipeline = build(**load_parameter_file(tmp_path / "pendulum.yaml"))
    times = 1 + np.arange(500) / 25
    # It starts fast enough to go over the top, so the angle wraps.
    angles = solve_ivp(
        lambda _, x: (x[1], -4.905 * np.sin(x[0])), (1, 21), (0.5, 4.6), t_eval=times, rtol=1e-8
    ).y[0]
    seen = np.random.default_rng(0).normal(2 * np.array([np.sin(angles), -np.cos(angles)]), 0.1)
    rows = [(t, "camera", messages.point(t, *bob)) for t, bob in zip(times, seen.T, strict=True)]
    found = np.array([output.x[0] for output in feed(pipeline, rows)])
    assert np.abs(found).max() <= math.pi < angles.max()
    assert np.angle(np.exp(1j * (found - angles)))[100:].std() < 0.03
    assert sigma_of(pipeline, "camera") == pytest.approx(0.1, rel=0.2)


class Fragile(SensorModel):
    def measure(self, x):
        return [math.sqrt(-1 - x[0] ** 2)]


def test_a_fault_in_a_users_sensor_costs_only_its_messages():
    pipeline = build({"p": "PointStamped", "r": {"type": "Range", "model": f"{__name__}:Fragile"}})
    assert len(feed(pipeline, [(1, "r", messages.distance(1, 2)), *walk(5)])) == 5
    assert pipeline.counts["r"]["model_error"] == 1


@pytest.mark.parametrize("fix", [{}, {"mount": [0.5, 0.2, 0.0], "delay": 0.1}])
def test_on_a_ground_robot_the_compiled_path_gives_the_numbers_of_numpy(fix):
    records = robot.as_messages(robot.drive(0, 20))
    flat = robot.parameters() | {f"sensors.gnss.{key}": value for key, value in fix.items()}
    compiled = recordings.play(records, flat)[1][-1]
    with use_numpy():
        plain = recordings.play(records, flat)[1][-1]
    np.testing.assert_allclose(compiled.x, plain.x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(compiled.P, plain.P, rtol=0, atol=1e-9)
    np.testing.assert_allclose(compiled.estimate.Q, plain.estimate.Q, rtol=0, atol=1e-9)
