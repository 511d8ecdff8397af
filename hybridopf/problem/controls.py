"""The controls: their names, order, units and allowed values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.errors import unknown
from hybridopf.network import Network
from hybridopf.problem.generators import Generators
from hybridopf.problem.modelfile import ModelFile
from hybridopf.schema import Document

KINDS = ("pg", "vg", "tap", "qc")
UNITS = {"pg": "MW", "vg": "pu", "tap": "ratio", "qc": "MVAr"}
HIGHEST_VOLTAGE = 5.0  # pu; the range of a generator's voltage ends here if its Vmax is infinite


@dataclass(frozen=True, eq=False)
class Controls:
    """Values are in MW, pu, ratio and MVAr; `scale` turns them into per unit."""

    names: tuple[str, ...]
    allowed: tuple[Floats, ...]  # rows of (low, high): one range, the ranges between zones, or positions
    scale: Floats
    units: Ints  # whose P is a control
    taps: Ints  # branches
    capacitors: Ints  # buses
    pg: slice
    vg: slice
    tap: slice
    qc: slice

    @cached_property
    def lower(self) -> Floats:
        return np.array([ranges[0, 0] for ranges in self.allowed])

    @cached_property
    def upper(self) -> Floats:
        return np.array([ranges[-1, 1] for ranges in self.allowed])

    @cached_property
    def stepped(self) -> Ints:
        """The taps and capacitors that have a choice of positions."""
        return np.array([i for i in range(self.tap.start, len(self.names)) if len(self.allowed[i]) > 1], int)

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        return np.cumsum([0, *map(len, self.allowed)]), np.concatenate(self.allowed)

    def snap(self, x: Floats) -> Floats:
        """The nearest allowed values, for one setting or for rows of them."""
        from hybridopf.problem.snapping import snap_rows

        snapped = np.array(x, dtype=float, order="C")
        snap_rows(snapped.reshape(-1, len(self.names)), *self._table)
        return snapped

    def moved(self, control: int, value: float, steps: int) -> float:
        """The position `steps` away from a stepped control's value, turning back at an end."""
        positions = self.allowed[control][:, 0]
        at = int(np.abs(positions - value).argmin())
        return positions[at + steps if 0 <= at + steps < len(positions) else at - steps]

    def without_gaps(self, which: slice) -> "Controls":
        allowed = list(self.allowed)
        allowed[which] = np.column_stack([self.lower, self.upper])[which, None, :]
        return replace(self, allowed=tuple(allowed))


def build_controls(network: Network, generators: Generators, model: ModelFile, document: Document) -> Controls:
    buses, units = network.buses, network.controlled_units
    taps, capacitors = _taps(network, model, document), _capacitors(network, model, document)
    groups = {
        "pg": {network.unit_labels[unit]: generators.allowed[unit] for unit in units},
        "vg": {str(buses.number[i]): _voltage_range(buses.vmin[i], buses.vmax[i]) for i in network.generator_buses},
        "tap": {network.branch_labels[branch]: allowed for branch, allowed in taps.items()},
        "qc": {str(buses.number[bus]): allowed for bus, allowed in capacitors.items()},
    }
    edges = np.cumsum([0, *map(len, groups.values())]).tolist()
    return Controls(
        names=tuple(f"{kind}_{label}" for kind in KINDS for label in groups[kind]),
        allowed=tuple(allowed for kind in KINDS for allowed in groups[kind].values()),
        scale=np.repeat([1 / network.base_mva, 1.0, 1.0, 1 / network.base_mva], np.diff(edges)),
        units=units,
        taps=np.array(list(taps), int),
        capacitors=np.array(list(capacitors), int),
        **{kind: slice(edges[k], edges[k + 1]) for k, kind in enumerate(KINDS)},
    )


def _voltage_range(vmin: float, vmax: float) -> Floats:
    return np.array([[max(vmin, 0.0), vmax if np.isfinite(vmax) else max(vmin, HIGHEST_VOLTAGE)]])


def hold_fixed(controls: Controls, stored: Callable[[], Floats], model: ModelFile, document: Document) -> Controls:
    """Apply [fixed]. A single control overrules its kind; a held tap or bank may stand between steps."""
    held: dict[int, tuple[str, float]] = {}
    for key, value in sorted(model.fixed.items(), key=lambda item: item[0] not in KINDS):
        if key not in KINDS and key not in controls.names:
            raise document.error(["fixed", key], unknown("control", key, [*KINDS, *controls.names]))
        which = range(len(controls.names))[getattr(controls, key)] if key in KINDS else [controls.names.index(key)]
        held |= {i: (key, stored()[i] if isinstance(value, str) else value) for i in which}
    allowed = list(controls.allowed)
    for i, (key, value) in held.items():
        ranges = allowed[i] if i < controls.tap.start else np.array([[controls.lower[i], controls.upper[i]]])
        if not ((ranges[:, 0] - 1e-9 <= value) & (value <= ranges[:, 1] + 1e-9)).any():
            valid = " or ".join(f"{low:g} to {high:g}" for low, high in ranges)
            raise document.error(["fixed", key], f"{controls.names[i]} = {value:g} is outside its limits, {valid}")
        allowed[i] = np.array([[value, value]])
    return replace(controls, allowed=tuple(allowed))


def find_branches(network: Network, start: int, end: int, circuit: int | None = None) -> list[int]:
    """The branches between two buses, named from either end; of parallel ones, the transformers."""
    number, branches = network.buses.number, network.branches
    forward, backward = (
        np.flatnonzero((number[branches.start] == a) & (number[branches.end] == b)).tolist()
        for a, b in ((start, end), (end, start))
    )
    if circuit is not None:
        return (forward or backward)[circuit - 1 : circuit] if circuit > 0 else []
    return [k for k in forward + backward if branches.is_transformer[k]] or forward + backward


def _taps(network: Network, model: ModelFile, document: Document) -> dict[int, Floats]:
    taps: dict[int, Floats] = {}
    for number, group in enumerate(model.taps):
        place, found = ("taps", number, "branches"), []
        if group.branches == "all":
            found = np.flatnonzero(network.branches.is_transformer).tolist()
            if not found:
                raise document.error(place, "the case has no transformer in service (no ratio other than 0)")
        else:
            for pair in group.branches:
                if not (branches := find_branches(network, *pair)):
                    raise document.error(place, f"no branch {pair} is in service")
                found += branches
        for branch in dict.fromkeys(found):  # papers list a pair once for each parallel transformer
            if branch in taps:
                raise document.error(place, f"tap_{network.branch_labels[branch]} is listed twice")
            taps[branch] = group.intervals()
    return taps


def _capacitors(network: Network, model: ModelFile, document: Document) -> dict[int, Floats]:
    position = {number: i for i, number in enumerate(network.buses.number.tolist())}
    capacitors: dict[int, Floats] = {}
    for number, group in enumerate(model.capacitors):
        for bus in group.buses:
            if bus not in position or position[bus] in capacitors:
                cause = "is listed twice" if bus in position else "is not in the case, or is isolated"
                raise document.error(["capacitors", number, "buses"], f"bus {bus} {cause}")
            capacitors[position[bus]] = group.intervals()
    return capacitors
