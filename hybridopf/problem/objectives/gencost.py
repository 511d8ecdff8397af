"""The costs of the generators' active and reactive output, as the case and the model file give them."""

from typing import Any

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.costs import Costs
from hybridopf.problem.objectives.base import CostKind, Model, Relaxed
from hybridopf.problem.state import State


def _numeric(state: State) -> Floats:
    generators = state.problem.generators
    assert generators.active_cost is not None
    total = generators.active_cost.total(state.pg)
    return total + generators.reactive_cost.total(state.qg) if generators.reactive_cost else total


def _symbolic(model: Model) -> Any:
    import pyomo.core as pyo

    generators = model.problem.generators
    model.line_cost = pyo.Var(pyo.Any, dense=False, initialize=0.0)
    model.above_lines = pyo.ConstraintList()
    total = _smooth_terms(model, generators.active_cost, model.pg) + _piece_terms(model)
    return total + _smooth_terms(model, generators.reactive_cost, model.qg) if generators.reactive_cost else total


def _polynomial(coefficients: Any, p: Any) -> Any:
    return sum(coefficient * p**power if power else coefficient for power, coefficient in enumerate(coefficients))


def _line_scale(lines: Floats) -> float:
    return max(float(abs(lines[:, 1]).max()), 1.0)


def _smooth_terms(model: Model, costs: Costs, output: Any) -> Any:
    """Polynomials, and for a convex piecewise-linear cost a variable that lies above each of its lines."""
    labels = model.problem.network.unit_labels
    total = sum(_polynomial(row, output[label]) for row, label in zip(costs.polynomial.T.tolist(), labels, strict=True))
    for unit, lines in costs.lines.items():
        scale, height = _line_scale(lines), model.line_cost[output.local_name, labels[unit]]
        for intercept, slope in (lines / scale).tolist():
            model.above_lines.add(height >= intercept + slope * output[labels[unit]])
        if None not in (ends := output[labels[unit]].bounds):  # or it would drift off when cost has no weight
            height.setub(1 + max(float((lines[:, 0] + lines[:, 1] * end).max()) for end in ends) / scale)
        total += scale * height
    return total


def _piece_terms(model: Model) -> Any:
    """One smooth piece for each unit in pieces. Its coefficients are variables that each solve pins."""
    import pyomo.core as pyo

    problem, total = model.problem, 0
    model.piece = pyo.Var(pyo.Any, dense=False, initialize=0.0)
    for unit, pieces in problem.pieces.items():
        label = problem.network.unit_labels[unit]
        p, powers = model.pg[label], range(max(len(piece.polynomial) for piece in pieces))
        total += _polynomial([model.piece[label, power] for power in powers], p)
        if any(piece.amplitude for piece in pieces):
            angle = model.piece[label, "frequency"] * (model.piece[label, "origin"] - p)
            total += model.piece[label, "amplitude"] * pyo.sin(angle)
    return total


def _start(model: Model, state: State) -> None:
    generators, labels = state.problem.generators, state.problem.network.unit_labels
    for name, costs in (("pg", generators.active_cost), ("qg", generators.reactive_cost)):
        for unit, lines in costs.lines.items() if costs else ():
            height = (lines[:, 0] + lines[:, 1] * getattr(state, name)[0, unit]).max()
            model.line_cost[name, labels[unit]].value = float(height) / _line_scale(lines)


def _convex(model: Relaxed) -> list[Any]:
    generators = model.problem.generators
    terms = _convex_terms(model, generators.active_cost, model.pg, "pg")
    if generators.reactive_cost:
        terms += _convex_terms(model, generators.reactive_cost, model.qg, "qg")
    return terms


def _convex_terms(model: Relaxed, costs: Costs, outputs: list[Any], name: str) -> list[Any]:
    terms = []
    for unit, output in enumerate(outputs):
        if unit in costs.curves:
            terms.append(model.curves(costs.curves[unit], output, (name, unit)))
        elif unit in costs.lines:
            terms.append(model.above_lines(costs.lines[unit], output))
        else:
            terms.append(model.polynomial(costs.polynomial[:, unit].tolist(), output, (name, unit)))
    return terms


GENCOST = CostKind(lambda problem: problem.generators.active_cost is not None, _numeric, _symbolic, _convex, _start)
