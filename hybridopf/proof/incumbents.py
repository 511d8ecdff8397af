"""The feasible stepped points against which the bounds are measured: given ones, or IPOPT's."""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hybridopf.analysis.indicators import non_dominated
from hybridopf.exact.model.goal import Goal, Point, Solution
from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Problem, evaluate
from hybridopf.proof.domain import Key
from hybridopf.proof.solving import Budget
from hybridopf.proof.tree import Points

if TYPE_CHECKING:
    from hybridopf.exact.methods.solver import Ipopt

_ANCHOR_SHARE, _SEED_SHARE = 0.7, 0.35  # of the time that is left
_TRYING_SHARE = 0.2  # of the time since then, for the settings that branching suggests
_ROUNDING_TOLERANCE = 1e-3


def no_points(problem: Problem) -> Points:
    sizes = len(problem.controls.names), 2 * len(problem.network.buses), len(problem.objectives)
    return Points(*(np.empty((0, size)) for size in sizes))


def feasible_points(problem: Problem, controls: Floats, voltages: Floats) -> Points:
    """Replay settings, and keep those that are feasible."""
    if not len(controls):
        return no_points(problem)
    found = evaluate(problem, controls, starts=voltages, polish=True)
    return Points(*(rows[found.feasible] for rows in (controls, found.state.voltage, found.objectives)))


class Incumbents:
    """Points that are given, such as a run's front. They stay as they are."""

    def __init__(self, points: Points) -> None:
        self.points = points

    def search(self, budget: Budget) -> None:
        """Find first points."""

    def try_near(self, settings: Mapping[Key, float], weights: Floats) -> None:
        """Look for a better point, in the weighted sum, near the settings of a relaxation."""


class IpoptIncumbents(Incumbents):
    """IPOPT's anchors and a coarse sweep, on their steps. `stack` closes the solver."""

    def __init__(self, problem: Problem, solver: str, threads: int | None, stack: ExitStack) -> None:
        super().__init__(no_points(problem))
        self.problem, self.solver, self.threads, self.stack = problem, solver, threads, stack
        self._ipopt: Ipopt | None = None
        self._tried: set[bytes] = set()
        self._since, self._spent = time.monotonic(), 0.0

    def search(self, budget: Budget) -> None:
        from hybridopf.exact.methods.anchors import find_anchors
        from hybridopf.exact.methods.solver import Ipopt
        from hybridopf.search.seeding import make_seeds

        with_forms = [objective for objective in self.problem.objectives if objective.symbolic]
        if self._ipopt or not with_forms:
            return
        problem = self.problem.with_objectives(with_forms)
        self._ipopt = ipopt = self.stack.enter_context(Ipopt(problem, self.solver, self.threads, on_solve=budget.tick))
        ipopt.deadline = time.monotonic() + _ANCHOR_SHARE * budget.left
        payoff = find_anchors(ipopt)
        if payoff.solved:
            self._add(payoff.solved)
            ipopt.deadline = time.monotonic() + _SEED_SHARE * budget.left
            levels = 0 if len(with_forms) == 1 else 5 if len(problem.network.buses) > 300 else 20 * len(with_forms) - 19
            for batch in make_seeds(ipopt, payoff, levels, _ROUNDING_TOLERANCE):
                self._add(batch)
        ipopt.deadline, self._since = budget.deadline, time.monotonic()

    def try_near(self, settings: Mapping[Key, float], weights: Floats) -> None:
        start = time.monotonic()
        if not self._ipopt or not settings or self._spent > _TRYING_SHARE * (start - self._since):
            return
        problem = self._ipopt.problem
        frozen = self._nearest_steps(settings)
        pieces = tuple(
            int(np.argmin([max(piece.low - settings["pg", unit], settings["pg", unit] - piece.high) for piece in own]))
            for unit, own in problem.pieces.items()
        )
        if (key := np.r_[frozen, pieces, weights].tobytes()) in self._tried:
            return
        self._tried.add(key)
        own_weights = weights[[self.problem.objectives.index(objective) for objective in problem.objectives]]
        ones = np.ones(len(own_weights))
        goal = Goal(own_weights, np.inf * ones, ones, frozen=frozen)
        if len(self.points.controls):
            best = (self.points.objectives @ weights).argmin()
            goal = replace(goal, start=Point(self.points.controls[best], self.points.voltages[best]))
        self._add(self._ipopt.solve([replace(goal, pieces=pieces)]))
        self._spent += time.monotonic() - start

    def _nearest_steps(self, settings: Mapping[Key, float]) -> Floats:
        from hybridopf.exact.methods.rounding import steps_of

        controls = self.problem.controls
        keys = [(name, element) for name, group in controls.groups.items() for element in group.elements.tolist()]
        return steps_of(self.problem, np.array([settings.get(key, 0.0) for key in keys]) / controls.scale)

    def _add(self, solutions: Iterable[Solution]) -> None:
        if found := [solution.point for solution in solutions if solution.point]:
            controls, voltages = np.array([p.controls for p in found]), np.array([p.voltage for p in found])
            both = vars(self.points).values(), vars(feasible_points(self.problem, controls, voltages)).values()
            joined = Points(*map(np.vstack, zip(*both, strict=True)))
            if len(joined.objectives):
                self.points = Points(*(rows[non_dominated(joined.objectives)] for rows in vars(joined).values()))
