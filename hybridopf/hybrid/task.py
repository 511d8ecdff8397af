"""The evaluator, budget and archive that every algorithm shares."""

import math
import time
from collections.abc import Callable

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.evolution.archive import Archive
from hybridopf.evolution.population import Candidates
from hybridopf.problem import Problem, evaluate

# Tighter than the definition of feasible. A search presses against its tolerance, and a replay
# elsewhere must still find the point within 1e-6.
SEARCH_TOLERANCE = 1e-7


class BudgetSpent(Exception):
    """Ends an optimiser that asks for more than its budget."""


def decode(problem: Problem, x: Floats, starts: Floats | None = None, threads: int = 1) -> Candidates:
    """Snap to the allowed values, solve with Q-limit switching, and keep the solved voltages as controls."""
    controls = problem.controls
    found = evaluate(
        problem,
        controls.snap(x),
        starts=starts,
        switching=True,
        tolerance=SEARCH_TOLERANCE,
        check_controls=False,
        threads=threads,
    )
    vg, memo = found.controls[:, controls.vg], found.state._voltage
    within = vg.clip(controls.lower[controls.vg], controls.upper[controls.vg])
    violation = found.violation + np.abs(vg - within).sum(axis=1)
    vg[:] = within
    if not found.converged.all():
        memo[~found.converged] = problem.power_flow.default_start
    return Candidates(found.controls, found.objectives, violation, memo)


def warm_up(problem: Problem) -> None:
    """Compile or load every kernel that a search will call, so that no stage is charged for it."""
    found = decode(problem, problem.case_controls[None])
    feasible = found._replace(objectives=np.nan_to_num(found.objectives), violation=np.zeros(1))
    Archive(len(problem.objectives), arcs=1, cap=10).add(feasible)


class Task:
    """What an optimiser is given. Whatever it evaluates is offered to the front.

    `problem`, `rng` and `initial` (the first population, seeds included) are there to read.
    """

    def __init__(
        self,
        problem: Problem,
        archive: Archive,
        rng: np.random.Generator,
        *,
        budget: float = math.inf,
        deadline: float = math.inf,
        threads: int = 1,
        on_batch: Callable[["Task"], None] | None = None,
    ) -> None:
        self.problem, self.rng = problem, rng
        self.initial: Floats = np.empty((0, len(problem.controls.names)))
        self.evaluations = 0
        self._archive, self._budget, self._deadline = archive, budget, deadline
        self._threads, self._on_batch = threads, on_batch
        self._closest: Candidates | None = None  # to feasible, while nothing is

    @property
    def exhausted(self) -> bool:
        return self.evaluations >= self._budget or time.monotonic() >= self._deadline

    def evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's repaired controls, objectives and violation (0 when feasible).

        Once the budget is spent this does not return: the optimiser is ended, and its front stands.
        """
        x = self.problem._settings(x)
        found = None if self.exhausted else self._evaluate(x)
        if found is None or len(found.x) < len(x):
            raise BudgetSpent
        return found.x, found.objectives, found.violation

    def _evaluate(self, x: Floats, starts: Floats | None = None) -> Candidates:
        """As many of the rows as the budget allows."""
        rows = slice(int(min(len(x), self._budget - self.evaluations)))
        found = decode(self.problem, x[rows], None if starts is None else starts[rows], self._threads)
        self.evaluations += len(found.x)
        self._archive.add(found)
        if not len(self._archive) and len(found.x):
            pool = found.join(self._closest) if self._closest else found
            self._closest = pool.take(pool.violation.argsort(kind="stable")[:1])
        if self._on_batch:
            self._on_batch(self)
        return found
