"""Set-ups that the readers and the diagnostics see through."""

import numpy as np
import pytest

from rtrakf_ros.pipeline.geometry import wrap
from test.pipeline.integrity.drive import Drive, laps
from test.pipeline.running import build, feed, messages, statuses


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_an_odometry_that_moves_with_no_twist_is_followed_by_its_pose(speed):
    pipeline, times = build({"odom": "Odometry"}), np.arange(1, 5, 0.1)
    rows = [(t, "odom", messages.odometry(t, speed, 0, at=(2 * t, 0, 0))) for t in times]
    assert feed(pipeline, rows)[-1].x[3] == pytest.approx(speed or 2, abs=0.01)
    assert statuses(pipeline, 5)["odom"].message == "OK"


def skid(**wheels):
    """The wheels smooth each turn and double it. Return the yaw's error and the gyro's status."""
    noisy, rows = np.random.default_rng(0).normal, []
    rates = np.append(np.zeros(100), np.repeat(noisy(0.2, 0.2, 50), 10))
    claimed = 2 * np.convolve(rates, np.hanning(41) / 20)
    for k, (rate, claim) in enumerate(zip(rates, claimed, strict=False)):
        rows.append((k / 20, "odom", messages.odometry(1 + k / 20, 0.5 * (k >= 100), claim)))
        rows.append((k / 20, "imu", messages.imu(1 + k / 20, noisy(rate + 0.03, 0.02))))
    pipeline = build(
        {"odom": {"type": "Odometry", **wheels}, "imu": {"type": "Imu", "bias": "yaw_rate"}}
    )
    last = feed(pipeline, rows)[-1]
    return wrap(last.x[2] - rates.sum() / 20), statuses(pipeline, 30)["imu"].message


@pytest.mark.parametrize("wheels", [{}, {"only_at_rest": "yaw_rate"}])
def test_wheels_that_skid_and_lag_leave_the_heading_to_the_gyro(wheels):
    assert skid(**wheels) == (pytest.approx(0, abs=0.15), "OK")


def test_a_wrong_unit_is_among_the_complaints():
    drive = Drive("wheels gyro", laps(16))
    drive["gyro"]["yaw_rate"][:] *= 57.3
    assert "degrees for radians" in drive.run().pipeline.complaints()["gyro"]


def test_diagnostics_show_the_calibration():
    values = statuses(Drive("wheels gyro tag", laps(20)).run(clock=-4000).pipeline, 20)[
        "wheels"
    ].values
    assert float(values["scale_vx"].split()[0]) == pytest.approx(1, abs=0.02)
