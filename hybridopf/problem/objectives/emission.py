"""Emission: 0.01 (α + βp + γp²) + ω exp(μp) summed over the generators, with p in per unit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hybridopf.errors import InputError, listing
from hybridopf.numerics.arrays import Floats
from hybridopf.problem.objectives.base import Model, Objective, Relaxed
from hybridopf.problem.state import State
from hybridopf.problem.system import System

_TANGENTS = 40
_STEEPEST = 15.0  # the largest exponent at which a tangent is taken


def _rate(p: Any, coefficients: Any, exp: Callable[[Any], Any]) -> Any:
    alpha, beta, gamma, omega, mu = coefficients
    return 0.01 * (alpha + beta * p + gamma * p * p) + omega * exp(mu * p)


def _numeric(state: State) -> Floats:
    with np.errstate(over="ignore"):
        return _rate(state.pg, state.problem.generators.emission.T, np.exp).sum(axis=1)


def _symbolic(model: Model) -> Any:
    import pyomo.core as pyo

    rows = model.problem.generators.emission.tolist()
    return sum(_rate(p, row, pyo.exp) for p, row in zip(model.pg.values(), rows, strict=True))


def _convex(model: Relaxed) -> Any:
    terms = []
    for unit, (alpha, beta, gamma, omega, mu) in enumerate(model.problem.generators.emission.tolist()):
        terms.append(0.01 * model.polynomial([alpha, beta, gamma], model.pg[unit], ("pg", unit)))
        if omega:
            terms.append(_convex_exponential(model, unit, omega, mu))
    return model.total(terms)


def _convex_exponential(model: Relaxed, unit: int, omega: float, mu: float) -> Any:
    """ω exp(μp) lies above its tangents if ω is positive, and else above its chord."""

    def term(p: Any) -> Any:
        return omega * np.exp(mu * p)

    exponents = mu * np.array(model.program.extent(model.pg[unit]))
    if omega > 0 or not mu:
        first, last = exponents.clip(-_STEEPEST, _STEEPEST)
        touching = np.linspace(first, last, _TANGENTS)
        lines = omega * np.exp(touching)[:, None] * np.column_stack([1 - touching, np.full(_TANGENTS, mu)])
    elif exponents.max() > 2 * _STEEPEST:
        label = model.problem.network.unit_labels[unit]
        raise InputError(f"the emission of generator {label} falls without limit, so no bound can be proven")
    else:
        ends = exponents / mu
        slope = np.diff(term(ends))[0] / np.diff(ends)[0]
        lines = np.array([[(term(ends) - slope * ends).min(), slope]])
    return model.above_lines(lines, model.pg[unit], ("pg", unit), term)


def _lacks(problem: System) -> str | None:
    missing = np.array(problem.network.unit_labels)[np.isnan(problem.generators.emission[:, 0])]
    return f"emission coefficients in the model file for generator {listing(missing)}" if len(missing) else None


EMISSION = Objective("emission", _numeric, _symbolic, unit="t/h", label="Emission", lacks=_lacks, convex=_convex)
