"""Short versions of the fusion benchmark."""

import statistics

import pytest

recordings = pytest.importorskip("benchmarks.fusion.recordings")
robot = pytest.importorskip("benchmarks.fusion.robot")


def test_labyrinth_ranges_and_wheels(data_dir, tmp_path):
    labyrinth = recordings.convert_labyrinth(data_dir, tmp_path / "bag")
    assert recordings.labyrinth_rmse(labyrinth) <= 0.12


def test_the_husky_bridges_gaps_better_than_gnss_alone(data_dir):
    records = recordings.read_bag(data_dir / recordings.HUSKY_BAG)
    _, fused, alone, _ = zip(*recordings.husky_gaps(records, range(40, 370, 55)), strict=True)
    assert statistics.median(fused) < statistics.median(alone)


def test_a_simulated_robot_does_as_well_as_an_ekf_that_knows_the_noise():
    scores = [robot.score(seed, 200) for seed in range(2)]
    for score in scores:
        assert list(score.noise_ratios.values()) == pytest.approx([1] * 5, abs=0.25)
        assert score.rmse_ratio <= 1.05
    assert 0.7 <= statistics.mean(nees for score in scores for nees in score.nees.values()) <= 1.4
