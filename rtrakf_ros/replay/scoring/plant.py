"""The figures of a user's own plant, whose states and outputs each have a unit of their own."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.replay.scoring import mismatch, scores
from rtrakf_ros.replay.scoring.comparison import BLOCKS, Comparison, is_indefinite, spectrum
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.trace import Track

Figures = dict[str, Any]


def state_errors(outcome: Outcome) -> Figures | None:
    """Score each state that has truth by itself, for each filter."""
    if not (outcome.is_own_plant and outcome.truth):
        return None
    truth = outcome.truth_at(outcome.adaptive, outcome.shown_states)
    states: Figures = {name: {"unit": outcome.unit(name)} for name in truth}
    for name, true in truth.items():
        estimate, known, time = outcome.paired({name: true})
        states[name]["if_aligned"] = mismatch.if_aligned(estimate, known)
        states[name]["if_delayed"] = mismatch.if_delayed(estimate, known, time)
    tracks = {
        "adaptive": outcome.adaptive,
        "least_squares": outcome.least_squares,
        "fixed": outcome.fixed,
        "smoothed": outcome.smoothed,
    }
    for key, track in tracks.items():
        truth = outcome.truth_at(track, outcome.shown_states) if track else {}
        for name, own in states.items():
            own[key] = _scored(track, name, truth[name]) if track and name in truth else None
            if key == "least_squares" and own[key]:  # Its variances may be negative.
                own[key] |= {"within_3_sigma": None, "overconfidence": None}
    return {"truth": outcome.truth.source, "states": states} if states else None


def _scored(track: Track, name: str, true: Vector) -> Figures | None:
    errors = scores.errors({name: true}, [name], track.settled_from, track.state, track.variance)
    if errors is None:
        return None
    own: Figures = errors["by_axis"][name]
    return own | {"samples": errors["samples"], "overconfidence": errors.get("overconfidence")}


def comparison(outcome: Outcome) -> Figures | None:
    """Compare the three noises, and how well each predicts the outputs, which needs no truth."""
    if (compared := outcome.comparison) is None:
        return None
    row = compared.diverged_at if compared.unconstrained else None
    return {
        "noise": {block: _noise(outcome, compared, block) for block in BLOCKS},
        "prediction_errors": {
            field: {"unit": outcome.units["R"][entry], **_predictions(outcome, compared, entry)}
            for entry, field in enumerate(outcome.adaptive.sensors["R"])
        },
        "least_squares_diverged_at": None if row is None else outcome.adaptive.elapsed[row],
    }


def _noise(outcome: Outcome, compared: Comparison, block: str) -> Figures:
    def described(last: Matrix, over_time: Matrix) -> Figures:
        return {
            "value": last,
            "eigenvalues": spectrum(last),
            "indefinite_share": np.mean(is_indefinite(over_time)),
        }

    guess, plain = compared.guess[block], compared.unconstrained
    return {
        "adaptive": described(outcome.estimate.noise[block].value, outcome.eigenvalues(block)[1]),
        "least_squares": plain and described(plain[block], compared.eigenvalues(block)[1]),
        "fixed": described(guess, spectrum(guess)),
    }


def _predictions(outcome: Outcome, compared: Comparison, entry: int) -> Figures:
    """Return the RMS of each filter's innovations after start-up, without the outliers."""
    counts = ~outcome.adaptive.rows.column("outlier")
    counts[: outcome.adaptive.settled_from] = False
    errors: Figures = {}
    for name in "adaptive", "least_squares", "fixed":
        own = compared.innovations(name, entry)
        is_whole = len(own) == len(counts) and (name != "least_squares" or compared.is_scored)
        errors[name] = scores.root_mean(own[counts] ** 2) if is_whole else None
    return errors
