"""Seeds from IPOPT, and the first population."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.exact.anchors import Payoff
from hybridopf.exact.engine import Exact
from hybridopf.exact.epsilon import bounded_goal, distinct, sweep
from hybridopf.exact.goal import Solution, nearest
from hybridopf.hybrid.arrivals import Credit, RoundingAsItGoes
from hybridopf.hybrid.rounding import extreme, realise, towards
from hybridopf.problem import Problem

EXTREME_PATIENCE = 1e-3


def make_seeds(
    exact: Exact, payoff: Payoff, points: int, patience: float, credit: Credit | None = None
) -> Iterator[list[Solution]]:
    """The anchors on their steps, and then a sweep of `points` levels on theirs.

    `credit` is told of the sweep's points as they arrive. It changes the order of the solves, and no seed.
    """

    def round_steps(relaxed: list[Solution]) -> list[Solution]:
        return realise(exact, relaxed, [towards(s.objectives, payoff.span) for s in relaxed], patience)

    goals = [extreme(k, payoff.span) for k, anchor in enumerate(payoff.anchors) if anchor.solved]
    yield realise(exact, payoff.solved, goals, EXTREME_PATIENCE, thorough=True)
    if points and payoff.complete:
        early = RoundingAsItGoes(exact, payoff, round_steps, credit) if credit else None
        solutions = sweep(cast(Exact, early or exact), payoff, points, held_out=False).solutions
        # A level that could not be met still ends on the front's rim, which is worth having.
        relaxed = distinct([solution for solution in solutions if solution.solved], payoff)
        yield early.rounded(relaxed) if early else round_steps(relaxed)


def first_population(
    problem: Problem, seeds: Floats, size: int, share: float | None, rng: np.random.Generator
) -> Floats:
    """Seeds in `share` of the places, blends of two seeds if those run short, and random rows in the rest.

    Without a share, each seed takes one place, up to half of them.
    """
    controls = problem.controls
    x = rng.uniform(controls.lower, controls.upper, (size, len(controls.names)))
    places = min(len(seeds), size // 2) if share is None or not len(seeds) else round(share * size)
    taken = min(places, len(seeds))
    ends = min(taken, len(problem.objectives))  # the anchors come first, and are always among them
    x[:taken] = seeds[np.r_[:ends, np.linspace(ends, len(seeds) - 1, taken - ends).round().astype(int)]]
    if places > taken:
        a, b = seeds[rng.integers(len(seeds), size=(2, places - taken))]
        x[taken:places] = a + rng.random((places - taken, 1)) * (b - a)
    return x


def restart(exact: Exact, payoff: Payoff, rng: np.random.Generator, count: int = 16) -> list[Solution]:
    """More ε points at random levels. Each is rounded, and every unit at a piece's edge takes either side."""
    levels = payoff.ideal + rng.random((count, len(payoff.ideal))) * payoff.span
    goals = [bounded_goal(level, payoff, nearest(payoff.solved, level, payoff.span), elastic=True) for level in levels]
    relaxed = [solution for solution in exact.solve(goals) if solution.solved]
    return realise(exact, relaxed, [towards(s.objectives, payoff.span) for s in relaxed], rng=rng)
