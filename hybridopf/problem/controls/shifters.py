"""Phase shifters: the angle at a branch's from end, in degrees. It replaces the case's own, and has MATPOWER's sign."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from hybridopf.errors import listing
from hybridopf.network import Network
from hybridopf.network import columns as col
from hybridopf.numerics.arrays import Bools, Floats, Ints
from hybridopf.problem.controls.branches import BranchKind
from hybridopf.problem.controls.sections import BranchList, Placeable


class ShifterSection(Placeable):
    branches: BranchList

    @model_validator(mode="after")
    def _degrees(self) -> Self:
        values = self.range or self.positions or []
        if max(map(abs, values), default=0) > 360 or max(values, default=0) - min(values, default=0) > 180:
            raise ValueError(f"shifts are in degrees, within ±360 and at most 180 apart; found {values}")
        return self


class Shifters(BranchKind):
    prefix = parameter = "shift"
    unit = "degrees"
    quantity = "angle"
    plural = "phase shifters"
    section = "phase_shifters"
    schema = ShifterSection
    none_in_case = "the case has no phase shifter in service (no angle other than 0)"
    headings = "(?:phase)?shift(?:er|angle)?|pst|tcps|phi|φ|ϕ"
    table_units: ClassVar = {"degrees": 1, "deg": 1, "°": 1, "rad": 180 / np.pi}

    def in_case(self, network: Network) -> Bools:
        return network.branches.shift != 0

    def unfit(self, network: Network, searched: bool) -> tuple[Bools, str]:
        why = 'has a shift in the case, so is no candidate for a new shifter; choose "lines" or list the candidates'
        return self.in_case(network) & searched, why

    def per_unit(self, network: Network) -> float:
        return np.pi / 180

    def stored(self, network: Network, elements: Ints, solve_case: Callable[[], Floats | None]) -> Floats:
        return network.case.branch[network.branches.row[elements], col.SHIFT]

    def export(self, tables: Mapping[str, Floats], network: Network, elements: Ints, values: Floats) -> None:
        tables["branch"][network.branches.row[elements], col.SHIFT] = values

    def notes(self, network: Network, elements: Ints) -> list[str]:
        if fixed := [network.branch_labels[k] for k in np.setdiff1d(np.flatnonzero(self.in_case(network)), elements)]:
            return [f"Phase shifters keep their stored angles: {listing(fixed)}."]
        return []
