"""From split devices to whole ones, and what IPOPT's multipliers say of the places that are left empty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridopf.exact.methods.solver import Ipopt
from hybridopf.exact.model.goal import Goal, Solution
from hybridopf.exact.model.program import OBJECTIVE_SIZE
from hybridopf.numerics.arrays import Floats


def round_places(ipopt: Ipopt, relaxed: Sequence[Solution], goals: Sequence[Goal]) -> list[Solution]:
    """Keep the devices where each solution has its largest sizes, and solve again. The steps stay relaxed."""
    controls = ipopt.problem.controls
    if not controls.placements:
        return list(relaxed)
    placed = [
        replace(goal, start=None, guide=own, pieces=own.pieces, vacant=controls.vacant_in(own.controls))
        for own, goal in zip(relaxed, goals, strict=True)
    ]
    return [new if new.solved else own for new, own in zip(ipopt.solve(placed), relaxed, strict=True)]


def promised_gains(ipopt: Ipopt, solution: Solution) -> Floats:
    """Return, for each control that is held at 0, how far its best size would lower the goal, to first order.

    Without multipliers, every place promises without limit.
    """
    controls = ipopt.problem.controls
    if solution.answer is None or solution.answer.duals is None:
        return np.full(len(controls.names), np.inf)
    falls = solution.answer.duals[ipopt.program_of(solution).control_positions] * controls.scale / OBJECTIVE_SIZE
    return np.maximum(falls * controls.lower, falls * controls.upper)
