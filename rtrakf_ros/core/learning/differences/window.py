"""The ring buffer: the last few measurements as a linear function of one state and the noise."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from rtrakf_ros.core.checks import MAX_WINDOW
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.kernels.threads import blas_libraries, one_thread
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    WritableStack,
    WritableVector,
    identity,
    is_same,
    magnitude,
    minus,
    overwrite,
    product,
    put,
    row_products,
)
from rtrakf_ros.core.steps import Motion, Reading

# The window's two large arrays, in doubles. Beyond this one step takes seconds.
MAX_WINDOW_ENTRIES = 40_000_000
# From about this many multiplications in a product, BLAS starts its threads.
THREADED_PRODUCT = 250_000
# An unstable plant that has grown by this much unmeasured has nothing to do with the window's past.
LARGEST_GROWTH = 1e50


def row_work(length: int, n: int, p: int, unknowns: int) -> int:
    """Return about how many multiplications it takes to weigh one new row of a window."""
    return unknowns * length * p * (length * (n + p) + unknowns)


def longest_window(n: int, p: int, unknowns: int) -> int:
    """Return the most measurements that a window of a system of this size may hold."""
    lengths = np.arange(1, MAX_WINDOW + 1)
    entries = lengths * (n + p) * (lengths * p + unknowns * (n + 2 * p))
    return int((entries <= MAX_WINDOW_ENTRIES).sum())


class Window:
    """Y = O x + Σ_i T_iᵀ (known_i + noise_i) over the last ``length`` measurements (Eq. 7).

    Slot i belongs to one measurement. Its noise is the w that led up to it, then its own v.
    Slots are reused in a ring, and each has ``p`` rows of Y, of which some may be missing.

    Attributes:
        T: (slots, n+p, rows). ``T[i, :n]`` holds the (H φ)ᵀ of every row from slot i on, and so
            is also the Oᵀ of the state at slot i.
        covariance_basis: (d+1, slots · (n+p), n+p), the covariance of each slot's noise by unknown.
        is_large: Whether to weigh it takes far longer than the rest of a step.
        work: Its `row_work`.
        count: How many slots are filled.
        steady: Whether the model has been the same throughout, and at the step before too.
        complete: Whether no row is missing.
        latest_F: The transition from the previous measurement to the newest.

    """

    def __init__(self, length: int, n: int, p: int, unknowns: int) -> None:
        """Start empty."""
        if length > MAX_WINDOW:
            raise ValueError(f"window + lags + 1 is {length}; the limit is {MAX_WINDOW}")
        if length > (longest := longest_window(n, p, unknowns)):
            raise ValueError(
                f"a window of {length} measurements is too large for {n} states, {p} outputs and "
                f"{unknowns} unknowns, which leave room for {longest}; shorten it, use a simpler "
                'structure, or use "innovations"'
            )
        self.length, self.n, self.p = length, n, p
        self.is_large = (n + p) * (length * p) ** 2 * length > THREADED_PRODUCT
        self.work = row_work(length, n, p, unknowns)
        self._threaded = self.is_large and bool(blas_libraries())
        self.T = np.zeros((length, n + p, length * p))
        self.covariance_basis = np.zeros((unknowns + 1, length * (n + p), n + p))
        self.count = 0
        self.steady = self.complete = False
        self.latest_F = identity(n)
        self.T[:, n:] = identity(length * p).reshape(length, p, -1)
        self._newest = length - 1
        self._y = np.zeros(length * p)
        self._present = np.zeros(length * p, dtype=bool)
        self._drives = np.zeros((length, n + p))
        self._transitions = np.zeros((length, n, n))  # φᵀ from each slot to the newest
        self._pending: Motion | None = None
        self._model: tuple[bytes, ...] = ()
        self._bases = NOTHING, NOTHING
        self._unchanged = self._whole = 0
        self._standstill = Motion(identity(n), None, 0.0, np.zeros((unknowns + 1, n, n)))
        self._no_drive = np.zeros(n)
        self._two_laps = np.tile(np.arange(length * p), 2)
        self._next_slots = np.roll(np.arange(length), -1)

    def unthreaded(self) -> AbstractContextManager[None]:
        """Return the context in which to work on the window."""
        return one_thread() if self._threaded else nullcontext()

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
            if magnitude(motion.F) > LARGEST_GROWTH:
                self.clear()
                return
        self._pending = motion

    def append(self, reading: Reading) -> None:
        """Put a measurement in the place of the oldest."""
        motion = self._pending or self._standstill
        F, drive, Q_basis = motion.F, motion.drive, motion.Q_basis
        drive = self._no_drive if drive is None else drive
        self._pending, self.latest_F = None, F
        p, size = self.p, len(reading.y)
        model, bases = (F.tobytes(), reading.H.tobytes()), (Q_basis, reading.R_basis)
        stays = model == self._model and all(map(is_same, bases, self._bases))
        self._unchanged = self._unchanged + 1 if stays else 1
        self._model, self._bases = model, bases
        self._whole = self._whole + 1 if size == p else 0
        self.steady, self.complete = self._unchanged > self.length, self._whole >= self.length
        if self.steady:
            # Every slot has the same model, so moving the data back does for a turn of the ring.
            self._y = self._y.take(self._two_laps[p : p + len(self._y)])
            self._drives = self._drives.take(self._next_slots, axis=0)
            _write_data(self._y, self._drives, self._newest, reading.y, drive)
        else:
            self._turn(F, drive, Q_basis, reading)

    def _turn(self, F: Matrix, drive: Vector, Q_basis: Matrix, reading: Reading) -> None:
        """Make the oldest slot the newest, and write its model and its data."""
        slot = self._newest = (self._newest + 1) % self.length
        if self.count < self.length:
            self.count += 1
        H, R_basis = reading.H, reading.R_basis
        _write(
            self.T, self.covariance_basis, self._transitions, slot, F, H, Q_basis, R_basis,
            self._y, self._drives, reading.y, drive,
        )  # fmt: skip
        if self._whole <= self.length:
            self._present[slot * self.p : (slot + 1) * self.p] = np.arange(self.p) < len(H)

    def slot(self, age: int) -> int:
        """Return the slot of the measurement that came ``age`` before the newest."""
        return (self._newest - age) % self.length

    def rows(self, oldest: int, newest: int = 0) -> Indices:
        """Return the rows that are present, in time order, between two ages inclusive."""
        first = self.slot(oldest) * self.p
        rows = self._two_laps[first : first + (oldest - newest + 1) * self.p]
        present: Indices = rows[self._present[rows]]
        return present

    def observability(self, age: int) -> Matrix:
        """Return O, which maps the state at the given age to the rows from then on."""
        transposed: Matrix = self.T[self.slot(age), : self.n]
        return transposed.T

    def data(self) -> tuple[Vector, Matrix, Stack]:
        """Return the arguments of `less_inputs`, for a kernel that goes on from its result."""
        return self._y, self._drives, self.T

    def measurements(self) -> Vector:
        """Return Y, less the effect of the known inputs. Missing rows hold arbitrary numbers."""
        return less_inputs(*self.data())

    def loadings(self, A: Matrix) -> Matrix:
        """Return how Y A depends on all the noise, as (slots · (n+p), columns of A)."""
        loadings: Matrix = self.T.reshape(-1, len(A)).dot(A)
        return loadings

    def apply(self, covariances: Matrix, loadings: Matrix) -> Matrix:
        """Multiply loadings by the noise's block-diagonal covariance, or by a stack of such."""
        k, stack = self.n + self.p, covariances.shape[:-2]
        applied: Matrix = covariances.reshape(*stack, -1, k, k) @ loadings.reshape(
            self.length, k, -1
        )
        return applied.reshape(*stack, *loadings.shape)


@kernel
def _write_data(
    Y: WritableVector, drives: WritableMatrix, slot: int, y: Vector, drive: Vector
) -> None:
    first = slot * (len(Y) // len(drives))
    overwrite(Y[first : first + len(y)], y)
    overwrite(drives[slot, : len(drive)], drive)


@kernel
def _write(
    T: WritableStack, covariance_basis: WritableStack, transitions: WritableStack, slot: int,
    F: Matrix, H: Matrix, Q_basis: Stack, R_basis: Stack,
    Y: WritableVector, drives: WritableMatrix, y: Vector, drive: Vector,
) -> None:  # fmt: skip
    """Extend every φᵀ by F, and give a slot the newest measurement and its model."""
    _write_data(Y, drives, slot, y, drive)
    length, n, rows = len(T), len(F), T.shape[2]
    phi = transitions.reshape(length * n, n)
    overwrite(phi, row_products(phi, F))
    overwrite(transitions[slot], identity(n))
    T[slot, :n].fill(0.0)
    put(T, 0, 0, slot * (rows // length), row_products(phi, H).reshape(length, n, len(H)))
    put(covariance_basis, 0, slot * T.shape[1], 0, Q_basis)
    put(covariance_basis, 0, slot * T.shape[1] + n, n, R_basis)


@kernel
def less_inputs(y: Vector, drives: Matrix, T: Stack) -> Vector:
    """Return a window's `measurements`."""
    return minus(y, product(drives.reshape(1, drives.size), T.reshape(drives.size, len(y)))[0])
