"""The content of ``metrics.json``. The verdict, the report's tables and the terminal read it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rtrakf_ros.replay.scoring import mismatch, scores
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.trace import Trace

FORMAT_VERSION = 1

Metrics = dict[str, Any]


def measure(outcome: Outcome) -> Metrics:
    """Return plain values only, with None for what is unknown."""
    trace = outcome.adaptive
    metrics: Metrics = _plain(
        {
            "format_version": FORMAT_VERSION,
            "recording": {
                "path": str(outcome.path),
                "format": outcome.format,
                "duration": trace.elapsed[-1],
                "partial": bool(outcome.losses),
                "losses": outcome.losses,
            },
            "model": outcome.model,
            "states": trace.states,
            "datum": outcome.datum,
            "notes": outcome.notes,
            "counts": {
                "estimates": len(trace),
                "sources": {name: _counts(outcome, name) for name in outcome.sources},
                "events": dict(outcome.events),
            },
            "consistency": {
                "adaptive": _consistency(trace),
                "fixed": _consistency(outcome.fixed),
            },
            "noise": _noise(outcome),
            "slow_errors": {
                sensor: slow._asdict() for sensor, slow in outcome.estimate.slow_errors.items()
            },
            "errors": _errors(outcome),
        }
    )
    return metrics


def _counts(outcome: Outcome, name: str) -> Metrics:
    source = outcome.sources[name]
    counts: Metrics = {"from": source.origin}
    if name in outcome.adaptive.sensors:
        _, whitened, outlier = outcome.adaptive.innovations(name)
        empty = np.isnan(whitened).all(axis=1) & ~outlier
        counts["fields"] = outcome.adaptive.sensors[name]
        counts["used"] = np.sum(~empty & ~outlier)
        counts["outliers"] = outlier.sum()
        counts["empty"] = empty.sum()
        counts["repeated_stamps"] = outcome.adaptive.repeated_stamps(name)
        counts["unstamped"], counts["drifts"] = source.unstamped, source.drifts
        counts["complaint"] = source.complaint
    return counts | {"dropped": dict(source.dropped), "examples": dict(source.examples)}


def _consistency(trace: Trace) -> Metrics:
    checks = {sensor: scores.consistency(trace, sensor) for sensor in trace.sensors}
    return {sensor: check for sensor, check in checks.items() if check}


def _noise(outcome: Outcome) -> Metrics:
    return {
        name: {
            "kind": "measurement" if name in outcome.adaptive.sensors else "process",
            "structure": block.structure,
            "labels": block.labels,
            "sigma_units": outcome.units[name],
            "value": block.value,
            "standard_error": block.standard_error,
            "undetermined": block.undetermined,
            **_over_the_run(outcome, name),
        }
        for name, block in outcome.estimate.noise.items()
        if name in outcome.units
    }


def _over_the_run(outcome: Outcome, block: str) -> Metrics:
    """Describe a block from when its guess is forgotten. A run often ends at an untypical rest."""
    history = list(outcome.history.of(block).values())
    history = history[len(history) // 4 :]
    sigmas = np.sqrt([noise.value.diagonal() for noise in history])
    return {
        "typical_sigma": np.median(sigmas, axis=0),
        "sigma_range": np.percentile(sigmas, [10, 90], axis=0).T,
        "undetermined_share": np.mean([noise.undetermined for noise in history], axis=0),
    }


def _errors(outcome: Outcome) -> Metrics | None:
    adaptive, fixed = outcome.adaptive, outcome.fixed
    truth = outcome.truth_at(adaptive)
    if outcome.truth is None or not truth:
        return None
    # Heights from GNSS and UWB are so much worse that they would drown the rest.
    axes = [name for name in truth if name != "z"] or list(truth)
    settled_from = adaptive.settled_from
    errors = {
        "adaptive": scores.errors(truth, axes, settled_from, adaptive.state, adaptive.variance),
        "raw": scores.errors(truth, axes, settled_from, adaptive.measured),
        "fixed": None,
    }
    if errors["adaptive"] is None:
        return None
    estimate, true, time = outcome.paired({name: truth[name] for name in axes})
    errors["if_aligned"] = mismatch.if_aligned(estimate, true)
    errors["if_delayed"] = mismatch.if_delayed(estimate, true, time)
    del truth
    truth = outcome.truth_at(fixed) if len(fixed) else {}
    if truth.keys() >= set(axes):
        errors["fixed"] = scores.errors(
            truth, axes, fixed.settled_from, fixed.state, fixed.variance
        )
    aligned = outcome.alignment and outcome.alignment._asdict()
    return {"truth": outcome.truth.source, "alignment": aligned, "axes": axes, **errors}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
