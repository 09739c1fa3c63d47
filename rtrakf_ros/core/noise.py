"""Noise covariances as linear functions of the unknowns θ.

Each block is X = floor + L Z Lᵀ, with L Lᵀ = guess − floor. The unknowns are the entries of Z,
which has no units and starts at I. θ is carried with a trailing 1 that weights the constant part.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from rtrakf_ros.core.checks import (
    MAX_OUTPUTS,
    MAX_UNKNOWNS,
    as_covariance,
    as_vector,
    require_choice,
)
from rtrakf_ros.core.kalman import Dynamics
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    Mask,
    Matrix,
    Stack,
    Vector,
    add_noise,
    cholesky,
    combine,
    is_definite,
    spread,
    symmetric,
)
from rtrakf_ros.core.solver.manifold import Manifold
from rtrakf_ros.core.steps import AnyTransition, Motion, Observation, Reading, known_part

STRUCTURES = ("full", "diagonal", "scaled", "fixed")
RELATIVE_FLOOR = 1e-12
# A variance within this factor of its floor is more floor than data.
NEAR_FLOOR = 1.2
# Correlations stop this short of ±1, so that rounding cannot make a block indefinite.
CORRELATION_MARGIN = 1e-10
# A guess is singular if it does not stay definite with this share off its diagonal. It then gains
# the share LIFT: too little to change a gain, and enough for the data to raise it further.
SINGULAR = 1e-11
LIFT = 1e-8


@dataclass(frozen=True)
class NoiseBlock:
    """One covariance matrix to learn.

    Attributes:
        name: Its key in the results, and for a sensor the name that observations use.
        guess: The k×k starting value. That of a process block may be singular.
        structure: "full", "diagonal", "scaled" (one unknown times the guess) or "fixed".
        floor: A variance, or one per axis, that the block never goes under.
        labels: Names of the k axes, for messages.
        ceiling: A variance, or one per axis, that "innovations" does not learn beyond.
        checked: Whether a sensor's innovations should be white, and so count towards the
            consistency checks and warnings. Those of a made-up observation need not be.
        retroactive: Whether a variance that "innovations" learns to be larger than ever is taken
            to have been so all along. Otherwise the start, filtered with too small a guess, can
            outweigh all that follows. For "diagonal" and "scaled" blocks.
        confidence: The information that "innovations" counts the guess for, or one per axis of a
            "diagonal" block. With 1 it is right within a factor of about e, with 0.25 of e².
        shown_by: The only sensors that "innovations" takes as evidence of it; by default all.

    """

    name: str
    guess: ArrayLike
    structure: str = "full"
    floor: ArrayLike | None = None
    labels: Sequence[str] = ()
    ceiling: ArrayLike | None = None
    checked: bool = True
    retroactive: bool = False
    confidence: ArrayLike = 1.0
    shown_by: Sequence[str] = ()


class Terms(NamedTuple):
    """A block as X = Σ θ_j basis[j], with the part of θ that is its own."""

    structure: str
    labels: tuple[str, ...]
    unknowns: slice
    basis: Matrix


def _floor(block: NoiseBlock, guess: Matrix, min_eigenvalue: float | None) -> Matrix:
    variances = np.full(len(guess), min_eigenvalue or 0.0)
    if block.floor is not None:
        given = as_vector(f"the floor of {block.name}", block.floor)
        if len(given) not in (1, len(guess)) or given.min() < 0.0:
            raise ValueError(
                f"the floor of {block.name} must be one variance or {len(guess)}, none negative"
            )
        variances = np.maximum(variances, given)
    if block.structure == "scaled":
        # The smallest multiple of the guess that clears the floor keeps the block's shape.
        sigma = np.sqrt(variances)
        multiple = np.linalg.eigvalsh(sigma[:, None] * np.linalg.inv(guess) * sigma)[-1]
        return float(max(multiple, RELATIVE_FLOOR)) * guess
    least = 0.0 if min_eigenvalue else RELATIVE_FLOOR * guess.diagonal()
    return np.diag(np.maximum(variances, least))


def _definite(name: str, guess: Matrix) -> Matrix:
    """Return a guess that is inside the cone: a singular one gains a little on its diagonal."""
    if is_definite(guess, SINGULAR):
        return guess
    variances = guess.diagonal()
    if not variances.any():
        raise ValueError(
            f"the guess of {name} is zero, which gives no size to learn from; give a rough size, "
            'or the structure "fixed"'
        )
    least = variances[variances > 0.0].min()
    lifted: Matrix = guess + LIFT * np.diag(np.maximum(variances, least))
    return lifted


def _checked_guess(block: NoiseBlock, *, singular: bool) -> Matrix:
    require_choice(f"the structure of {block.name}", block.structure, STRUCTURES)
    guess = as_covariance(f"the guess of {block.name}", block.guess, singular=singular)
    k = len(guess)
    if k > MAX_OUTPUTS:
        raise ValueError(f"{block.name} has {k} axes; the limit is {MAX_OUTPUTS}")
    if block.retroactive and block.structure == "full" and k > 1:
        raise ValueError(f'{block.name} is retroactive, so its structure cannot be "full"')
    return guess


def _unknowns(structure: str, k: int) -> int:
    return {"full": k * (k + 1) // 2, "diagonal": k, "scaled": 1, "fixed": 0}[structure]


def _expand(
    block: NoiseBlock, guess: Matrix, min_eigenvalue: float | None
) -> tuple[list[int], Matrix, Matrix]:
    """Return the block's cone sizes, its basis matrices and its constant part."""
    k = len(guess)
    if block.structure == "fixed":
        return [], np.zeros((0, k, k)), guess
    if block.structure == "diagonal":
        guess = np.diag(guess.diagonal())
    guess = _definite(block.name, guess)
    floor = _floor(block, guess, min_eigenvalue)
    # A guess on or under its floor starts above it, by a tenth of the floor or more.
    if block.structure == "diagonal":
        clear = guess > 1.001 * floor
    else:
        clear = np.array(cholesky(guess - 1.001 * floor) is not None)
    root = np.linalg.cholesky(np.where(clear, guess - floor, 0.1 * (guess + floor)))
    if block.structure == "scaled":
        return [1], root.dot(root.T)[None], floor
    columns, rows = np.triu_indices(k) if block.structure == "full" else np.diag_indices(k)
    outer = root.T[rows, :, None] * root.T[columns, None, :]
    weight = np.where(rows == columns, 0.5, np.sqrt(0.5) * (1.0 - CORRELATION_MARGIN))
    basis = weight[:, None, None] * (outer + outer.transpose(0, 2, 1))
    return [k] if block.structure == "full" else [1] * k, basis, floor


def _headroom(block: NoiseBlock, basis: Matrix, floor: Matrix) -> Vector:
    """Return how large each diagonal entry of the block's Z may grow."""
    if not len(basis):
        return np.zeros(0)
    start = basis.diagonal(axis1=1, axis2=2)
    if block.structure == "full":
        start = start[np.equal(*np.triu_indices(len(floor)))]
    ceiling = np.inf if block.ceiling is None else np.asarray(block.ceiling, dtype=np.float64)
    room: Vector = np.maximum((ceiling - floor.diagonal()) / start.sum(axis=0), RELATIVE_FLOOR)
    return room.min(keepdims=True) if block.structure == "scaled" else room


def _confidence(block: NoiseBlock, unknowns: int) -> Vector:
    """Return the information in the guess of each of the block's unknowns."""
    name = f"the confidence of {block.name}"
    given = as_vector(name, block.confidence)
    if given.min() <= 0.0:
        raise ValueError(f"{name} must be above zero")
    if block.structure == "diagonal" and len(given) > 1:
        return as_vector(name, given, unknowns)
    return np.full(unknowns, given.mean())


class NoiseModel:
    """All of a filter's blocks on one manifold, process blocks first."""

    def __init__(
        self,
        process: Sequence[NoiseBlock],
        sensors: Sequence[NoiseBlock],
        min_eigenvalue: float | None = None,
    ) -> None:
        """Check the blocks and lay out θ."""
        self._arguments = process, sensors, min_eigenvalue
        blocks = [*process, *sensors]
        names = [block.name for block in blocks]
        if not process or len(set(names)) < len(names):
            raise ValueError(f"there must be a process block, and no name twice; got {names}")
        guesses = [(b, _checked_guess(b, singular=i < len(process))) for i, b in enumerate(blocks)]
        self.dimension = sum(_unknowns(block.structure, len(guess)) for block, guess in guesses)
        if self.dimension > MAX_UNKNOWNS:
            raise ValueError(
                f"the noise has {self.dimension} unknowns; the limit is {MAX_UNKNOWNS}. "
                'Use the "diagonal" or "scaled" structure'
            )
        expanded = [_expand(block, guess, min_eigenvalue) for block, guess in guesses]
        self.manifold = Manifold([size for sizes, _, _ in expanded for size in sizes] or [1])
        room = np.concatenate([_headroom(b, *e[1:]) for b, e in zip(blocks, expanded, strict=True)])
        self.headroom = room if np.isfinite(room).any() else None
        """The most that each diagonal entry of Z may be; None where there is no ceiling."""
        self.process_names, self.sensor_names = names[: len(process)], names[len(process) :]
        self.terms: dict[str, Terms] = {}
        start = 0
        for block, (_, own, constant) in zip(blocks, expanded, strict=True):
            unknowns = slice(start, start + len(own))
            basis = np.zeros((self.dimension + 1, *constant.shape))
            basis[unknowns], basis[-1] = own, constant
            labels = tuple(block.labels) or tuple(map(str, range(len(constant))))
            self.terms[block.name] = Terms(block.structure, labels, unknowns, basis)
            start = unknowns.stop
        self.confidence = np.concatenate(
            [_confidence(b, len(own)) for b, (_, own, _) in zip(blocks, expanded, strict=True)]
        )
        self.shown: dict[str, Vector] = {}
        """For a sensor that is no evidence of some unknowns: 0 for those, and 1 for the others."""
        for block, name in itertools.product(blocks, self.sensor_names):
            if block.shown_by and name not in block.shown_by:
                shown = self.shown.setdefault(name, np.ones(self.dimension))
                shown[self.terms[block.name].unknowns] = 0.0
        owned = [self.terms[block.name].unknowns for block in blocks if block.retroactive]
        self.retroactive = [j for own in owned for j in range(own.start, own.stop)]
        self.process_unknowns = slice(0, self.terms[self.process_names[-1]].unknowns.stop)
        bases = [self.terms[name].basis for name in self.process_names]
        self.process_basis = np.array([block_diag(*parts) for parts in zip(*bases, strict=True)])
        """The block diagonal X of all process blocks is Σ θ_j process_basis[j]."""
        self._last_input, self._Q_basis = b"", self.process_basis
        self._theta, self._X = NOTHING, self.process_basis[-1]
        self._parts: dict[str, _Part] = {}

    def extended(self, blocks: Sequence[NoiseBlock]) -> NoiseModel:
        """Return this model with more unknowns at the end of θ."""
        process, sensors, min_eigenvalue = self._arguments
        return NoiseModel(process, [*sensors, *blocks], min_eigenvalue)

    def size(self, name: str) -> int:
        """Return the number of axes of a block."""
        return int(self.terms[name].basis.shape[1])

    @property
    def largest_sensor(self) -> int:
        """The most entries that one measurement can have."""
        return max(self.size(name) for name in self.sensor_names)

    def entries_jacobian(self) -> Matrix:
        """Return ∂/∂θ of the paper's unknowns: each block's vech, diagonal or first entry."""
        parts = []
        for structure, _, own, basis in self.terms.values():
            k = basis.shape[1]
            columns, rows = np.triu_indices(k) if structure == "full" else np.diag_indices(k)
            parts.append(basis[:-1, rows, columns].T[: own.stop - own.start])
        return np.vstack(parts)

    def value(self, name: str, theta: Vector) -> Matrix:
        """Return a block at θ (with its trailing 1)."""
        return combine(theta, self.terms[name].basis)

    def floor(self, name: str, variances: Vector) -> Vector:
        """Return the least θ at which a learned block has these variances, and others are zero."""
        structure, _, own, basis = self.terms[name]
        L = np.linalg.cholesky(combine(self.manifold.unit, basis[:-1]))
        lacking = np.sqrt(np.maximum(variances - basis[-1].diagonal(), 0.0))
        root = np.linalg.solve(L, np.diag(lacking))
        Z, theta = root.dot(root.T), np.zeros(self.dimension)
        if structure == "scaled":
            theta[own] = np.linalg.eigvalsh(Z)[-1]
        elif structure == "diagonal":
            theta[own] = Z.diagonal()
        else:
            theta[own] = Manifold([len(Z)]).coordinates(Z)
        return theta

    def dynamics(self, transition: AnyTransition, theta: Vector) -> Dynamics:
        """Return a transition under this noise, as `kalman.predict` takes it."""
        if theta is not self._theta:
            self._theta, self._X = theta, covariance(theta, self.process_basis)
        F, loading, drive, X = transition[0], transition[1], transition[2], self._X
        if loading.shape[1] % len(X):
            raise ValueError(
                f"noise_input must have a multiple of {len(X)} columns, got {loading.shape[1]}"
            )
        return F, NOTHING if drive is None else drive, known_part(transition), loading, X

    def Q(self, transition: AnyTransition, theta: Vector) -> Matrix:
        """Return a transition's process noise, symmetric to the last bit."""
        return _process_noise(theta, self.process_basis, transition[1], known_part(transition))

    def motion(self, transition: AnyTransition) -> Motion:
        """Express a transition's Q as a linear function of θ."""
        F, loading, drive, dt = transition[:4]
        key, known = loading.tobytes(), known_part(transition)
        if key != self._last_input:
            self._last_input, self._Q_basis = key, _spread(loading, self.process_basis)
        if not len(known):
            return Motion(F, drive, dt, self._Q_basis)
        Q_basis = self._Q_basis.copy()
        Q_basis[-1].flat[:: len(known) + 1] += known
        return Motion(F, drive, dt, Q_basis)

    def read(self, observation: Observation) -> tuple[Stack, Reading | None]:
        """Return R as a linear function of θ, and the entries that are not missing, if any."""
        sensor, y, H, declared, scale, _ = observation
        basis = self.terms[sensor].basis
        if scale is not None:
            basis = _spread(scale, basis)
        if declared is not None:
            basis = basis.copy()
            basis[-1] += declared
        entries = y.tolist()
        if not math.isnan(sum(entries)):
            return basis, Reading(sensor, y, H, basis, None)
        missing = [*map(math.isnan, entries)]
        if all(missing):
            return basis, None
        part = self._parts.get(sensor)
        if part is None or part.missing != missing:
            part = self._parts[sensor] = _Part(missing)
        rows = part.rows
        return basis, Reading(sensor, y.take(rows), H.take(rows, 0), part.of(basis), part.present)


@kernel
def covariance(theta: Vector, basis: Stack) -> Matrix:
    """Return Σ θ_j basis[j], symmetric to the last bit."""
    return symmetric(combine(theta, basis))


@kernel
def _process_noise(theta: Vector, basis: Stack, loading: Matrix, known: Vector) -> Matrix:
    Q = np.zeros((len(loading), len(loading)))
    add_noise(Q, known, loading, combine(theta, basis))
    return symmetric(Q)


@kernel
def _spread(loading: Matrix, basis: Stack) -> Stack:
    return spread(loading, basis)


class _Part:
    """Some entries of a sensor. Mostly the same ones are missing time after time."""

    def __init__(self, missing: list[bool]) -> None:
        self.missing = missing
        self.present: Mask = np.logical_not(missing)
        self.rows: Indices = self.present.nonzero()[0]
        self._whole = self._own = NOTHING

    def of(self, basis: Stack) -> Stack:
        if basis is not self._whole:
            self._whole, self._own = basis, basis.take(self.rows, 1).take(self.rows, 2)
        return self._own
