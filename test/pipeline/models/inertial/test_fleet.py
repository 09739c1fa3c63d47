"""A slice of the robots that nobody chose, beside a filter that is told everything."""

import pytest

from .flying import HERTZ, Flight, Road, fly

flying = pytest.importorskip("benchmarks.fleet.flying")
runs = pytest.importorskip("benchmarks.fleet.runs")


def test_one_robot_of_each_kind_does_not_run_away_and_knows_its_error():
    """Runs this short are mostly start-up, which the informed filter is spared."""
    trials = [flying.trial(number, 30.0) for number in range(1000, 1007)]
    assert runs.geometric_mean(trials) < 3
    assert max(trial.ratio for trial in trials) < 10
    assert sum(trial.overconfident for trial in trials) <= 1


def test_wheels_do_not_make_a_car_sure_of_its_heading_before_its_fixes_show_it():
    """Two fixes that are 4 m off, 25 m apart, give the heading to 0.2 rad at best."""
    flight = Flight(Road(speed=2.0, bend=0.0), 12)
    sensors = {"twist": {"type": "TwistStamped", "fields": "vx"}}
    sensors["position"] = {"type": "PointStamped", "R0": 4.0**2}
    _, outputs = fly(sensors, flight.imu(HERTZ), flight.twists(), flight.positions(1, sigma=4.0))
    assert outputs[-1].P[5, 5] ** 0.5 > 0.1
