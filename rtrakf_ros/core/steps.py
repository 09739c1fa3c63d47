"""One step of a linear time-varying system: as the caller gives it, and as a function of θ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from rtrakf_ros.core.linalg import NOTHING, Mask, Matrix, Vector


class Transition(NamedTuple):
    """x' = F x + drive + w.

    With X the k×k block diagonal of all process blocks, ``noise_input`` is n × (t·k) and
    Q = noise_input · kron(I_t, X) · noise_inputᵀ. One term is the usual Γ X Γᵀ; several terms
    discretise a continuous density exactly. The arrays must not change after the step.
    """

    F: Matrix
    noise_input: Matrix
    drive: Vector | None = None
    dt: float = 1.0


class ExtendedTransition(NamedTuple):
    """A Transition with ``known``: a variance for each state that is added to Q and not learned."""

    F: Matrix
    noise_input: Matrix
    drive: Vector | None = None
    dt: float = 1.0
    known: Vector | None = None


AnyTransition = Transition | ExtendedTransition


def known_part(transition: AnyTransition) -> Vector:
    """Return the variances that a transition adds to Q; empty where there are none."""
    known = transition[4] if len(transition) > 4 else None
    return NOTHING if known is None else known


class Observation(NamedTuple):
    """y = H x + v, where NaN in y is a missing entry.

    With X the sensor's noise block, R = declared + scale · X · scaleᵀ. ``claimed`` is what the
    sensor says of its whole error. It leaves the gain alone: the part of it that R does not
    explain is taken for an offset, which widens the covariance in each Estimate.
    """

    sensor: str
    y: Vector
    H: Matrix
    declared: Matrix | None = None
    scale: Matrix | None = None
    claimed: Matrix | None = None


class Passage(NamedTuple):
    """One step as a smoother needs it: through F to the prediction, and on to the result.

    F is None where the state was set, and so owes nothing to the past.
    """

    F: Matrix | None
    predicted_x: Vector
    predicted_P: Matrix
    x: Vector
    P: Matrix


@dataclass(slots=True)
class Motion:
    """A transition with Q = Σ θ_j Q_basis[j]. The last of the d+1 terms is constant."""

    F: Matrix
    drive: Vector | None
    dt: float
    Q_basis: Matrix


@dataclass(slots=True)
class Reading:
    """The entries of an observation that are there, with R = Σ θ_j R_basis[j].

    ``present`` says which they are, and is None where all are.
    """

    sensor: str
    y: Vector
    H: Matrix
    R_basis: Matrix
    present: Mask | None
