"""A long series is drawn a block at a time, and looks as it would at once."""

import re

import numpy as np

from rtrakf_ros.replay.report.svg import BOX, Axis, Chart
from rtrakf_ros.replay.spool import BLOCK_ROWS

X = np.linspace(0, 1, 5 * BLOCK_ROWS + 7)


def drawn(kind, y):
    chart = Chart("", Axis(0, 1), Axis(0, 1))
    getattr(chart, kind)(X, y, "")
    return np.array(re.findall(r"([\d.]+),([\d.]+)", chart.marks[0].path), dtype=float) / BOX


def test_a_line_keeps_the_extremes_of_each_column_across_blocks_and_gaps():
    y = np.full(len(X), 0.5)
    y[BLOCK_ROWS - 1 : BLOCK_ROWS + 1], y[2 * BLOCK_ROWS : 3 * BLOCK_ROWS] = (0.9, 0.2), np.nan
    points = drawn("line", y)
    assert len(np.unique(points[:, 0])) == len(points) / 2 <= 501
    np.testing.assert_allclose(points[points[:, 1] != 0.5], [[0.2, 0.1], [0.2, 0.8]], atol=0.003)


def test_dots_are_an_even_sample():
    points = drawn("dots", np.where(X < 0.1, 2.0, X))
    inside = X[X >= 0.1][::5]
    np.testing.assert_allclose(points, np.column_stack([inside, 1 - inside]), atol=1e-4)
