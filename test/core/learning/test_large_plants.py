"""The shortcuts for hundreds of unknowns learn what the plain equations do."""

import numpy as np
import pytest

from benchmarks.systems import dense
from rtrakf_ros.core import engine
from rtrakf_ros.core.learning.likelihood import LargeLikelihoodLearner, LikelihoodLearner


@pytest.mark.parametrize("varies", [False, True])
def test_batches_and_reused_information_change_next_to_nothing(monkeypatch, varies):
    system = dense(7, 4, varies=varies)
    run = system.simulate(0, 600)
    run.y[200:230:3, 1] = run.y[300:305] = np.nan

    def last(learner):
        monkeypatch.setattr(engine, "likelihood_learner", learner)
        kalman = system.make_filter(0.5, estimator="innovations", update_period=20)
        *_, estimate = system.estimates(kalman, run)
        return estimate

    plain, large = last(LikelihoodLearner), last(LargeLikelihoodLearner)
    for name, block in plain.noise.items():
        ours = large.noise[name]
        assert (np.abs(ours.value - block.value) < 0.5 * block.standard_error).all()
    assert large.noise["R"].standard_error == pytest.approx(
        plain.noise["R"].standard_error, rel=0.1
    )
    assert large.P.diagonal() == pytest.approx(plain.P.diagonal(), rel=0.1)


@pytest.mark.parametrize(("outputs", "has_differences"), [(16, True), (34, False)])
def test_many_outputs_get_a_short_window_or_none(outputs, has_differences):
    system = dense(2, outputs, varies=False)
    *_, estimate = system.estimates(system.make_filter(), system.simulate(0, 4))
    assert (estimate.unconstrained is not None) == has_differences
