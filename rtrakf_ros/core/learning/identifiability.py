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
    """Return the blocks at the plain least-squares solution, which need not be definite."""
    if knowledge.h is None:
        return None
    J, h = knowledge.information, knowledge.h
    if knowledge.prior is not None:
        J, h = J + knowledge.prior.J, h + knowledge.prior.h
    root, guess = inverse_root(J), noise.manifold.unit
    theta = np.append(guess + root @ ((h - J @ guess) @ root), 1.0)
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
            if block.undetermined.any():
                yield _undetermined(name, block, _remedy(noise, options, name, block, checks))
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


def _undetermined(name: str, block: LearnedNoise, remedy: str) -> str:
    pairs = np.argwhere(np.triu(block.undetermined))
    entries = [f"{name}[{block.labels[i]},{block.labels[j]}]" for i, j in pairs]
    listed = ", ".join(entries[:6]) + (f" and {len(entries) - 6} more" if len(entries) > 6 else "")
    return f"The data do not determine {listed}. {remedy}"


def _remedy(
    noise: NoiseModel,
    options: Options,
    name: str,
    block: LearnedNoise,
    checks: Mapping[str, Consistency],
) -> str:
    process = name in noise.process_names
    if not process and name not in checks:
        return "This sensor has sent nothing usable, so it stays at its guess."
    remedies = []
    if block.structure in ("full", "diagonal") and len(block.value) > 1:
        setting = "q_structure" if process else "r_structure"
        remedies.append(
            f"They may not be identifiable from these measurements: choose a simpler {setting}"
            + (" or, with your own matrices, give noise_input." if process else ".")
        )
    if process and options.estimator == "differences":
        remedies.append(
            'The window may be too short to see Q: lengthen it, or use the estimator "innovations".'
        )
    return " ".join(remedies) or "Record for longer, or fix it at a known value."
