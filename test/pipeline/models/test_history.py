"""The change of a state over a delay, against motions whose integrals are known."""

import numpy as np
import pytest

from rtrakf_ros.pipeline.models.planar.dead_reckoning import History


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
