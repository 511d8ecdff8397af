"""What a model file may say."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hybridopf.arrays import Floats
from hybridopf.schema import Strict

FORMAT_VERSION = 1
MAX_POSITIONS = 10_000


def _ordered(pair: list[float]) -> list[float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range {pair} is the wrong way round; write {pair[::-1]}")
    return pair


def _readable(version: int) -> int:
    if version > FORMAT_VERSION:
        raise ValueError(f"format version {version} needs a newer hybridopf; this reads {FORMAT_VERSION}")
    return version


def _branch_list(value: Any) -> Any:
    pairs = isinstance(value, list) and all(
        isinstance(item, list) and len(item) in (2, 3) and all(type(n) is int for n in item) for item in value
    )
    if value != "all" and not (pairs and value):
        raise ValueError(f'write "all" or a list of [from, to] bus numbers; found {value!r}')
    return value


def _held_value(value: Any) -> Any:
    if value != "case" and not (type(value) in (int, float) and abs(value) < 1e300):
        raise ValueError(f'write a number or "case"; found {value!r}')
    return value


Number = Annotated[float, Field(strict=True)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Range = Annotated[Pair, AfterValidator(_ordered)]


class Voltage(Strict):
    generator: Range | None = None
    load: Range | None = None

    @model_validator(mode="after")
    def _per_unit(self) -> Self:
        for limits in (self.generator, self.load):
            if limits and not 0 < limits[0] <= limits[1] < 5:
                raise ValueError(f"voltages are in per unit, such as [0.95, 1.05]; found {limits}")
        return self


class Adjustable(Strict):
    range: Range | None = None
    step: Annotated[Number, Field(gt=0)] | None = None
    positions: Annotated[list[Number], Field(min_length=1, max_length=MAX_POSITIONS)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.range is None) == (self.positions is None) or (self.positions and self.step):
            raise ValueError("give either range (with step, if it is stepped) or positions")
        if self.range and self.step:
            steps = (self.range[1] - self.range[0]) / self.step
            if steps >= MAX_POSITIONS:
                raise ValueError(f"more than {MAX_POSITIONS:,} positions; leave step out for a continuous control")
            if 0 < steps < 1 - 1e-9:
                raise ValueError(f"the step {self.step:g} is longer than the range {self.range}")
        return self

    def intervals(self) -> Floats:
        """The allowed values as rows of (low, high); a position is an interval of no length."""
        if self.range and not self.step:
            return np.array([self.range])
        positions = np.unique(self.positions or [])
        if self.range and self.step:
            count = int((self.range[1] - self.range[0]) / self.step + 1e-9) + 1
            positions = np.round(self.range[0] + self.step * np.arange(count), 12) + 0.0
        return np.column_stack([positions, positions])


class Taps(Adjustable):
    branches: Annotated[list[list[int]] | Literal["all"], BeforeValidator(_branch_list)]

    @model_validator(mode="after")
    def _ratios(self) -> Self:
        values = self.range or self.positions or []
        if not all(0 < value < 5 for value in values):
            raise ValueError(f"taps are ratios, such as 0.9 to 1.1; found {values}")
        return self


class Capacitors(Adjustable):
    buses: Annotated[list[pydantic.StrictInt], Field(min_length=1)]


class Fuel(Strict):
    range: Range
    cost: Annotated[list[Number], Field(min_length=1)]  # constant term first, P in MW
    valve: Pair | None = None


class Generator(Strict):
    bus: pydantic.StrictInt
    unit: pydantic.PositiveInt = 1
    valve: Pair | None = None
    zones: list[Range] = Field(default_factory=list)
    fuels: list[Fuel] = Field(default_factory=list)
    emission: Annotated[list[Number], Field(min_length=5, max_length=5)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fuels and self.valve:
            raise ValueError("with fuels, give each fuel its own valve")
        for before, after in pairwise(self.fuels):
            if before.range[1] != after.range[0]:
                raise ValueError(f"the fuel on {after.range} must start where the one on {before.range} ends")
        return self


class Preferences(Strict):
    bounds: dict[str, Number] = Field(default_factory=dict)
    weights: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)


class ModelFile(Strict):
    format_version: Annotated[int, AfterValidator(_readable)] = FORMAT_VERSION
    case: str
    objectives: list[str] | None = None
    dc_lines: Literal["fixed", "dispatched"] = "fixed"
    voltage: Voltage = Voltage()
    taps: list[Taps] = Field(default_factory=list)
    capacitors: list[Capacitors] = Field(default_factory=list)
    generators: list[Generator] = Field(default_factory=list)
    fixed: dict[str, Annotated[float | Literal["case"], BeforeValidator(_held_value)]] = Field(default_factory=dict)
    preferences: Preferences = Preferences()

    def with_continuous_steps(self) -> Self:
        def relax(group: Any) -> Any:
            allowed = group.intervals()
            bounds = [float(allowed[0, 0]), float(allowed[-1, 1])]
            return group.model_copy(update={"range": bounds, "step": None, "positions": None})

        return self.model_copy(
            update={"taps": list(map(relax, self.taps)), "capacitors": list(map(relax, self.capacitors))}
        )
