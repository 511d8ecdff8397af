"""Emission: 0.01 (α + βp + γp²) + ω exp(μp) summed over the generators, with p in per unit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hybridopf.errors import listing
from hybridopf.numerics.arrays import Floats
from hybridopf.problem.objectives.base import Model, Objective
from hybridopf.problem.state import State
from hybridopf.problem.system import System


def _rate(p: Any, coefficients: Any, exp: Callable[[Any], Any]) -> Any:
    alpha, beta, gamma, omega, mu = coefficients
    return 0.01 * (alpha + beta * p + gamma * p * p) + omega * exp(mu * p)


def _numeric(state: State) -> Floats:
    with np.errstate(over="ignore"):
        return _rate(state.pg, state.problem.generators.emission.T, np.exp).sum(axis=1)


def _symbolic(model: Model) -> Any:
    import pyomo.environ as pyo

    rows = model.problem.generators.emission.tolist()
    return sum(_rate(p, row, pyo.exp) for p, row in zip(model.pg.values(), rows, strict=True))


def _lacks(problem: System) -> str | None:
    missing = np.array(problem.network.unit_labels)[np.isnan(problem.generators.emission[:, 0])]
    return f"emission coefficients in the model file for generator {listing(missing)}" if len(missing) else None


EMISSION = Objective("emission", _numeric, _symbolic, unit="t/h", label="Emission", lacks=_lacks)
