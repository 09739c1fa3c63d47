"""A robot's calibration and faults, in metrics.json, on the terminal and on the page."""

import re

import numpy as np
import pytest

from benchmarks.fusion import messages
from test.replay.recordings import write_bag
from test.replay.running import replay


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """It drives for 40 s. Its wheels read 5% fast, and its fix is silent from 20 to 30 s."""
    folder, rng, rows = tmp_path_factory.mktemp("robot"), np.random.default_rng(0), []
    for k in range(401):
        t = 1 + k / 10
        rows.append(("/odom", messages.odometry(t, *rng.normal([2.1, 0.0], 0.01)), t))
        if k % 2 == 0 and not 200 < k < 300:
            rows.append(("/fix", messages.point(t, *rng.normal([0.12 * k, 0.16 * k], 0.05)), t))
    bag = write_bag(folder / "bag", [(topic, messages.ns(t), body) for topic, body, t in rows])
    return replay(folder, bag, "--topic", "odom", "--topic", "fix")


def test_calibration_is_given_with_its_error_bar(result):
    scale = result.metrics["calibration"]["odom"]["scale_vx"]
    assert scale["determined"]
    assert abs(scale["value"] - 1.05) < 3 * scale["sigma"] < 0.06
    for text in result.printed, (result.folder / "report.html").read_text("utf-8"):
        value, bar = re.search(r"scale_vx\D+([\d.]+) ± ([\d.]+)", text).groups()
        assert float(value) == pytest.approx(scale["value"], abs=1e-3)
        assert float(bar) == pytest.approx(1.96 * scale["sigma"], rel=0.05)


def test_the_timeline_shows_when_a_sensor_was_at_fault(result):
    (fault,) = result.metrics["faults"]
    assert (fault["sensor"], fault["kind"]) == ("fix", "silence")
    assert (fault["start"], fault["end"]) == pytest.approx((20, 30), abs=0.5)
    page = (result.folder / "report.html").read_text("utf-8")
    lanes = {
        name: [(role, float(left), float(left) + float(width)) for role, left, width in bars]
        for name, lane in re.findall(r'class="lane".*?label="(\w+):(.*?)</div>', page, re.DOTALL)
        for bars in [re.findall(r'"(heard|fault)" style="left:([\d.]+)%;width:([\d.]+)', lane)]
    }
    assert lanes["odom"] == [("heard", 0, 100)]
    assert [role for role, *_ in lanes["fix"]] == ["heard", "heard", "fault"]
    spans = np.array([span for _, *span in lanes["fix"]])
    assert spans == pytest.approx(np.array([[0, 50], [75, 100], [50, 75]]), abs=1.5)
