"""The objectives. Each module defines its own whole: name, unit, numeric form, Pyomo form and convex form."""

from hybridopf.problem.objectives import cost, emission, lindex, losses, modal, vdev
from hybridopf.problem.objectives.base import BUILT_IN, Constraint, Objective
from hybridopf.problem.objectives.sums import built_in_named, named_objective

BUILT_IN |= {
    objective.name: objective
    for objective in (
        cost.COST,
        losses.LOSS,
        vdev.VDEV,
        modal.MODAL,
        emission.EMISSION,
        lindex.LINDEX,
        losses.QLOSS,
    )
}

__all__ = ["BUILT_IN", "Constraint", "Objective", "built_in_named", "named_objective"]
