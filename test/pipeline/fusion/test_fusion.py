"""Short versions of the fusion benchmark."""

import statistics

import numpy as np
import pytest

from rtrakf_ros.pipeline import make_reader, stamp_ns
from rtrakf_ros.pipeline.withholding import Outage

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
    assert max(fused) < max(alone)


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


def test_no_noise_is_learned_of_a_receiver_while_it_is_out(data_dir):
    records = recordings.read_bag(data_dir / recordings.HUSKY_BAG)[:4000]
    outputs = recordings.play(records, recordings.HUSKY, [Outage("gnss", 40, 200)])[1]
    heard = [output for output in outputs if output.sensor == "gnss"][-1].estimate.noise
    for name, block in outputs[-1].estimate.noise.items():
        if name.startswith("gnss"):
            assert block.value == pytest.approx(heard[name].value, rel=0.3)


def test_the_huskys_wheels_do_not_bend_its_gyro(data_dir):
    """Its wheels misread its turns, by a share that varies."""
    records = recordings.read_bag(data_dir / recordings.HUSKY_BAG)
    reader = make_reader("NavSatFix", ["x", "y"])
    fixes = [message for topic, message, _ in records if topic == recordings.FIX]
    track = np.array([complex(*reader.read(fix)[0]) for fix in fixes])
    sensors = {key: value for key, value in recordings.HUSKY.items() if "gnss" not in key}
    pipeline, outputs = recordings.play(records, sensors)
    assert pipeline.faults() == []
    path = np.array([complex(*output.x[:2]) for output in outputs])
    assert np.abs(np.diff(path)).max() < 0.2
    stamps = [stamp_ns(fix.header.stamp) for fix in fixes]
    path = np.interp(stamps, [output.stamp_ns for output in outputs], path)
    path, track = path - path.mean(), track - track.mean()
    aligned = path * np.exp(1j * np.angle(np.vdot(path, track)))
    assert np.sqrt(np.mean(np.abs(aligned - track) ** 2)) < 5
