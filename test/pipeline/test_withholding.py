"""An outage on demand is the outage that would have been, and its drift is measured."""

import numpy as np
import pytest

from benchmarks.fusion import robot
from rtrakf_ros.pipeline import SettingsError
from rtrakf_ros.pipeline.withholding import Outage, Withholding
from test.pipeline.running import assert_same, build, feed, messages, walk


def test_it_equals_a_recording_that_lacks_those_messages():
    rows = [(t, name, robot.DEVICES[name].message(t, *y)) for t, name, y, _ in robot.drive(0, 20)]
    kept = [row for row in rows if row[1] != "gnss" or not (8 <= row[0] < 12 or row[0] >= 18)]
    pipeline, misses = build(**robot.parameters()), []
    outages = [Outage("gnss", 8, 12), Outage("gnss", 10, 11), Outage("gnss", 18)]
    withholding = Withholding(pipeline, outages, misses.append)
    assert_same(feed(pipeline, rows), feed(build(**robot.parameters()), kept))
    assert [withholding.counts[outage, "gnss"] for outage in outages] == [20, 5, 10]
    assert (withholding.totals, len(misses)) == ({"gnss": 30}, 35)
    squares = [miss.residual @ np.linalg.solve(miss.covariance, miss.residual) for miss in misses]
    assert 0.2 < np.mean(squares) / 2 < 3


def test_a_lone_sensor_is_held_against_the_prediction():
    """It stops at 10 s, unseen, and the filter drives on at 1 m/s."""
    rows = walk(100, 0.01) + [(t, "p", messages.point(t, 10.0, 0.0)) for t in (11.0, 13.0, 15.0)]
    pipeline, misses = build({"fix": {"type": "PointStamped", "topic": "p", "fields": "x y"}}), []
    Withholding(pipeline, [Outage("/p", 10)], misses.append)
    assert len(feed(pipeline, rows)) == 100
    assert [(miss.sensor, miss.elapsed) for miss in misses] == [("fix", s) for s in (10, 12, 14)]
    assert [miss.residual[0] for miss in misses] == pytest.approx([0, -2, -4], abs=0.2)


def test_own_matrices_take_their_steps_without_the_measurement():
    pipeline, misses = build(F=2.0, H=1.0, state_size=1, x0=1.0, P0=1e-9, Q0=1e-9, adapt=False), []
    Withholding(pipeline, [Outage("measurement", 1, 3)], misses.append)
    outputs = [o for k in range(4) for o in pipeline.push_sample("R", (k + 1) * 10**9, [1.0])]
    assert [output.x[0] for output in outputs] == pytest.approx([1, 2, 4, 8], rel=1e-4)
    assert [miss.residual[0] for miss in misses] == pytest.approx([-1, -3], rel=1e-4)


@pytest.mark.parametrize(
    ("outage", "words"),
    [(Outage("gnns", 0, 1), "did you mean 'gnss'"), (Outage("gnss", 2, 1), "end later")],
)
def test_a_wrong_outage_is_refused(outage, words):
    with pytest.raises(SettingsError, match=words):
        Withholding(build(**robot.parameters()), [outage])
