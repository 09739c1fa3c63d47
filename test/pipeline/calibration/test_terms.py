"""Machine code checks no index, so a user's own model must not be able to lead it astray."""

import numpy as np
import pytest

from rtrakf_ros.core.kernels import warm_up
from rtrakf_ros.pipeline.calibration.constants import term_table, with_terms

X = np.array([2.0, 0.1, 0.5, 0.25])


def test_a_shared_offset_is_scaled_and_an_own_one_is_not():
    table = term_table([(0, 2)], [(0, 1, 0.0)], [(0, 3)])
    expected, H = with_terms(np.zeros(1), np.ones((1, 1)), True, X, table)
    assert expected == pytest.approx([1.1 * (2.0 + 0.5) + 0.25])
    assert H[0] == pytest.approx([1.1, 2.5, 1.1, 1.0])


@pytest.mark.parametrize(("row", "state"), [(1, 3), (0, 4)])
def test_arrays_of_the_wrong_shape_are_refused(row, state):
    warm_up()
    with pytest.raises(ValueError, match="shape does not fit"):
        with_terms(np.zeros(1), np.ones((1, 1)), False, X, term_table([], [], [(row, state)]))
