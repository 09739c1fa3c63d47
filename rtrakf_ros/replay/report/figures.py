"""The charts of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.quantities import ORIENTATION
from rtrakf_ros.replay.report.svg import Axis, Chart
from rtrakf_ros.replay.scoring import scores
from rtrakf_ros.replay.scoring.attitude import angles
from rtrakf_ros.replay.scoring.comparison import BLOCKS, spectrum
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.trace import Trace, Track, varies

Truth = Mapping[str, Vector]

_MOST_AXES = 12
_CLOSE_UP_ROWS = 150
_PARTING_REACH = 8.0  # s to either side
_MAP_ASPECT = 4 / 3  # As in the style sheet.
_NIS_POINTS = 150
_ADAPTIVE, _FIXED, _RAW = ("adaptive", "adaptive"), ("fixed", "fixed noise"), ("raw", "measured")
_SMOOTHED, _OUTLIER = ("smoothed", "smoothed"), ("outlier", "outlier")
_LEAST_SQUARES = "unconstrained", "least squares"
_MOST_EIGENVALUES = 4  # Of a larger block, only the two at each end are drawn.


def track(outcome: Outcome) -> list[Chart]:
    """The plane from above with a close-up, and whatever else is measured over time."""
    trace = outcome.adaptive
    truth = outcome.truth_at(trace, outcome.shown_states)
    varying = [name for name in trace.measured_states if varies(trace.measured(name))]
    # The attitude has charts of its own, and a driver's fields are only passed through.
    left_out = [*ORIENTATION * trace.tilts, *trace.sensors.get(outcome.driver or "", ())]
    varying = [name for name in varying if name not in left_out]
    axes = list(dict.fromkeys([*outcome.shown_states, *varying]))[:_MOST_AXES]
    if axes[:2] != ["x", "y"]:
        return [_over_time(outcome, truth, name) for name in axes]
    measured = ~np.isnan(trace.measured("x"))
    times = trace.elapsed[measured] if measured.sum() > 1 else trace.elapsed
    start, end = times[2 * len(times) // 3 :][:_CLOSE_UP_ROWS][[0, -1]]
    del times
    charts = [_map(outcome, truth, "Whole run", 0, math.inf)]
    if len(trace) > 2 * _CLOSE_UP_ROWS and (truth or measured.any()):
        charts.append(_map(outcome, truth, f"{start:.0f} to {end:.0f} s", start, end))
    return charts + [_over_time(outcome, truth, name) for name in axes[2:]]


def errors(outcome: Outcome) -> list[Chart]:
    """Each axis's error inside its band; without truth, the measurements around the estimate."""
    names = list(outcome.truth_at(outcome.adaptive, outcome.shown_states)) or outcome.shown_states
    return [_error(outcome, name) for name in names[:_MOST_AXES]]


def _error(outcome: Outcome, name: str) -> Chart:
    """Each series is read when it is drawn, so that few take memory at once."""
    trace, time, smoothed = outcome.adaptive, outcome.adaptive.elapsed, outcome.smoothed

    def truth(track: Track) -> Vector | None:
        names = outcome.shown_states if outcome.alignment else [name]  # That turns x into y.
        return outcome.truth_at(track, names).get(name)

    def sigmas(count: float) -> Vector:
        return count * np.sqrt(trace.variance(name))

    def draw_error(track: Track, style: tuple[str, str]) -> bool:
        if (true := truth(track)) is not None:
            chart.line(track.elapsed, track.state(name) - true, *style)
        return true is not None

    has_truth = (reference := truth(trace)) is not None
    reference = trace.state(name) if reference is None else reference
    reaches = [_usual(series(name) - reference, 99) for series in (trace.measured, trace.state)]
    reach = 1.25 * max(_usual(sigmas(3), 90), *reaches) or 1.0
    what = f"{name} error" if has_truth else f"{name} less its estimate"
    chart = _timed(outcome, _titled(what, outcome.unit(name)), Axis(-reach, reach))
    chart.band(time, sigmas(-3), sigmas(3), "edge", "3 sigma")
    chart.dots(time, trace.measured(name) - reference, *_RAW)
    if outcome.least_squares and has_truth:
        chart.dots(time, outcome.least_squares.state(name) - reference, *_LEAST_SQUARES)
    del reference
    draw_error(outcome.fixed, _FIXED)
    draw_error(trace, _ADAPTIVE)
    if smoothed and not draw_error(smoothed, _SMOOTHED):
        chart.line(time, outcome.smoothing_shift(name), *_SMOOTHED)
    for count in 3, -3:
        chart.line(time, sigmas(count), "edge")
    return chart


def attitude(outcome: Outcome) -> list[Chart]:
    """The errors of tilt and yaw in their bands, and the angles of a body that tilts."""
    trace, smoothed, charts = outcome.adaptive, outcome.smoothed, []
    true = outcome.true_attitude(trace)
    if true is None and (outcome.is_own_plant or not trace.tilts):
        return []
    later = scores.attitude_series(smoothed, outcome.true_attitude(smoothed)) if smoothed else {}
    for name, series in scores.attitude_series(trace, true).items():
        error, band = np.degrees(series[0]), np.minimum(3 * np.degrees(series[1]), 180)
        reach = 1.25 * max(_usual(band, 75), _usual(error, 90)) or 1.0
        title = f"{name} {'uncertainty' if true is None else 'error'} (°)"
        low = -band if name == "yaw" else 0 * band
        chart = _timed(outcome, title, Axis(-reach if name == "yaw" else 0.0, reach))
        chart.band(trace.elapsed, low, band, "edge", "3 sigma")
        chart.line(trace.elapsed, error, *_ADAPTIVE)
        if smoothed:
            chart.line(smoothed.elapsed, np.degrees(later[name][0]), *_SMOOTHED)
        charts.append(chart)
    true_angles = {} if true is None else angles(true)
    for name in (name for name in ORIENTATION if trace.tilts and name in trace.states):
        estimate = np.degrees(trace.state(name))
        chart = _timed(outcome, f"{name} (°)", Axis.around(estimate))
        if true_angles:
            chart.line(trace.elapsed, np.degrees(true_angles[name]), "truth", "truth")
        chart.line(trace.elapsed, estimate, *_ADAPTIVE)
        charts.append(chart)
    return charts


def drifts(outcome: Outcome) -> list[Chart]:
    """How far each withheld reading was from the filter, and how far it allowed for."""
    charts = []
    for drift in [drift for drift in outcome.outages or () if len(drift.rows)][:_MOST_AXES]:
        time, distance, sigma = map(drift.rows.column, ("elapsed", "distance", "sigma"))
        reach = 1.1 * max(_usual(3 * sigma, 100), _usual(distance, 99)) or 1.0
        title = _titled(f"Drift from {drift.sensor}", drift.unit)
        chart = Chart(title, Axis.around(time), Axis(0.0, reach))
        chart.band(time, 0 * sigma, 3 * sigma, "edge", "3 sigma")
        chart.dots(time, distance, "adaptive", "withheld reading")
        charts.append(chart)
    return charts


def rival(outcome: Outcome) -> list[Chart]:
    """Both paths, whole and where they are furthest apart, and then their distance and jumps."""
    if not (rivalry := outcome.rivalry):
        return []
    time, distance, truth = rivalry.time, rivalry.distance, outcome.truth_when(rivalry.stamps)
    paths = (rivalry.theirs, ("rival", rivalry.source)), (rivalry.ours, ("adaptive", "this filter"))
    worst, charts = time[distance.argmax()], []
    for title, reach in ("Whole run", math.inf), (f"Around {worst:.0f} s", _PARTING_REACH):
        rows = np.abs(time - worst) <= reach
        spans = [Axis.around(*(path.position[i, rows] for path, _ in paths)) for i in (0, 1)]
        charts.append(chart := _plane(title, spans))
        if truth.keys() >= {"x", "y"}:
            chart.line(truth["x"][rows], truth["y"][rows], "truth", "truth")
        for path, style in paths:
            chart.line(path.position[0, rows], path.position[1, rows], *style)
    apart = _timed(outcome, "Distance between them (m)", Axis(0.0, 1.1 * distance.max() or 1.0))
    apart.line(time, distance, "truth")
    jumps = [rivalry.jumps(path) for path, _ in paths]
    steps = _timed(outcome, "Jumps (m)", Axis(0.0, 1.1 * np.max(jumps) or 1.0))
    for (path, (role, label)), own in zip(paths, jumps, strict=True):
        apart.line(time, 3 * path.sigma, f"{role} open", f"3 sigma of {label}")
        steps.line(time[1:], own, role, label)
    return [*charts, apart, steps]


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
        what = "Learned noise density" if name == outcome.driver else what
        for shared in dict.fromkeys(units):
            entries = [i for i, own in enumerate(units) if own == shared][:_MOST_AXES]
            title = _titled(what if name in ("Q", "R") else f"{what} of {name}", shared)
            chart = Chart(title, time_axis(outcome), Axis.around(values[:, entries], log=True))
            for colour, i in reversed(list(enumerate(entries))):
                role, sigma, factor = f"colour{colour % 6}", values[:, i], factors[:, i]
                chart.line(time, sigma, f"{role} open", block.labels[i])
                for rows in _stretches([not own.undetermined[i, i] for own in history.values()]):
                    chart.band(time[rows], (sigma / factor)[rows], (sigma * factor)[rows], role)
                    chart.line(time[rows], sigma[rows], role)
            charts.append(chart)
    return charts


def eigenvalues(outcome: Outcome) -> list[Chart]:
    """Each eigenvalue of Q and R: by the trust region, by plain least squares, and as guessed."""
    compared, charts = outcome.comparison, []
    for block in BLOCKS if compared else ():
        assert compared
        guess = spectrum(compared.guess[block])
        (time, ours), (rows, plain) = outcome.eigenvalues(block), compared.eigenvalues(block)
        size, half = len(guess), _MOST_EIGENVALUES // 2
        for rank in (rank for rank in range(size) if not half <= rank < size - half):
            i, title = size - 1 - rank, f"{block}, eigenvalue {rank + 1} of {size}"
            # Least squares passes through zero, and starts wild.
            usual = _extremes(np.abs(plain[:, i]), 2)
            span = Axis.around(
                ours[:, i], usual, guess[[i]] * (guess[i] > ours[:, i].min() / 1e6), log=True
            )
            chart = Chart(title if size > 1 else block, time_axis(outcome), span)
            chart.line(time[[0, -1]], guess[[i, i]], "fixed", "fixed guess")
            for sign, style in (1, _LEAST_SQUARES), (-1, ("negative", "negative, by size")):
                own = sign * plain[:, i] > 0
                chart.dots(outcome.adaptive.elapsed[rows[own]], sign * plain[own, i], *style)
            chart.line(time, ours[:, i], "adaptive", "trust region")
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
        span = time_axis(outcome)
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
        adaptive, (rows, fields) = _autocorrelation(outcome.adaptive, sensor)
        if rows <= scores.LAGS:
            continue
        chance = np.full(2, 1.96 / math.sqrt(rows * fields))
        curves = _autocorrelation(outcome.fixed, sensor)[0], adaptive
        span = Axis(0.5, scores.LAGS + 0.5)
        chart = Chart(sensor, span, Axis.around(*curves, np.array([-0.25, 0.25])), "lag (samples)")
        chart.band(np.array([span.low, span.high]), -chance, chance, "chance", "95% by chance")
        for curve, style in zip(curves, (_FIXED, _ADAPTIVE), strict=True):
            chart.line(lags, curve, *style)
        charts.append(chart)
    return charts


def _autocorrelation(trace: Trace, sensor: str) -> tuple[Vector, tuple[int, ...]]:
    """Return that of the settled innovations, and their shape."""
    whitened = scores.settled(trace.innovations(sensor), trace.settled_from)
    return scores.autocorrelation(whitened), whitened.shape


def _map(outcome: Outcome, truth: Truth, title: str, start: float, end: float) -> Chart:
    trace = outcome.adaptive

    def within(track: Track) -> slice:
        return slice(track.elapsed.searchsorted(start), track.elapsed.searchsorted(end, "right"))

    def draw(track: Track, style: tuple[str, str]) -> None:
        chart.line(track.state("x")[within(track)], track.state("y")[within(track)], *style)

    def span(name: str) -> Axis:
        paths = [_extremes(trace.state(name)[rows]), *(_extremes(t[name][rows]) for t in true)]
        return Axis.around(*paths, _extremes(trace.measured(name)[rows], 2))

    rows, true = within(trace), [truth] if {"x", "y"} <= truth.keys() else []
    chart = _plane(title, [span("x"), span("y")])
    for shown, style in (slice(None), _RAW), (trace.rows.column("outlier")[rows], _OUTLIER):
        chart.dots(trace.measured("x")[rows][shown], trace.measured("y")[rows][shown], *style)
    draw(outcome.fixed, _FIXED)
    if true:
        chart.line(truth["x"][rows], truth["y"][rows], "truth", "truth")
    draw(trace, _ADAPTIVE)
    if outcome.smoothed:
        draw(outcome.smoothed, _SMOOTHED)
    return chart


def _plane(title: str, spans: Sequence[Axis]) -> Chart:
    """Begin a view from above that holds both spans, at one scale."""
    height = max((spans[0].high - spans[0].low) / _MAP_ASPECT, spans[1].high - spans[1].low)
    across, up = (
        Axis((span.low + span.high - size) / 2, (span.low + span.high + size) / 2)
        for span, size in zip(spans, (height * _MAP_ASPECT, height), strict=True)
    )
    return Chart(title, across, up, "x (m)", "y (m)", is_map=True)


def _over_time(outcome: Outcome, truth: Truth, name: str) -> Chart:
    trace, fixed = outcome.adaptive, outcome.fixed
    estimate, raw = trace.state(name), trace.measured(name)
    span = Axis.around(_extremes(estimate), _extremes(truth.get(name, estimate)), _extremes(raw, 1))
    chart = _timed(outcome, _titled(name, outcome.unit(name)), span)
    chart.dots(trace.elapsed, raw, *_RAW)
    chart.line(fixed.elapsed, fixed.state(name), *_FIXED)
    if name in truth:
        chart.line(trace.elapsed, truth[name], "truth", "truth")
    chart.line(trace.elapsed, estimate, *_ADAPTIVE)
    if smoothed := outcome.smoothed:
        chart.line(smoothed.elapsed, smoothed.state(name), *_SMOOTHED)
    return chart


def _mean_nis(trace: Trace, sensor: str) -> tuple[Vector, Vector, int, int]:
    """Return each stretch's time and mean NIS, and how many rows and fields it has."""
    innovations = trace.innovations(sensor)
    sizes = scores.nis(innovations)
    used = ~innovations.outlier & np.isfinite(sizes)
    rows, fields = innovations.rows, innovations.whitened.shape[1]
    del innovations
    sizes, time = sizes[used], trace.elapsed[rows[used]]
    length = max(len(sizes) // _NIS_POINTS, min(20, len(sizes) // 5), 1)
    time, sizes = (
        series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
        for series in (time, sizes)
    )
    return time, sizes, length, fields


def _stretches(flags: Sequence[bool]) -> list[slice]:
    """Return the unbroken runs of True."""
    edges = np.flatnonzero(np.diff([0, *flags, 0]))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]


def _extremes(values: Vector, percent: float = 0) -> Vector:
    """Return the least and the greatest value, leaving out a share at each end."""
    known = values[np.isfinite(values)]
    ends = [percent, 100 - percent]
    return np.percentile(known, ends, overwrite_input=True) if known.size else known


def _usual(values: Vector, percent: float) -> float:
    return float(_extremes(np.abs(values), 100 - percent).max(initial=0.0))


def time_axis(outcome: Outcome) -> Axis:
    """The whole run, with any end of it that was withheld."""
    heard = outcome.outages.withholding.elapsed if outcome.outages else 0.0
    return Axis(0.0, max(float(outcome.adaptive.elapsed[-1]), heard) or 1.0)


def _timed(outcome: Outcome, title: str, y: Axis) -> Chart:
    """Begin a chart over the whole run, with the outages shaded."""
    chart = Chart(title, time_axis(outcome), y)
    if outages := outcome.outages:
        low, high = np.full(2, y.low), np.full(2, y.high)
        for i, span in enumerate(dict.fromkeys(outages.span(drift.outage) for drift in outages)):
            chart.band(np.array(span), low, high, "withheld", "" if i else "withheld")
    return chart


def _titled(what: str, unit_name: str) -> str:
    return f"{what} ({unit_name})" if unit_name else what
