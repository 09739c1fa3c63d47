"""The charts of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.quantities import unit
from rtrakf_ros.replay.report.svg import Axis, Chart
from rtrakf_ros.replay.scoring import scores
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.trace import Trace, varies

Truth = Mapping[str, Vector]

_MOST_AXES = 12
_CLOSE_UP_ROWS = 150
_MAP_ASPECT = 4 / 3  # As in the style sheet.
_NIS_POINTS = 150
_ADAPTIVE, _FIXED, _RAW = ("adaptive", "adaptive"), ("fixed", "fixed noise"), ("raw", "measured")


def track(outcome: Outcome, truth: Truth) -> list[Chart]:
    """The plane from above with a close-up, and whatever else is measured over time."""
    trace = outcome.adaptive
    varying = [name for name in trace.measured_states if varies(trace.measured(name))]
    axes = list(dict.fromkeys([*outcome.axes, *varying]))[:_MOST_AXES]
    if axes[:2] != ["x", "y"]:
        return [_over_time(outcome, truth, name) for name in axes]
    measured = np.flatnonzero(~np.isnan(trace.measured("x")))
    rows = measured if len(measured) > 1 else np.arange(len(trace))
    rows = rows[2 * len(rows) // 3 :][:_CLOSE_UP_ROWS]
    start, end = trace.elapsed[rows[[0, -1]]]
    charts = [_map(outcome, truth, "Whole run", 0, math.inf)]
    if len(trace) > 2 * _CLOSE_UP_ROWS and (truth or measured.size):
        charts.append(_map(outcome, truth, f"{start:.0f} to {end:.0f} s", start, end))
    return charts + [_over_time(outcome, truth, name) for name in axes[2:]]


def errors(outcome: Outcome, truth: Truth) -> list[Chart]:
    """Each axis's error inside its band; without truth, the measurements around the estimate."""
    trace, fixed = outcome.adaptive, outcome.fixed
    fixed_truth = outcome.truth_at(fixed) if len(fixed) else {}
    charts = []
    for name in (list(truth) or outcome.axes)[:_MOST_AXES]:
        estimate, band = trace.state(name), 3 * np.sqrt(trace.variance(name))
        reference = truth.get(name, estimate)
        raw, error = trace.measured(name) - reference, estimate - reference
        reach = 1.25 * max(_usual(band, 90), _usual(raw, 99), _usual(error, 99)) or 1.0
        what = f"{name} error" if truth else f"{name} less its estimate"
        chart = Chart(_titled(what, unit(name)), _time_axis(trace), Axis(-reach, reach))
        chart.band(trace.elapsed, -band, band, "edge", "3 sigma")
        chart.dots(trace.elapsed, raw, *_RAW)
        if name in fixed_truth:
            chart.line(fixed.elapsed, fixed.state(name) - fixed_truth[name], *_FIXED)
        if truth:
            chart.line(trace.elapsed, error, *_ADAPTIVE)
        for edge in band, -band:
            chart.line(trace.elapsed, edge, "edge")
        charts.append(chart)
    return charts


def noise(outcome: Outcome) -> list[Chart]:
    """The diagonal of each block that is learned, with one chart for each unit."""
    trace, charts = outcome.adaptive, []
    for name in sorted(outcome.units, key=lambda name: name not in trace.sensors):
        block = outcome.estimate.noise[name]
        if block.structure == "fixed":
            continue
        history = outcome.history.of(name)
        variances = np.array([noise.value.diagonal() for noise in history.values()])
        spreads = np.array([noise.standard_error.diagonal() for noise in history.values()])
        # A variance is uncertain by a factor, which keeps the band above zero.
        values, factors = np.sqrt(variances), np.exp(np.minimum(1.96 * spreads / variances / 2, 50))
        time, units = trace.elapsed[list(history)], list(outcome.units[name])
        what = "Learned R" if name in trace.sensors else "Learned Q"
        for shared in dict.fromkeys(units):
            entries = [i for i, own in enumerate(units) if own == shared][:_MOST_AXES]
            title = _titled(what if name in ("Q", "R") else f"{what} of {name}", shared)
            chart = Chart(title, _time_axis(trace), Axis.around(values[:, entries], log=True))
            for colour, i in reversed(list(enumerate(entries))):
                role, sigma, factor = f"colour{colour % 6}", values[:, i], factors[:, i]
                chart.line(time, sigma, f"{role} open", block.labels[i])
                for rows in _stretches([not own.undetermined[i, i] for own in history.values()]):
                    chart.band(time[rows], (sigma / factor)[rows], (sigma * factor)[rows], role)
                    chart.line(time[rows], sigma[rows], role)
            charts.append(chart)
    return charts


def nis(outcome: Outcome) -> list[Chart]:
    """Each sensor's NIS in stretches, with the range that chance allows for such a stretch."""
    charts = []
    for sensor in outcome.adaptive.sensors:
        time, means, length, fields = _mean_nis(outcome.adaptive, sensor)
        if not time.size:
            continue
        fixed_time, fixed_means, *_ = _mean_nis(outcome.fixed, sensor)
        span = _time_axis(outcome.adaptive)
        shown = np.clip(np.concatenate([means, fixed_means, [0.2, 5]]), 1e-6, 1e6)
        chart = Chart(f"{sensor}, by {length}", span, Axis.around(shown, log=True))
        low, high = (np.full(2, scores.nis_limit(length * fields, p)) for p in (0.975, 0.025))
        chart.band(np.array([span.low, span.high]), low, high, "chance", "95% by chance")
        chart.line(fixed_time, fixed_means, *_FIXED)
        chart.line(time, means, *_ADAPTIVE)
        charts.append(chart)
    return charts


def whiteness(outcome: Outcome) -> list[Chart]:
    """Each sensor's autocorrelation."""
    charts = []
    lags = np.arange(1.0, scores.LAGS + 1)
    for sensor in outcome.adaptive.sensors:
        fixed, adaptive = (
            scores.settled(trace.innovations(sensor), trace.settled_from)
            for trace in (outcome.fixed, outcome.adaptive)
        )
        if len(adaptive) <= scores.LAGS:
            continue
        chance = np.full(2, 1.96 / math.sqrt(adaptive.size))
        curves = scores.autocorrelation(fixed), scores.autocorrelation(adaptive)
        span = Axis(0.5, scores.LAGS + 0.5)
        chart = Chart(sensor, span, Axis.around(*curves, np.array([-0.25, 0.25])), "lag (samples)")
        chart.band(np.array([span.low, span.high]), -chance, chance, "chance", "95% by chance")
        for curve, style in zip(curves, (_FIXED, _ADAPTIVE), strict=True):
            chart.line(lags, curve, *style)
        charts.append(chart)
    return charts


def _map(outcome: Outcome, truth: Truth, title: str, start: float, end: float) -> Chart:
    trace, fixed = outcome.adaptive, outcome.fixed
    rows, fixed_rows = (
        slice(np.searchsorted(t.elapsed, start), np.searchsorted(t.elapsed, end, "right"))
        for t in (trace, fixed)
    )
    x, y = (trace.state(name)[rows] for name in "xy")
    true = [truth[name][rows] for name in "xy"] if {"x", "y"} <= truth.keys() else []
    raw = [trace.measured(name)[rows] for name in "xy"]
    spans = [
        Axis.around(*map(_extremes, own), _extremes(seen, 2))
        for *own, seen in zip((x, y), *([true] if true else []), raw, strict=True)
    ]
    height = max((spans[0].high - spans[0].low) / _MAP_ASPECT, spans[1].high - spans[1].low)
    across, up = (
        Axis((span.low + span.high - size) / 2, (span.low + span.high + size) / 2)
        for span, size in zip(spans, (height * _MAP_ASPECT, height), strict=True)
    )
    chart = Chart(title, across, up, "x (m)", "y (m)", is_map=True)
    chart.dots(raw[0], raw[1], *_RAW)
    rejected = trace.rows.column("outlier")[rows]
    chart.dots(raw[0][rejected], raw[1][rejected], "outlier", "outlier")
    chart.line(fixed.state("x")[fixed_rows], fixed.state("y")[fixed_rows], *_FIXED)
    if true:
        chart.line(true[0], true[1], "truth", "truth")
    chart.line(x, y, *_ADAPTIVE)
    return chart


def _over_time(outcome: Outcome, truth: Truth, name: str) -> Chart:
    trace, fixed = outcome.adaptive, outcome.fixed
    estimate, raw = trace.state(name), trace.measured(name)
    span = Axis.around(_extremes(estimate), _extremes(truth.get(name, estimate)), _extremes(raw, 1))
    chart = Chart(_titled(name, unit(name)), _time_axis(trace), span)
    chart.dots(trace.elapsed, raw, *_RAW)
    chart.line(fixed.elapsed, fixed.state(name), *_FIXED)
    if name in truth:
        chart.line(trace.elapsed, truth[name], "truth", "truth")
    chart.line(trace.elapsed, estimate, *_ADAPTIVE)
    return chart


def _mean_nis(trace: Trace, sensor: str) -> tuple[Vector, Vector, int, int]:
    """Return each stretch's time and mean NIS, and how many rows and fields it has."""
    innovations = trace.innovations(sensor)
    sizes = scores.nis(innovations)
    used = ~innovations.outlier & np.isfinite(sizes)
    sizes, time = sizes[used], trace.elapsed[innovations.rows[used]]
    length = max(len(sizes) // _NIS_POINTS, min(20, len(sizes) // 5), 1)
    time, sizes = (
        series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
        for series in (time, sizes)
    )
    return time, sizes, length, innovations.whitened.shape[1]


def _stretches(flags: Sequence[bool]) -> list[slice]:
    """Return the unbroken runs of True."""
    edges = np.flatnonzero(np.diff([0, *flags, 0]))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]


def _extremes(values: Vector, percent: float = 0) -> Vector:
    """Return the least and the greatest value, leaving out a share at each end."""
    known = values[np.isfinite(values)]
    return np.percentile(known, [percent, 100 - percent]) if known.size else known


def _usual(values: Vector, percent: float) -> float:
    return float(_extremes(np.abs(values), 100 - percent).max(initial=0.0))


def _time_axis(trace: Trace) -> Axis:
    return Axis(0.0, float(trace.elapsed[-1]) or 1.0)


def _titled(what: str, unit_name: str) -> str:
    return f"{what} ({unit_name})" if unit_name else what
