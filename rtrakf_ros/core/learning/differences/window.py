"""The ring buffer: the last few measurements as a linear function of one state and the noise."""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.linalg import Indices, Matrix, Vector, identity
from rtrakf_ros.core.steps import Motion, Reading


class Window:
    """Y = O x + Σ_i T_iᵀ (known_i + noise_i) over the last ``length`` measurements (Eq. 7).

    Slot i belongs to one measurement. Its noise is the w that led up to it, then its own v.
    Slots are reused in a ring, and each has ``p`` rows of Y, of which some may be missing.

    Attributes:
        T: (slots, n+p, rows). ``T[i, :n]`` holds the (H φ)ᵀ of every row from slot i on, and so
            is also the Oᵀ of the state at slot i.
        covariance_basis: (d+1, slots, n+p, n+p), the covariance of each slot's noise by unknown.
        count: How many slots are filled.
        steady: Whether the model has been the same throughout, and at the step before too.
        complete: Whether no row is missing.
        latest_F: The transition from the previous measurement to the newest.

    """

    def __init__(self, length: int, n: int, p: int, unknowns: int) -> None:
        """Start empty."""
        self.length, self.n, self.p = length, n, p
        self.T = np.zeros((length, n + p, length * p))
        self.covariance_basis = np.zeros((unknowns + 1, length, n + p, n + p))
        self.count = 0
        self.steady = self.complete = False
        self.latest_F = identity(n)
        self.T[:, n:] = identity(length * p).reshape(length, p, -1)
        self._newest = length - 1
        self._y = np.zeros(length * p)
        self._present = np.zeros(length * p, dtype=bool)
        self._drives = np.zeros((length, n + p))
        self._transitions = np.zeros((length * n, n))  # φᵀ from each slot to the newest
        self._pending: Motion | None = None
        self._model: tuple[bytes, ...] = ()
        self._unchanged = self._whole = 0
        self._standstill = Motion(identity(n), None, 0.0, np.zeros((unknowns + 1, n, n)))
        self._two_laps = np.tile(np.arange(length * p), 2)
        self._next_slots = np.roll(np.arange(length), -1)

    def clear(self) -> None:
        """Drop all measurements."""
        self.count = self._unchanged = self._whole = 0
        self._present[:] = False
        self._pending = None

    def advance(self, motion: Motion) -> None:
        """Add a transition. Those between two measurements merge into one."""
        if self._pending is not None:
            earlier, F = self._pending, motion.F
            drive = motion.drive
            if earlier.drive is not None:
                drive = F.dot(earlier.drive) + (0.0 if drive is None else drive)
            Q_basis = F @ earlier.Q_basis @ F.T + motion.Q_basis
            motion = Motion(F.dot(earlier.F), drive, earlier.dt + motion.dt, Q_basis)
        self._pending = motion

    def append(self, reading: Reading) -> None:
        """Put a measurement in the place of the oldest."""
        F, drive, _, Q_basis = self._pending or self._standstill
        self._pending, self.latest_F = None, F
        p, size = self.p, len(reading.y)
        model = (F.tobytes(), reading.H.tobytes(), Q_basis.tobytes(), reading.R_basis.tobytes())
        self._unchanged = self._unchanged + 1 if model == self._model else 1
        self._model = model
        self._whole = self._whole + 1 if size == p else 0
        self.steady, self.complete = self._unchanged > self.length, self._whole >= self.length
        if self.steady:
            # Every slot has the same model, so moving the data back does for a turn of the ring.
            self._y = self._y.take(self._two_laps[p : p + len(self._y)])
            self._drives = self._drives.take(self._next_slots, axis=0)
        else:
            self._turn(F, Q_basis, reading)
        self._drives[self._newest, : self.n] = 0.0 if drive is None else drive
        self._y[self._newest * p : self._newest * p + size] = reading.y

    def _turn(self, F: Matrix, Q_basis: Matrix, reading: Reading) -> None:
        """Make the oldest slot the newest, and write its model."""
        n, size = self.n, len(reading.y)
        slot = self._newest = (self._newest + 1) % self.length
        self.count = min(self.count + 1, self.length)
        first = slot * self.p
        rows = slice(first, first + size)
        self._transitions = self._transitions.dot(F.T)
        self._transitions[slot * n : slot * n + n] = identity(n)
        self.T[slot, :n] = 0.0
        self.T[:, :n, rows] = self._transitions.dot(reading.H.T).reshape(self.length, n, size)
        self.covariance_basis[:, slot, :n, :n] = Q_basis
        self.covariance_basis[:, slot, n : n + size, n : n + size] = reading.R_basis
        if self._whole <= self.length:
            self._present[first : first + self.p] = np.arange(self.p) < size

    def slot(self, age: int) -> int:
        """Return the slot of the measurement that came ``age`` before the newest."""
        return (self._newest - age) % self.length

    def rows(self, oldest: int, newest: int = 0) -> Indices:
        """Return the rows that are present, in time order, between two ages inclusive."""
        first = self.slot(oldest) * self.p
        rows = self._two_laps[first : first + (oldest - newest + 1) * self.p]
        present: Indices = rows[self._present[rows]]
        return present

    def turned(self, A: Matrix, *, since: int) -> Matrix:
        """Move weights on the rows along with the ring, from when slot ``since`` was the newest."""
        first = (since - self._newest) % self.length * self.p
        return A.take(self._two_laps[first : first + len(A)], axis=0)

    def observability(self, age: int) -> Matrix:
        """Return O, which maps the state at the given age to the rows from then on."""
        transposed: Matrix = self.T[self.slot(age), : self.n]
        return transposed.T

    def measurements(self) -> Vector:
        """Return Y, less the effect of the known inputs. Missing rows hold arbitrary numbers."""
        remainder: Vector = self._y - self._drives.ravel().dot(self.T.reshape(-1, len(self._y)))
        return remainder

    def loadings(self, A: Matrix) -> Matrix:
        """Return how Y A depends on all the noise, as (slots · (n+p), columns of A)."""
        loadings: Matrix = self.T.reshape(-1, len(A)).dot(A)
        return loadings

    def apply(self, covariances: Matrix, loadings: Matrix) -> Matrix:
        """Multiply loadings by the noise's block-diagonal covariance, or by a stack of such."""
        product: Matrix = covariances @ loadings.reshape(self.length, self.n + self.p, -1)
        return product.reshape(*covariances.shape[:-3], *loadings.shape)

    def covariances(self, left: Matrix, right: Matrix) -> Matrix:
        """Return the covariance of Y left with Y right by unknown, stacked in rows."""
        T = self.T.reshape(-1, len(left))
        spread = self.apply(self.covariance_basis, T.dot(left)).transpose(0, 2, 1)
        spread = spread.reshape(-1, len(T))
        few = len(spread) < right.shape[1]  # which order of the product is cheaper
        product: Matrix = spread.dot(T).dot(right) if few else spread.dot(T.dot(right))
        return product
