"""Parameters are understood in each spelling, or refused by name."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtrakf_ros.pipeline import MESSAGE_TYPES, Pipeline, Settings, SettingsError, declarations
from rtrakf_ros.pipeline.fusion.defaults import MODELS
from rtrakf_ros.pipeline.reference import renewed
from rtrakf_ros.pipeline.settings.spelling import as_matrix, parse_matrix
from test.pipeline.running import ROOT, assert_sound, build, parameters

SCALAR = {"F": 1, "H": 1}
POINT = parameters({"p": "Point"})
RANGE = parameters({"p": "Range"})


@pytest.mark.parametrize(
    ("spelled", "expected"),
    [
        (2, [[2, 0], [0, 2]]),
        ("5e-06", [[5e-6, 0], [0, 5e-6]]),
        ([1, 0.5], [[1, 0], [0, 0.5]]),
        ([1.0, 2.0, 3.0, 4.0], [[1, 2], [3, 4]]),
        ([[1, 2], [3, "4e0"]], [[1, 2], [3, 4]]),
        ("[[1, 0.5], [0, 1e-3]]", [[1, 0.5], [0, 1e-3]]),
        ("1 −0.5; 0 1e-3", [[1, -0.5], [0, 1e-3]]),
    ],
)
def test_each_spelling_of_a_matrix(spelled, expected):
    assert as_matrix("F", parse_matrix(spelled), 2, 2).tolist() == expected


@pytest.mark.parametrize(
    ("flat", "complaint"),
    [
        ({}, "state_size is missing"),
        ({"F": "[[1, 2], [3]]"}, "F: every row"),
        ({"F": "0,5"}, "F: .* ambiguous"),
        ({"F": [1, 2, 3], "H": 1, "state_size": 2}, "F: expected a 2×2"),
        (SCALAR | {"Q0": -1}, "Q0: .* positive definite"),
        (SCALAR | {"R0": "nan"}, "R0: expected a finite"),
        (SCALAR | {"noise_input": 1e160}, "noise_input: expected a finite number within"),
        (SCALAR | {"estimator": "best"}, "estimator: expected one of"),
        (SCALAR | {"window": 2.5}, "window: expected a whole"),
        (SCALAR | {"publish_tf": True}, "publish_tf .* need sensors"),
        (SCALAR | {"format_version": 2, "novelty": 1}, "format_version: .* upgrade"),
        (POINT | SCALAR, "F: is for your own matrices"),
        *((POINT | {name: 1}, f"{name}: is for your own matrices") for name in "ABD"),
        (POINT | {"estimator": "combined"}, "estimator: combined is for your own matrices"),
        (POINT | {"model": "planer"}, "did you mean 'planar'"),
        (POINT | {"model": "nowhere:Model"}, "model: cannot load"),
        (POINT | {"model": "math:pi"}, "must derive from MotionModel"),
        (POINT | {"datum": [100, 0]}, "datum: expected latitude"),
        (POINT | {"base_frame": "odom"}, "base_frame: must differ"),
        (POINT | {"sensors.p.fields": "x yaw"}, "has no 'yaw'"),
        (POINT | {"sensors.p.bias": "z"}, "p.bias: 'z' is not one of x y"),
        (POINT | {"sensors.p.mount": [1, 0, 0]}, "p.mount: .* needs a model with a yaw"),
        (POINT | {"sensors.q.topic": "p"}, "q.type is missing"),
        (POINT | {"sensors.q.topic": "p", "sensors.q.type": "Pose"}, "as different types"),
        (RANGE | {"model": "planar"}, "p.beacon is missing"),
        (parameters({"p": "Odom"}), "did you mean 'Odometry'"),
        (parameters({"p": {"type": "Imu", "fields": "roll"}}), "no state 'roll'"),
        (parameters({"i": "Imu", "j": {"type": "JointState", "fields": "l r"}}), "wheel_radius"),
        (SCALAR | {"state_size": 65}, "state_size: expected 1 to 64"),
        (SCALAR | {"x0": [0] * 100_000}, "exceed the limits"),
        (SCALAR | {"noise_input": [1] * 100_000}, "noise_input: the limit is 64"),
        (SCALAR | {"residual_covariance": [1] * 100_000}, "the limit is 600"),
        (SCALAR | {"window": 257}, "window: expected 1 to 256"),
        (SCALAR | {"state_size": 40}, "unknowns; the limit is 600"),
        (parameters({f"s{i}": "Point" for i in range(33)}), "at most 32"),
    ],
)
def test_a_refusal_names_its_cause(flat, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build(**flat)


@pytest.mark.parametrize(
    ("sensors", "model"),
    [
        ({"a": "NavSatFix"}, "constant_velocity"),
        ({"a": "NavSatFix", "b": "sensor_msgs/Imu"}, "planar"),
        ({"a": "nav_msgs/msg/Odometry"}, "planar"),
    ],
)
def test_the_model_follows_from_the_sensors(sensors, model):
    assert build(sensors).model_name == model


def test_a_sensor_takes_the_shared_noise_settings_unless_it_has_its_own():
    own = {"type": "Point", "R0": 9, "r_structure": "full"}
    noise = build({"a": "Point", "b": own}, R0=4, r_structure="fixed").estimate.noise
    assert (noise["a"].structure, noise["b"].structure) == ("fixed", "full")
    assert [noise[name].value[0, 0] for name in "ab"] == pytest.approx([4, 9])


@pytest.mark.parametrize("spelled", ["['a','b']", '["a", "b"]', "[a, b]", "a b", ["a", "b"]])
def test_each_spelling_of_names(spelled):
    assert Settings.from_parameters({"state_names": spelled}).state_names == ("a", "b")


def test_the_reference_page_is_current():
    page = (ROOT / "docs/parameters.md").read_text(encoding="utf-8")
    assert page == renewed(page), "run python -m rtrakf_ros.pipeline.reference docs/parameters.md"


NUMBERS = st.one_of(st.integers(-1, 4), st.floats(0, 3), st.floats(), st.integers())
WORDS = st.sampled_from([*MODELS, *MESSAGE_TYPES, "x", "x y", "yaw", "vx yaw_rate", "range", "a:b"])
ANYTHING = st.recursive(
    st.one_of(st.none(), st.booleans(), NUMBERS, WORDS, st.text("01[],; e-.x", max_size=9)),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=6,
)
BY_KIND = {
    "bool": st.booleans(),
    "matrix": NUMBERS | st.lists(NUMBERS, min_size=2, max_size=4),
    "text": WORDS,
    "names": WORDS,
}


def changes(declaration):
    fitting = BY_KIND.get(declaration.kind, NUMBERS)
    if declaration.choices:
        fitting = st.sampled_from(declaration.choices)
    return st.tuples(st.just(declaration.name), st.one_of(fitting, fitting, fitting, ANYTHING))


@settings(max_examples=400)
@given(
    st.sampled_from([SCALAR, POINT, RANGE, POINT | parameters({"w": "Odometry"})]),
    st.lists(st.one_of(*map(changes, declarations(POINT))), min_size=1, max_size=3),
)
def test_any_parameters_give_a_filter_that_runs_or_a_clear_refusal(base, changed):
    pipeline = None
    with contextlib.suppress(SettingsError):
        pipeline = Pipeline(Settings.from_parameters(base | dict(changed)))
    if pipeline:
        outputs = []
        for k in range(1, 5):
            for name, fields in pipeline.sensor_fields.items():
                outputs += pipeline.push_sample(name, k * 10**8, np.full(len(fields), k % 3))
        if outputs := outputs + pipeline.flush():
            assert_sound(outputs)
        assert pipeline.status(1)
        Pipeline(Settings.from_parameters(pipeline.tuned_parameters()))


def test_a_velocity_command_selects_the_planar_model():
    assert build(**POINT, control_topic="cmd_vel").model_name == "planar"
