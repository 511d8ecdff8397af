"""Thyristor-controlled series capacitors: a branch's reactance x becomes (1 − k) x. A negative k is inductive."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from hybridopf.network import Network
from hybridopf.network import columns as col
from hybridopf.numerics.arrays import Bools, Floats, Ints
from hybridopf.problem.controls.branches import BranchKind
from hybridopf.problem.controls.sections import BranchList, Placeable

_MOST_INDUCTIVE, _MOST_CAPACITIVE = -2.0, 0.95


class TcscSection(Placeable):
    branches: BranchList

    @model_validator(mode="after")
    def _shares(self) -> Self:
        values = self.range or self.positions or []
        if not all(_MOST_INDUCTIVE <= value <= _MOST_CAPACITIVE for value in values):
            raise ValueError(
                f"a TCSC's size is the share of x that it takes off, from {_MOST_INDUCTIVE:g} to {_MOST_CAPACITIVE:g}, "
                f"such as 0 to 0.5; found {values}"
            )
        return self


class Tcscs(BranchKind):
    prefix = "tcsc"
    unit = "of x"
    quantity = "compensation of the branch"
    plural = "TCSCs"
    parameter = "compensation"
    section = "tcscs"
    schema = TcscSection
    none_in_case = "the case has no branch with a reactance"
    headings = "(?:k|τ|tau)?tcsc"
    table_units: ClassVar = {"ratio": 1, "%": 0.01}  # "pu" may be a reactance

    def in_case(self, network: Network) -> Bools:
        return network.branches.series.imag != 0

    def unfit(self, network: Network, searched: bool) -> tuple[Bools, str]:
        return ~self.in_case(network), "has no reactance to compensate"

    def stored(self, network: Network, elements: Ints, solve_case: Callable[[], Floats | None]) -> Floats:
        return np.zeros(len(elements))

    def export(self, tables: Mapping[str, Floats], network: Network, elements: Ints, values: Floats) -> None:
        tables["branch"][network.branches.row[elements], col.BR_X] *= 1 - values
