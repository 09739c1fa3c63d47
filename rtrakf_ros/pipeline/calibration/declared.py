"""The covariance that a sensor's messages declare: what of it is usable, and how far to trust it.

Its size is often wrong, but its changes are mostly real. So the learned noise moves with it, and
what is learned is in effect the ratio of the two.
"""

import math

import numpy as np

from rtrakf_ros.core import Engine, Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Mask, cholesky, plus, plus_diagonal, symmetric

ABSENT_VARIANCE = 1e30
"""Drivers declare a variance this large for an axis that they do not measure."""
NO_VARIANCE = 1e-30
"""No sensor is so precise. Such a claim is rounding or unset memory, and is as unknown as zero."""
NEW_MODE = 9.0
"""A variance that changes by this factor at once is another error, as from RTK fix to float."""
CAUTION = 4.0
"""Learning starts from so many times the first claimed variance: too large a guess is the safer."""


@kernel
def usable_part(covariance: Matrix, known: Mask, rough: Vector, as_root: bool) -> Matrix:
    """Return the covariance of the known fields, or a root of it with `rough` for the others."""
    p = len(known)
    given, variances, filler = np.zeros((p, p)), np.zeros(p), np.zeros(p)
    for i in range(p):
        for j in range(p):
            if known[i] and known[j] and abs(covariance[i, j]) < ABSENT_VARIANCE:
                given[i, j] = covariance[i, j]
        variances[i], filler[i] = given[i, i], 0.0 if known[i] else rough[i] ** 2
    declared = symmetric(given)
    root = cholesky(plus_diagonal(declared, filler))
    if root is not None:
        return root if as_root else declared
    diagonal = np.sqrt(plus(variances, filler)) if as_root else variances
    return plus_diagonal(np.zeros((p, p)), diagonal)


class Follower:
    """Moves one sensor's learned noise with the variances that it declares.

    A sensor may be truthful in one mode and far off in another, as when a huge variance only means
    "degraded". So each mode keeps the ratio that was learned in it.
    """

    def __init__(self, sensor: str, size: int) -> None:
        self.lowers_guess = False
        """Whether the guess has yet to come down to what is claimed."""
        self._sensor, self.declared = sensor, [0.0] * size
        self._ratios: list[dict[int, float]] = [{} for _ in range(size)]

    def lower_guess(self, engine: Engine) -> None:
        """Start learning near the claim, if that is far under the noise so far."""
        learned, claimed = engine.noise_of(self._sensor).diagonal(), np.array(self.declared)
        if claimed.any():
            self.lowers_guess = False
            factors = np.minimum(CAUTION * claimed / learned, 1.0)
            engine.scale_noise(self._sensor, np.where(claimed > 0.0, factors, 1.0))

    def follow(self, engine: Engine, covariance: Matrix) -> None:
        """Take the covariance of the reading in hand. A variance of zero is unknown."""
        before = self.declared
        now = [new or old for new, old in zip(covariance.diagonal().tolist(), before, strict=True)]
        if now == before:
            return
        self.declared, factors = now, np.ones(len(now))
        learned = engine.noise_of(self._sensor).diagonal().tolist()
        for row, (new, old, ratios) in enumerate(zip(now, before, self._ratios, strict=True)):
            if old:
                ratio = ratios[_mode(old)] = learned[row] / old
                is_same_mode = old / NEW_MODE < new < old * NEW_MODE
                wanted = new * (ratio if is_same_mode else ratios.get(_mode(new), ratio))
                factors[row] = wanted / learned[row]
        engine.scale_noise(self._sensor, factors)


def _mode(variance: float) -> int:
    return round(math.log(variance, NEW_MODE))
