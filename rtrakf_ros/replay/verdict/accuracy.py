"""What the truth says of the estimate and its covariance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import BAD, CHECK, GOOD, NOTE, Finding
from rtrakf_ros.replay.wording import error_unit, number, percent, scored_states, stretch

HONEST = (0.1, 5.0)  # Of the squared error over the published variance.
MOSTLY = 0.9  # The least share of the errors that has to be within 3 sigma.
CLEARLY = 1.1  # The ratio of two RMSEs that is worth a word.
_IGNORABLE = 10  # An error that is so many times smaller than the RMSE is no concern.
_HEIGHT_OFFSET = 3.0  # m. Less may be an antenna on a mast.
_HIGHEST_GEOID = 110.0  # m, between sea level and the ellipsoid
_EXPLAINS = 0.6  # The share of the RMSE that may be left by an explanation of it.


class _Coverage(NamedTuple):
    """The squared error over the published variance, and the share of it within 3 sigma."""

    ratio: float
    inside: float
    state: str = ""
    """Of a user's own plant, the state that is covered worst."""

    @property
    def holds(self) -> bool:
        return 0 < self.ratio <= HONEST[1] and self.inside >= MOSTLY


def is_covered(metrics: Metrics) -> bool:
    """Tell whether there is truth, and the published covariance covers the real error."""
    coverage = _coverage(metrics)
    return coverage is not None and coverage.holds


def _coverage(metrics: Metrics) -> _Coverage | None:
    if metrics["model"] == "matrices":
        each = [
            _Coverage(own["adaptive"]["overconfidence"], own["adaptive"]["within_3_sigma"], name)
            for name, own in scored_states(metrics).items()
            if own["adaptive"]["overconfidence"]
        ]
        return max(each, key=lambda one: (not one.holds, one.ratio), default=None)
    errors = metrics["errors"]
    ratio = errors["adaptive"].get("overconfidence") if errors else None
    return None if ratio is None else _Coverage(ratio, _inside(errors))


def drifting_sensors(metrics: Metrics) -> list[str]:
    """Name the odometry whose pose is taken for a position."""
    return [name for name, own in metrics["counts"]["sources"].items() if own.get("drifts")]


def _inside(errors: Metrics) -> float:
    """Return the share of the time that the worst axis is within 3 sigma."""
    by_axis = errors["adaptive"]["by_axis"]
    return float(min(by_axis[axis]["within_3_sigma"] or 0 for axis in errors["axes"]))


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield how large the error is, and whether the filter knew."""
    errors = metrics["errors"]
    if (odometry := drifting_sensors(metrics)) and not is_covered(metrics):
        yield _on_drift(odometry[0])
    yield from (
        _on_an_outage(outage) for outage in metrics["withheld"] if outage["covered"] is False
    )
    is_scored = errors and errors["adaptive"]["rmse_settled"] is not None
    if not (is_scored or scored_states(metrics)):
        text = "An offset or a very slow drift of a sensor cannot show in the checks above."
        yield Finding(NOTE, "There is no truth to score against", text)
        return
    if metrics["model"] != "matrices":
        yield _on_size(errors, error_unit(metrics))
        yield from _on_height(metrics)
    if (coverage := _coverage(metrics)) is None:
        return
    ratio, inside, state = coverage
    of_which = f" of {state}" * bool(state) + ", the worst," * (len(scored_states(metrics)) > 1)
    text = (
        f"The real error{of_which} is typically {number(math.sqrt(ratio), digits=2)} times the "
        f"published sigma, and within 3 sigma {percent(inside)} of the time."
    )
    if not coverage.holds:
        cause, advice, flags = _cause_of_overconfidence(metrics, state)
        level = BAD if ratio > HONEST[1] ** 2 else CHECK
        yield Finding(level, "The covariance is too small", f"{text} {cause}", advice, flags)
    elif ratio >= HONEST[0]:
        yield Finding(GOOD, "The covariance covers the real error", text)
    elif any(block["structure"] == "fixed" for block in metrics["noise"].values()):
        advice = "Lower the fixed noise, or let it be learned."
        yield Finding(CHECK, "The covariance is too large", text, advice)
    else:
        yield Finding(NOTE, "The covariance is on the safe side", text)


def _on_height(metrics: Metrics) -> Iterator[Finding]:
    """The other scores leave the height out, and so would miss a constant offset in it."""
    own = metrics["errors"]["adaptive"]["by_axis"].get("z")
    if not own or "z" in metrics["errors"]["axes"] or own["mean"] is None:
        return
    offset = own["mean"]
    if abs(offset) < max(MOSTLY * own["rmse"], _HEIGHT_OFFSET) or own["within_3_sigma"] > 0.5:
        return
    text = (
        f"The estimate is {'above' if offset > 0 else 'below'} the truth by that much throughout."
    )
    advice = "Give truth and sensor the same zero of height."
    if metrics["datum"] and abs(offset) < _HIGHEST_GEOID:
        text += " One of the two probably counts from sea level, and the other from the ellipsoid."
        advice = "Give both heights above the WGS 84 ellipsoid, as a NavSatFix has them."
    yield Finding(CHECK, f"The height is off by {number(abs(offset), 'm')}", text, advice)


def _on_drift(sensor: str) -> Finding:
    return Finding(
        CHECK,
        "Drift is not in the covariance",
        f"The pose of {sensor} was taken as a measured position. If it is integrated from "
        "wheels, its real error grows without bound.",
        "For wheel odometry, learn from the velocities, and add a --topic for each other sensor.",
        "--set model=planar",
    )


def _on_an_outage(outage: Metrics) -> Finding:
    drift, sigma = (number(outage[key], outage["unit"]) for key in ("drift", "sigma"))
    return Finding(
        CHECK,
        f"The covariance did not cover the outage of {outage['sensor']}",
        f"Withheld from {stretch(outage['start'], outage['end'])}, its readings ended {drift} "
        f"from the prediction, whose sigma was {sigma}.",
        "Check the scale, mount and bias of the sensors that carry the robot through.",
    )


def _on_size(errors: Metrics, unit: str) -> Finding:
    rmse = errors["adaptive"]["rmse_settled"]
    raw, fixed = ((errors[key] or {}).get("rmse_settled") for key in ("raw", "fixed"))
    others = [
        f"{number(value, unit)} {what}"
        for value, what in ((raw, "raw"), (fixed, "with fixed noise"))
        if value is not None
    ]
    text = f"After start-up the RMSE is {number(rmse, unit)}"
    text += f", against {' and '.join(others)}." if others else "."
    # Between its readings a sensor has no error to be held against the filter's.
    alike = (errors["raw"] or {}).get("filtered_rmse_settled") or rmse
    if raw is not None and alike > CLEARLY * raw and alike > rmse / _IGNORABLE:
        advice = "Check the model, and the clocks and frames of the sensors."
        return Finding(CHECK, "The estimate is worse than the readings", text, advice)
    if fixed is not None and rmse > CLEARLY * fixed:
        advice = "Keep the noise at its first guess, if that holds for other runs too."
        return Finding(CHECK, "Fixed noise did better", text, advice, "--set adapt=false")
    if raw is None:
        return Finding(NOTE, "The estimate was scored", text)
    if CLEARLY * alike < raw:
        return Finding(GOOD, f"Filtering removed {percent(1 - alike / raw)} of the error", text)
    text += " Error that is as slow as the motion cannot be filtered out."
    return Finding(NOTE, "Filtering gains little here", text)


def _cause_of_overconfidence(metrics: Metrics, state: str) -> tuple[str, str, str]:
    """Return the likeliest cause, the advice and its flags. ``state`` is a plant's worst."""
    if metrics["missing_control"] and state:
        return "The missing control would explain it.", "", ""
    axes = metrics["errors"]["axes"] if metrics["errors"] else []
    if state and not (state in axes == [*POSITION[:2]]):  # Only a plane can be turned.
        errors = scored_states(metrics)[state]
        unit = errors["unit"]
    else:
        errors, unit = metrics["errors"], error_unit(metrics)
    rmse, frame, delay = errors["adaptive"]["rmse"], errors["if_aligned"], errors["if_delayed"]
    clock = errors.get("if_other_clock")
    # On a straight road a shift fits as well, but would hardly be of just so many seconds.
    if clock and clock["rmse"] < min(_EXPLAINS * rmse, 2 * frame["rmse"], 2 * delay["rmse"]):
        ahead, which = clock["truth_ahead"], "truth" if clock["truth_ahead"] > 0 else "recording"
        return (
            f"The {which} is {abs(ahead)} s ahead, as {clock['scale']} is of UTC. On one clock the "
            f"RMSE would be {number(clock['rmse'], unit)}.",
            f"The {which} is stamped in {clock['scale']}: shift the truth to match.",
            f"--truth-offset {-ahead}",
        )
    if frame["rmse"] < min(_EXPLAINS * rmse, delay["rmse"]):
        turn = f" and a turn of {math.degrees(frame['angle']):.1f}°" if frame["angle"] else ""
        return (
            f"Removing an offset of {number(frame['offset'], unit)}{turn} would leave an "
            f"RMSE of only {number(frame['rmse'], unit)}.",
            "If truth and sensor share a frame, calibrate the sensor. If not, align them.",
            "--align" if state in ("", *axes) else "",
        )
    if delay["rmse"] < _EXPLAINS * rmse:
        side = "behind" if delay["delay"] > 0 else "ahead of"
        return (
            f"The estimate runs about {abs(delay['delay']):.2g} s {side} the truth.",
            "Put sensor and truth on one clock, and stamp readings when they are taken.",
            "",
        )
    if state:
        return (
            "The outputs do not show this error, so the filter cannot learn it from them.",
            f"Check the matrices, and the unit and sign of the true {state}. If they hold, set "
            "q_floor or r_floor.",
            "",
        )
    cause = "Slow sensor error looks like motion, so the readings alone cannot reveal it."
    sources = metrics["counts"]["sources"]
    direct = [name for name, own in sources.items() if errors["axes"][0] in own.get("fields", ())]
    if drifting_sensors(metrics):
        return cause, "", ""
    if len(direct) != 1:
        return cause, "Learn each sensor's bias, or set r_floor or q_floor.", ""
    sigma = errors["adaptive"]["rmse_settled"] / math.sqrt(len(errors["axes"]))
    advice = f"State how accurate {direct[0]} really is."
    return cause, advice, f"--set sensors.{direct[0]}.accuracy={sigma:.2g}"
