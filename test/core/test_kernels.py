"""The compiled path: equal to NumPy's, ready before the first step, and never required."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

from benchmarks.systems import MEHRA, PAPER, SYSTEMS
from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.core import Engine, ExtendedTransition, NoiseBlock, Observation, Options, Transition
from rtrakf_ros.core.kernels import registry, use_numpy, warm_up
from rtrakf_ros.core.learning import memory

compiled = pytest.mark.skipif(
    find_spec("numba") is None or os.environ.get(registry.SWITCH) == "0",
    reason="Numba is not installed, or is switched off",
)


def results(estimate):
    return estimate.x, estimate.P, estimate.Q, estimate.R


def assert_paths_agree(run):
    """Each result of each step, relative to its largest entry."""
    assert warm_up()
    fast = [results(estimate) for estimate in run()]
    with use_numpy():
        plain = [results(estimate) for estimate in run()]
    for ours, theirs in zip(fast, plain, strict=True):
        for a, b in zip(ours, theirs, strict=True):
            assert_allclose(a, b, rtol=0, atol=1e-9 * np.abs(b).max(initial=0.0))
    assert any((a[1] != b[1]).any() for a, b in zip(fast, plain, strict=True)), "one path ran twice"


@compiled
@pytest.mark.parametrize(
    ("system", "settings"),
    [
        (PAPER, {}),
        (MEHRA, {}),
        (PAPER, {"estimator": "innovations", "forgetting_time": 100.0}),
        (PAPER, {"estimator": "none"}),
        (SYSTEMS["scalar LTV"], {"weighting": "identity"}),
        (SYSTEMS["velocity 10 Hz"], {}),
        (SYSTEMS["velocity 10 Hz"], {"correlated_error": True}),
    ],
)
def test_both_paths_agree_through_gaps_outliers_and_a_jump(system, settings):
    run = system.simulate(0, 400)
    run.y[150:190] = run.y[200:240:2] = np.nan
    if settings.get("weighting") is None:
        run.y[250] += 200.0
        run.y[330:] += 30.0
    assert_paths_agree(lambda: system.estimates(system.make_filter(**settings), run))


def sparse_robot():
    """Twelve states, few of which a step changes, and two sensors that see few."""
    rng, n = np.random.default_rng(0), 12
    engine = Engine(
        np.zeros(n),
        1.0,
        process=[NoiseBlock("Q", [0.1, 0.2, 0.3], "diagonal", ceiling=0.4, retroactive=True)],
        sensors=[NoiseBlock("a", [1.0, 2.0], "diagonal"), NoiseBlock("b", 1.0)],
        options=Options("innovations"),
        correlated=["a"],
        hidden=2,
    )
    for k in range(300):
        F = np.diag([1.0] * 9 + [0.9] * 3)
        F[:2, 2:5] = 0.1 * rng.standard_normal((2, 3))
        noise_input = rng.standard_normal((n, 6)) * (rng.random((n, 6)) < 0.2)
        transition = ExtendedTransition(F, noise_input, 0.01 * F[0], 0.1, np.full(n, 1e-3))
        y = np.where(rng.random(2) < 0.3, np.nan, rng.standard_normal(2))
        H = np.eye(n)[:2] + np.eye(n)[9:11]
        if k % 3:
            yield engine.step(transition, Observation("a", y, H, claimed=9 * np.eye(2)))
        else:  # The array in reverse is one that machine code cannot take as it is.
            yield engine.step(
                transition, Observation("b", y[:1], H[:1, ::-1], np.eye(1), F[:1, :1])
            )


@compiled
def test_both_paths_agree_on_a_sparse_model():
    assert_paths_agree(sparse_robot)


@compiled
def test_a_kernel_writes_to_the_very_array_that_it_cannot_take():
    assert warm_up()
    total = np.zeros((2, 3)).T
    memory._sum(np.ones((5, 3, 2)), 4, total)
    assert_allclose(total, 4.0)


def test_a_wrong_shape_is_an_error_on_either_path():
    engine = Engine([0, 0], 1, process=[NoiseBlock("Q", [1, 1])], sensors=[NoiseBlock("R", 1)])
    with pytest.raises(ValueError, match="shape"):
        engine.step(None, Observation("R", np.ones(1), np.ones((1, 3))))
    with pytest.raises(ValueError, match="shape"):
        engine.step(ExtendedTransition(np.eye(3), np.eye(2)), None)


PROGRAM = """
import sys, numpy as np
from rtrakf_ros import *
{first}
kalman = AdaptiveFilter(x0=[0, 0], P0=1, Q0=1, R0=1, model=ConstantVelocity(1))
{then}
print(round([kalman.step(np.sin(k), dt=0.1) for k in range(60)][-1].x[0], 6))
"""


def python(code, *options, **environment):
    command = [sys.executable, *options, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@compiled
def test_numba_may_be_off_absent_or_broken_and_never_compiles_in_a_step(tmp_path):
    forbid = "import numba.core.compiler as c; c.compile_extra = None"
    (tmp_path / "numba.py").write_text("raise ImportError('needs an older NumPy')")
    assert warm_up()
    runs = [
        python(PROGRAM.format(first=forbid, then=""), "-Werror::UserWarning"),
        python(
            PROGRAM.format(first="", then="assert 'numba' not in sys.modules"), RTRAKF_NUMBA="0"
        ),
        python(
            PROGRAM.format(first="sys.modules['numba'] = None", then=""), "-Werror::UserWarning"
        ),
        python(PROGRAM.format(first=f"sys.path.insert(0, {str(tmp_path)!r})", then="")),
    ]
    assert len({run.stdout for run in runs}) == 1
    assert "runs on NumPy: needs an older NumPy" in runs[-1].stderr


def test_a_large_window_runs_on_one_blas_thread_and_restores_the_setting(monkeypatch):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    from rtrakf_ros.core.learning.differences import weights

    def threads():
        blas = (i for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas")
        return {i["filepath"]: i["num_threads"] for i in blas}

    seen, factorise = set(), weights.orthogonal_completion
    monkeypatch.setattr(
        weights, "orthogonal_completion", lambda A: seen.update(threads().values()) or factorise(A)
    )
    kalman = AdaptiveFilter(x0=np.zeros(12), P0=1, Q0=1, R0=np.ones(6), q_structure="diagonal")
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()  # cvxpy brings a BLAS that has one thread at most.
        assert 2 in before.values()
        for y in np.random.default_rng(0).standard_normal((6, 6)):
            kalman.step(y, F=np.eye(12) + np.eye(12, k=6), H=np.eye(6, 12))
        assert (seen, threads()) == ({1}, before)


def test_rounding_does_not_grow_in_the_derivatives():
    """A robot that turns as it drives, whose transition changes only some rows."""
    rng, n = np.random.default_rng(0), 6
    engine = Engine(
        np.zeros(n),
        1.0,
        process=[NoiseBlock("Q", np.full(n, 1e-3), "diagonal")],
        sensors=[NoiseBlock(name, [0.01, 0.01], "diagonal") for name in ("wheels", "fix")],
        options=Options("innovations"),
    )
    for k in range(3000):
        F, angle = np.eye(n), 0.01 * k
        F[:2, 2:4] = 0.1 * np.array(
            [[-np.sin(angle), np.cos(angle)], [np.cos(angle), np.sin(angle)]]
        )
        F[2, 4] = 0.1
        sensor, H = ("wheels", np.eye(n)[3:5] + np.eye(n)[5]) if k % 10 else ("fix", np.eye(n)[:2])
        engine.step(Transition(F, np.eye(n)), Observation(sensor, rng.normal(0, 0.1, 2), H))
    dP = engine._learner._sensitivity.dP
    assert_allclose(dP, dP.transpose(1, 0, 2), rtol=0, atol=1e-13 * np.abs(dP).max())
    # Each is the part of P that one variance has put there.
    shares = [eigvalsh(dP[:, :, j], engine.P) for j in range(dP.shape[2])]
    assert np.min(shares) > -1e-9
    assert np.max(shares) < 10.0


def test_the_derivatives_survive_a_measurement_that_shrinks_P_by_twenty_orders():
    """Afterwards R accounts for all of P. In the short form of the update, rounding would."""
    engine = Engine(
        np.zeros(2),
        1.0,
        process=[NoiseBlock("Q", [0.3, 0.7], "diagonal")],
        sensors=[NoiseBlock("R", [0.011, 0.013], "diagonal")],
        options=Options("innovations"),
    )
    engine.adapting = False
    gap = Transition(np.eye(2), 1e9 * np.array([[1.0, 0.3], [0.2, 1.0]]))
    engine.step(gap, Observation("R", np.ones(2), np.eye(2)))
    assert_allclose(engine.P, np.diag([0.011, 0.013]), atol=1e-9)
    assert_allclose(engine._learner._sensitivity.dP.sum(axis=2), engine.P, atol=1e-9)


def test_the_derivatives_add_up_to_P_whichever_entries_are_missing():
    """P is proportional to all the noise together, once the prior is forgotten."""
    rng = np.random.default_rng(0)
    engine = Engine(
        np.zeros(3),
        1e-12,
        process=[NoiseBlock("Q", [0.1, 0.2, 0.3], "diagonal")],
        sensors=[NoiseBlock(name, [1.0, 2.0, 3.0], "diagonal") for name in "ab"],
        options=Options("innovations", gate=1.0),
    )
    engine.adapting = False
    for _ in range(100):
        y = np.where(rng.random(3) < 0.3, np.nan, 0.0)
        scale = None if rng.random() < 0.7 else np.diag(rng.uniform(0.5, 2.0, 3))
        observation = Observation(rng.choice(["a", "b"]), y, rng.normal(size=(3, 3)), None, scale)
        if np.isfinite(engine.step(Transition(np.eye(3), np.eye(3)), observation).nis):
            assert_allclose(engine._learner._sensitivity.dP.sum(axis=2), engine.P, atol=1e-9)
