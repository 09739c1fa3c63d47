"""How often the trust region runs, and that each step says whether it did."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.systems import PAPER, SYSTEMS, dense

WAITING = "not solved: waiting for update_period"
SETUPS = [
    (PAPER, {}),
    (PAPER, {"estimator": "differences"}),
    (PAPER, {"estimator": "innovations"}),
    (PAPER, {"weighting": "identity"}),
    (SYSTEMS["velocity 10 Hz"], {}),
]


def settled(system, steps=800, **settings):
    return list(system.estimates(system.make_filter(**settings), system.simulate(0, steps)))[-211:]


def moves(estimates):
    return [not np.array_equal(a.R, b.R) for a, b in pairwise(estimates)]


@pytest.mark.parametrize(("system", "settings"), SETUPS)
def test_by_default_every_measurement_is_solved_for(system, settings):
    estimates = settled(system, **settings)
    assert {e.stop_reason for e in estimates}.isdisjoint({None, WAITING})
    assert all(moves(estimates))


@pytest.mark.parametrize("period", [2, 5, 7])
@pytest.mark.parametrize(("system", "settings"), SETUPS)
def test_a_step_that_solved_nothing_says_so_and_no_evidence_is_lost(system, settings, period):
    estimates = settled(system, update_period=period, **settings)
    solved = [e.stop_reason != WAITING for e in estimates[1:]]
    assert solved == moves(estimates)
    assert sum(solved) == pytest.approx(210 / period, abs=1)
    ours, every = estimates[-1].noise["R"], settled(system, **settings)[-1].noise["R"]
    assert_allclose(ours.standard_error, every.standard_error, rtol=0.25)


def test_many_unknowns_are_solved_for_less_often_unless_told_otherwise():
    system = dense(10, 1, varies=False)
    assert sum(moves(settled(system, 400))) < 210 / 4
    assert all(moves(settled(system, 230, update_period=1)))
