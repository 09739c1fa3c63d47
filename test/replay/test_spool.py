"""Rows on disk come back as they went in."""

from contextlib import closing

import numpy as np

from rtrakf_ros.replay.spool import BLOCK_ROWS, Spool


def test_both_ways_of_adding_keep_their_order_between_readings():
    with closing(Spool([("stamp", "i8"), ("odd", "?"), ("x", "f8", (2,))])) as spool:
        assert spool.column("x").shape == spool.column("x").shape == (0, 2)
        for k in range(BLOCK_ROWS + 10):
            if k % 3:
                spool.append_flat(2**62 + k, k % 2 == 1, k, -k)
            else:
                spool.append((2**62 + k, k % 2 == 1, [k, -k]))
            if k % 1000 == 7:
                assert spool.column("x", 1).tolist() == [-i for i in range(k + 1)]
        count = np.arange(BLOCK_ROWS + 10)
        for _ in range(2):
            spool.column("stamp")[:] = 0
            assert np.array_equal(spool.column("stamp"), 2**62 + count)
            assert np.array_equal(spool.column("odd"), count % 2)
            assert np.array_equal(spool.column("x"), np.column_stack([count, -count]))
