"""One lexicographic optimum for each objective, and the payoff table that they form."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridopf.errors import InputError, listing
from hybridopf.exact.methods.agreement import check_forms
from hybridopf.exact.methods.solver import Ipopt, Mode
from hybridopf.exact.model.goal import Goal, Solution
from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Problem

# How far, relative to its optimum, an objective may give way to the others. Each is tried in turn.
_CONCESSIONS = 1e-8, 1e-6, 1e-5
_LEAST_SPAN = 1e-5  # of an objective's size: below this, objectives do not conflict


@dataclass(frozen=True, eq=False)
class Payoff:
    anchors: list[Solution]  # in the order of the objectives

    @property
    def solved(self) -> list[Solution]:
        return [anchor for anchor in self.anchors if anchor.solved]

    @property
    def complete(self) -> bool:
        return all(anchor.solved for anchor in self.anchors)

    @cached_property
    def table(self) -> Floats:
        return np.array([anchor.objectives for anchor in self.solved])

    @property
    def ideal(self) -> Floats:
        return self.table.min(axis=0)

    @property
    def nadir(self) -> Floats:
        return self.table.max(axis=0)

    @cached_property
    def span(self) -> Floats:
        return np.maximum(self.nadir - self.ideal, _LEAST_SPAN * _size(self.ideal))

    @property
    def conflicting(self) -> bool:
        return bool((self.nadir - self.ideal >= self.span).sum() > 1)


def _size(values: Floats) -> Floats:
    return np.maximum(np.abs(values), 1e-2)


@contextmanager
def anchored(
    problem: Problem, solver: str, threads: int | None, on_solve: Callable[[], None] | None = None
) -> Iterator[tuple[Ipopt, Payoff]]:
    """Open IPOPT on a problem, check its forms, and find its anchors."""
    if numeric := [quantity.name for quantity in problem.quantities if not quantity.symbolic]:
        raise InputError(f"IPOPT needs a Pyomo form of {listing(numeric)}")
    with Ipopt(problem, solver, threads, on_solve=on_solve) as ipopt:
        check_forms(problem, ipopt.backend)
        yield ipopt, find_anchors(ipopt)


def find_anchors(ipopt: Ipopt) -> Payoff:
    """Minimise each objective; then, holding it there, the sum of the others' normalised values."""
    first = _optima(ipopt)
    if len(first.anchors) == 1 or not first.solved:
        return first
    anchors, waiting = list(first.anchors), [k for k, anchor in enumerate(first.anchors) if anchor.solved]
    for concession in _CONCESSIONS:
        goals = [_second_stage(first, k, concession) for k in waiting]
        with ipopt.using(Mode.IPOPT):  # these goals have almost no interior, which needs IPOPT's safeguards
            solutions = ipopt.solve(goals)
        for k, goal, solution in zip(list(waiting), goals, solutions, strict=True):
            if solution.solved:
                waiting.remove(k)
                anchors[k] = min(solution, anchors[k], key=lambda candidate: candidate.merit(goal))
    return Payoff(anchors)


def _optima(ipopt: Ipopt) -> Payoff:
    """From a flat start, and then from every other optimum: IPOPT is local, and eigenpairs need a solved point."""
    objectives = ipopt.problem.objectives
    count = len(objectives)
    goals = [Goal(weights, np.full(count, np.inf), np.ones(count)) for weights in np.eye(count)]
    direct = [k for k, objective in enumerate(objectives) if not objective.stricter] or list(range(count))
    best = dict(zip(direct, ipopt.solve([goals[k] for k in direct]), strict=True))
    starts = {k: solution.point for k, solution in best.items() if solution.solved}
    pairs = [(k, start) for k in range(count) for origin, start in starts.items() if origin != k]
    pairs += [(k, None) for k in range(count) if k not in best and not starts]
    for (k, _), solution in zip(
        pairs, ipopt.solve([replace(goals[k], start=start) for k, start in pairs]), strict=True
    ):
        if k not in best or solution.merit(goals[k]) < best[k].merit(goals[k]):
            best[k] = solution
    return Payoff([best[k] for k in range(count)])


def _second_stage(first: Payoff, k: int, concession: float) -> Goal:
    optimum, others = first.anchors[k], np.arange(len(first.anchors)) != k
    levels = np.where(others, np.inf, optimum.objectives + concession * _size(optimum.objectives))
    return Goal(others * 1.0, levels, first.span, start=optimum.point, pieces=optimum.pieces)
