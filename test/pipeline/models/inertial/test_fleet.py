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


@pytest.mark.parametrize("seed", range(3))
def test_wheels_do_not_make_a_car_sure_of_its_heading_before_its_fixes_show_it(seed):
    """A track of 40 m is no longer than the scatter of its fixes is wide."""
    flight = Flight(Road(speed=3.0, bend=5.0), 12, seed)
    sensors = {"twist": {"type": "TwistStamped", "fields": "vx", "R0": 0.01**2}}
    sensors["position"] = {"type": "PointStamped", "R0": 10.0**2}
    aids = flight.twists(sigma=0.01), flight.positions(10, sigma=10.0)
    assert fly(sensors, flight.imu(HERTZ), *aids)[1][-1].P[5, 5] ** 0.5 > 0.14
