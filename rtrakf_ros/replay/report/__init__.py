"""``report.html``: one page that needs no network and no script.

It imports `scoring`.
"""

from __future__ import annotations

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from rtrakf_ros.replay import wording
from rtrakf_ros.replay.report import figures, svg, tiles, timeline
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.survey import account

__all__ = ["write_report"]


def write_report(path: Path, outcome: Outcome, metrics: Metrics, tuned: account.Filters) -> None:
    """Every name from the recording is escaped by the template."""
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=wording.number, percent=wording.percent)
    time_axis = figures.time_axis(outcome)
    page = environment.get_template("page.html").render(
        metrics,
        name=outcome.path.resolve().name,
        box=svg.BOX,
        series=wording.SERIES,
        unit=wording.error_unit(metrics) if metrics["errors"] else "",
        tiles=list(tiles.tiles(metrics)),
        sensor_noise=wording.sensor_noise(metrics),
        slow_errors=list(wording.slow_errors(metrics)),
        noise_rows=list(wording.noise_rows(metrics)),
        calibration_rows=list(wording.calibration_rows(metrics)),
        outage_rows=wording.outage_rows(metrics),
        pose_rows=wording.pose_rows(metrics),
        inside=_shares_inside(metrics),
        state_rows=wording.state_rows(metrics),
        eigenvalue_rows=wording.eigenvalue_rows(metrics) if outcome.comparison else [],
        prediction_rows=wording.prediction_rows(metrics) if outcome.comparison else [],
        eigenvalue_charts=figures.eigenvalues(outcome),
        smoothing=wording.smoothing(metrics),
        rival_rows=wording.rival_rows(metrics) if outcome.rivalry else [],
        rival_remarks=list(wording.rival_remarks(metrics)) if outcome.rivalry else [],
        rival_charts=figures.rival(outcome),
        time_axis=time_axis,
        lanes=list(timeline.lanes(outcome, metrics, time_axis)),
        drift_charts=figures.drifts(outcome),
        attitude_charts=figures.attitude(outcome),
        tuned=account.spell_filters(tuned),
        launch=account.launch_command("tuned.yaml", tuned),
        track=figures.track(outcome),
        error_charts=figures.errors(outcome),
        noise_charts=figures.noise(outcome),
        nis_charts=figures.nis(outcome),
        whiteness_charts=figures.whiteness(outcome),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _shares_inside(metrics: Metrics) -> dict[str, float | None]:
    """Return how much of the time each scored state is within 3 sigma."""
    scored = metrics["errors"]["adaptive"]["by_axis"] if metrics["errors"] else {}
    if by_state := metrics["state_errors"]:
        scored = {name: own["adaptive"] for name, own in by_state["states"].items()}
    return {name: own["within_3_sigma"] for name, own in scored.items()}
