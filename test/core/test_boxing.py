"""Machine code takes any array for what NumPy takes it, and its results stand alone."""

import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtrakf_ros.core.kernels import registry, warm_up
from rtrakf_ros.core.learning import memory
from rtrakf_ros.core.linalg import frozen, symmetric_definite
from rtrakf_ros.pipeline.models.inertial.strapdown import body_of
from test.core.test_kernels import compiled

pytestmark = compiled

A = np.array([[4.0, 1.0, 0.0], [3.0, 5.0, 2.0], [2.0, 0.0, 6.0]])
TAKEN = {
    "read-only": frozen(A.copy()),
    "unpickled": pickle.loads(pickle.dumps(A)),
    "part of another": np.stack([0 * A, A])[1],
}
REFUSED = {
    "by columns": np.asfortranarray(A),
    "strided": A.repeat(2, axis=1)[:, ::2],
    "single": A.astype(np.float32),
    "integers": A.astype(np.int64),
    "swapped": A.astype(A.dtype.newbyteorder()),
    "unaligned": np.frombuffer(b"0" + A.tobytes(), offset=1).reshape(3, 3),
    "masked": np.ma.array(A),
}


def machine_code(function):
    assert warm_up()
    return next(k.compiled for k in registry.KERNELS if k.plain is function.__wrapped__)


@pytest.mark.parametrize("given", [*TAKEN.values(), *REFUSED.values()], ids=[*TAKEN, *REFUSED])
def test_a_kernel_gives_the_same_for_any_layout(given):
    assert warm_up()
    assert_allclose(symmetric_definite(given)[0], (A + A.T) / 2)


def test_machine_code_reads_only_what_it_was_compiled_for():
    code = machine_code(symmetric_definite)
    for given in TAKEN.values():
        assert_array_equal(code(given)[0], (A + A.T) / 2)
    for given in *REFUSED.values(), A[0], A[None], A.tolist(), None:
        with pytest.raises(TypeError):
            code(given)


def test_a_read_only_array_is_not_written():
    assert warm_up()
    total = frozen(np.zeros((3, 2)))
    with pytest.raises(ValueError, match="read-only"):
        memory._sum(np.ones((5, 3, 2)), 4, total)
    assert not total.any()


def test_a_result_outlives_the_argument_that_it_is_a_part_of():
    x = np.linspace(0.1, 1.0, 18)
    before, expected = sys.getrefcount(x), x[:3].copy()
    position = machine_code(body_of)(x)[0]
    x[:] = 0.0
    assert_array_equal(position, expected)
    assert sys.getrefcount(x) == before


def test_a_users_own_numba_functions_are_compiled_as_ever():
    assert warm_up()
    x = np.arange(6.0)
    assert np.shares_memory(pytest.importorskip("numba").njit(lambda v: v[::2])(x), x)
