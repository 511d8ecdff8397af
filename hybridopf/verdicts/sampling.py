"""How far an honest author's cost may be off for having sampled the sun, where ours is exact."""

import numpy as np

from hybridopf.problem import BUILT_IN, Objective, Problem
from hybridopf.problem.renewables.availability import Distributed
from hybridopf.problem.renewables.plant import Plant
from hybridopf.problem.renewables.power_curves import power_at
from hybridopf.problem.renewables.resources import Lognormal

_DRAWS = 8000  # in the much-copied codes, which integrate the wind and sample the sun
_DEVIATIONS = 3
_QUANTILES = 2000


def sampling_error(problem: Problem, objective: Objective) -> float:
    """Return the error that such sampling can leave in an objective; 0 unless it holds a lognormal unit's cost."""
    weight = objective.weight_of(BUILT_IN["cost"])
    variance = sum(map(_variance_of_a_draw, problem.generators.renewables.values())) if weight else 0.0
    return weight * _DEVIATIONS * (variance / _DRAWS) ** 0.5


def sampling_doubt(problem: Problem, errors: dict[str, float]) -> str:
    """Say so if a claim is off by no more than sampling can explain. `errors` are by the claims' names."""
    for objective in problem.objectives:
        error, allowed = abs(errors.get(objective.name, np.nan)), sampling_error(problem, objective)
        if 1e-3 * allowed < error <= allowed:
            return (
                f"Its {objective.name} is off by {error:.3g}. Our expected costs are exact, and an author who draws "
                f"{_DRAWS:,} samples of the sun can be off by {allowed:.2g}, so that proves no fault."
            )
    return ""


def _variance_of_a_draw(plant: Plant) -> float:
    """Return about the largest variance, over the schedules, of the cost at one draw of a lognormal resource."""
    available = plant.available
    if not isinstance(available, Distributed) or not isinstance(available.resource, Lognormal):
        return 0.0
    resource = available.resource.quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    spare = power_at(available.curve, resource) - np.linspace(0, plant.rating, 5)[:, None]
    return float(np.maximum(plant.penalty * spare, -plant.reserve * spare).var(axis=1).max())
