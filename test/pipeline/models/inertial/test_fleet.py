"""A slice of the robots that nobody chose, beside a filter that is told everything."""

import pytest

from .flying import HERTZ, POSITION, Flight, Road, fly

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


def test_a_shaking_imu_does_not_shrink_the_scale_of_slow_wheels():
    """One run finds the scale to 0.04."""
    sensors, scales = {"twist": {"type": "TwistStamped", "fields": "vx"}, **POSITION}, []
    for seed in range(6):
        flight = Flight(Road(speed=0.8, bend=0.5), 30, seed)
        aids = flight.twists(20, sigma=0.005), flight.positions(1, sigma=1.5)
        pipeline, _ = fly(sensors, flight.imu(HERTZ, noise=(0.15, 0.002)), *aids)
        scales += [c.value for c in pipeline.calibration() if c.name == "scale_vx"]
    assert sum(scales) / 6 == pytest.approx(1.0, abs=0.045)
