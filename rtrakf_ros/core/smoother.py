"""The Rauch-Tung-Striebel smoother: each state given all measurements, the later ones too."""

from __future__ import annotations

import copy
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import pinvh

from rtrakf_ros.core.engine import Engine
from rtrakf_ros.core.estimate import Estimate
from rtrakf_ros.core.filter import AdaptiveFilter
from rtrakf_ros.core.linalg import Matrix, Vector, identity, positive_definite, solve_definite
from rtrakf_ros.core.steps import Passage

BLOCK_ROWS = 256
"""So many rows of a Stack are in memory at a time."""
REHEARSAL = 150
"""So many readings of a sensor let the learner notice that its noise is another."""
MOST_REHEARSED = 0.25
"""The share of a run that still counts as its start."""


class Stack:
    """Rows in a temporary file, read back from the last. A row is a tuple of arrays or numbers."""

    def __init__(self) -> None:
        """Start empty. The file goes when the stack does."""
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._blocks: list[tuple[int, int]] = []
        self._pending: list[tuple[Any, ...]] = []

    def __len__(self) -> int:
        """Return the number of rows."""
        return BLOCK_ROWS * len(self._blocks) + len(self._pending)

    def push(self, *row: Any) -> None:
        """Add a row with the shapes of the others."""
        self._pending.append(row)
        if len(self._pending) == BLOCK_ROWS:
            self._blocks.append((self._file.seek(0, 2), len(row)))
            for column in zip(*self._pending, strict=True):
                np.save(self._file, np.array(column))
            self._pending = []

    def __reversed__(self) -> Iterator[tuple[Any, ...]]:
        """Yield the rows from the last to the first."""
        yield from reversed(self._pending)
        for offset, width in reversed(self._blocks):
            self._file.seek(offset)
            yield from zip(*[np.load(self._file)[::-1] for _ in range(width)], strict=True)


class Triangle:
    """Keeps a symmetric matrix in half the space."""

    def __init__(self, size: int) -> None:
        """Prepare for matrices of this side."""
        rows, columns = np.triu_indices(size)
        self._upper = rows * size + columns
        self._whole = np.zeros((size, size), int)
        self._whole[rows, columns] = self._whole[columns, rows] = range(len(rows))

    def pack(self, matrix: Matrix) -> Vector:
        """Return the upper triangle."""
        return matrix.take(self._upper)

    def unpack(self, entries: Vector) -> Matrix:
        """Return the whole matrix."""
        return entries.take(self._whole)


class Link(NamedTuple):
    """What an earlier state is, given a later one: x + C δ + noise of covariance D.

    δ is how far the later state is from the filter's estimate of it. Only such differences pass
    between steps, so that states may wrap or change their chart.
    """

    x: Vector
    C: Matrix
    D: Matrix

    def then(self, later: Link, between: Vector) -> Link:
        """Join this with a link that starts where it ends, at the estimate ``between``."""
        C = self.C
        return Link(self.x + C.dot(later.x - between), C.dot(later.C), self.given(later.D))

    def given(self, P: Matrix) -> Matrix:
        """Return the earlier state's covariance, where the later one's is P."""
        covariance: Matrix = self.D + self.C.dot(P).dot(self.C.T)
        return covariance


def link_across(x: Vector, P: Matrix, passage: Passage) -> Link:
    """Link the estimate x, P to the result of the next step, with the gain C = P Fᵀ (P⁻)⁻¹."""
    if passage.F is None:
        return Link(x, np.zeros_like(P), P)
    FP = passage.F.dot(P)
    C = _divided(FP, passage.predicted_P).T
    return Link(x + C.dot(passage.x - passage.predicted_x), C, P - C.dot(FP))


def _divided(right: Matrix, covariance: Matrix) -> Matrix:
    """Return covariance⁻¹ · right. A direction that is known exactly tells nothing of the past."""
    solution = solve_definite(covariance, right)
    if solution is None:
        variances = covariance.diagonal()[:, None]
        sigma = np.sqrt(np.where(variances > 0, variances, np.inf))
        solution = pinvh(covariance / sigma / sigma.T).dot(right / sigma) / sigma
    return solution


class BackwardPass:
    """Follows an engine's journal, and then goes back through the moments that were marked.

    It keeps one link for each mark, on disk, however many steps lie between them.
    """

    def __init__(self, engine: Engine) -> None:
        """Start at the engine's present state. The caller passes its journal on to ``follow``."""
        self.x, self.P = engine.x, engine.P
        self._triangle = Triangle(len(self.x))
        self._rows = Stack()
        self._mark: tuple[Vector, Matrix, tuple[Any, ...]] | None = None
        self._link: Link | None = None
        """From the latest mark to the present; None while they are the same moment."""

    def __len__(self) -> int:
        """Return the number of marks."""
        return len(self._rows) + (self._mark is not None)

    def follow(self, passage: Passage) -> None:
        """Take note of a change of the state."""
        if self._mark:
            link = link_across(self.x, self.P, passage)
            self._link = link if self._link is None else self._link.then(link, self.x)
        self.x, self.P = passage.x, passage.P

    def cut(self) -> None:
        """Let nothing that follows bear on the marks so far."""
        if self._mark:
            x, P, _ = self._mark
            self._link = Link(x, np.zeros_like(P), P)

    def mark(self, *notes: Any) -> None:
        """Ask for the present state. The notes, arrays or numbers, come back with it."""
        if self._mark:
            (x, C, D), (filtered, _, earlier_notes) = self._open_link(), self._mark
            self._rows.push(filtered, x, C, self._triangle.pack(D), *earlier_notes)
        self._mark, self._link = (self.x, self.P, notes), None

    def __reversed__(self) -> Iterator[tuple[Any, ...]]:
        """Yield the smoothed x, P and the notes of each mark, from the last to the first."""
        if not self._mark:
            return
        link, (filtered, _, last_notes) = self._open_link(), self._mark
        shift, P = link.x - filtered, positive_definite(link.given(self.P))
        yield link.x, P, *last_notes
        for filtered, x, C, D, *notes in reversed(self._rows):
            link = Link(x + C.dot(shift), C, self._triangle.unpack(D))
            shift, P = link.x - filtered, positive_definite(link.given(P))
            yield link.x, P, *notes

    def close(self) -> None:
        """Delete the file."""
        self._rows.close()

    def _open_link(self) -> Link:
        return self._link or Link(self.x, identity(len(self.x)), np.zeros_like(self.P))


class Smoothed(NamedTuple):
    """The states, (steps, n), and their covariances, (steps, n, n)."""

    x: Matrix
    P: Matrix


class Smoother:
    """Runs an AdaptiveFilter as usual, and afterwards gives each step the benefit of all others.

    ``smooth`` filters the steps a second time, starting with the noise that has been learned, so
    that the first steps are as good as the last. Then it goes back through them.
    """

    def __init__(self, kf: AdaptiveFilter) -> None:
        """Follow a filter from its present state. Take its steps through this object."""
        self._kf, self._at_start = kf, copy.deepcopy(kf)
        self._calls: list[Callable[[AdaptiveFilter], Estimate | None]] = []
        kf.engine.journal = self._note_reset

    def step(self, y: ArrayLike, *matrices: ArrayLike | None, **named: Any) -> Estimate:
        """Do as ``AdaptiveFilter.step``, and remember the arguments."""
        estimate, adapting = self._kf.step(y, *matrices, **named), self._kf.engine.adapting
        y, matrices, named = copy.deepcopy((y, matrices, named))

        def again(kf: AdaptiveFilter) -> Estimate:
            kf.engine.adapting = adapting
            return kf.step(y, *matrices, **named)

        self._calls.append(again)
        return estimate

    def smooth(self) -> Smoothed:
        """Return the state at each step so far, given all of them. More steps may follow."""
        # The run may have ended with other noise than it began with, and a rehearsal shows that.
        rehearsal, heard = self._heir(self._kf), Counter[str | None]()
        for call in self._calls[: int(MOST_REHEARSED * len(self._calls))]:
            if estimate := call(rehearsal):
                heard[estimate.sensor] += 1
                if min(heard.values()) >= REHEARSAL:
                    break
        second = self._heir(rehearsal)
        engine = second.engine
        backward, n = BackwardPass(engine), len(engine.x)
        engine.journal = backward.follow
        for call in self._calls:
            if estimate := call(second):
                # Slow error does not average out: it widens the result as it did the filter's.
                backward.mark(estimate.P - engine.P)
        result = Smoothed(np.empty((len(backward), n)), np.empty((len(backward), n, n)))
        for steps_back, (x, P, widening) in enumerate(reversed(backward), 1):
            result.x[-steps_back], result.P[-steps_back] = x, P + widening
        backward.close()
        return result

    def _heir(self, earlier: AdaptiveFilter) -> AdaptiveFilter:
        kf = copy.deepcopy(self._at_start)
        kf.inherit(earlier)
        return kf

    def _note_reset(self, passage: Passage) -> None:
        if passage.F is None:
            self._calls.append(lambda kf: kf.engine.reset_state(passage.x, passage.P))
