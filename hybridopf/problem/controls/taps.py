"""Transformer taps: the ratio at a branch's from end."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Self

from pydantic import model_validator

from hybridopf.network import Network
from hybridopf.network import columns as col
from hybridopf.numerics.arrays import Bools, Floats, Ints
from hybridopf.problem.controls.branches import BranchKind
from hybridopf.problem.controls.sections import Adjustable, BranchList


class TapSection(Adjustable):
    branches: BranchList

    @model_validator(mode="after")
    def _ratios(self) -> Self:
        values = self.range or self.positions or []
        if not all(0 < value < 5 for value in values):
            raise ValueError(f"taps are ratios, such as 0.9 to 1.1; found {values}")
        return self


class Taps(BranchKind):
    prefix = "tap"
    unit = parameter = quantity = "ratio"
    plural = section = "taps"
    schema = TapSection
    none_in_case = "the case has no transformer in service (no ratio other than 0)"
    headings = "(?:transformer)?(?:tap(?:ratio|setting|changer)?|ratio)|transformer|tr|ts|tc|tp|t|o?ltc"
    table_units: ClassVar = {"pu": 1, "ratio": 1, "%": 0.01}
    near_one = True

    def in_case(self, network: Network) -> Bools:
        return network.branches.is_transformer

    def stored(self, network: Network, elements: Ints, solve_case: Callable[[], Floats | None]) -> Floats:
        return network.branches.ratio[elements]

    def export(self, tables: Mapping[str, Floats], network: Network, elements: Ints, values: Floats) -> None:
        tables["branch"][network.branches.row[elements], col.TAP] = values
