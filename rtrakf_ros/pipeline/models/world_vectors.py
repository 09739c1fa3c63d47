"""The states of a vector in the world that a sensor reads, such as the magnetic field."""

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Vector
from rtrakf_ros.pipeline.models.run import Parts


def world_vectors(parts: Parts) -> dict[str, slice]:
    """Return them by sensor."""
    reading = (s.measurement for s in parts.sensors if s.measurement.reads_world_vector)
    firsts = {one.name: parts.state_names.index(next(iter(one.states))) for one in reading}
    return {name: slice(first, first + 3) for name, first in firsts.items()}


class BearingTie:
    """Keeps a vector's corrections from seeming to show the heading.

    The sensor reads the same if the body and the vector turn together. An EKF would keep the
    vector from before a correction in that turn, and grow sure of a heading that is 10° off.
    """

    def __init__(self, parts: Parts) -> None:
        self._yaw = parts.state_names.index("yaw")
        self._east = np.array([own.start for own in world_vectors(parts).values()])
        self._states = np.concatenate([self._east, self._east + 1])
        self._across = np.concatenate([self._east + 1, self._east])
        self._signs = np.repeat([-1.0, 1.0], len(self._east))
        self._turn: Vector = np.zeros(len(self._states))
        """How the corrections since the last step move with the heading."""
        self.begin_step(parts.engine.x)

    def begin_step(self, x: Vector) -> None:
        """Take the state before a step. Whatever has set it so was no correction."""
        self._before = x[self._across]

    def tie(self, transition: ExtendedTransition, x: Vector) -> None:
        """Write into a step that they turn with it, leaving the prediction as it is."""
        assert transition.drive is not None
        transition.F[self._states, self._yaw] += self._turn
        transition.drive[self._states] -= self._turn * x.item(self._yaw)

    def end_step(self, x: Vector, dt: float) -> None:
        untied = 0.0 if dt else self._turn
        self._turn = untied + self._signs * (x[self._across] - self._before)
        self.begin_step(x)


def bearing_tie(parts: Parts) -> BearingTie | None:
    """Return it where there is such a vector."""
    return BearingTie(parts) if world_vectors(parts) else None
