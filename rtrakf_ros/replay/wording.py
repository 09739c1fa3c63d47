"""Numbers and tables as the report and the terminal both show them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rtrakf_ros.pipeline.quantities import unit as unit_of
from rtrakf_ros.replay.errors import one_line

SERIES = {
    "smoothed": "Smoothed",
    "adaptive": "Adaptive filter",
    "live": "As published",
    "fixed": "Fixed-noise filter",
    "raw": "Raw measurements",
}
_COMPARED = {"adaptive": "Trust region", "least_squares": "Least squares", "fixed": "Fixed guess"}
_Z95 = 1.96


class NoiseRow(NamedTuple):
    """A diagonal entry of a noise block, in words."""

    block: str
    label: str
    sigma: str
    typical: str
    variance: str
    remark: str


class CalibrationRow(NamedTuple):
    """A sensor's constant, in words."""

    sensor: str
    name: str
    value: str
    remark: str


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Give so many significant digits, and a dash for the unknown."""
    if value is None:
        return "-"
    is_whole = 10**digits - 0.5 <= abs(value) < 1e7
    text = f"{value:,.0f}" if is_whole else f"{value:#.{digits}g}".rstrip(".")
    return f"{text if value else 0} {unit}".rstrip()


def percent(share: float) -> str:
    """Such as ``4.2%`` or ``57%``; only all and none round to 100% and 0%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """Such as ``1 time`` or ``1,200 times``."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def stretch(start: float, end: float) -> str:
    """Such as ``30 to 55.5 s``."""
    return f"{round(start, 1):g} to {round(end, 1):g} s"


def error_unit(metrics: dict[str, Any]) -> str:
    """Return the unit of the scored axes."""
    return unit_of(metrics["errors"]["axes"][0])


def scored_states(metrics: dict[str, Any]) -> dict[str, Any]:
    """Return the errors of each state of a user's own plant that has truth after start-up."""
    states = (metrics["state_errors"] or {}).get("states", {})
    return {n: own for n, own in states.items() if own["adaptive"]["rmse_settled"] is not None}


def settled_rmse(state: dict[str, Any], key: str) -> float | None:
    """Return one filter's error in one of those states, if that filter has any."""
    return state[key]["rmse_settled"] if state[key] else None


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join names, and only count those beyond ``most``."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def block_title(name: str, block: dict[str, Any]) -> str:
    """Such as ``Q`` or ``R gps``."""
    return f"R {name}" if block["kind"] == "measurement" and name != "R" else name


def noise_rows(metrics: dict[str, Any]) -> Iterator[NoiseRow]:
    """Yield the diagonals with their 95% error bars, sensors first."""
    blocks = sorted(metrics["noise"].items(), key=lambda item: (item[1]["kind"], item[0] == "Q"))
    for name, block in blocks:
        for i, (label, unit) in enumerate(zip(block["labels"], block["sigma_units"], strict=True)):
            variance, error = block["value"][i][i], block["standard_error"][i][i]
            undetermined, fixed = block["undetermined"][i][i], block["structure"] == "fixed"
            remark = "fixed" if fixed else "undetermined" if undetermined else ""
            remark = remark or "at its floor" * block["at_floor"][i]
            bar = None if remark or not error else _Z95 * error
            sigma = math.sqrt(variance)
            yield NoiseRow(
                block_title(name, block),
                label,
                _with_bar(sigma, bar and bar / (2 * sigma), unit),
                number(block["typical_sigma"][i]),
                number(variance),
                remark,
            )


def sensor_noise(metrics: dict[str, Any]) -> str:
    """Name the first few entries of R that were learned."""
    blocks = {n: b for n, b in metrics["noise"].items() if b["kind"] == "measurement"}
    rows = (row for row in noise_rows({"noise": blocks}) if not row.remark)
    return listed([f"{r.sigma} for {r.block.removeprefix('R ')} {r.label}" for r in rows], 4)


def slow_errors(metrics: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence for each sensor whose slow error widens the covariance."""
    for name, slow in metrics["slow_errors"].items():
        block = metrics["noise"][name]
        entries = zip(block["labels"], slow["sigma"], block["sigma_units"], strict=True)
        sizes = [f"{label} {number(sigma, unit)}" for label, sigma, unit in entries if sigma]
        if sizes and slow["probability"] > 0.5:
            yield (
                f"The covariance also allows for a slow error of {name}, most likely "
                f"{listed(sizes)}, lasting {number(slow['time_constant'], 's')}."
            )


def calibration_rows(metrics: dict[str, Any]) -> Iterator[CalibrationRow]:
    """Yield each constant with its 95% error bar."""
    for sensor, constants in metrics["calibration"].items():
        for name, own in constants.items():
            bar = _Z95 * own["sigma"] if own["sigma"] else None
            remark = "" if own["determined"] else "undetermined"
            yield CalibrationRow(sensor, name, _with_bar(own["value"], bar, own["unit"]), remark)


def outage_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings, and a row for each sensor in each outage."""
    outages = metrics["withheld"]
    has_truth = any(outage["true_error"] is not None for outage in outages)
    has_truth &= not metrics["comparison"]  # A plant's states add up to no one error.
    rows = [["Sensor", "Withheld", "Drift", "Sigma", *["True error"] * has_truth, "Covered"]]
    for own in outages:
        sizes = [number(own[key], own["unit"]) for key in ("drift", "sigma")]
        if has_truth:
            sizes.append(number(own["true_error"], error_unit(metrics)))
        remark = "nothing to compare" if own["samples"] else "no sample fell in it"
        if own["covered"] is not None:
            remark = f"{'yes' if own['covered'] else 'NO'}, {percent(own['within_3_sigma'])}"
        rows.append([own["sensor"], stretch(own["start"], own["end"]), *sizes, remark])
    return rows


def rival_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings, and a row for each figure that either filter has."""
    rival = metrics["rival"]
    both = rival["ours"], rival["theirs"]

    def row(title: str, key: str, unit: str = "m") -> list[str]:
        return [title, *(number(own[key], unit) for own in both)]

    ratios = (own["overconfidence"] for own in both)
    rows = [
        row("RMSE", "rmse"),
        row("RMSE, each aligned to the truth", "rmse_aligned"),
        ["Real error / sigma", *(number(r and math.sqrt(r), digits=2) for r in ratios)],
        row("Typical sigma", "sigma"),
        [f"Jumps over {rival['jump']:g} m", *(f"{own['jumps']:,}" for own in both)],
        [
            "Of those, beyond its own 3 sigma",
            *("-" if own["sigma"] is None else f"{own['jumps_beyond_3_sigma']:,}" for own in both),
        ],
        [
            "Largest jump",
            *(f"{number(o['largest_jump'], 'm')} at {o['largest_jump_at']:.1f} s" for o in both),
        ],
    ]
    return [["", "This filter", rival["source"]], *(row for row in rows if row[1:] != ["-", "-"])]


def rival_remarks(metrics: dict[str, Any]) -> Iterator[str]:
    """Yield how the two filters were brought together, and where they part."""
    rival = metrics["rival"]
    source, distance = rival["source"], rival["distance"]
    if alignment := rival["alignment"]:
        yield (
            f"{source} seems to be in another frame. It was turned by "
            f"{math.degrees(alignment['angle']):.1f}° and shifted by "
            f"{number(math.hypot(*alignment['shift'].values()), 'm')}, which also hides any "
            "constant error."
        )
    yield (
        f"The two are typically {number(distance['median'], 'm')} apart, and at most "
        f"{number(distance['largest'], 'm')}, at {distance['largest_at']:.1f} s."
    )
    for parting in rival["partings"]:
        start, end = parting["start"], parting["end"]
        faults = [f["title"] for f in metrics["faults"] if f["start"] <= end and start <= f["end"]]
        nearer = {"ours": "This filter", "theirs": source}.get(parting["nearer"])
        yield " ".join(
            [f"From {stretch(start, end)} they part by up to {number(parting['distance'], 'm')}."]
            + [f"{nearer} is nearer the truth."] * bool(nearer)
            + [f"{title}." for title in faults[:1]]
        )


def state_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings, and each state's RMSE after start-up for each filter."""
    states = scored_states(metrics)
    titles = {**_COMPARED, "smoothed": SERIES["smoothed"]}
    keys = [key for key in titles if any(own[key] for own in states.values())]
    rows = [["State", *(titles[key] for key in keys), "Error / sigma"]]
    for name, own in states.items():
        sizes = [number(settled_rmse(own, key), own["unit"]) for key in keys]
        ratio = own["adaptive"]["overconfidence"]
        rows.append([name, *sizes, number(ratio and math.sqrt(ratio), digits=2)])
    return rows if states else []


def prediction_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings, and how well each filter predicts each output."""
    outputs = metrics["comparison"]["prediction_errors"]
    keys = [key for key in _COMPARED if metrics["comparison"]["noise"]["R"][key]]
    rows = [[n, *(number(own[key], own["unit"]) for key in keys)] for n, own in outputs.items()]
    return [["Prediction error", *(_COMPARED[key] for key in keys)], *rows]


def eigenvalue_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings, each block's extreme eigenvalues, and how often one was negative."""
    noise = metrics["comparison"]["noise"]
    keys = [key for key in _COMPARED if noise["R"][key]]
    rows = [["Last eigenvalue", *(_COMPARED[key] for key in keys)]]
    for block, own in noise.items():
        ends = {f"{block} largest": -1, f"{block} smallest": 0}
        for title, at in (ends if len(own["fixed"]["eigenvalues"]) > 1 else {block: 0}).items():
            rows.append([title, *(number(own[key]["eigenvalues"][at]) for key in keys)])
        shares = (f"{percent(own[key]['indefinite_share'])} of steps" for key in keys)
        rows.append([f"{block} negative in", *shares])
    return rows


def pose_rows(metrics: dict[str, Any]) -> list[list[str]]:
    """Return the headings and the errors beyond x and y, or nothing where there are none."""
    errors = metrics["errors"] or {}
    scored = {
        title: _beyond_the_plane(errors.get(key) or {}, by_state=bool(metrics["state_errors"]))
        for key, title in SERIES.items()
    }
    headings = list(scored[SERIES["adaptive"]])
    rows = [[title, *(own.get(h, "-") for h in headings)] for title, own in scored.items() if own]
    return [["", *headings], *rows] if headings else []


def _beyond_the_plane(errors: dict[str, Any], *, by_state: bool) -> dict[str, str]:
    cells = {}
    if "rmse_3d" in errors and not by_state:
        cells["3-D"] = number(errors["rmse_3d_settled"], "m")
        cells["Height"] = number(errors["by_axis"]["z"]["rmse_settled"], "m")
    for name, own in errors.get("attitude", {}).items():
        rmse = own["rmse_settled"]
        cells[name.title()] = "-" if rmse is None else f"{number(math.degrees(rmse))}°"
    return cells


def smoothing(metrics: dict[str, Any]) -> str:
    """Say what smoothing has changed, if it was asked for."""
    if not (smoothed := metrics["smoothed"]):
        return ""
    if by_state := smoothed.get("by_state"):
        each = [
            f"{name} from {number(own['typical_filtered_sigma'])} to "
            f"{number(own['typical_sigma'], own['unit'])}"
            for name, own in by_state.items()
        ]
        return f"Smoothing typically took the sigma of {listed(each)}."
    shift, before, after = (
        number(smoothed[key], unit_of(smoothed["axes"][0]))
        for key in ("typical_shift", "typical_filtered_sigma", "typical_sigma")
    )
    return (
        f"Smoothing typically moved the estimate of {listed(smoothed['axes'])} by {shift}, and "
        f"took its sigma from {before} to {after}."
    )


def _with_bar(value: float, bar: float | None, unit: str) -> str:
    """Round both to the bar's second digit, with one exponent where they would be long."""
    if bar is None:
        return number(value, unit)
    size = max(abs(value), bar)
    exponent = 0 if 1e-3 <= size < 1e4 else math.floor(math.log10(size))
    value, bar = value / 10.0**exponent, bar / 10.0**exponent
    decimals = min(max(1 - math.floor(math.log10(bar)), 0), 6)
    text = f"{value:.{decimals}f} ± {bar:.{decimals}f}"
    return (f"({text})e{exponent:+03d} {unit}" if exponent else f"{text} {unit}").rstrip()


def columns(rows: Sequence[Sequence[object]]) -> str:
    """Align a table for the terminal."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(f"  {line}" for line in lines)


def as_text_cell(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    text = one_line(text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
