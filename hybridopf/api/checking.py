"""Checking anybody's points. Each function checks its input before it loads a solver."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hybridopf.analysis.modes import weakest_modes
from hybridopf.analysis.replay import replay_table
from hybridopf.api.running import resolve_settings
from hybridopf.arrays import Floats
from hybridopf.errors import InfeasibleError, InputError, listing
from hybridopf.exact.locate import EMBEDDED
from hybridopf.hybrid.monitor import Monitor, Progress
from hybridopf.output.result import Result
from hybridopf.problem import Problem, evaluate
from hybridopf.tables import TableSource, read_table


def replay(problem: Problem, controls: TableSource, *, q_switching: bool = False) -> dict[str, Any]:
    """Replay a table of settings (a file or a DataFrame): objectives claimed and found, and violated limits."""
    found = replay_table(problem, read_table(controls, problem), q_switching)
    return {"passed": found.passed, "q_switching": q_switching, "notes": found.notes, "points": found.points}


def validate(
    problem: Problem,
    front: TableSource,
    *,
    min_hypervolume: float | None = None,
    max_epsilon: float | None = None,
    max_median_gap: float | None = None,
    max_p95_gap: float | None = None,
    points: int | None = None,
    gap_points: int | None = None,
    solver: str = EMBEDDED,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Judge a front from any tool in the problem's objectives. "passed" says whether it met the thresholds.

    Every point gets a gap, unless `gap_points` limits them to an even sample.
    """
    settings = resolve_settings(
        problem, {"solver": solver, "threads": threads, "reference_points": points, "gap_points": gap_points}
    )
    table = read_table(front, problem)
    for name in () if table.has_controls(problem) else problem.objective_names:
        if name not in table.columns:
            raise InputError(
                f"{table.source}: has neither controls nor a column for {name!r}; it has {listing(table.columns)}"
            )
        for row in np.flatnonzero(np.isnan(table.columns[name])):
            raise InputError(f"{table.source}, {table.places[row]}: {name} is empty")
    given = {
        "min_hypervolume": min_hypervolume,
        "max_epsilon": max_epsilon,
        "max_median_gap": max_median_gap,
        "max_p95_gap": max_p95_gap,
    }
    from hybridopf.analysis.validation import open_reference
    from hybridopf.analysis.verdict import default_thresholds, judge

    thresholds = replace(
        default_thresholds(len(problem.objectives)), **{k: v for k, v in given.items() if v is not None}
    )
    monitor = Monitor(progress)
    with (
        monitor.stage("validation"),
        open_reference(problem, settings.reference_points, solver, threads, monitor.count_solve) as (
            exact,
            reference,
        ),
    ):
        return judge(exact, reference, table, thresholds, gap_points)


def modal_analysis(
    source: Problem | Result,
    point: Floats | Sequence[float] | int | str | None = None,
    *,
    modes: int = 5,
    buses: int = 5,
) -> list[dict[str, Any]]:
    """The smallest eigenvalues, each with its weakest buses by participation factor.

    Of a problem, `point` is a setting (default: the case's own); of a result, a row or "compromise".
    """
    if min(modes, buses) < 1:
        raise InputError("ask for at least one mode and one bus")
    if isinstance(source, Result):
        found = source._evaluate([source._row("compromise" if point is None else point)])  # type: ignore[arg-type]
    else:
        found = evaluate(source, source._settings(source.case_controls if point is None else point)[:1], polish=True)
    if not found.converged[0]:
        raise InfeasibleError("The power flow of this point does not converge, so it has no modes.")
    return weakest_modes(found.state, modes, buses)
