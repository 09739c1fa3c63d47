"""A slice of the robots that nobody chose, beside a filter that is told everything."""

import pytest

flying = pytest.importorskip("benchmarks.fleet.flying")
runs = pytest.importorskip("benchmarks.fleet.runs")


def test_one_robot_of_each_kind_does_not_run_away_and_knows_its_error():
    """Runs this short are mostly start-up, which the informed filter is spared."""
    trials = [flying.trial(number, 30.0) for number in range(1000, 1007)]
    assert runs.geometric_mean(trials) < 3
    assert max(trial.ratio for trial in trials) < 10
    assert sum(trial.overconfident for trial in trials) <= 1
