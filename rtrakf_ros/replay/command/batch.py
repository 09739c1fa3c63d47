"""Several recordings side by side, ending in one table."""

from __future__ import annotations

import csv
import dataclasses
import multiprocessing
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from tqdm import tqdm

from rtrakf_ros.replay import wording
from rtrakf_ros.replay.command.signals import stop_on_sigterm
from rtrakf_ros.replay.errors import ReplayError, one_line
from rtrakf_ros.replay.job import replay
from rtrakf_ros.replay.outputs.folder import (
    SUMMARY,
    refuse_to_displace,
    refuse_to_overwrite,
    staged,
)
from rtrakf_ros.replay.request import Request

_HEADINGS = (
    "recording",
    "verdict",
    "estimates",
    "dropped",
    "mean_nis",
    "rmse",
    "raw_rmse",
    "error",
)
FAILED = "failed"

Row = dict[str, object]


def replay_all(paths: Sequence[Path], common: Request, jobs: int) -> list[Row]:
    """Give each recording its own folder under ``common.out``, and write the summary there."""
    refuse_to_overwrite(common.out, [SUMMARY], common.overwrite, [*paths, *common.inputs])
    refuse_to_displace(common.out, [SUMMARY])
    requests = [
        dataclasses.replace(common, recording=path, out=common.out / name)
        for path, name in zip(paths, _folder_names(paths), strict=True)
    ]
    results = map(_summarise, requests) if jobs == 1 else _in_parallel(requests, jobs)
    rows = list(tqdm(results, total=len(requests), unit="recording", leave=False, disable=None))
    with (
        staged(common.out, [SUMMARY]) as draft,
        (draft / SUMMARY).open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.DictWriter(file, [*_HEADINGS, *_state_headings(rows)], lineterminator="\n")
        writer.writeheader()
        for row in rows:
            texts = {k: wording.as_text_cell(v) for k, v in row.items() if isinstance(v, str)}
            writer.writerow(row | texts)
    return rows


def table(rows: Sequence[Row]) -> str:
    """Return the summary for the terminal, without the errors, which are too long for it."""
    by_state = _state_headings(rows)
    headings = [h for h in _HEADINGS[:-1] if not (by_state and h.endswith("rmse"))] + by_state
    cells = ([row.get(heading) for heading in headings] for row in rows)
    shown = [
        [wording.number(c) if isinstance(c, float | None) else c for c in row] for row in cells
    ]
    return wording.columns([headings, *shown])


def _state_headings(rows: Sequence[Row]) -> list[str]:
    """A plant's states have a column each, since ``rmse`` adds up their different units."""
    return list(dict.fromkeys(key for row in rows for key in row if key not in _HEADINGS))


def _in_parallel(requests: Sequence[Request], jobs: int) -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs, len(requests)), context, initializer=stop_on_sigterm)
    try:
        futures = [pool.submit(_summarise, request) for request in requests]
        for request, future in zip(requests, futures, strict=True):
            try:
                yield future.result()
            except BrokenProcessPool:
                yield _failure(request, f"{request.recording}: a worker died; try --jobs 1")
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _summarise(request: Request) -> Row:
    try:
        metrics = replay(request, show_progress=False)
    except ReplayError as error:
        return _failure(request, str(error))
    except Exception as error:  # Not even a fault of ours may stop the other recordings.
        return _failure(request, f"{request.recording}: {error!r}; replay it alone for details")
    errors = metrics["errors"] or {}
    states = wording.scored_states(metrics)
    sources = metrics["counts"]["sources"].values()
    sizes = [check["mean_nis"] for check in metrics["consistency"]["adaptive"].values()]
    return {
        "recording": request.out.name,
        "verdict": metrics["verdict"]["level"],
        "estimates": metrics["counts"]["estimates"],
        "dropped": sum(sum(source["dropped"].values()) for source in sources),
        "mean_nis": max(sizes, default=None),
        "rmse": (errors.get("adaptive") or {}).get("rmse"),
        "raw_rmse": (errors.get("raw") or {}).get("rmse"),
        **{f"rmse_{name}": own["adaptive"]["rmse"] for name, own in states.items()},
    }


def _failure(request: Request, error: str) -> Row:
    return {"recording": request.out.name, "verdict": FAILED, "error": one_line(error)}


def _folder_names(paths: Sequence[Path]) -> Iterator[str]:
    """Name each after its file; namesakes also after their folder, and then by number."""
    paths = [path.resolve() for path in paths]
    stems = [path.name if path.is_dir() else path.stem for path in paths]
    namesakes, taken = Counter(stems), {SUMMARY, ""}
    for path, stem in zip(paths, stems, strict=True):
        name = base = stem if namesakes[stem] == 1 else f"{path.parent.name}_{stem}"
        copy = 1
        while name.casefold() in taken:
            copy += 1
            name = f"{base}_{copy}"
        taken.add(name.casefold())
        yield name
