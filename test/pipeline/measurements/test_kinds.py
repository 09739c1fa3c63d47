"""Each built-in kind's H against the numerical one that a user's kind would get."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import Body, MeasurementKind
from rtrakf_ros.pipeline.measurements.body import NamedStates
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds import KINDS
from rtrakf_ros.pipeline.quantities import POSE, TWIST
from rtrakf_ros.pipeline.settings import SensorSettings
from test.pipeline.running import build

X = np.array([1.0, -2.0, 0.5, 0.3, -0.7, 2.0, 0.4, 0.1, -0.2, 0.6, -0.5, 0.9])
ROTATION = Rotation.from_euler("xyz", X[3:6])
BODY = Body(X[:3], ROTATION.as_matrix(), X[6:9], X[9:])
OF_THE_BODY = [kind for kind in KINDS if kind.linearise is not BuiltIn.linearise]


@pytest.mark.parametrize("kind", OF_THE_BODY)
def test_a_kind_has_the_jacobian_of_what_it_measures(kind):
    wheels = {"fields": ("l", "r"), "wheel_radius": 0.1, "wheel_separation": 0.5}
    built = kind(SensorSettings("s", type=kind.message_types[0], beacon=np.arange(3.0), **wheels))
    states = np.arange(1.0, len(built.states) + 1)
    numerical = MeasurementKind.jacobian(built, BODY, states)
    assert built.jacobian(BODY, states) == pytest.approx(numerical, abs=1e-7)


@pytest.mark.parametrize("body_velocity", [True, False])
def test_named_states_give_the_body_and_its_errors(body_velocity):
    kinematics = NamedStates(POSE + TWIST, body_velocity=body_velocity)
    *parts, B = kinematics.body(X)
    assert parts[1] == pytest.approx(BODY.rotation)
    assert parts[2] == pytest.approx(X[6:9] if body_velocity else ROTATION.inv().apply(X[6:9]))
    step = 1e-6 * np.cos(np.arange(12))
    for moved, predicted in zip(
        kinematics.body(X + step), Body(*parts).perturbed(B @ step), strict=False
    ):
        assert moved == pytest.approx(predicted, abs=1e-10)


def test_a_model_without_a_heading_takes_a_built_in_velocity_along_its_own_axes():
    wheels = {"type": "JointState", "fields": "l r", "wheel_radius": 0.1, "wheel_separation": 0.5}
    sensor = build({"w": wheels}, model="constant_velocity").flow.parts.sensors["w"]
    assert sensor.expect(np.array([5.0, 2.0, 0.7, 0.1]))[0] == pytest.approx([0.7, 0.1])


def test_ranges_leave_the_axes_that_are_known():
    pipeline = build(
        {"p": "PointStamped", "r": {"type": "Range", "beacon": [0, 0, 9]}},
        dimensions=3,
        **{"sensors.p.fields": "x y"},
    )
    pipeline.push_sample("p", 10**9, [3.0, 4.0])
    pipeline.push_sample("r", 10**9 + 1, [13.0])
    last = pipeline.flush()[-1]
    assert last.x[:2] == pytest.approx([3, 4], abs=0.5)
    assert last.P[0, 0] <= 1
