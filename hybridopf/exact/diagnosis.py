"""Which limits must give, and by how much, for an infeasible problem to have a solution."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hybridopf.exact.answer import SOLVED
from hybridopf.exact.backend import Backend
from hybridopf.exact.engine import Exact
from hybridopf.exact.formulation import build_network_model, flat_state, load_state
from hybridopf.exact.standalone import solve_with
from hybridopf.problem import Evaluation, Problem, evaluate

_BOUND_PRICE = 1e-3  # a bound on an objective gives way before any limit of the network


def explain_failure(exact: Exact) -> str | None:
    """Why IPOPT found no anchor; None if the problem has a feasible point after all."""
    found = least_violating(exact.problem, exact.backend)
    if found is None:
        return "No feasible point: IPOPT found no power flow at all, even with every limit let go."
    if found.feasible[0]:
        return None
    return f"No feasible point. At the least-violating one, these limits must give:\n{worst_limits(found)}"


def worst_limits(found: Evaluation, most: int = 10) -> str:
    limits = found.violations(0)
    rest = [f"and {len(limits) - most} more"] if len(limits) > most else []
    return "\n".join(f"  {line}" for line in [*limits[:most], *rest])


def least_violating(problem: Problem, backend: Backend) -> Evaluation | None:
    """The point, steps relaxed, with the least summed excess in per unit; None if no power flow is found."""
    problem = replace(problem.convexified, controls=problem.controls.without_gaps(slice(None)))
    bounded = [q for q in problem.quantities if q.name in problem.upper_bounds and q.symbolic]
    model = build_network_model(problem, bounded)
    load_state(model, flat_state(problem), bounded)
    model.excess = pyo.VarList(bounds=(0, None), initialize=0.01)
    model.softened = pyo.ConstraintList()
    limits = [*_soften_variables(model), *_soften_branches(model, problem)]
    bounds = []
    for quantity in bounded:
        upper = problem.upper_bounds[quantity.name]
        bounds.append(_soften(model, (model.quantity[quantity.name] - upper) / max(abs(upper), 1), None, -1e-8))
    model.objective = pyo.Objective(expr=100 * (sum(limits) + _BOUND_PRICE * sum(bounds)))
    if solve_with(model, backend) != SOLVED:
        return None

    def values(*variables: Any) -> Any:
        return np.array([item.value for variable in variables for item in variable.values()])

    voltage, controls = values(model.vm, model.va), problem.controls
    setting = np.r_[
        values(model.pg)[controls.units],
        voltage[problem.network.generator_buses],
        values(model.tap, model.qc),
    ]
    found = evaluate(problem, setting[None] / controls.scale, starts=voltage[None])
    return found if found.converged[0] else None


def _soften(model: Any, body: Any, low: float | None, high: float | None) -> Any:
    excess = model.excess.add()
    if low is not None:
        model.softened.add(body + excess >= low)
    if high is not None:
        model.softened.add(body - excess <= high)
    return excess


def _soften_variables(model: Any) -> list[Any]:
    excesses = []
    for variable, outer in ((model.vm, (0.3, 2.0)), (model.pg, (None, None)), (model.qg, (None, None))):
        for item in variable.values():
            excesses.append(_soften(model, item, item.lb, item.ub))
            item.bounds = outer
    return excesses


def _soften_branches(model: Any, problem: Problem) -> list[Any]:
    excesses = [_soften(model, limit.body, limit.lb, limit.ub) for limit in model.angle_difference.values()]
    for k, rate in zip(model.branches, problem.network.branches.rate.tolist(), strict=True):
        if k in model.rating_from:
            excesses.append(model.excess.add())
            for rating in (model.rating_from[k], model.rating_to[k]):
                model.softened.add(rating.body <= (rate + excesses[-1]) ** 2)
    for hard in (model.angle_difference, model.rating_from, model.rating_to):
        hard.deactivate()
    return excesses
