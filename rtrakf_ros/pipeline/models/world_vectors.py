"""The states of a vector in the world that a sensor reads, such as the magnetic field."""

import cmath

from rtrakf_ros.core import ExtendedTransition, Vector
from rtrakf_ros.pipeline.models.run import Parts


def world_vectors(parts: Parts) -> dict[str, slice]:
    """Return them by sensor."""
    reading = (s.measurement for s in parts.sensors if s.measurement.reads_world_vector)
    firsts = {one.name: parts.state_names.index(next(iter(one.states))) for one in reading}
    return {name: slice(first, first + 3) for name, first in firsts.items()}


class BearingTie:
    """Keeps corrections from seeming to show the heading, or a magnetometer's hard iron.

    The sensor reads the same if the body and the vector turn together, and its own offset shows
    only in a real turn. An EKF would take each correction for news of both. So the vector's error
    is carried over a correction as it is in the body's axes. Level vectors are complex numbers.
    """

    def __init__(self, parts: Parts) -> None:
        self._yaw = parts.state_names.index("yaw")
        self._easts = [own.start for own in world_vectors(parts).values()]
        self._turn, self._swings = complex(1.0), [0j for _ in self._easts]
        """How the corrections since the last step have turned the body, and moved each vector."""
        self.begin_step(parts.engine.x)

    def _vectors(self, x: Vector) -> list[complex]:
        return [complex(x.item(east), x.item(east + 1)) for east in self._easts]

    def begin_step(self, x: Vector) -> None:
        """Take the state before a step. Whatever has set it so was no correction."""
        self._before = self._vectors(x)
        self._heading = self._predicted = x.item(self._yaw)

    def tie(self, transition: ExtendedTransition, x: Vector) -> None:
        """Write that into a step, leaving the prediction as it is."""
        (F, _, drive, _, _), yaw, turn = transition, self._yaw, self._turn
        assert drive is not None
        self._predicted = float(F[yaw].dot(x) + drive[yaw])
        for east, swing in zip(self._easts, self._swings, strict=True):
            level = slice(east, east + 2)
            F[level, level] = (turn.real, -turn.imag), (turn.imag, turn.real)
            F[level, yaw] = -swing.imag, swing.real
            drive[level] = x[level] - F[level].dot(x)

    def end_step(self, x: Vector, dt: float) -> None:
        if dt:
            self._turn, self._swings = complex(1.0), [0j for _ in self._easts]
        turn = cmath.rect(1.0, x.item(self._yaw) - (self._predicted if dt else self._heading))
        moves = zip(self._swings, self._before, self._vectors(x), strict=True)
        self._swings = [now + turn * (swing - before) for swing, before, now in moves]
        self._turn *= turn
        self.begin_step(x)


def bearing_tie(parts: Parts) -> BearingTie | None:
    """Return it where there is such a vector."""
    return BearingTie(parts) if world_vectors(parts) else None
