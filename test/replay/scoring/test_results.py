"""The files of a replay say what happened, agree with each other, and with other tools."""

from contextlib import closing

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from rtrakf_ros.pipeline import Pipeline, Settings, decode_stamped, load_parameter_file
from rtrakf_ros.replay.inputs.bags import Bag
from test.replay.recordings import PERIOD_NS, START_NS, point, points, walk, write_bag, write_track
from test.replay.running import replay, rms_distance, rtrakf


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "example"
    assert rtrakf("simulate", "--out", folder, "--duration", 120)[0] == 0
    return folder


@pytest.fixture(scope="module")
def example(bag):
    return replay(bag.parent, bag, "--bag")


def positions_on(bag, topic):
    with AnyReader([bag]) as reader:
        messages = reader.messages([c for c in reader.connections if c.topic == topic])
        found = [reader.deserialize(data, c.msgtype).point for c, _, data in messages]
    return np.array([(p.x, p.y) for p in found])


def test_the_example_learns_the_noise_that_was_simulated(example):
    rows = example.rows
    assert rows.dtype.names[:7] == ("t", "x", "y", "vx", "vy", "var_x", "var_y")
    np.testing.assert_allclose(rows["t"] - 1.7e9, np.arange(1200) / 10, atol=1e-6)
    assert np.sqrt(rows["R_x_x"][599]) == pytest.approx(0.15, rel=0.2)
    assert example.sigma("position") == pytest.approx([0.5, 0.5], rel=0.2)
    assert example.verdict["level"] == "good"
    assert "constant_velocity" in example.printed


def test_the_scores_are_those_of_the_files(bag, example):
    truth, raw = positions_on(bag, "/ground_truth"), positions_on(bag, "/position")
    adaptive = example.errors["adaptive"]
    assert adaptive["rmse"] == pytest.approx(rms_distance(example.positions, truth))
    assert adaptive["rmse_settled"] == pytest.approx(
        rms_distance(example.positions[120:], truth[120:])
    )
    assert example.errors["raw"]["rmse"] == pytest.approx(rms_distance(raw, truth))
    assert adaptive["rmse"] < example.errors["fixed"]["rmse"] < example.errors["raw"]["rmse"]
    variances = np.column_stack([example.rows["var_x"], example.rows["var_y"]])
    squares = np.sum((example.positions - truth) ** 2 / variances, axis=1)
    assert adaptive["overconfidence"] == pytest.approx(np.median(squares[120:]) / 1.386, rel=1e-3)
    spikes = np.hypot(*(raw - truth).T) > 7
    assert spikes.any()
    assert example.rows["outlier"][spikes].all()


def test_the_fixed_noise_filter_is_a_plain_kalman_filter(bag, example):
    plain = replay(bag.parent, bag, "--set", "estimator=none")
    assert plain.errors["adaptive"]["rmse"] == example.errors["fixed"]["rmse"]
    assert np.ptp(plain.rows["R_x_x"]) == 0


def test_evo_reads_the_trajectory_and_agrees_with_our_rmse(example):
    metrics, sync = (pytest.importorskip(f"evo.core.{name}") for name in ("metrics", "sync"))
    read = pytest.importorskip("evo.tools.file_interface").read_tum_trajectory_file
    files = [read(example.folder / name) for name in ("trajectory_truth.tum", "trajectory.tum")]
    assert files[1].check()[0]
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(sync.associate_trajectories(*files))
    rmse = error.get_statistic(metrics.StatisticsType.rmse)
    assert rmse == pytest.approx(example.errors["adaptive"]["rmse"], abs=1e-12)


def test_two_replays_are_identical_to_the_byte(bag, example):
    again = replay(bag.parent, bag)
    names = [file.name for file in again.folder.glob("[!.]*")]  # Only one manifest lists a bag.
    assert {"estimates.csv", "metrics.json", "report.html", "tuned.yaml"} < set(names)
    for name in names:
        assert (again.folder / name).read_bytes() == (example.folder / name).read_bytes()


def test_tuned_parameters_start_where_the_run_ended(bag, example):
    tuned = example.folder / "tuned.yaml"
    pipeline = Pipeline(Settings.from_parameters(load_parameter_file(tuned)))
    assert [topic for topic, _ in pipeline.inputs] == ["/position"]
    for name, block in example.metrics["noise"].items():
        np.testing.assert_allclose(pipeline.estimate.noise[name].value, block["value"])
    warm = replay(bag.parent, bag, "--params", tuned)
    assert warm.rows["R_x_x"][0] == pytest.approx(example.rows["R_x_x"][-1], rel=0.1)


def test_the_bag_of_estimates_holds_the_rows(example):
    with closing(Bag(example.folder / "estimates_bag")) as bag:
        odometry = [message for _, message, _ in bag.messages(["/odometry/filtered"])]
        arrays = [decode_stamped(message) for _, message, _ in bag.messages(["/rtrakf/estimate"])]
    assert [message.pose.pose.position.y for message in odometry] == example.rows["y"].tolist()
    assert [message.pose.covariance[7] for message in odometry] == example.rows["var_y"].tolist()
    assert [own["x"][2] for own in arrays] == example.rows["vx"].tolist()


def test_a_table_and_a_bag_of_the_same_track_give_the_same_rows(tmp_path):
    table = replay(tmp_path, write_track(tmp_path / "track.csv"))
    bag = replay(tmp_path, write_bag(tmp_path / "bag", points(300)))
    assert (table.folder / "estimates.csv").read_text() == (
        bag.folder / "estimates.csv"
    ).read_text()


def test_truth_is_interpolated_from_a_file_but_not_across_its_gaps(tmp_path):
    line = [(START_NS + k * PERIOD_NS, np.array([k / 10, 2.0])) for k in range(200)]
    bag = write_bag(tmp_path / "bag", [("/p", t, point(t, *xy)) for t, xy in line])
    times = [k / 2 for k in range(-1, 42) if not 10 < k < 20]
    truth = tmp_path / "truth.tum"
    truth.write_text("".join(f"{1.7e9 + t} {t} 2.5 0 0 0 0 1\n" for t in times))
    raw = replay(tmp_path, bag, "--truth", truth).errors["raw"]
    assert raw["samples"] == 200 - 49
    assert raw["rmse"] == pytest.approx(0.5)


def test_a_looped_recording_is_scored_lap_by_lap(tmp_path):
    result = replay(tmp_path, write_track(tmp_path / "loop.csv", [*walk(200), *walk(200, seed=1)]))
    assert len(result.rows) == 400
    assert result.errors["adaptive"]["rmse"] < result.errors["raw"]["rmse"] < 0.35
    assert result.titles["The clock jumped"] == "check"


def test_a_bag_cut_by_a_power_loss_gives_the_start_and_says_so(tmp_path):
    folder = write_bag(tmp_path / "bag", points(300))
    whole = replay(tmp_path, folder)
    (folder / "metadata.yaml").unlink()
    file = folder / "bag.mcap"
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    cut = replay(tmp_path, folder)
    assert 100 < len(cut.rows) < 300
    np.testing.assert_array_equal(cut.positions, whole.positions[: len(cut.rows)])
    assert (whole.metrics["recording"]["partial"], cut.metrics["recording"]["partial"]) == (0, 1)
    assert "partial" in cut.printed
    assert "partial" in (cut.folder / "report.html").read_text()
