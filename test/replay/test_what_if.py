"""``--smooth`` and ``--withhold``, from the command line to the files."""

import re

import numpy as np
import pytest

from rtrakf_ros.pipeline import Pipeline
from test.pipeline.fusion.test_output_predictor import course, slalom
from test.pipeline.running import messages
from test.replay.recordings import walk, write_bag, write_track
from test.replay.running import refusal, replay, rms_distance, rtrakf


@pytest.fixture(scope="module")
def track(tmp_path_factory):
    return write_track(tmp_path_factory.mktemp("track") / "track.csv")


@pytest.fixture(scope="module")
def plain(track):
    return replay(track.parent, track)


@pytest.fixture(scope="module")
def smoothed(track):
    return replay(track.parent, track, "--smooth")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_smoothing_adds_two_files_and_changes_no_other_result(plain, smoothed):
    before, after = ({file.name for file in r.folder.iterdir()} for r in (plain, smoothed))
    assert after - before == {"smoothed.csv", "smoothed.tum"}
    for name in "estimates.csv", "trajectory.tum", "trajectory_truth.tum", "tuned.yaml":
        assert (plain.folder / name).read_bytes() == (smoothed.folder / name).read_bytes()
    assert plain.errors["adaptive"] == smoothed.errors["adaptive"]
    assert (plain.metrics["smoothed"], plain.errors["smoothed"]) == (None, None)


def test_the_smoothed_track_is_better_from_its_first_second(smoothed):
    rows, true = table(smoothed.folder / "smoothed.csv"), np.array([row[1] for row in walk(300)])
    assert rows.dtype.names == smoothed.rows.dtype.names
    assert np.array_equal(rows["t"], smoothed.rows["t"])
    positions = np.column_stack([rows["x"], rows["y"]])
    assert np.array_equal(np.loadtxt(smoothed.folder / "smoothed.tum")[:, 1:3], positions)
    rmse = rms_distance(positions, true)
    assert rmse == pytest.approx(smoothed.errors["smoothed"]["rmse"])
    assert rmse < 0.6 * smoothed.errors["adaptive"]["rmse"]
    assert rms_distance(positions[:20], true[:20]) < smoothed.errors["adaptive"]["rmse_settled"]
    assert np.sqrt(rows["R_x_x"][0]) == pytest.approx(0.2, rel=0.2)
    assert np.median(rows["var_x"] / smoothed.rows["var_x"]) < 0.5
    shift = np.median(np.linalg.norm(positions - smoothed.positions, axis=1))
    assert smoothed.metrics["smoothed"]["typical_shift"] == pytest.approx(shift)
    assert "Smoothed" in smoothed.printed
    assert 'class="line smoothed"' in (smoothed.folder / "report.html").read_text("utf-8")


def test_an_outage_is_measured_against_what_was_withheld(track, tmp_path):
    outages = "--withhold", "position:20:25", "--withhold", "position:100:"
    result = replay(tmp_path, track, *outages, "--smooth")
    elapsed = result.rows["t"] - result.rows["t"][0]
    assert np.round(elapsed[199:201], 3).tolist() == [19.9, 25]
    assert len(table(result.folder / "smoothed.csv")) == len(elapsed) == 250
    # With no other sensor, the filter coasts on from its last row.
    last, readings = result.rows[199], np.array([row[2] for row in walk(250)])[240:]
    ahead = np.arange(41, 51)[:, None] / 10
    coasted = [last["x"], last["y"]] + ahead * [last["vx"], last["vy"]]
    within, beyond = result.metrics["withheld"]
    assert (within["sensor"], within["start"], within["end"]) == ("position", 20, 25)
    assert within["drift"] == pytest.approx(np.median(np.hypot(*(readings - coasted).T)), rel=0.05)
    assert (within["samples"], within["covered"]) == (50, True)
    assert (beyond["samples"], beyond["drift"], beyond["covered"]) == (0, None, None)
    counts = result.metrics["counts"]["sources"]["position"]
    assert (counts["withheld"], counts["dropped"], result.metrics["faults"]) == (50, {}, [])
    assert "no sample fell in it" in result.printed
    page = (result.folder / "report.html").read_text("utf-8")
    bar = re.search(r'class="withheld" style="left:([\d.]+)%;width:([\d.]+)%', page).groups()
    assert [float(share) for share in bar] == pytest.approx([2000 / 29.9, 500 / 29.9], abs=0.01)


def test_a_covariance_that_is_too_small_is_shown_up(track, tmp_path):
    rigid = "--set", "Q0=1e-8", "--set", "q_structure=fixed"
    result = replay(tmp_path, track, "--withhold", "position:3:", *rigid)
    assert result.metrics["withheld"][0]["covered"] is False
    assert "NO, " in result.printed


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        ("postion:1:2", "--withhold: there is no sensor postion to withhold; did you mean"),
        ("position:5", "expected SENSOR:START:END"),
        ("position:1,5:3", "expected SENSOR:START:END"),
        ("position:5:2", "START < END"),
        ("position:nan:2", "START < END"),
        ("position::", "300 of columns t, x, y withheld"),
    ],
)
def test_an_outage_that_makes_no_sense_is_refused(track, tmp_path, outage, words):
    assert words in refusal(tmp_path, track, "--withhold", outage)


def test_absurd_noise_does_not_cost_the_results(track, tmp_path, monkeypatch):
    absurd = {"sensors.position.type": "PointStamped", "sensors.position.R0": 1e194}
    monkeypatch.setattr(Pipeline, "tuned_parameters", lambda _: absurd)
    result = replay(tmp_path, track)
    assert "tuned.yaml has only the given parameters" in result.printed
    assert "R0" not in (result.folder / "tuned.yaml").read_text()


def test_a_smoothed_file_of_the_user_is_not_replaced(track, tmp_path):
    (tmp_path / "smoothed.csv").write_text("mine")
    status, _, complaint = rtrakf("replay", track, "--smooth", "--overwrite", "--out", tmp_path)
    assert (status, (tmp_path / "smoothed.csv").read_text()) == (2, "mine")
    assert "smoothed.csv" in complaint


def test_live_scores_the_pose_of_now_and_changes_no_other_result(tmp_path, track):
    truth = [(t, "ground_truth", messages.point(t, x, y)) for t, x, y, *_ in course(6)[::2]]
    rows = sorted(slalom(6) + truth, key=lambda row: row[0])
    bag = write_bag(tmp_path / "bag", [(f"/{to}", messages.ns(t), body) for t, to, body in rows])
    given = "sensors.matcher.type=PoseWithCovarianceStamped", "world_frame=map", "max_delay=0.32"
    motion = "sensors.wheels.type=Odometry", "sensors.wheels.fields=vx", "sensors.imu.type=Imu"

    def run(settings, *flags):
        return replay(tmp_path, bag, *(f"--set={setting}" for setting in settings), *flags)

    plain, live, coarse = run(given + motion), run(given + motion, "--live"), run(given, "--live")
    assert plain.errors["live"] is None
    assert np.array_equal(plain.positions, live.positions)
    assert "As published" in live.printed
    assert live.errors["live"]["rmse_settled"] < 2 * live.errors["adaptive"]["rmse_settled"]
    # With nothing to carry it on, the pose is half a second old.
    assert coarse.errors["live"]["rmse_settled"] > 5 * coarse.errors["adaptive"]["rmse_settled"]
    assert "--live needs a bag" in refusal(tmp_path, track, "--live")
