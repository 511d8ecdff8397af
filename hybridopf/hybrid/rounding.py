"""From relaxed solutions to usable ones: put the steps on their grids, and solve again with them frozen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.exact.engine import Exact
from hybridopf.exact.goal import AUGMENTATION, Goal, Solution
from hybridopf.exact.pieces import pieces_at
from hybridopf.problem import Problem

_DIVE_STAGES = 4


def towards(target: Floats, span: Floats) -> Goal:
    """Get as far below the target as possible in every objective at once. No target is infeasible."""
    return Goal(np.full(len(target), AUGMENTATION), target, span, price=1.0, least_shift=-np.inf)


def extreme(objective: int, span: Floats) -> Goal:
    weights = np.full(len(span), AUGMENTATION)
    weights[objective] = 1.0
    return Goal(weights, np.full(len(span), np.inf), span)


def steps_of(problem: Problem, controls: Floats) -> Floats:
    """The nearest position of each stepped control, and NaN for the others."""
    frozen, stepped = np.full(len(controls), np.nan), problem.controls.stepped
    frozen[stepped] = problem.controls.snap(controls)[stepped]
    return frozen


def realise(
    exact: Exact,
    relaxed: Sequence[Solution],
    goals: Sequence[Goal],
    patience: float = np.inf,
    rng: np.random.Generator | None = None,
) -> list[Solution]:
    """For each solved relaxed solution, the best for its goal with every step on its grid.

    Where rounding all steps at once loses more than `patience` of a range, they are also rounded a
    few at a time, so that the others can make up for it.
    """
    problem = exact.problem
    goals = [
        replace(
            goal,
            start=None,
            guide=s,
            pieces=s.pieces if s.pieces is not None else pieces_at(problem, s.point, rng),
        )  # type: ignore[arg-type]
        for s, goal in zip(relaxed, goals, strict=True)
    ]
    if not len(problem.controls.stepped) and all(s.pieces is not None for s in relaxed):
        return list(relaxed)
    best = exact.solve(
        [replace(goal, frozen=steps_of(problem, s.controls)) for s, goal in zip(relaxed, goals, strict=True)]
    )
    if len(problem.controls.stepped) > 1:
        rows = [
            row
            for row, goal in enumerate(goals)
            if not best[row].solved
            or (relaxed[row].pieces is not None and worth(best[row], goal) - worth(relaxed[row], goal) > patience)
        ]
        for row, dived in zip(rows, _dive(exact, [goals[row] for row in rows]), strict=True):
            best[row] = min(best[row], dived, key=lambda s, row=row: worth(s, goals[row]))  # type: ignore[misc]
    return best


def worth(solution: Solution, goal: Goal) -> float:
    """The goal's value at any solution, also one that was solved for another goal."""
    shift = ((solution.objectives - goal.levels) / goal.span).max() if goal.price else 0.0
    return replace(solution, shift=max(shift, goal.least_shift)).merit(goal)


def _dive(exact: Exact, goals: list[Goal]) -> list[Solution]:
    """Freeze the taps before the banks, and of each first those already nearest to a position."""
    controls = exact.problem.controls
    stepped = controls.stepped
    pitch = np.array([np.diff(controls.allowed[i][:, 0]).mean() for i in stepped])
    solutions = [goal.guide for goal in goals if goal.guide]
    frozen = np.full((len(goals), len(controls.names)), np.nan)
    for count in np.unique(np.ceil(len(stepped) * np.arange(1, _DIVE_STAGES + 1) / (_DIVE_STAGES + 0.0)).astype(int)):
        alive = [row for row, solution in enumerate(solutions) if solution.solved]
        for row in alive:
            x = solutions[row].controls
            nearest = controls.snap(x)
            urgency = np.abs(nearest - x)[stepped] / pitch + (stepped >= controls.qc.start)
            urgency[~np.isnan(frozen[row, stepped])] = -1
            chosen = stepped[urgency.argsort(kind="stable")[:count]]
            frozen[row, chosen] = nearest[chosen]
        attempts = [replace(goals[row], guide=solutions[row], frozen=frozen[row].copy()) for row in alive]
        for row, solution in zip(alive, exact.solve(attempts), strict=True):
            solutions[row] = solution
    return solutions
