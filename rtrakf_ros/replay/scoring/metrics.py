"""The content of ``metrics.json``. The verdict, the report's tables and the terminal read it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.core.noise import NEAR_FLOOR
from rtrakf_ros.pipeline.ledger import Fault
from rtrakf_ros.pipeline.quantities import unit
from rtrakf_ros.replay import clocks
from rtrakf_ros.replay.scoring import mismatch, plant, scores
from rtrakf_ros.replay.scoring.mismatch import Series
from rtrakf_ros.replay.scoring.outages import ENDING
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.rival import AXES
from rtrakf_ros.replay.scoring.trace import Mask, Trace, Track, varies

FORMAT_VERSION = 1
_CLOCK_SAMPLES = 2000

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
            "slow_errors": {name: slow._asdict() for name, slow in outcome.slow_errors.items()},
            "errors": _errors(outcome),
            "state_errors": plant.state_errors(outcome),
            "comparison": plant.comparison(outcome),
            "calibration": _calibration(outcome),
            "faults": [f.as_dict() for f in outcome.faults if not _was_asked_for(f, outcome)],
            "withheld": list(_withheld(outcome)),
            "smoothed": _smoothed(outcome),
            "rival": _rival(outcome),
            "setup": {
                "given": sorted(outcome.given),
                "left_out": outcome.plan.left_out,
                "unanswered": {q.topic: q.text for q in outcome.plan.questions if q.topic},
                "heading_offsets": outcome.plan.heading_offsets,
            },
            "missing_control": outcome.missing_control and outcome.missing_control._asdict(),
        }
    )
    return metrics


def _counts(outcome: Outcome, name: str) -> Metrics:
    source = outcome.sources[name]
    counts: Metrics = {"from": source.origin}
    if name in outcome.adaptive.sensors:
        _, whitened, outlier = outcome.adaptive.innovations(name)
        empty = np.isnan(whitened).all(axis=1) & ~outlier & (name != outcome.driver)
        # Your own matrices take their step even where its measurement is withheld.
        stood_in = source.withheld if outcome.model == "matrices" else 0
        counts["fields"] = outcome.adaptive.sensors[name]
        counts["used"] = np.sum(~empty & ~outlier)
        counts["outliers"] = outlier.sum()
        counts["empty"] = empty.sum() - stood_in
        counts["withheld"] = source.withheld
        counts["repeated_stamps"] = outcome.adaptive.repeated_stamps(name)
        counts["unstamped"], counts["drifts"] = source.unstamped, source.drifts
        counts["complaint"] = source.complaint
    else:
        counts["applied"] = source.applied
    return counts | {"dropped": dict(source.dropped), "examples": dict(source.examples)}


def _consistency(trace: Trace) -> Metrics:
    checks = {sensor: scores.consistency(trace, sensor) for sensor in trace.sensors}
    return {sensor: check for sensor, check in checks.items() if check}


def _noise(outcome: Outcome) -> Metrics:
    return {
        name: {
            "kind": "measurement" if name in outcome.measuring else "process",
            "structure": block.structure,
            "labels": block.labels,
            "sigma_units": outcome.units[name],
            "value": block.value,
            "standard_error": block.standard_error,
            "undetermined": block.undetermined,
            "at_floor": _at_floor(outcome, name),
            **_over_the_run(outcome, name),
        }
        for name, block in outcome.estimate.noise.items()
        if name in outcome.units
    }


def _at_floor(outcome: Outcome, block: str) -> Mask:
    """A field that never changes, such as the sideways speed of wheels, is on its way there."""
    variances, trace = outcome.estimate.noise[block].value.diagonal(), outcome.adaptive
    low: Mask = variances < NEAR_FLOOR * outcome.floors.get(block, 0.0)
    if block in outcome.measuring and len(trace.sensors[block]) == len(low):
        rows = trace.rows_of(block)
        low |= [not varies(trace.rows.column("y", field)[rows]) for field in range(len(low))]
    return low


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
    adaptive = outcome.adaptive
    truth = outcome.truth_at(adaptive)
    if outcome.truth is None or not truth:
        return None
    # Heights from GNSS and UWB are so much worse that they would drown the rest.
    axes = [name for name in truth if name != "z"] or list(truth)
    errors = {
        "adaptive": _scored(outcome, adaptive, truth, axes),
        "raw": scores.errors(truth, axes, adaptive.settled_from, adaptive.measured),
        "fixed": None,
    }
    if errors["adaptive"] is None:
        return None
    if raw := errors["raw"]:
        # Between the readings, as in an outage, the filter has no rival to be held against.
        def at_readings(name: str) -> Vector:
            return adaptive.state(name) + 0 * adaptive.measured(name)

        alike = scores.errors(truth, axes, adaptive.settled_from, at_readings)
        raw["filtered_rmse_settled"] = alike and alike["rmse_settled"]
    estimate, true, time = outcome.paired({name: truth[name] for name in axes})
    errors["if_aligned"] = mismatch.if_aligned(estimate, true)
    errors["if_delayed"] = mismatch.if_delayed(estimate, true, time)
    del truth
    errors["if_other_clock"] = _other_clock(outcome, axes)
    others = {"fixed": outcome.fixed, "smoothed": outcome.smoothed, "live": outcome.live}
    for name, track in others.items():
        errors[name] = _scored(outcome, track, outcome.truth_at(track), axes) if track else None
    aligned = outcome.alignment and outcome.alignment._asdict()
    return {"truth": outcome.truth.source, "alignment": aligned, "axes": axes, **errors}


def _other_clock(outcome: Outcome, axes: Sequence[str]) -> Metrics | None:
    """Try the time scales that are mistaken for UTC. They are too far off for a first-order fit."""
    trace = outcome.adaptive
    # A slice would keep each whole column in memory.
    rows = np.arange(trace.settled_from, len(trace), len(trace) // _CLOCK_SAMPLES + 1)
    stamps, estimate = trace.stamps[rows], [trace.state(name)[rows] for name in axes]
    trials = []
    for scale, lead in clocks.other_scales(stamps[0] / clocks.SECOND_NS).items():
        for ahead in lead, -lead:
            truth = outcome.truth_when(stamps + ahead * clocks.SECOND_NS, axes)
            if truth.keys() >= {*axes}:
                squares = np.sum(np.subtract(estimate, [truth[name] for name in axes]) ** 2, axis=0)
                if (rmse := scores.root_mean(squares)) is not None:
                    trials.append({"scale": scale, "truth_ahead": ahead, "rmse": rmse})
    return min(trials, key=itemgetter("rmse"), default=None)


def _rival(outcome: Outcome) -> Metrics | None:
    if not (rivalry := outcome.rivalry):
        return None
    truth = outcome.truth_when(rivalry.stamps, AXES)
    return rivalry.figures(np.array([truth[a] for a in AXES]) if len(truth) == len(AXES) else None)


def _scored(outcome: Outcome, track: Track, truth: Series, axes: Sequence[str]) -> Metrics | None:
    if not truth.keys() >= set(axes):
        return None
    errors = scores.errors(truth, axes, track.settled_from, track.state, track.variance)
    if errors and (true := outcome.true_attitude(track)) is not None:
        errors["attitude"] = scores.attitude_errors(track, true)
    return errors


def _calibration(outcome: Outcome) -> Metrics:
    by_sensor: Metrics = {}
    for constant in outcome.calibration:
        figures = constant._asdict()
        by_sensor.setdefault(figures.pop("sensor"), {})[figures.pop("name")] = figures
    return by_sensor


def _was_asked_for(fault: Fault, outcome: Outcome) -> bool:
    """Tell whether a fault is only the silence of a sensor that was withheld."""
    middle = sum(fault.seconds) / 2
    own = (drift.outage for drift in outcome.outages or () if drift.sensor == fault.sensor)
    return fault.kind == "silence" and any(start <= middle <= end for _, start, end in own)


def _withheld(outcome: Outcome) -> Iterator[Metrics]:
    outages, trace = outcome.outages, outcome.adaptive
    if not outages:
        return
    truth = {name: true for name, true in outcome.truth_at(trace).items() if name != "z"}
    error = np.sqrt(sum((trace.state(name) - true) ** 2 for name, true in truth.items()))
    for drift in outages:
        start, end = outages.span(drift.outage)
        ending = (max(start, end - ENDING) <= trace.elapsed) & (trace.elapsed < end)
        known = error[ending & np.isfinite(error)] if truth else np.zeros(0)
        yield {
            "sensor": drift.sensor,
            "start": start,
            "end": end,
            "samples": outages.withholding.counts[drift.outage, drift.sensor],
            "fields": drift.fields,
            "unit": drift.unit,
            **drift.figures(),
            "true_error": known[-1] if len(known) else None,
        }


def _smoothed(outcome: Outcome) -> Metrics | None:
    """Say what smoothing has changed, which needs no truth."""
    if not (smoothed := outcome.smoothed):
        return None
    axes = [name for name in outcome.axes if name != "z"] or outcome.axes
    axes = [name for name in axes if unit(name) == unit(axes[0])]
    figures = {"estimates": len(smoothed), "axes": axes, **_shift(outcome, smoothed, axes)}
    if outcome.is_own_plant:
        figures["by_state"] = {
            name: {"unit": outcome.unit(name), **_shift(outcome, smoothed, [name])}
            for name in smoothed.states
        }
    return figures


def _shift(outcome: Outcome, smoothed: Track, axes: Sequence[str]) -> Metrics:
    adaptive = outcome.adaptive
    shift = np.sqrt(sum(outcome.smoothing_shift(name) ** 2 for name in axes))
    filtered_sigma, sigma = (
        np.median(np.sqrt(sum(map(track.variance, axes)))) for track in (adaptive, smoothed)
    )
    return {
        "typical_shift": np.median(shift),
        "typical_sigma": sigma,
        "typical_filtered_sigma": filtered_sigma,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
