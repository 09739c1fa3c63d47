"""How far to trust the learned noise: standard errors, and advice in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.consistency import Consistency
from rtrakf_ros.core.learning.learner import Knowledge
from rtrakf_ros.core.linalg import Mask, Matrix, combine, frozen, identity, inverse_root, symmetric
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options

# An entry is undetermined while its standard error exceeds this share of the block's size there.
UNDETERMINED = 0.5
# Until then, being undetermined only means that the run has just begun.
PATIENCE = 200
# Guesses are expected within a factor of 1,000. An undetermined variance ten times further has
# left both the guess and the data.
RUNAWAY = 1e4
# A direction with less than this share of the most information is one that rounding has made up.
UNSEEN = 1e-9


class LearnedNoise(NamedTuple):
    """One noise block as learned so far. The three arrays are k×k.

    Attributes:
        value: The estimate, which is also the guess to start the next run from.
        standard_error: Per entry. Zero where the entry is not being learned.
        undetermined: The entries that the data have not pinned down.
        labels: Names of the axes.
        structure: Which entries are learned.

    """

    value: Matrix
    standard_error: Matrix
    undetermined: Mask
    labels: tuple[str, ...]
    structure: str


def _covariance_root(knowledge: Knowledge) -> Matrix:
    """Return S, with S Sᵀ the covariance of θ."""
    root = inverse_root(knowledge.information)
    if knowledge.scatter is not None:
        # The sandwich J⁻¹ V J⁻¹. Directions without information stay huge.
        values, axes = np.linalg.eigh(root.T @ knowledge.scatter @ root)
        unseen = identity(len(root)) - root.T @ knowledge.information @ root
        root = root @ np.hstack([axes * np.sqrt(np.abs(values)), unseen])
    return root if knowledge.frame is None else knowledge.frame @ root


def learned_noise(noise: NoiseModel, knowledge: Knowledge) -> dict[str, LearnedNoise]:
    """Return every block with its standard errors."""
    root = _covariance_root(knowledge) if noise.dimension else np.zeros((0, 1))
    blocks = {}
    for name, (structure, labels, own, basis) in noise.terms.items():
        value = symmetric(combine(knowledge.theta, basis))
        spread = np.tensordot(root[own], basis[own], axes=(0, 0))
        error = np.hypot.reduce(np.abs(spread), axis=0)
        sigma = np.sqrt(value.diagonal())
        undetermined = error > UNDETERMINED * np.outer(sigma, sigma)
        undetermined.setflags(write=False)
        blocks[name] = LearnedNoise(frozen(value), frozen(error), undetermined, labels, structure)
    return blocks


def unconstrained_noise(noise: NoiseModel, knowledge: Knowledge) -> dict[str, Matrix] | None:
    """Return the blocks at the plain least-squares solution, which need not be definite.

    Along directions that the data do not show, that is the guess.
    """
    if knowledge.least_squares is None:
        return None
    J, h = knowledge.least_squares
    guess, scale = noise.manifold.unit, np.sqrt(np.abs(J.diagonal()))
    scale[scale == 0.0] = np.inf
    inverted = np.linalg.pinv(J / scale / scale[:, None], UNSEEN, hermitian=True)
    theta = np.append(guess + inverted @ ((h - J @ guess) / scale) / scale, 1.0)
    return {name: frozen(noise.value(name, theta)) for name in noise.terms}


def advice(
    noise: NoiseModel,
    options: Options,
    blocks: Mapping[str, LearnedNoise],
    checks: Mapping[str, Consistency],
) -> Iterator[str]:
    """Say what is wrong and what to change."""
    if sum(check.samples for check in checks.values()) >= PATIENCE:
        for name, block in blocks.items():
            yield from _unsupported(noise, options, name, block, heard=name in checks)
    for name, check in checks.items():
        if not check.nis_ok:
            side = "larger" if check.mean_nis > 1.0 else "smaller"
            yield (
                f"The innovations of {name} are {side} than predicted (mean NIS "
                f"{check.mean_nis:.2g}, ideally 1). Check the model, and any noise that is "
                "fixed or floored."
            )
        if not check.white:
            yield (
                f"The innovations of {name} are not white (autocorrelation "
                f"{check.autocorrelation:.2f}). The sensor may smooth its output or drift, or "
                "the motion model may not fit; try correlated_error or another model."
            )


def _unsupported(
    noise: NoiseModel, options: Options, name: str, block: LearnedNoise, *, heard: bool
) -> Iterator[str]:
    """Speak of undetermined noise only where it does harm.

    Most plants have some that their outputs cannot identify, and are filtered no worse for it.
    """
    undetermined, process = block.undetermined.diagonal(), name in noise.process_names
    if not undetermined.any():
        return
    if not (process or heard):
        yield f"The sensor {name} has sent nothing usable, so its noise stays at its guess."
        return
    guess = noise.value(name, np.append(noise.manifold.unit, 1.0)).diagonal()
    growth = undetermined * block.value.diagonal() / guess
    if growth.max() > RUNAWAY:
        label = block.labels[growth.argmax()]
        yield (
            f"{name}[{label},{label}] has run away to {growth.max():.0e} times its guess, and the "
            "data do not determine it. Check the model and the units, and then the guess."
        )
    if process and options.estimator == "differences" and undetermined.all():
        yield (
            f"The differences determine no variance of {name}. The window may be too short to see "
            "it: lengthen it, or leave estimator unset."
        )
