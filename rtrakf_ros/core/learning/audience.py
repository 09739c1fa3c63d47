"""Which unknowns a measurement counts as evidence of.

Other sensors' innovations speak of a sensor's noise only through the readings that it has given.
Once it falls silent, a change of its variance changes nothing that they see. Were their evidence
still counted, it would call for the same change for ever, and the variance would run away.
"""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.linalg import NOTHING, Vector
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.steps import Reading

# An axis is silent if a round of so many measurements, of all sensors, has gone by without it.
ROUND = 40

Axes = tuple[str, bytes]
"""A sensor, and which entries of its reading are there."""


class Audience:
    """Leaves out the unknowns of silent axes, and those that a sensor does not show."""

    def __init__(self, noise: NoiseModel) -> None:
        """Start with nothing heard."""
        self._noise, self._shown, self._count = noise, noise.shown, 0
        self._unknowns: dict[Axes, list[int]] = {}
        self._heard: set[Axes] = set()
        self._silent: set[Axes] = set()

    def shown(self, reading: Reading) -> Vector:
        """Count a reading. Return 0 for each unknown to leave out and 1 for the others, or none."""
        axes = reading.sensor, b"" if reading.present is None else reading.present.tobytes()
        if axes not in self._heard:
            self._heard.add(axes)
            if axes not in self._unknowns:
                in_R = reading.R_basis[:-1].any(axis=(1, 2))
                self._unknowns[axes] = np.flatnonzero(in_R).tolist()
                self._silence(self._silent)
            elif axes in self._silent:
                self._silence(self._silent - {axes})
        self._count += 1
        if self._count % ROUND == 0:
            if (silent := self._unknowns.keys() - self._heard) != self._silent:
                self._silence(silent)
            self._heard = set()
        return self._shown.get(reading.sensor, NOTHING)

    def _silence(self, silent: set[Axes]) -> None:
        self._silent, noise = silent, self._noise
        live = np.ones(noise.dimension)
        for axes in silent:
            live[self._unknowns[axes]] = 0.0
        for axes in self._unknowns.keys() - silent:
            live[self._unknowns[axes]] = 1.0
        masked = {name: live * noise.shown.get(name, 1.0) for name in noise.sensor_names}
        self._shown = noise.shown if live.all() else masked
