"""Limits by name, and those that the power-flow kernel does not know."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.problem.controls import UNITS
from hybridopf.problem.state import State

if TYPE_CHECKING:
    from hybridopf.problem.evaluation import Evaluation

TOLERANCE = 1e-6  # per unit; the definition of feasible


@dataclass(frozen=True)
class Limit:
    name: str
    value: float
    limit: float
    unit: str
    excess: float  # in per unit; negative within the limit

    @property
    def amount(self) -> float:
        return abs(self.value - self.limit)

    def record(self) -> dict[str, str | float]:
        return {
            "name": self.name,
            "value": self.value,
            "limit": self.limit,
            "amount": self.amount,
            "unit": self.unit,
        }

    def __str__(self) -> str:
        return f"{self.name}: {self.value:.6g} against {self.limit:.6g}, by {self.amount:.3g} {self.unit}".rstrip()


def further_excess(
    state: State, x: Floats, values: Mapping[str, Floats], tolerance: float, check_controls: bool
) -> Floats:
    """Controls off their allowed values, a slack in a prohibited zone, bounds on objectives, users' constraints."""
    problem, total = state.problem, np.zeros(len(x))
    if check_controls:
        distance = np.abs(problem.controls.snap(x) - x)
        if distance.any():
            distance *= problem.checked_scale
            total += np.where(distance > tolerance, distance, 0).sum(axis=1)
    for unit, zones in problem.slack_zones.items():
        p = state.pg[:, unit, None]
        depth = np.minimum(p - zones[:, 0], zones[:, 1] - p).max(axis=1)
        total += np.where(depth > 0, depth + tolerance, 0)
    for name, upper in problem.upper_bounds.items():
        excess = (values[name] - upper) / max(abs(upper), 1)
        total += np.where(excess <= (0 if name in problem.model.preferences.bounds else tolerance), 0, excess)
    return total


def check_limits(evaluation: "Evaluation", row: int, margin: float) -> list[Limit]:
    """The limits with less than `margin` to spare, in per unit, the most exceeded first."""
    found = [*_network_limits(evaluation.state, row, margin), *_other_limits(evaluation, row, margin)]
    return sorted(found, key=lambda limit: -limit.excess)


def _sides(
    what: str,
    labels: Sequence[object],
    value: Floats,
    bounds: tuple[Floats, Floats],
    unit: str,
    size: float,
    margin: float,
) -> Iterator[Limit]:
    for side, bound, excess in (("min", bounds[0], bounds[0] - value), ("max", bounds[1], value - bounds[1])):
        for i in np.flatnonzero(excess > -margin).tolist():
            name = what.format(side=side, at=labels[i])
            yield Limit(name, float(value[i] * size), float(bound[i] * size), unit, float(excess[i]))


def _network_limits(state: State, row: int, margin: float) -> Iterator[Limit]:
    network = state.problem.network
    buses, units, branches, base = network.buses, network.units, network.branches, network.base_mva
    yield from _sides(
        "V{side} at bus {at}", buses.number.tolist(), state.vm[row], (buses.vmin, buses.vmax), "pu", 1, margin
    )
    yield from _sides(
        "P{side} of generator {at}",
        network.unit_labels,
        state.pg[row],
        (units.pmin, units.pmax),
        "MW",
        base,
        margin,
    )
    at = network.generator_buses
    q_limits = network.by_bus(units.qmin)[at], network.by_bus(units.qmax)[at]
    yield from _sides(
        "Q{side} at bus {at}",
        buses.number[at].tolist(),
        state._bus_qg[row, at],
        q_limits,
        "MVAr",
        base,
        margin,
    )
    flow, rating = (
        np.maximum(np.abs(state.s_from[row]), np.abs(state.s_to[row])),
        (np.full(len(branches), -np.inf), branches.rate),
    )
    yield from _sides("rating of branch {at}", network.branch_labels, flow, rating, "MVA", base, margin)
    angle, spread = (
        state.va[row, branches.start] - state.va[row, branches.end],
        (branches.angmin, branches.angmax),
    )
    yield from _sides("ang{side} of branch {at}", network.branch_labels, angle, spread, "degrees", 180 / np.pi, margin)


def _other_limits(evaluation: "Evaluation", row: int, margin: float) -> Iterator[Limit]:
    state = evaluation.state
    problem, x = state.problem, evaluation.controls[row]
    controls, base, units = problem.controls, problem.network.base_mva, problem.network.units
    nearest = controls.snap(x)
    distance = np.abs(x - nearest) * problem.checked_scale
    for i in np.flatnonzero(distance > TOLERANCE):
        kind = controls.names[i].split("_")[0]
        if kind == "pg" and not units.pmin[controls.units[i]] <= x[i] / base <= units.pmax[controls.units[i]]:
            continue  # named with the network's limits
        inside, held = controls.lower[i] < x[i] < controls.upper[i], controls.lower[i] == controls.upper[i]
        what = "fixed value" if held else "range" if not inside else "prohibited zone" if kind == "pg" else "step"
        yield Limit(f"{what} of {controls.names[i]}", float(x[i]), float(nearest[i]), UNITS[kind], float(distance[i]))
    for unit, zones in problem.slack_zones.items():
        p = state.pg[row, unit]
        for zone in zones[(zones[:, 0] < p) & (p < zones[:, 1])]:
            edge = zone[np.abs(zone - p).argmin()]
            name = f"prohibited zone of pg_{problem.network.unit_labels[unit]}"
            yield Limit(name, float(p * base), float(edge * base), "MW", float(abs(p - edge)))
    if evaluation.converged[row]:
        alone = State(problem, state._setting[[row]], state._voltage[[row]], state._injection[[row]])
        for quantity in problem.quantities:
            if (upper := problem.upper_bounds.get(quantity.name)) is not None:
                value = float(quantity.numeric(alone)[0])
                excess = (value - upper) / max(abs(upper), 1)
                if excess > (0 if margin < 0 and quantity.name in problem.model.preferences.bounds else -margin):
                    yield Limit(f"bound on {quantity.name}", value, upper, quantity.unit, excess)
