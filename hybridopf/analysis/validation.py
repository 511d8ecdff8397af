"""A front against ε-constraint points that it has never seen, and the cost gap of its own points."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridopf.analysis.indicators import Yardstick
from hybridopf.arrays import Floats
from hybridopf.errors import InfeasibleError
from hybridopf.exact.anchors import Payoff
from hybridopf.exact.diagnosis import explain_failure
from hybridopf.exact.engine import Exact
from hybridopf.exact.epsilon import Sweep, bounded_goal, from_inside, sweep
from hybridopf.exact.goal import Point, Solution, nearest
from hybridopf.exact.pieces import describe_relaxation, is_enumerated, pieces_at
from hybridopf.exact.session import anchored
from hybridopf.problem import Problem

# Of each range: room on a bound, without which a point at an objective's very minimum has no interior.
_ROOM = 1e-7
BEATS = -1e-3  # a gap in percent below this is more than solver tolerance


@dataclass(frozen=True, eq=False)
class Reference:
    problem: Problem
    sweep: Sweep

    @cached_property
    def points(self) -> list[Solution]:
        return self.sweep.points

    @cached_property
    def yardstick(self) -> Yardstick:
        payoff = self.sweep.payoff
        return Yardstick(np.array([point.objectives for point in self.points]), payoff.ideal, payoff.span)

    def describe(self) -> dict[str, Any]:
        statuses = self.sweep.statuses
        return {
            "points": len(self.points),
            "relaxation": describe_relaxation(self.problem),
            "levels": {status: statuses.count(status) for status in sorted(set(statuses))},
        }


def build_reference(exact: Exact, payoff: Payoff, points: int) -> Reference:
    return Reference(exact.problem, sweep(exact, payoff, points, held_out=True))


@contextmanager
def open_reference(
    problem: Problem,
    points: int,
    solver: str,
    threads: int | None,
    on_solve: Callable[[], None] | None = None,
) -> Iterator[tuple[Exact, Reference]]:
    """IPOPT and its reference, for work that is no run. Raises InfeasibleError if there is none."""
    with anchored(problem, solver, threads, on_solve) as (exact, payoff):
        for name, anchor in zip(problem.objective_names, payoff.anchors, strict=True):
            if not anchor.solved:
                cause = None if payoff.solved else explain_failure(exact)
                raise InfeasibleError(cause or f"No reference: IPOPT found no {name} anchor ({anchor.status}).")
        reference = build_reference(exact, payoff, points)
        if not reference.points:
            raise InfeasibleError("No reference: IPOPT solved no ε level.")
        yield exact, reference


def least_first_objective(exact: Exact, reference: Reference, front: Floats, starts: list[Point | None]) -> Floats:
    """For each row, the least first objective found with the others bounded at the row's; else NaN.

    IPOPT starts from the nearest reference point. Where that gives nothing as good as the row
    itself, it starts again from the row's own solution, if there is one.
    """
    payoff, problem = reference.sweep.payoff, exact.problem
    known, enumerated = reference.points + payoff.solved, bool(problem.pieces) and is_enumerated(problem)
    levels = np.column_stack([np.full(len(front), np.inf), (front + _ROOM * payoff.span)[:, 1:]])
    goals = [
        bounded_goal(level, payoff, nearest(known, row, payoff.span), elastic=enumerated or start is None)
        for level, row, start in zip(levels, front, starts, strict=True)
    ]
    values = np.array([solution.objectives for solution in known])
    least = np.array([values[(values <= level).all(axis=1), 0].min(initial=np.inf) for level in levels])
    least = np.fmin(least, [s.objectives[0] if s.meets_levels else np.nan for s in exact.solve(goals)])

    again = {}
    for row in np.flatnonzero(least > front[:, 0] + _ROOM * payoff.span[0]):
        if start := starts[row]:
            again[row] = replace(
                goals[row],
                price=0.0,
                guide=None,
                start=start,
                pieces=pieces_at(problem, start) if enumerated else None,
            )
        elif (levels[row] >= payoff.ideal).all():
            again[row] = from_inside(goals[row], known)
    least[list(again)] = np.fmin(least[list(again)], [s.objectives[0] for s in exact.solve(list(again.values()))])
    return np.where(np.isfinite(least), least, np.nan)


def gap_percent(first: Floats, least: Floats) -> Floats:
    return 100 * (first - least) / np.maximum(np.abs(least), 1e-9)


def figures(reference: Reference, front: Floats, gaps: Floats) -> dict[str, Any]:
    """The validation figures as summary.json holds them. Gaps are in percent of the first objective."""
    found = gaps[~np.isnan(gaps)]
    quantiles = np.percentile(found, [50, 95, 100]).tolist() if len(found) else [np.nan] * 3
    cost_gap = dict(zip(("median", "p95", "max"), quantiles, strict=True))
    cost_gap |= {
        "sampled": len(gaps),
        "unsolved": len(gaps) - len(found),
        "beat_reference": int((found < BEATS).sum()),
    }
    return reference.yardstick.indicators(front) | {
        "cost_gap_percent": cost_gap,
        "reference": reference.describe(),
    }


def caveats(reference: Reference, found: dict[str, Any]) -> list[str]:
    """What a reader must know before quoting the figures."""
    gap, said = found["cost_gap_percent"], []
    if len(reference.problem.objectives) > 1 and not reference.sweep.payoff.conflicting:
        said.append(
            "The objectives hardly conflict, so the reference is one point: read the cost gap, not the indicators."
        )
    if gap["beat_reference"]:
        said.append(
            f"{gap['beat_reference']} sampled points beat the reference, which is a local optimum and no proven bound."
        )
    if gap["unsolved"]:
        said.append(f"IPOPT gave no gap for {gap['unsolved']} of the {gap['sampled']} sampled points.")
    if not is_enumerated(reference.problem):
        said.append("The reference is a convex relaxation that no real dispatch need reach, so gaps are overstated.")
    return said
