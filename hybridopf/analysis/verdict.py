"""A front from any tool, judged against the reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.analysis.indicators import non_dominated, sample_rows
from hybridopf.analysis.replay import replay_table
from hybridopf.analysis.validation import (
    BEATS,
    Reference,
    caveats,
    figures,
    gap_percent,
    least_first_objective,
)
from hybridopf.arrays import Bools, Floats
from hybridopf.exact.engine import Exact
from hybridopf.exact.goal import Point
from hybridopf.tables import Table

INFEASIBLE, FALSE_CLAIM, DOMINATED, UNPROVEN = (
    "infeasible",
    "false claim",
    "dominated",
    "better than the reference, unproven",
)


@dataclass(frozen=True)
class Thresholds:
    """The hypervolume share and additive ε are fractions; gaps are in percent."""

    min_hypervolume: float
    max_epsilon: float
    max_median_gap: float
    max_p95_gap: float


def default_thresholds(objectives: int) -> Thresholds:
    return Thresholds(0.99, 0.02, 0.1, np.inf) if objectives <= 2 else Thresholds(0.97, 0.06, 0.5, np.inf)


def judge(
    exact: Exact, reference: Reference, table: Table, thresholds: Thresholds, gap_points: int | None
) -> dict[str, Any]:
    """With controls, a point counts at its replayed objectives, and only if it is feasible."""
    problem, count = exact.problem, len(table.labels)
    names, notes = problem.objective_names, table.notes
    points: list[dict[str, Any]] = [{"label": label} for label in table.labels]
    starts: list[Point | None] = [None] * count
    flags = {flag: np.zeros(count, bool) for flag in (INFEASIBLE, FALSE_CLAIM, DOMINATED, UNPROVEN)}
    rounding = np.column_stack([table.rounding.get(name, np.zeros(count)) for name in names])
    if replayed := table.has_controls(problem):
        replay = replay_table(problem, table)
        found, notes = replay.evaluation, replay.notes
        front, starts = (
            found.objectives[:, : len(names)],
            list(map(Point, found.controls, found.state._voltage)),
        )
        flags[INFEASIBLE], flags[FALSE_CLAIM] = (
            ~found.feasible,
            np.array([bool(p["false_claims"]) for p in replay.points]),
        )
        for point, details in zip(points, replay.points, strict=True):
            point |= {key: details[key] for key in ("claimed", "false_claims", "violations")}
    else:
        front = np.column_stack([table.columns[name] for name in names])
        notes = [*notes, "The table has no controls, so its points are taken as claimed and not replayed."]

    counted = np.flatnonzero(~flags[INFEASIBLE])
    flags[DOMINATED][counted] = _clearly_dominated(front[counted], rounding[counted])
    rows = counted[front[counted, 0].argsort(kind="stable")][
        sample_rows(len(counted), len(counted) if gap_points is None else gap_points)
    ]
    gaps = np.full(count, np.nan)
    gaps[rows] = gap_percent(
        front[rows, 0], least_first_objective(exact, reference, front[rows], [starts[row] for row in rows])
    )
    if not replayed:  # give each suspect the benefit of its rounding
        suspects = rows[~(gaps[rows] >= BEATS)]
        worst = front[suspects] + rounding[suspects]
        least = least_first_objective(exact, reference, worst, [None] * len(suspects))
        flags[UNPROVEN][suspects] = ~(gap_percent(worst[:, 0], least) >= BEATS)

    for row, point in enumerate(points):
        point |= {"objectives": dict(zip(names, front[row].tolist(), strict=True)), "gap_percent": gaps[row]}
        point["flags"] = [flag for flag, marked in flags.items() if marked[row]]
    result = figures(reference, front[counted], gaps[rows])
    failures = [f"{marked.sum()} of {count} points: {flag}" for flag, marked in flags.items() if marked.any()]
    failures += _missed(result, thresholds)
    return {
        "passed": not failures,
        "failures": failures,
        "objectives": names,
        **result,
        "thresholds": vars(thresholds),
        "notes": notes + caveats(reference, result),
        "points": points,
    }


def _clearly_dominated(front: Floats, rounding: Floats) -> Bools:
    """Dominated, and not merely through the rounding of printed digits."""
    dominated = ~non_dominated(front, keep_equal=True)
    for row in np.flatnonzero(dominated):
        better = (front + rounding < front[row] - rounding[row] - 1e-9 * np.abs(front[row])).any(axis=1)
        dominated[row] = (
            better & (front + rounding <= front[row] - rounding[row] + 1e-9 * np.abs(front[row])).all(axis=1)
        ).any()
    return dominated


def _missed(result: dict[str, Any], thresholds: Thresholds) -> list[str]:
    gap = result["cost_gap_percent"]
    above = (
        ("additive ε", result["additive_epsilon"], thresholds.max_epsilon),
        ("median cost gap (%)", gap["median"], thresholds.max_median_gap),
        ("95th percentile cost gap (%)", gap["p95"], thresholds.max_p95_gap),
    )
    missed = [f"{name} {value:.4g} is above {limit:g}" for name, value, limit in above if value > limit]
    if result["hypervolume_share"] < thresholds.min_hypervolume:
        missed.insert(0, f"hypervolume share {result['hypervolume_share']:.4f} is below {thresholds.min_hypervolume:g}")
    return missed
