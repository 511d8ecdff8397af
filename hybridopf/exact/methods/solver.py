"""Solving batches of goals, with every answer replayed by the power flow before it counts."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Protocol, Self

import numpy as np

from hybridopf.exact.ipopt.answer import INFEASIBLE, SOLVED, TIME_LIMIT, Answer
from hybridopf.exact.ipopt.backend import Request
from hybridopf.exact.ipopt.locate import EMBEDDED
from hybridopf.exact.ipopt.solving import open_backend
from hybridopf.exact.model.goal import Goal, Point, Solution, failed
from hybridopf.exact.model.pieces import combinations, is_enumerated
from hybridopf.exact.model.program import Program
from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Objective, Problem, State, evaluate

UNDERSTATED = "wrong eigenvalue"
NOT_REPLAYED = "not confirmed by the power flow"
_NEXT_OPTIONS = {"warm": "near", "cold": "gentle", "gentle": "adaptive"}
_SAME_SOLUTION = 1e-2  # pu
_IN_FLIGHT = 64  # requests prepared ahead, which bounds memory on large cases


class Journal(Protocol):
    """Remembers answers, so that a resumed run need not solve them again."""

    def recall(self, key: str) -> Answer | None: ...

    def record(self, key: str, answer: Answer) -> None: ...


def default_threads(problem: Problem) -> int:
    """Each IPOPT process holds its own compiled model, so large cases get fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 2 if len(problem.network.buses) > 1000 else 8)


@dataclass(frozen=True, eq=False)
class _Attempt:
    goal: Goal
    strictness: int = 0
    options: str | None = None


class Ipopt:
    """IPOPT on one problem. Use it in a `with` block; `solves` counts by status."""

    def __init__(
        self,
        problem: Problem,
        solver: str = EMBEDDED,
        threads: int | None = None,
        *,
        journal: Journal | None = None,
        deadline: float = math.inf,
        on_solve: Callable[[], None] | None = None,
    ) -> None:
        self.problem, self.journal, self.deadline, self.on_solve = problem, journal, deadline, on_solve
        self.solves: Counter[str] = Counter()
        self.backend = open_backend(solver, threads or default_threads(problem))
        self._programs: dict[tuple[object, ...], Program] = {}
        # IPOPT cannot be blamed for a constraint that it has not been told of.
        self._known = replace(problem, constraints=tuple(c for c in problem.constraints if c.symbolic))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.backend.close()

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline

    def solve(self, goals: Sequence[Goal]) -> list[Solution]:
        """A goal without pieces gets the best of all their combinations, or else their relaxation."""
        goals = [self._placed(goal) for goal in goals]
        every = self._viable if is_enumerated(self.problem) else [None]
        variants = [[goal] if goal.pieces is not None else [replace(goal, pieces=p) for p in every] for goal in goals]
        found = iter(self._solve_each([_Attempt(goal) for own in variants for goal in own]))
        return [
            min(
                (next(found) for _ in own),
                key=lambda s: (not goal.least_shift and not s.meets_levels, s.merit(goal)),
            )
            for goal, own in zip(goals, variants, strict=True)
        ]

    def _placed(self, goal: Goal) -> Goal:
        """Frozen steps ask for a usable point, so such a goal keeps the devices where its start has them."""
        controls, start = self.problem.controls, goal.start or (goal.guide and goal.guide.point)
        if not controls.placements or goal.vacant is not None or goal.frozen is None or not start:
            return goal
        return replace(goal, vacant=controls.vacant_in(start.controls))

    def count(self, status: str) -> None:
        self.solves[status] += 1
        if self.on_solve:
            self.on_solve()

    def program_of(self, solution: Solution) -> Program:
        return next(program for program in self._programs.values() if program.written.name == solution.program)

    @cached_property
    def _viable(self) -> list[tuple[int, ...]]:
        """The combinations of pieces, less those that are infeasible whatever the goal."""
        every, count = combinations(self.problem), len(self.problem.objectives)
        if len(every) == 1:
            return every
        goal = Goal(np.zeros(count), np.full(count, np.inf), np.ones(count))
        found = self._solve_each([_Attempt(replace(goal, pieces=pieces)) for pieces in every])
        return [pieces for pieces, s in zip(every, found, strict=True) if s.status != INFEASIBLE] or every[:1]

    def _solve_each(self, attempts: list[_Attempt]) -> list[Solution]:
        """What the deadline leaves unstarted has the status "time limit"."""
        solutions = [failed(TIME_LIMIT, len(self.problem.objectives))] * len(attempts)
        again: dict[int, _Attempt] = {}
        for row, (program, request, answer) in enumerate(self._answers(attempts)):
            attempt = attempts[row]
            status = (solution := self._replay(program, attempt.goal, answer)).status
            hopeless = status == INFEASIBLE and (attempt.goal.frozen is not None or attempt.goal.pieces)
            if status == UNDERSTATED and self._quantities(attempt.goal, attempt.strictness + 1):
                goal = replace(attempt.goal, start=program.point(answer.x), guide=None)
                again[row] = _Attempt(goal, attempt.strictness + 1)
            elif request.options in _NEXT_OPTIONS and status not in (SOLVED, TIME_LIMIT) and not hopeless:
                again[row] = replace(attempt, options=_NEXT_OPTIONS[request.options])
            solutions[row] = solution
            self.count(status)
        for row, solution in zip(again, self._solve_each(list(again.values())) if again else [], strict=True):
            if solution.solved or solutions[row].status != INFEASIBLE:  # the more telling failure stays
                solutions[row] = solution
        return solutions

    def _answers(self, attempts: list[_Attempt]) -> Iterator[tuple[Program, Request, Answer]]:
        for first in range(0, len(attempts), _IN_FLIGHT):
            pending = []
            for attempt in takewhile(lambda _: not self.out_of_time, attempts[first : first + _IN_FLIGHT]):
                program = self._program(attempt)
                request = program.request(attempt.goal, attempt.options)
                pending.append((program, request, self.submit(request)))
            for program, request, wait in pending:
                yield program, request, wait()

    def submit(self, request: Request) -> Callable[[], Answer]:
        """Start a request, or recall its answer. The returned function waits for it."""
        if self.journal and (known := self.journal.recall(request.key)):
            return lambda: known
        wait = self.backend.submit(request, self.deadline)

        def finish() -> Answer:
            answer = wait()
            if self.journal and answer.status != TIME_LIMIT:
                self.journal.record(request.key, answer)
            return answer

        return finish

    def _quantities(self, goal: Goal, strictness: int) -> list[Objective]:
        """The forms that a goal needs; none if they cannot be made that strict."""
        idle = (goal.weights == 0) & np.isinf(goal.levels)
        unused = {o.name for o, off in zip(self.problem.objectives, idle, strict=True) if off and o.stricter}
        forms = [q for q in self._known.quantities if q.name not in unused - set(self.problem.upper_bounds)]
        for _ in range(strictness):
            if not any(form.stricter for form in forms):
                return []
            forms = [form.stricter() if form.stricter else form for form in forms]
        return forms

    def _program(self, attempt: _Attempt) -> Program:
        strictness = attempt.strictness
        forms, relaxed = self._quantities(attempt.goal, strictness), attempt.goal.pieces is None
        placed = attempt.goal.vacant is not None
        key = (relaxed, placed, strictness, *(form.name for form in forms))
        if key not in self._programs:
            problem = self._known.convexified if relaxed else self._known
            self._programs[key] = Program(problem.with_every_place if placed else problem, forms)
        return self._programs[key]

    def _replay(self, program: Program, goal: Goal, answer: Answer) -> Solution:
        problem, count = program.problem, len(goal.weights)
        if answer.status != SOLVED:
            return failed(answer.status, count)
        point = program.point(answer.x)
        controls = (
            point.controls if goal.frozen is None else np.where(np.isnan(goal.frozen), point.controls, goal.frozen)
        )
        replay = evaluate(problem, controls[None], starts=point.voltage[None], polish=True, check_controls=False)
        if replay.converged[0] and _understates(program, goal, answer.x, replay.state):
            return failed(UNDERSTATED, count)
        if not replay.feasible[0] or _moved(point.voltage, replay.state):
            return failed(NOT_REPLAYED, count)
        point, shift = Point(controls, replay.state.voltage[0].copy()), program.shift(answer.x)
        return Solution(
            SOLVED,
            replay.objectives[0],
            point,
            shift,
            goal.pieces,
            program.written.name,
            answer,
            program.sensitivities(goal, answer.duals),
        )


def _moved(voltage: Floats, state: State) -> bool:
    """Whether the power flow left IPOPT's voltages for another solution, as it does from a low-voltage one."""
    vm, va = voltage.reshape(2, -1)
    return bool(np.abs(vm * np.exp(1j * va) - state.vm[0] * np.exp(1j * state.va[0])).max() > _SAME_SOLUTION)


def _understates(program: Program, goal: Goal, x: Floats, state: State) -> bool:
    """Whether a form that can miss the true value (an eigenvalue not the smallest) did so where it matters."""
    problem = program.problem
    levels = dict(zip(problem.objective_names, goal.levels + program.shift(x) * goal.span, strict=True))
    minimised = {name for name, weight in zip(problem.objective_names, goal.weights, strict=True) if weight > 0.01}
    for form in problem.quantities:
        if form.stricter and form.name in program.model.quantity:
            claimed = program.claimed(form.name, x)
            room = min(levels.get(form.name, np.inf), problem.upper_bounds.get(form.name, np.inf))
            room = claimed if form.name in minimised else max(room, claimed)
            if form.numeric(state)[0] > room + 1e-7 * abs(room):
                return True
    return False
