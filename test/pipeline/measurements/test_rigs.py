"""Each build of robot, from its file in config/, beside an EKF that knows noise and constants."""

import pytest

rigs = pytest.importorskip("benchmarks.fleet.rigs")
SECONDS = 45.0


@pytest.mark.parametrize("build", rigs.BUILDS, ids=lambda build: build.__name__)
def test_a_rig_is_near_the_informed_filter_and_honest(build):
    rig, readings = rigs.draw(build, 0, SECONDS)
    pipeline, outputs = rigs.play(rigs.parameters(rig), rigs.messages(readings))
    score = rigs.score(rig, pipeline, outputs)
    assert score.error < 3 * rigs.informed_error(rig, readings) + 0.05
    assert score.inside > 0.8
    assert not pipeline.events["divergence"]
