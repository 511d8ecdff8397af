"""A tax on each tonne of emission."""

from typing import Any

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.objectives.base import CostKind, Model, Relaxed
from hybridopf.problem.objectives.emission import EMISSION
from hybridopf.problem.state import State


def _numeric(state: State) -> Floats:
    return state.problem.model.carbon_tax * EMISSION.numeric(state)


def _symbolic(model: Model) -> Any:
    assert EMISSION.symbolic
    return model.problem.model.carbon_tax * EMISSION.symbolic(model)


def _convex(model: Relaxed) -> list[Any]:
    assert EMISSION.convex
    return [model.problem.model.carbon_tax * EMISSION.convex(model)]


CARBON_TAX = CostKind(lambda problem: problem.model.carbon_tax > 0, _numeric, _symbolic, _convex)
