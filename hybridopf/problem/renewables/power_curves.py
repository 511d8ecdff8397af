"""Power curves: what a plant can give at each wind speed or irradiance, as stretches of simple powers."""

from itertools import pairwise
from math import inf
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.controls.sections import Number
from hybridopf.storage.schema import Strict

_Value = Annotated[Number, Field(ge=0, le=1e6)]


class Stretch(NamedTuple):
    """The power is base + slope · x^exponent for a resource with low ≤ x < high. A curve's stretches cover 0 to ∞."""

    low: float
    high: float
    base: float = 0.0
    slope: float = 0.0
    exponent: int = 1


PowerCurve = tuple[Stretch, ...]


class Wind(Strict):
    """Nothing below `cut_in` or above `cut_out`, and the rating from `rated` on. Between, it rises as v^exponent."""

    cut_in: _Value
    rated: _Value
    cut_out: _Value
    exponent: Literal[1, 2, 3] = 1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.cut_in + 1e-6 < self.rated <= self.cut_out:
            speeds = f"{self.cut_in:g}, {self.rated:g} and {self.cut_out:g}"
            raise ValueError(f"the speeds must be in the order cut_in < rated ≤ cut_out; found {speeds}")
        return self

    def stretches(self, rating: float) -> PowerCurve:
        slope = rating / (self.rated**self.exponent - self.cut_in**self.exponent)
        return (
            Stretch(0.0, self.cut_in),
            Stretch(self.cut_in, self.rated, -slope * self.cut_in**self.exponent, slope, self.exponent),
            Stretch(self.rated, _just_above(self.cut_out), rating),
            Stretch(_just_above(self.cut_out), inf),
        )


class Solar(Strict):
    """rating · G² / (standard · knee) below the knee, and rating · G / standard above it."""

    standard: Annotated[Number, Field(ge=1e-6, le=1e6)]
    knee: _Value = 0.0
    capped: StrictBool = False  # at the rating

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.knee > self.standard:
            raise ValueError(f"the knee, {self.knee:g}, lies above the standard irradiance, {self.standard:g}")
        return self

    def stretches(self, rating: float) -> PowerCurve:
        slope, end = rating / self.standard, self.standard if self.capped else inf
        dim = (Stretch(0.0, self.knee, 0.0, slope / self.knee, 2),) if self.knee else ()
        full = (Stretch(end, inf, rating),) if self.capped else ()
        return (*dim, Stretch(self.knee, end, 0.0, slope), *full)


def through_points(points: list[list[float]], scale: float) -> PowerCurve:
    """Join rows of (resource, power / scale) by lines. There is no power before the first or beyond the last."""
    end = _just_above(points[-1][0])
    stretches = [Stretch(0.0, points[0][0])]
    for (low, first), (high, last) in pairwise(points):
        slope = scale * (last - first) / (high - low)
        stretches.append(Stretch(low, high, scale * first - slope * low, slope))
    return (*stretches[:-1], stretches[-1]._replace(high=end), Stretch(end, inf))


def _just_above(x: float) -> float:
    """So that a sample which lies on the last point still gives power."""
    return float(np.nextafter(x, inf))


def power_at(curve: PowerCurve, resource: Floats) -> Floats:
    _, high, base, slope, exponent = np.array(curve).T
    at = np.searchsorted(high, resource, side="right")
    return np.maximum(base[at] + slope[at] * resource ** exponent[at], 0.0)
