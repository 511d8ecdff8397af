"""All of a problem's controls as one row of numbers: their names, order, units and allowed values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybridopf.errors import unknown
from hybridopf.network import Network
from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.problem.controls.kind import Allowed, Kind
from hybridopf.storage.schema import Document


class Group(NamedTuple):
    """The controls of one kind."""

    kind: Kind
    elements: Ints  # the units, buses or branches that they set
    keys: list[Any]  # of those, in the Pyomo model
    columns: slice


@dataclass(frozen=True, eq=False)
class Controls:
    """Values are in each kind's own unit; `scale` turns them into per unit."""

    names: tuple[str, ...]
    allowed: tuple[Floats, ...]  # rows of (low, high): one range, the ranges between zones, or positions
    scale: Floats
    groups: Mapping[str, Group]  # by the parameter of the network that they set

    @cached_property
    def pg(self) -> slice:
        """The columns that set active outputs."""
        return self.groups["pg"].columns

    @cached_property
    def units(self) -> Ints:
        """The units whose output those columns set."""
        return self.groups["pg"].elements

    @cached_property
    def vg(self) -> slice:
        """The columns that set voltages, and that Q-limit switching may change."""
        return self.groups["vg"].columns

    @cached_property
    def devices(self) -> list[Group]:
        """The groups that change the network itself."""
        return [group for group in self.groups.values() if group.kind.section]

    @cached_property
    def kinds(self) -> list[Kind]:
        """The kind of each column."""
        return [group.kind for group in self.groups.values() for _ in group.elements]

    def parameter(self, name: str, stored: Floats, settings: Floats) -> Floats:
        """Return a parameter at all its elements, for each row of per-unit settings; or `stored` if none sets it."""
        group = self.groups.get(name)
        if group is None or not len(group.elements):
            return stored
        values = stored[None].repeat(len(settings), axis=0)
        values[:, group.elements] = settings[:, group.columns]
        return values

    @cached_property
    def lower(self) -> Floats:
        return np.array([ranges[0, 0] for ranges in self.allowed])

    @cached_property
    def upper(self) -> Floats:
        return np.array([ranges[-1, 1] for ranges in self.allowed])

    @cached_property
    def stepped(self) -> Ints:
        """The devices that have a choice of positions."""
        return np.array([i for i, kind in enumerate(self.kinds) if kind.section and len(self.allowed[i]) > 1], int)

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        return np.cumsum([0, *map(len, self.allowed)]), np.concatenate(self.allowed)

    def snap(self, x: Floats) -> Floats:
        """The nearest allowed values, for one setting or for rows of them."""
        from hybridopf.problem.controls.snapping import snap_rows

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


def join_controls(network: Network, chosen: Mapping[Kind, Allowed]) -> Controls:
    names: list[str] = []
    groups, scale = {}, []
    for kind, allowed in chosen.items():
        elements = np.array(list(allowed), int)
        keys = kind.keys(network, elements)
        groups[kind.parameter] = Group(kind, elements, keys, slice(len(names), len(names) + len(keys)))
        names += [f"{kind.prefix}_{key}" for key in keys]
        scale += [kind.per_unit(network)] * len(keys)
    ranges = tuple(ranges for allowed in chosen.values() for ranges in allowed.values())
    return Controls(tuple(names), ranges, np.array(scale), groups)


def hold_fixed(
    controls: Controls, fixed: Mapping[str, float | str], stored: Callable[[], Floats], document: Document
) -> Controls:
    """Apply [fixed]. A single control overrules its kind; a held device may stand between its steps."""
    columns = range(len(controls.names))
    of_kind = {group.kind.prefix: columns[group.columns] for group in controls.groups.values()}
    held: dict[int, tuple[str, float]] = {}
    for key, value in sorted(fixed.items(), key=lambda item: item[0] not in of_kind):
        if key not in of_kind and key not in controls.names:
            raise document.error(["fixed", key], unknown("control", key, [*of_kind, *controls.names]))
        which = of_kind[key] if key in of_kind else [controls.names.index(key)]
        held |= {i: (key, stored()[i] if isinstance(value, str) else value) for i in which}
    allowed = list(controls.allowed)
    for i, (key, value) in held.items():
        ranges = np.array([[controls.lower[i], controls.upper[i]]]) if controls.kinds[i].section else allowed[i]
        if not ((ranges[:, 0] - 1e-9 <= value) & (value <= ranges[:, 1] + 1e-9)).any():
            valid = " or ".join(f"{low:g} to {high:g}" for low, high in ranges)
            raise document.error(["fixed", key], f"{controls.names[i]} = {value:g} is outside its limits, {valid}")
        allowed[i] = np.array([[value, value]])
    return replace(controls, allowed=tuple(allowed))
