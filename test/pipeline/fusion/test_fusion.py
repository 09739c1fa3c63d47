"""Short versions of the fusion benchmark."""

import statistics

import pytest

recordings = pytest.importorskip("benchmarks.fusion.recordings")
robot = pytest.importorskip("benchmarks.fusion.robot")
robots = pytest.importorskip("benchmarks.fusion.robots")


@pytest.mark.parametrize(
    ("name", "most"), [("smartloc", 26), ("comma", 0.9), ("plaza2", 0.42), ("wifibot", 0.1)]
)
def test_a_vehicle_beats_its_best_sensor_with_an_honest_covariance(data_dir, name, most):
    score = robots.score(robots.load(data_dir, name))[1]
    assert score.rmse <= most
    assert (0 if name == "wifibot" else 0.1) <= score.overconfidence <= 5


@pytest.mark.parametrize("name", ["comma", "plaza2"])
def test_a_vehicle_bridges_an_outage(data_dir, name):
    ends = robots.outage_errors(robots.load(data_dir, name), *robots.OUTAGES[name])
    assert statistics.median(ends) <= 2


def test_labyrinth_ranges_and_wheels(data_dir, tmp_path):
    labyrinth = recordings.convert_labyrinth(data_dir, tmp_path / "bag")
    assert recordings.labyrinth_rmse(labyrinth) <= 0.12


def test_the_husky_bridges_gaps_better_than_gnss_alone(data_dir):
    records = recordings.read_bag(data_dir / recordings.HUSKY_BAG)
    _, fused, alone, _ = zip(*recordings.husky_gaps(records, range(40, 370, 55)), strict=True)
    assert statistics.median(fused) < statistics.median(alone)


def test_a_simulated_robot_does_as_well_as_an_ekf_that_knows_the_noise():
    scores = [robot.score(seed, 200, robot.CALIBRATED) for seed in range(2)]
    for score in scores:
        assert list(score.noise_ratios.values()) == pytest.approx([1] * 5, abs=0.25)
        assert score.rmse_ratio <= 1.05
    assert 0.7 <= statistics.mean(nees for score in scores for nees in score.nees.values()) <= 1.4


def test_calibrating_a_robot_that_needs_none_costs_little():
    score = robot.score(0, 200)
    assert list(score.noise_ratios.values()) == pytest.approx([1] * 5, abs=0.25)
    assert score.rmse_ratio <= 1.25
    assert max(score.nees.values()) <= 1.4
