"""A plant's expected cost, in $/h of its scheduled output in per unit."""

from dataclasses import dataclass

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.renewables.availability import Distributed, Sampled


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
