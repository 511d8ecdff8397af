"""A plant's expected cost, in $/h of its scheduled output in per unit."""

from dataclasses import dataclass

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.renewables.availability import Distributed, Sampled
from hybridopf.problem.renewables.power_curves import power_at

_QUANTILES = 2000


@dataclass(frozen=True, eq=False)
class Plant:
    """Its prices are in $/h for one per unit."""

    available: Distributed | Sampled
    rating: float
    direct: float
    reserve: float
    penalty: float

    def cost(self, p: Floats) -> Floats:
        """Return direct · p + reserve · E[(p − W)⁺] + penalty · E[(W − p)⁺], which is convex in p."""
        shortfall = self.available.shortfall(p)
        surplus = shortfall + self.available.mean - p
        return self.direct * p + self.reserve * shortfall + self.penalty * surplus

    def slope(self, p: Floats) -> Floats:
        """Return the cost's slope; at a kink, that to the right."""
        return self.direct - self.penalty + (self.reserve + self.penalty) * self.available.probability(p)

    def variance_of_a_draw(self) -> float:
        """Return about the largest variance, over the schedules, of the cost that one draw of the resource gives."""
        if isinstance(self.available, Sampled):
            return 0.0
        resource = self.available.resource.quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        spare = power_at(self.available.curve, resource) - np.linspace(0, self.rating, 5)[:, None]
        return float(np.maximum(self.penalty * spare, -self.reserve * spare).var(axis=1).max())
