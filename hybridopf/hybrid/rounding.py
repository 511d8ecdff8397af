"""From relaxed solutions to usable ones: put the steps on their grids, and solve again with them frozen."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.exact.engine import Exact
from hybridopf.exact.goal import AUGMENTATION, Goal, Solution
from hybridopf.exact.pieces import pieces_at
from hybridopf.problem import Problem
from hybridopf.problem.controls import Controls

_DIVE_STAGES = 4
_ORDINARY_SOLVES, _THOROUGH_SOLVES = 16, 80  # for one beam search
_WIDEST_BEAM = 8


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
    thorough: bool = False,
) -> list[Solution]:
    """For each solved relaxed solution, the best for its goal with every step on its grid.

    Where rounding all steps at once loses more than `patience` of a range, they are also rounded in
    stages, so that the others can make up for it. `thorough` spends more solves on those stages.
    """
    problem, count = exact.problem, len(exact.problem.controls.stepped)
    if not count and all(solution.pieces is not None for solution in relaxed):
        return list(relaxed)
    goals = [
        replace(goal, start=None, guide=s, pieces=s.pieces or pieces_at(problem, s.point, rng))  # type: ignore[arg-type]
        for s, goal in zip(relaxed, goals, strict=True)
    ]
    best = exact.solve(
        [replace(goal, frozen=steps_of(problem, s.controls)) for s, goal in zip(relaxed, goals, strict=True)]
    )
    losses = [
        worth(own, goal) - worth(s, goal) if s.pieces is not None or not own.solved else 0
        for own, s, goal in zip(best, relaxed, goals, strict=True)
    ]
    rows = [row for row, loss in enumerate(losses) if loss > patience] if count else []
    width = (_THOROUGH_SOLVES if thorough else _ORDINARY_SOLVES) // (2 * max(count, 1))
    for each in sorted({min(width, _WIDEST_BEAM), *[0] * thorough}):  # neither way always wins
        for row, dived in zip(rows, _dive(exact, [goals[row] for row in rows], each), strict=True):
            best[row] = min(best[row], dived, key=partial(worth, goal=goals[row]))
    return best


def worth(solution: Solution, goal: Goal) -> float:
    """The goal's value at any solution, also one that was solved for another goal."""
    shift = ((solution.objectives - goal.levels) / goal.span).max() if goal.price else 0.0
    return replace(solution, shift=max(shift, goal.least_shift)).merit(goal)


def _dive(exact: Exact, goals: list[Goal], width: int) -> list[Solution]:
    """A beam search that freezes one step at a time, on either side of its relaxed value.

    Without width, each of a few stages freezes a share of the steps at their nearest positions.
    """
    controls = exact.problem.controls
    total = len(controls.stepped)
    stages = total if width else min(_DIVE_STAGES, total)
    loose = np.full(len(controls.names), np.nan)
    beams = [[(loose, goal.guide)] for goal in goals if goal.guide]
    for stage in range(1, stages + 1):
        children = [
            (row, frozen, replace(goals[row], guide=parent, frozen=frozen))
            for row, beam in enumerate(beams)
            for before, parent in beam
            if parent.solved
            for frozen in _freeze(controls, parent.controls, before, total * stage // stages, bool(width))
        ]
        found: defaultdict[int, list[tuple[Floats, Solution]]] = defaultdict(list)
        for (row, frozen, _), solution in zip(children, exact.solve([goal for *_, goal in children]), strict=True):
            found[row].append((frozen, solution))
        for row, own in found.items():
            order = np.argsort([worth(solution, goals[row]) for _, solution in own], kind="stable")
            beams[row] = [own[k] for k in order[: max(width, 1)]]
    return [beam[0][1] for beam in beams]


def _freeze(controls: Controls, x: Floats, frozen: Floats, count: int, both_sides: bool) -> list[Floats]:
    """Extend `frozen` to `count` steps: taps before banks, and of each first those nearest to a position."""
    stepped, nearest = controls.stepped, controls.snap(x)
    pitch = np.array([np.diff(controls.allowed[i][:, 0]).mean() for i in stepped])
    urgency = np.abs(nearest - x)[stepped] / pitch + (stepped >= controls.qc.start)
    urgency[~np.isnan(frozen[stepped])] = -1
    chosen, near = stepped[urgency.argsort(kind="stable")[:count]], frozen.copy()
    near[chosen] = nearest[chosen]
    if not both_sides:
        return [near]
    last, far = chosen[-1], near.copy()
    far[last] = controls.moved(last, near[last], 1 if x[last] > near[last] else -1)
    return [near, far]
