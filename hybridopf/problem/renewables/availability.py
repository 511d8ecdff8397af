"""The power W that a plant turns out to have, as a random variable in per unit. Every expectation is exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.renewables.power_curves import PowerCurve, Stretch
from hybridopf.problem.renewables.resources import Resource


@dataclass(frozen=True, eq=False)
class Distributed:
    """A power curve applied to a resource that has a distribution."""

    resource: Resource
    curve: PowerCurve

    @cached_property
    def mean(self) -> float:
        return float(sum(self._expected_power(own, np.array([own.low, own.high])) for own in self.curve))

    @property
    def breaks(self) -> Floats:
        """The powers at which Prob(W ≤ p) may jump or bend."""
        ends = [(own, x) for own in self.curve for x in (own.low, own.high) if np.isfinite(x)]
        return np.unique([own.base + own.slope * x**own.exponent for own, x in ends])

    def probability(self, p: Floats) -> Floats:
        """Return Prob(W ≤ p)."""
        return np.sum([self._moment(0, ends) for _, ends in self._at_most(p)], axis=0)

    def shortfall(self, p: Floats) -> Floats:
        """Return E[(p − W)⁺]."""
        total = np.zeros_like(p)
        for own, ends in self._at_most(p):
            total += (p - own.base) * self._moment(0, ends)
            if own.slope:
                total -= own.slope * self._moment(own.exponent, ends)
        return total

    def _at_most(self, p: Floats) -> Iterator[tuple[Stretch, Floats]]:
        """Yield each stretch, with the two ends of its part in which the power is at most p."""
        for own in self.curve:
            ends = np.empty((2, *p.shape))
            ends[0], ends[1] = own.low, own.high
            if own.slope:
                crossing = np.maximum((p - own.base) / own.slope, 0.0) ** (1 / own.exponent)
                ends[1 if own.slope > 0 else 0] = crossing.clip(own.low, own.high)
            else:
                ends[1] = np.where(own.base <= p, own.high, own.low)
            yield own, ends

    def _moment(self, power: int, ends: Floats) -> Floats:
        below = self.resource.moment_below(power, ends)
        return below[1] - below[0]

    def _expected_power(self, stretch: Stretch, ends: Floats) -> Floats:
        return stretch.base * self._moment(0, ends) + stretch.slope * self._moment(stretch.exponent, ends)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Equally likely values, in rising order. They are the distribution, and no estimate of another."""

    values: Floats

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def _sums(self) -> Floats:
        return np.r_[0.0, self.values.cumsum()]

    def probability(self, p: Floats) -> Floats:
        """Return Prob(W ≤ p)."""
        return np.searchsorted(self.values, p, side="right") / len(self.values)

    def shortfall(self, p: Floats) -> Floats:
        """Return E[(p − W)⁺]."""
        below = np.searchsorted(self.values, p, side="right")
        return (p * below - self._sums[below]) / len(self.values)
