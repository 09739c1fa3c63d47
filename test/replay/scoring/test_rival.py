"""Another filter beside ours is judged by the truth, or else not ranked."""

import numpy as np
import pytest

from test.replay.recordings import points, stamped, walk, write_bag
from test.replay.running import refusal, replay

COUNT = 200
TRUE = np.array([complex(*true) for _, true, _ in walk(COUNT)])
SEEN = np.array([complex(*seen) for _, _, seen in walk(COUNT)])
STAMPS = [stamp for stamp, _, _ in walk(COUNT)]


def odometry(topic, track, sigma=0.0):
    rows = []
    for stamp, place in zip(STAMPS, track, strict=True):
        message = stamped("nav_msgs/msg/Odometry", stamp)
        message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
        message.pose.covariance[::7] = sigma**2
        rows.append((topic, stamp, message))
    return rows


def beside(folder, track, sigma=0.0, *, truth):
    rows = points(COUNT) + odometry("/old", track, sigma) + odometry("/truth", TRUE) * truth
    bag = write_bag(folder / "bag", sorted(rows, key=lambda row: row[1]))
    result = replay(folder, bag, "--compare", "/old")
    assert list(result.metrics["counts"]["sources"]) == ["position"]
    return result, result.metrics["rival"]


def test_a_copy_of_the_sensor_is_not_called_accurate_and_its_covariance_is_found_out(tmp_path):
    result, rival = beside(tmp_path, SEEN, 0.01, truth=False)
    assert (result.errors, rival["theirs"]["rmse"], rival["alignment"]) == (None, None, None)
    assert "neither can be called the more accurate" in result.printed
    assert rival["theirs"]["jumps"] > 5 * rival["ours"]["jumps"] + 20
    assert "The covariance of /old is too small" in result.titles
    page = (result.folder / "report.html").read_text()
    assert "Beside /old" in page
    assert 'class="line rival"' in page


def test_a_better_filter_in_another_frame_is_given_its_due(tmp_path):
    result, rival = beside(tmp_path, TRUE * np.exp(1j) + 40, truth=True)
    assert rival["alignment"]["angle"] == pytest.approx(-1, abs=0.02)
    assert rival["theirs"]["rmse_aligned"] < 1e-6
    assert result.titles["/old is more accurate"] == "check"
    assert "/old declares no covariance" in result.titles


def test_where_they_part_and_who_was_right(tmp_path):
    leap = 3.0 * (np.abs(np.arange(COUNT) - 115) <= 15)
    result, rival = beside(tmp_path, TRUE + leap, 0.1, truth=True)
    (parting,) = rival["partings"]
    assert (parting["start"], parting["end"], parting["nearer"]) == (10, 13, "ours")
    theirs = rival["theirs"]
    assert (theirs["jumps"], theirs["largest_jump"]) == (2, pytest.approx(3, abs=0.01))
    assert theirs["rmse"] == pytest.approx(np.sqrt(np.mean(leap[20:] ** 2)))
    assert rival["ours"]["rmse"] == pytest.approx(result.errors["adaptive"]["rmse_settled"])


def test_an_earlier_run_can_be_the_other_filter(tmp_path):
    bag = write_bag(tmp_path / "bag", points(COUNT))
    first = replay(tmp_path, bag)
    rival = replay(tmp_path, bag, "--compare", first.folder / "estimates.csv").metrics["rival"]
    assert rival["distance"]["largest"] < 1e-6
    assert rival["theirs"] == pytest.approx(rival["ours"], abs=1e-6)
    (tmp_path / "late.csv").write_text("t,x,y\n0,1,2\n0.1,1,2\n")
    assert "one clock" in refusal(tmp_path, bag, "--compare", tmp_path / "late.csv")
    assert "--compare absent.csv" in refusal(tmp_path, bag, "--compare", "absent.csv")
