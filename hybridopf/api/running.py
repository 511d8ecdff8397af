"""Making and continuing runs. Each function checks its input before it loads a solver."""

import logging
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from hybridopf.errors import InputError
from hybridopf.exact.locate import EMBEDDED
from hybridopf.files import to_json, write_file
from hybridopf.hybrid.checkpoint import Checkpoint
from hybridopf.hybrid.monitor import Monitor, Progress
from hybridopf.hybrid.settings import Resolved, make_settings
from hybridopf.output import folder as folders
from hybridopf.output.result import PathLike, Result, csv_text, load_result, write_result
from hybridopf.output.summary import (
    anchor_records,
    common_summary,
    points_frame,
    run_summary,
    solutions_frame,
)
from hybridopf.problem import Problem
from hybridopf.tables import read_table


def solve(
    problem: Problem,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Find and validate a Pareto front. With `out`, the run is checkpointed there and can be resumed.

    The settings are listed in docs/usage.md; an unknown one is an error. Raises InfeasibleError if
    no point is feasible.
    """
    resolved = resolve_settings(problem, settings)
    if out is None:
        return _run(problem, resolved, progress)
    with folders.claimed(Path(out), problem, resolved.record(), overwrite):
        return _run(problem, resolved, progress, Path(out), Checkpoint(Path(out, folders.CHECKPOINT)))


def resolve_settings(problem: Problem, settings: dict[str, Any]) -> Resolved:
    own = settings.get("seed_solutions")
    if isinstance(own, str | os.PathLike | pd.DataFrame):
        table = read_table(own, problem)
        if not table.has_controls(problem):
            raise InputError(f"{table.source}: no heading names a control, so it holds no seeds")
        own, notes = table.controls(problem)
        for note in notes:
            logging.getLogger("hybridopf").warning("%s: %s", table.source, note)
    if own is not None and len(own):
        settings = settings | {"seed_solutions": problem._settings(own).tolist()}
    return make_settings(settings).resolved(problem)


def resume(
    folder: PathLike,
    *,
    generations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    problem: Problem | None = None,
    progress: Progress | None = None,
) -> Result:
    """Continue a run, or extend it to `generations` in all. The front is that of an unbroken run."""
    folder = Path(folder)
    folders.read_run(folder)  # before the lock, which would make a folder that is not there
    with folders.locked(folder):
        stored = folders.read_run(folder)["settings"]
        if stored is None:
            raise InputError(f"{folder}: holds a reference and no run to resume")
        changes = {"generations": generations, "evaluations": None} if generations is not None else {}
        own = folders.stored_problem(folder, problem)
        settings = make_settings(stored | changes | {"time_limit": time_limit, "threads": threads}).resolved(own)
        with suppress(InputError):
            result = load_result(folder, problem)
            if result.summary["finished"] and all(
                result.summary["settings"][key] == getattr(settings, key) for key in ("generations", "evaluations")
            ):
                return result
        checkpoint = Checkpoint(folder / folders.CHECKPOINT)
        state = checkpoint.load()
        if generations is not None and state and generations < state[0]["generation"]:
            raise InputError(f"{folder}: has done {state[0]['generation']} generations already; give the new total")
        folders.write_run(folder, own, settings.record())
        return _run(own, settings, progress, folder, checkpoint)


def _run(
    problem: Problem,
    settings: Resolved,
    progress: Progress | None,
    folder: Path | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    monitor = Monitor(progress)
    from hybridopf.hybrid.run import run

    outcome = run(problem, settings, monitor, checkpoint)
    front, reference = outcome.front, outcome.reference
    result = Result(
        points_frame(problem, front.objectives, front.x, front.memo),
        solutions_frame(problem.convexified, reference.points if reference else []),
        run_summary(problem, settings, outcome),
        front.memo,
        lambda: problem,
    )
    if folder and checkpoint:
        write_result(folder, result)
        if outcome.finished:
            checkpoint.forget_solves()
    return result


def anchors(problem: Problem, *, solver: str = EMBEDDED, threads: int | None = None) -> dict[str, Any]:
    """The payoff table with steps relaxed. Where no anchor is found, "diagnosis" says which limits must give."""
    settings = resolve_settings(problem, {"solver": solver, "threads": threads})
    from hybridopf.exact.diagnosis import explain_failure
    from hybridopf.exact.pieces import describe_relaxation
    from hybridopf.exact.session import anchored

    with anchored(problem, settings.solver, settings.threads) as (exact, payoff):
        diagnosis = (
            {}
            if payoff.solved
            else {"diagnosis": explain_failure(exact) or "IPOPT failed, though a feasible point exists."}
        )
    return {
        "anchors": anchor_records(problem, payoff),
        "relaxation": describe_relaxation(problem),
        **diagnosis,
    }


def epsilon(
    problem: Problem,
    *,
    points: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    solver: str = EMBEDDED,
    threads: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The ε-constraint reference alone, steps relaxed, with front.csv's columns. `attrs` holds its summary."""
    settings = resolve_settings(problem, {"solver": solver, "threads": threads, "reference_points": points})
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(folders.claimed(Path(out), problem, None, overwrite))
        from hybridopf.analysis.validation import open_reference

        monitor = Monitor(progress)
        with (
            monitor.stage("reference"),
            open_reference(problem, settings.reference_points, solver, threads, monitor.count_solve) as (
                exact,
                reference,
            ),
        ):
            frame = solutions_frame(problem.convexified, reference.points)
        levels = [
            {"levels": dict(zip(problem.objective_names[1:], level[1:], strict=True)), "status": status}
            for level, status in zip(reference.sweep.levels, reference.sweep.statuses, strict=True)
        ]
        summary = common_summary(problem, reference.sweep.payoff) | {
            "reference": reference.describe(),
            "nlp_solves": exact.solves.total(),
            "seconds": dict(monitor.seconds),
            "sweep": levels,
        }
        if out is not None:
            from hybridopf.output.plots import front_figure, save_figure

            write_file(Path(out, folders.REFERENCE), csv_text(frame))
            save_figure(front_figure(None, frame, summary), Path(out, "front"))
            write_file(Path(out, folders.SUMMARY), to_json(summary) + "\n")
    frame.attrs = {key: value for key, value in summary.items() if key != "sweep"}
    return frame
