"""A drifting pose is fused by its increments."""

import cmath

import numpy as np
import pytest

from rtrakf_ros.pipeline import SettingsError
from test.pipeline.running import build, feed, messages

SPEED, RATE = 1.0, 0.3


def circle(t):
    return SPEED / RATE * (cmath.exp(1j * RATE * t) - 1) / 1j, RATE * t


def poses(jump_at=np.inf):
    """The circle, in a frame that is far off and turned, and that may jump."""
    for t in np.arange(1, 150) / 10:
        place, yaw = circle(t - 0.1)
        place = 100 + 50j + place * cmath.exp(2j) + 30 * (t >= jump_at)
        yield t, "slam", messages.pose(t, place.real, place.imag, yaw + 2)


@pytest.mark.parametrize("jump_at", [np.inf, 8.0])
def test_only_the_increments_count_and_not_a_jump(jump_at):
    pipeline = build({"slam": {"type": "PoseWithCovarianceStamped", "differential": True}})
    last = feed(pipeline, poses(jump_at))[-1]
    place, yaw = circle(14.7)
    assert pipeline.sensor_fields == {"slam": ("vx", "vy", "yaw_rate")}
    assert last.x[3:] == pytest.approx([SPEED, 0, RATE], abs=1e-3)
    assert complex(*last.x[:2]) == pytest.approx(place, abs=0.05)
    assert cmath.exp(1j * last.x[2]) == pytest.approx(cmath.exp(1j * yaw), abs=0.02)


def test_a_kinematic_model_gets_the_velocity_in_the_world():
    pipeline = build(
        {"p": {"type": "PointStamped", "differential": True}}, model="constant_velocity"
    )
    rows = [(t, "p", messages.point(t, 500 + 2 * t, -t)) for t in np.arange(1, 50) / 10]
    assert feed(pipeline, rows)[-1].x == pytest.approx([9.4, -4.7, 2, -1], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [("PointStamped", "has no orientation"), ("Pose", "has no stamp"), ("Twist", "no pose of")],
)
def test_what_has_no_increments_is_refused(kind, complaint):
    with pytest.raises(SettingsError, match=f"sensors.s: differential: .*{complaint}"):
        build({"s": {"type": kind, "differential": True}}, model="planar")
