"""--overwrite removes only what the product wrote, and errors name the file that is at fault."""

import shutil

import pytest

from rtrakf_ros.replay.outputs.manifest import MANIFEST
from test.replay.recordings import walk, write_track
from test.replay.running import refusal, replay, rtrakf

PLAIN = "t,x,y\n" + "".join(f"{k / 10},{k % 3},{k % 5}\n" for k in range(12))
ALWAYS = {MANIFEST, "estimates.csv", "trajectory.tum", "tuned.yaml", "report.html", "metrics.json"}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    return replay(folder, write_track(folder / "track.csv", walk(20)), "--bag").folder


@pytest.fixture(params=["with a manifest", "without"])
def out(request, earlier, tmp_path):
    """A result with truth and a bag."""
    folder = shutil.copytree(earlier, tmp_path / "out")
    if request.param == "without":
        (folder / MANIFEST).unlink()
    return folder


@pytest.fixture
def plain(tmp_path):
    (tmp_path / "plain.csv").write_text(PLAIN)
    return tmp_path / "plain.csv"


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def refused(out, *arguments):
    before = contents(out)
    status, _, complaint = rtrakf(*arguments, "--out", out, "--overwrite")
    assert (status, contents(out)) == (2, before)
    return complaint


def test_results_that_the_new_run_lacks_are_removed(out, plain):
    assert rtrakf("replay", plain, "--out", out, "--overwrite")[0] == 0
    assert {path.name for path in out.iterdir()} == ALWAYS


@pytest.mark.parametrize("flags", [[], ["--bag"]])
def test_the_users_files_stay_whatever_they_are_called(out, plain, flags):
    pose = b"5.000000000 1.0 2.0 0.0 0.0 0.0 0.0 1.0\n"
    mine = {"trajectory_truth.tum": pose, "smoothed.csv": b"1", "estimates_bag/notes.txt": b"2"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    for _ in range(2):
        assert rtrakf("replay", plain, "--out", out, "--overwrite", *flags)[0] == 0
        assert mine.items() <= contents(out).items()
        assert (out / "estimates_bag/estimates_bag.mcap").exists() == bool(flags)


def test_an_edited_result_is_the_users(out, plain):
    tuned = out / "tuned.yaml"
    tuned.write_text(tuned.read_text().replace("constant_velocity", "constant_acceleration"))
    assert f"{tuned} exists already, and is not as rtrakf wrote it" in refused(out, "replay", plain)


def test_a_link_is_neither_replaced_nor_followed(out, plain, tmp_path):
    kept = (out / "estimates_bag").rename(tmp_path / "kept")
    (out / "estimates_bag").symlink_to(kept)
    assert "estimates_bag exists already" in refused(out, "replay", plain, "--bag")
    assert rtrakf("replay", plain, "--out", out, "--overwrite")[0] == 0
    assert len(contents(kept)) == 2


@pytest.mark.parametrize(
    ("flag", "name"),
    [("--params", "tuned.yaml"), ("--truth", "trajectory_truth.tum"), ("--truth", "estimates_bag")],
)
def test_an_input_is_never_replaced(out, plain, flag, name):
    given = out / ".." / out.name / name
    assert f"would replace {given}" in refused(out, "replay", plain, flag, given)


def test_one_recording_of_a_batch_is_not_replaced_by_the_results_of_another(out, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/out.csv").write_text(PLAIN)
    before = contents(out)
    recordings = tmp_path / "in/out.csv", out / "trajectory.tum"
    status, _, complaint = rtrakf("replay", *recordings, "--out", tmp_path, "--overwrite")
    assert (status, "would replace" in complaint, contents(out)) == (2, True, before)


@pytest.mark.parametrize("has_manifest", [True, False])
def test_an_example_replaces_an_example_but_not_a_recorded_bag(tmp_path, has_manifest):
    command = "simulate", "--duration", 1
    assert rtrakf(*command, "--out", tmp_path)[0] == 0
    if not has_manifest:
        (tmp_path / MANIFEST).unlink()
    assert rtrakf(*command, "--out", tmp_path, "--overwrite")[0] == 0
    (tmp_path / "metadata.yaml").write_text("rosbag2_bagfile_information:\n  ros_distro: jazzy\n")
    assert "metadata.yaml exists already" in refused(tmp_path, *command)


@pytest.mark.parametrize(
    "content", ["sensors: {position: {R0: -1}}", "sensors: {a: {type: Imux}}", "Q0: [1, 2, 3]"]
)
def test_wrong_parameters_are_blamed_on_their_file(tmp_path, plain, content):
    (tmp_path / "mine.yaml").write_text(content)
    complaint = refusal(tmp_path, plain, "--params", tmp_path / "mine.yaml")
    assert complaint.startswith(f"rtrakf: {tmp_path / 'mine.yaml'}: ")
    assert plain.name not in complaint


def test_a_wrong_truth_file_is_blamed_alone(tmp_path, plain):
    (tmp_path / "truth.csv").write_text("")
    complaint = refusal(tmp_path, plain, "--truth", tmp_path / "truth.csv")
    assert "truth.csv: the file is empty" in complaint
    assert plain.name not in complaint
