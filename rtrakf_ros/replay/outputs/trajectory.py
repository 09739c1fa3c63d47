"""Poses in the TUM format, for evo: ``t x y z qx qy qz qw``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.outputs.estimates import seconds
from rtrakf_ros.replay.spool import Stamps, blocks


def write_trajectory(
    path: Path, stamps: Stamps, series: Mapping[str, Vector], attitude: Matrix | None = None
) -> None:
    """Write the last known pose of each stamp. Of x, y, z and yaw, those not given are zero.

    ``attitude``, a quaternion for each stamp, takes the place of the yaw.
    """
    wanted = np.append(np.diff(stamps) != 0, True)
    for values in [*series.values(), *([] if attitude is None else attitude.T)]:
        wanted &= np.isfinite(values)
    with path.open("w", encoding="ascii", newline="\n") as file:
        for block in blocks(len(stamps)):
            rows = block.start + np.flatnonzero(wanted[block])
            zero = np.zeros(len(rows))
            *position, yaw = (series[n][rows] if n in series else zero for n in (*POSITION, "yaw"))
            level = zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)
            poses = np.column_stack([*position, *(level if attitude is None else attitude[rows].T)])
            for stamp, pose in zip(stamps[rows].tolist(), poses.tolist(), strict=True):
                file.write(f"{seconds(stamp)} {' '.join(map(repr, pose))}\n")
