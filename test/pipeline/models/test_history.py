"""Looking back by a delay: against motions whose integrals are known, and in a running filter."""

import numpy as np
import pytest

from rtrakf_ros.core import ExtendedTransition
from rtrakf_ros.pipeline.models.history import History
from test.pipeline.integrity.drive import DEVICES, Drive, laps


def accelerating(times):
    """Each state is its time t, at which the rates are 1 and t."""
    history = History(span=10.0, rates=lambda x: (1.0, x[0]))
    for history.now in times:
        history.add(np.array([history.now]))
    return history


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.3, 0.5, 1.7, 2.0])
def test_a_ramp_is_integrated_exactly_between_uneven_steps(delay):
    change, rates = accelerating([1.0, 1.2, 1.2, 2.5, 2.7, 3.0]).since(delay)
    then = 3.0 - delay
    assert change == pytest.approx([delay, (3.0**2 - then**2) / 2])
    assert rates == pytest.approx([1.0, then])


def test_beyond_either_end_the_nearest_rates_hold():
    history = accelerating([1.0, 2.0])
    assert np.array(history.since(1.5)) == pytest.approx(np.array([[1.5, 2.0], [1.0, 1.0]]))
    assert np.array(history.since(-0.5)) == pytest.approx(np.array([[-0.5, -1.0], [1.0, 2.0]]))
    history.ahead = 0.25
    assert np.array(history.since(0.25)) == pytest.approx(np.array([[0.25, 0.5], [1.0, 2.0]]))
    history.clear()
    assert history.since(0.1) is None


@pytest.mark.parametrize(("is_late", "speed_then", "gained"), [(True, 3, 1), (False, 1, 0)])
def test_a_late_readings_correction_of_the_speed_holds_since_its_time(is_late, speed_then, gained):
    history = History(span=10.0, rates=lambda x: (x[1], 0.0))
    for history.now in 0.0, 1.0 - 1e-9, 1.0:
        history.add(np.array([9.0, 1.0]))
    history.is_late = is_late
    assert history.earlier(np.array([9.0, 1.0]), 0.5)[0] == pytest.approx([8.5, 1])
    history.add(corrected := np.array([9.0, 3.0]))
    assert history.earlier(corrected, 0.5)[0] == pytest.approx([8.5, speed_then])
    history.carry(step := ExtendedTransition(np.eye(2), np.eye(2), np.zeros(2), 0.1, None))
    assert step.drive == pytest.approx([gained, 0])


def test_a_reading_that_leads_the_others_moves_no_pose_backward():
    history = History(span=10.0, rates=lambda x: (x[1], 0.0))
    history.add(np.array([9.0, 1.0]))
    history.is_late = True
    history.earlier(np.array([9.0, 1.0]), -0.5)
    history.add(np.array([9.0, 3.0]))
    history.carry(step := ExtendedTransition(np.eye(2), np.eye(2), np.zeros(2), 0.1, None))
    assert not step.drive.any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", ["planar", "spatial"])
def test_a_late_and_precise_localiser_does_not_swing_a_velocity_that_only_it_shows(
    model, seed, monkeypatch
):
    noise = {"x": 0.01, "y": 0.01, "yaw": 0.01}
    monkeypatch.setitem(DEVICES, "matcher", ({"type": "PoseStamped", "delay": 0.4}, 20, noise))
    drive = Drive("odometer matcher", laps(30), seed)
    drive["matcher"].stamp += 0.4
    drive["matcher"].arrival += 0.4
    result = drive.run(model=model, holonomic=True)
    assert result.over(5, 30).position < 0.2
    assert np.abs(result.state("vy")[result.t > 5]).max() < 0.3
    assert not result.faults
