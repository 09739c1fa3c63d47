"""What an error of the state, or of any field, does to the filter and to its innovations.

The filter is linear in both. So over one epoch it is enough to carry a column for each state, and
two for each field: its offset, and its slope (a level) or its scale (a rate). Any fault hypothesis
can then catch up with the whole epoch at once. These are Willsky and Jones's failure signatures.
"""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kalman import gain
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Mask,
    WritableMatrix,
    frozen,
    minus,
    overwrite,
    product,
    sandwich,
    scaled_columns,
    transposed,
    whitener,
)

CLEAR = 3.0
"""A rate shows its scale only beyond so many standard deviations of its noise."""
INNOVATION, WEIGHT, COUNT = -3, -2, -1
"""The last columns of `sums`."""
_NO_STEP = frozen(np.zeros((0, 0)))


class Signatures:
    """The epoch so far. All sensors' fields are numbered in one sequence.

    Attributes:
        errors: The true state less the filter's, for a unit of each column at the epoch's start.
            The last column is always zero.
        sums: For each field, the sum over its readings of the same for the innovation, and of the
            innovation itself, each divided by its standard deviation.
        scored: The fields whose innovations are evidence.

    """

    def __init__(self, states: int, is_rate: list[bool]) -> None:
        self.states, self._is_rate = states, np.array(is_rate)
        self.scored = np.zeros(len(is_rate), dtype=np.bool_)
        self._start = np.eye(states, states + 2 * len(is_rate) + 1)
        self.restart()

    def restart(self) -> None:
        self.errors, self._F = self._start.copy(), _NO_STEP
        self.sums = np.zeros((len(self._is_rate), self._start.shape[1] - INNOVATION))

    def column(self, field: int) -> int:
        """Return that of a field's offset, which that of its slope or scale follows."""
        return self.states + 2 * field

    def predict(self, F: Matrix = _NO_STEP) -> None:
        """Follow a transition. It waits for the update, if there is to be one."""
        if len(self._F):
            _predict(self.errors, self._F)
        self._F = F

    def update(
        self, first: int, y: Vector, e: Vector, H: Matrix, P: Matrix, R: Matrix, seconds: float,
        variances: Vector = NOTHING, *, fused: bool = True,
    ) -> None:  # fmt: skip
        """Follow a reading, `seconds` into the epoch. Its fields are numbered from `first`.

        P is the covariance after it. `variances` are those of e, where they do not follow from P
        and R; an infinite one is no evidence.
        """
        F, self._F = self._F, _NO_STEP
        _update(
            self.errors, self.sums, self.scored, self._is_rate, F, first, y, e, H, P, R, seconds,
            variances, fused,
        )  # fmt: skip


@kernel
def _predict(errors: WritableMatrix, F: Matrix) -> None:
    overwrite(errors, product(F, errors))


@kernel
def _update(
    errors: WritableMatrix, sums: WritableMatrix, scored: Mask, is_rate: Mask, F: Matrix,
    first: int, y: Vector, e: Vector, H: Matrix, P: Matrix, R: Matrix, seconds: float,
    variances: Vector, fused: bool,
) -> None:  # fmt: skip
    """With E the errors and G the fault's own part: M = H E + G, and E becomes E − K M."""
    if len(F):
        _predict(errors, F)
    present, is_evidence = np.ones(len(e)), False
    for i in range(len(e)):
        present[i] = not math.isnan(e[i])
        is_evidence = is_evidence or (scored[first + i] and present[i] > 0.0)
    seen = H if present.min() else transposed(scaled_columns(transposed(H), present))
    spread = _innovation_variances(seen, P, R) if is_evidence and not len(variances) else variances
    M = product(seen, errors)
    for i in range(len(e)):
        if present[i]:
            field, column = first + i, len(errors) + 2 * (first + i)
            shown = y[i] if y[i] * y[i] > CLEAR * CLEAR * R[i, i] else 0.0
            M[i, column] += 1.0
            M[i, column + 1] += shown if is_rate[field] else seconds
            if len(spread) and spread[i] < math.inf and (scored[field] or len(variances) > 0):
                weight = 1.0 / math.sqrt(spread[i])
                sums[field, :INNOVATION] += weight * M[i]
                sums[field, INNOVATION] += weight * e[i]
                sums[field, WEIGHT] += weight
                sums[field, COUNT] += 1.0
    W = whitener(R)
    if fused and W is not None:  # K = P Hᵀ R⁻¹, with the P after the update.
        overwrite(errors, minus(errors, product(gain(P, seen, W), M)))


def _innovation_variances(H: Matrix, P: Matrix, R: Matrix) -> Vector:
    """Return the diagonal of S = R (R − H P Hᵀ)⁻¹ R, from the P after the update."""
    variances, W = np.full(len(R), math.inf), whitener(minus(R, sandwich(H, P)))
    if W is not None:
        root = product(W, R)
        for i in range(len(R)):
            variances[i] = (root[:, i] * root[:, i]).sum()
    return variances
