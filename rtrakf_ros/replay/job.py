"""One replay from end to end: choose, run, score and write."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from rtrakf_ros.pipeline import Pipeline, SettingsError, format_parameter_file
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.pipeline.settings.parameter_file import write_atomically
from rtrakf_ros.replay import clocks, verdict
from rtrakf_ros.replay.errors import ReplayError, naming
from rtrakf_ros.replay.inputs import proposal, topics, truth
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.bags.writer import new_bag
from rtrakf_ros.replay.inputs.feeds import Feed, PlantFeed, make_feed
from rtrakf_ros.replay.inputs.recording import Recording, open_recording
from rtrakf_ros.replay.inputs.tables import Table, TableOptions
from rtrakf_ros.replay.inputs.tables.signals import check_choices
from rtrakf_ros.replay.outputs import folder
from rtrakf_ros.replay.outputs.bag import EstimatesBag
from rtrakf_ros.replay.outputs.estimates import EstimatesWriter, SmoothedWriter
from rtrakf_ros.replay.outputs.geojson import write_geojson
from rtrakf_ros.replay.outputs.trajectory import write_trajectory
from rtrakf_ros.replay.report import write_report
from rtrakf_ros.replay.request import Request
from rtrakf_ros.replay.run import Progress, Run, Sink
from rtrakf_ros.replay.scoring.metrics import Metrics, measure
from rtrakf_ros.replay.scoring.mismatch import best_alignment
from rtrakf_ros.replay.scoring.outcome import Outcome, Source
from rtrakf_ros.replay.scoring.rival import Rivalry
from rtrakf_ros.replay.survey import account
from rtrakf_ros.replay.survey.frames import FILTER
from rtrakf_ros.replay.wording import listed, number


def replay(request: Request, *, show_progress: bool = True) -> Metrics:
    """Write the results and return the metrics, or raise ReplayError and write nothing."""
    folder.refuse_to_overwrite(request.out, folder.RESULTS, request.overwrite, request.inputs)
    # Absurd readings may overflow the statistics, which then say "unknown".
    with naming(request.recording), ExitStack() as stack, np.errstate(all="ignore"):
        with naming(request.parameters_from or request.recording):
            plant = proposal.own_plant(request.parameters)
        request = replace(request, table=replace(request.table, plant=plant))
        options = _options_for_the_recording(request)
        recording = stack.enter_context(closing(open_recording(request.recording, options)))
        truth_topic = truth.truth_topic(recording, request.truth)
        rival_topic = request.compare and truth.truth_topic(recording, request.compare, "--compare")
        if truth_topic == rival_topic and request.truth is None:
            truth_topic = None
        choice = proposal.choose(recording, request, truth_topic, rival_topic)
        with naming(request.parameters_from or request.recording):
            run = stack.enter_context(closing(Run(choice.parameters)))
        if request.withhold:
            with naming("--withhold"):
                run.withhold(request.withhold)
        feed = make_feed(recording, run.pipeline, choice.topics, surveyed=bool(choice.plan))
        known, notes_on_truth = _truth(recording, request, truth_topic, run)
        if known:
            stack.callback(known.close)
            known.offset_ns = round(request.truth_offset * clocks.SECOND_NS)
        elif request.truth_offset:
            raise ReplayError("--truth-offset needs truth; give it with --truth")
        if rival := _rival(recording, request, rival_topic, run):
            stack.callback(rival.close)
        if request.live and not (known and isinstance(recording, Bag) and run.pipeline.has_pose):
            raise ReplayError(
                "--live needs a bag, for its times of arrival, a model with a position, and truth"
            )
        with naming("--out"):
            folder.refuse_to_displace(request.out, _planned(request, run, known, recording))
        draft = stack.enter_context(folder.staged(request.out, folder.RESULTS))
        progress = partial(_progress, shown=show_progress)
        _play(run, feed, draft, progress, with_bag=request.bag)
        outcome = _outcome(recording, run, feed, truth_topic)
        if choice.plan:
            outcome.plan = choice.plan
            outcome.notes += [f"Left out {text}" for text in account.left_out(choice.plan)]
            outcome.notes += [
                question.text for question in choice.plan.questions if not question.topic
            ]
        outcome.notes += notes_on_truth
        if known:
            _attach(known, outcome, feed, was_asked=request.truth is not None)
        if request.align:
            _align(outcome)
        if rival:
            with naming("--compare"):
                rival.locate(feed.datum)
                outcome.rivalry = Rivalry(rival, outcome.adaptive)
            outcome.notes += [f"In {rival.source}: {note}" for note in rival.notes]
        if request.smooth:
            _smooth(run, feed, draft, progress)
            outcome.smoothed = run.smoothed
        if request.live:
            run.play_live(progress(feed, "as published", len(feed)))
            outcome.live = run.live
        tuned = _for_the_node(_tuned(run.pipeline, outcome), recording, request, choice)
        return _write_results(draft, outcome, tuned)


def _options_for_the_recording(request: Request) -> TableOptions:
    """Beside a file of truth, the columns that are chosen for a plant's states are that file's."""
    options = request.table
    if options.plant is None:
        return options
    check_choices(options.columns, options.plant)
    if request.truth is None:
        return options
    own = {role: name for role, name in options.columns.items() if not role.startswith("true_")}
    return replace(options, columns=own)


def _planned(
    request: Request, run: Run, known: truth.Truth | None, recording: Recording
) -> Iterator[str]:
    """Name the files to come, so that one in their way stops the run before it takes time."""
    yield from folder.ALWAYS_WRITTEN
    if request.smooth:
        yield folder.SMOOTHED
    if "x" in run.pipeline.state_names:
        yield folder.TRAJECTORY
        if request.smooth:
            yield folder.SMOOTHED_TRAJECTORY
        if known and "x" in known.names:
            yield folder.TRUE_TRAJECTORY
        if run.pipeline.earth or (isinstance(recording, Table) and recording.geodetic):
            yield folder.GEOJSON
    if request.bag:
        yield from folder.BAG_FILES


def _truth(
    recording: Recording, request: Request, topic: str | None, run: Run
) -> tuple[truth.Truth | None, list[str]]:
    """Return the truth, or else why what looks like truth is not used."""
    states = run.pipeline.state_names
    if topic and isinstance(recording, Bag):
        try:
            return truth.from_topic(recording, topic, states), []
        except ReplayError as error:
            if request.truth is not None:
                raise
            return None, [f"No truth was used: {error}."]
    if request.truth is not None:
        return _from_file(request.truth, "--truth", recording, request, run), []
    if isinstance(recording, Table):
        return truth.from_columns(recording), []
    named = topics.named_as_truth(recording)
    several = f"No truth was used: it could be {listed(named)}; choose with --truth."
    return None, [several] * (len(named) > 1)


def _rival(
    recording: Recording, request: Request, topic: str | None, run: Run
) -> truth.Truth | None:
    """Another filter's estimate is read as a truth is."""
    if topic and isinstance(recording, Bag):
        with naming("--compare"):
            return truth.from_topic(recording, topic, run.pipeline.state_names)
    if request.compare:
        return _from_file(request.compare, "--compare", recording, request, run)
    return None


def _from_file(
    name: str, flag: str, recording: Recording, request: Request, run: Run
) -> truth.Truth:
    first = recording.rows.read(0, 1)["stamp"][0] if isinstance(recording, Table) else math.inf
    return truth.from_file(
        Path(name),
        request.table,
        run.pipeline.state_names,
        of_a_plant=run.pipeline.model_name == "matrices",
        flag=flag,
        beside_dates=bool(first / clocks.SECOND_NS > clocks.UNIX_LIKE),
    )


def _progress(items: Iterable[Any], stage: str, total: int, *, shown: bool) -> Iterator[Any]:
    hidden = None if shown else True  # None shows it on a terminal only.
    yield from tqdm(items, stage, total, unit="msg", unit_scale=True, leave=False, disable=hidden)


def _columns(pipeline: Pipeline) -> tuple[Sequence[str], Mapping[str, Sequence[str]], str | None]:
    return pipeline.state_names, pipeline.sensor_fields, pipeline.driver


def _play(run: Run, feed: Feed, draft: Path, progress: Progress, *, with_bag: bool) -> None:
    pipeline = run.pipeline
    with ExitStack() as stack:
        path = draft / folder.ESTIMATES
        file = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
        radius = run.protection_level if pipeline.has_pose else None
        sinks: list[Sink] = [EstimatesWriter(file, *_columns(pipeline), radius).add]
        if with_bag:
            sinks.append(
                EstimatesBag(stack.enter_context(new_bag(draft / folder.BAG)), pipeline).add
            )
        run.play(progress(feed, "filtering", len(feed)), sinks, at_once=with_bag or bool(radius))


def _smooth(run: Run, feed: Feed, draft: Path, progress: Progress) -> None:
    radius = run.protection_level if run.pipeline.has_pose else None
    with (
        (draft / folder.SMOOTHED).open("w", encoding="utf-8", newline="") as file,
        closing(SmoothedWriter(file, *_columns(run.pipeline), radius)) as writer,
    ):
        for output in run.smooth(feed, writer.add, progress):
            writer.complete(output)


def _outcome(recording: Recording, run: Run, feed: Feed, truth_topic: str | None) -> Outcome:
    pipeline, sources = run.pipeline, run.sources(feed.origin)
    if not len(run.adaptive):
        raise ReplayError(f"no sample could be used ({_drops(sources)}); see rtrakf info")
    notes = [f"Model: {pipeline.model_name}, with states {listed(pipeline.state_names, 12)}."]
    for name, fields in pipeline.sensor_fields.items():
        notes.append(f"Sensor {name}: {listed(fields, 12)} from {sources[name].origin}.")
    notes += feed.notes(truth_topic)
    if feed.datum:
        origin = "{:.8f}, {:.8f}, {:.3f} m".format(*feed.datum.origin)
        turn = f", turned by {math.degrees(feed.datum.yaw):.1f}°" if feed.datum.yaw else ""
        notes.append(f"x, y and z are east, north and up from {origin}{turn}.")
    units = dict(pipeline.noise_units)
    if isinstance(recording, Table):
        if recording.outputs:
            units["R"] = tuple(recording.signals[role] for role in recording.outputs)
        name, source = next(iter(sources.items()))
        sources[name] = source._replace(
            dropped={**recording.dropped, **source.dropped},
            examples={**recording.first_faults, **source.examples},
        )
    return Outcome(
        path=recording.path,
        format=recording.format,
        losses=recording.losses,
        model=pipeline.model_name,
        datum=feed.datum.origin if feed.datum else None,
        sources=sources,
        adaptive=run.adaptive,
        fixed=run.fixed,
        history=run.history,
        estimate=pipeline.estimate,
        units=units,
        events=pipeline.events,
        notes=notes,
        outages=run.outages,
        driver=pipeline.driver,
        slow_errors=pipeline.slow_errors(),
        calibration=pipeline.calibration(),
        faults=pipeline.faults(),
        missing_control=feed.missing_control(truth_topic),
        comparison=run.comparison,
        earth=feed.earth if "y" in pipeline.state_names else None,
        floors={name: pipeline.flow.engine.floor_of(name) for name in units},
        given=pipeline.settings.given.keys(),
    )


def _drops(sources: dict[str, Source]) -> str:
    def each() -> Iterator[str]:
        for source in sources.values():
            if source.withheld:
                yield f"{source.withheld:,} of {source.origin} withheld"
            for reason, count in source.dropped.items():
                yield f"{count:,} of {source.origin} dropped as {reason}: {source.examples[reason]}"

    return "; ".join(each()) or "the sensors sent nothing"


def _attach(known: truth.Truth, outcome: Outcome, feed: Feed, *, was_asked: bool) -> None:
    """Truth that the user named must fit. Truth that was only found may be left out."""
    try:
        if set(known.names).isdisjoint(outcome.shown_states):
            has = ", ".join(filter(None, known.names))
            raise ReplayError(
                f"{known.source} has {has}, but the states are "
                f"{', '.join(outcome.adaptive.states)}; set state_names"
            )
        known.locate(feed.datum)
        known.curved = outcome.driver is not None
        known.is_of_a_plant |= isinstance(feed, PlantFeed)
        outcome.truth = known
        if not outcome.truth_at(outcome.adaptive, outcome.shown_states):
            ours = outcome.adaptive.stamps
            middles = (np.median(own) / 1e9 if own.size else 0.0 for own in (known.stamps, ours))
            raise ReplayError(
                f"{known.source} has no value at the times of the estimates ({known.span()} "
                f"against {truth.span_of(ours)}); {clocks.reason_for_no_overlap(*middles)}"
            )
    except ReplayError as error:
        if was_asked:
            raise
        outcome.truth = None
        outcome.notes.append(f"No truth was used: {error}.")
    outcome.notes += [f"In {known.source}: {note}" for note in known.notes]


def _align(outcome: Outcome) -> None:
    known = outcome.truth_at(outcome.adaptive)
    if not known:
        raise ReplayError("--align needs truth; give it with --truth")
    estimate, true, _ = outcome.paired(known)
    outcome.alignment = alignment = best_alignment(estimate, true)
    shifts = ", ".join(f"{name} {number(shift)}" for name, shift in alignment.shift.items())
    outcome.notes.append(
        f"The truth was turned by {math.degrees(alignment.angle):.1f}° and shifted by {shifts}, "
        "which also hides any constant error of the sensor."
    )


def _tuned(pipeline: Pipeline, outcome: Outcome) -> dict[str, object]:
    """A learned value that no parameter can hold must not cost the user the other results."""
    try:
        tuned = pipeline.tuned_parameters()
        format_parameter_file(tuned)
    except SettingsError as error:
        outcome.notes.append(f"tuned.yaml has only the given parameters, because of {error}.")
        return dict(pipeline.settings.given)
    return tuned


def _for_the_node(
    tuned: dict[str, object], recording: Recording, request: Request, choice: proposal.Choice
) -> account.Filters:
    """Add what was chosen for the user but does not bear on a replay, and any second filter."""
    others = request.other_filters
    if choice.plan:
        others = account.filters_of(choice.plan)
    elif not proposal.is_complete(request.parameters):
        for name, value in proposal.node_settings(recording, choice.parameters).items():
            tuned.setdefault(name, value)
    if request.parameters.get("use_sim_time") is True:
        tuned["use_sim_time"] = True
    return {FILTER: tuned} | {name: own for name, own in others.items() if name != FILTER}


def _write_results(draft: Path, outcome: Outcome, tuned: account.Filters) -> Metrics:
    if "x" in outcome.adaptive.states:
        _write_trajectories(draft, outcome)
    write_atomically(draft / folder.TUNED, account.spell_filters(tuned))
    metrics = measure(outcome)
    metrics["setup"]["filters"] = list(tuned)
    if outcome.earth:
        write_geojson(draft / folder.GEOJSON, outcome, metrics["faults"])
    metrics["verdict"] = verdict.judge(metrics)
    (draft / folder.METRICS).write_text(json.dumps(metrics, indent=2) + "\n", encoding="ascii")
    write_report(draft / folder.REPORT, outcome, metrics, tuned)
    return metrics


def _write_trajectories(draft: Path, outcome: Outcome) -> None:
    trace = outcome.adaptive
    for file, track in (folder.TRAJECTORY, trace), (folder.SMOOTHED_TRAJECTORY, outcome.smoothed):
        if track:
            pose = {name: track.state(name) for name in (*POSITION, "yaw") if name in track.states}
            attitude = track.attitude() if track.tilts else None
            write_trajectory(draft / file, track.stamps, pose, attitude)
    if "x" in (pose := outcome.truth_at(trace)):
        attitude = outcome.true_attitude(trace) if trace.tilts else None
        write_trajectory(draft / folder.TRUE_TRAJECTORY, trace.stamps, pose, attitude)
