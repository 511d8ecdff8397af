"""The order in which numbers without headings are read."""

from typing import NamedTuple

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Problem
from hybridopf.problem.controls import kind_of, prefix_for

SAMPLE = 200  # points that are enough to tell an order


class Order(NamedTuple):
    names: list[str]
    description: str
    has_controls: bool = True


class Orientation(NamedTuple):
    order: Order
    in_columns: bool  # the points


def objective_order(problem: Problem) -> Order:
    return Order(
        problem.objective_names, f"the objectives in the order of --objectives ({_objectives(problem)})", False
    )


def best_order(values: Floats, problem: Problem) -> Order | None:
    """The order that fits the number of columns, and puts most values within their limits."""
    fitting = [order for order in _control_orders(problem) if len(order.names) == values.shape[1]]
    scored = [(_agreement(order, values[:SAMPLE], problem), order) for order in fitting]
    score, order = max(scored, key=lambda pair: pair[0], default=(0, None))
    if score > 0:
        return order
    return objective_order(problem) if values.shape[1] == len(problem.objectives) else None


def order_of_kind(kind: str, count: int, problem: Problem) -> Order | None:
    """The order of `count` values that are all of one kind, such as "vg"."""
    controls = [name for name in problem.control_names if name.startswith(f"{kind}_")]
    if len(controls) == count:
        return Order(controls, f"the {kind} controls in front.csv's order")
    if kind in (prefix_for("pg"), "qg") and len(problem.network.unit_labels) == count:
        return Order([f"{kind}_{label}" for label in problem.network.unit_labels], f"{kind} of every generator")
    return None


def may_fit(count: int, problem: Problem) -> bool:
    """Whether any order has this many numbers to a point."""
    return count == len(problem.objectives) or any(len(order.names) == count for order in _control_orders(problem))


def orientations(values: Floats, problem: Problem) -> list[Orientation]:
    """The ways in which a matrix fits, the likelier first. Values that look like a setting outweigh a mere count."""
    by_rows, by_columns = best_order(values, problem), best_order(values.T, problem)
    rows_are_alike = min(values.shape) > 1 and _spread(values.T) + 1 < _spread(values)
    columns_are_alike = min(values.shape) > 1 and _spread(values) + 1 < _spread(values.T)
    found = [Orientation(by_rows, False)] if by_rows else []
    # Two points with three objectives are not three points with two.
    if by_columns and (by_columns.has_controls or not columns_are_alike):
        goes_first = by_rows and not by_rows.has_controls and (by_columns.has_controls or rows_are_alike)
        found.insert(0 if goes_first else 1, Orientation(by_columns, True))
    return found


def _spread(values: Floats) -> float:
    """By how many powers of ten the values of one column differ, at most."""
    sizes = np.ma.log10(np.ma.masked_invalid(np.abs(values)))
    return float(np.ma.filled(np.ma.ptp(sizes, axis=0), 0).max())


def what_would_fit(problem: Problem) -> str:
    return (
        f"Without names they must be the {len(problem.objectives)} of --objectives ({_objectives(problem)}) or the "
        f"{len(problem.controls.names)} controls in front.csv's order, with voltages and taps in per unit"
    )


def _objectives(problem: Problem) -> str:
    return ", ".join(problem.objective_names)


def _control_orders(problem: Problem) -> list[Order]:
    controls, objectives = problem.control_names, objective_order(problem)
    outputs = [f"pg_{label}" for label in problem.network.unit_labels]
    slacks = [name for name in outputs if name not in controls]
    settings = [
        Order(controls, "the controls in front.csv's order"),
        Order(
            outputs + [name for name in controls if name not in outputs],
            "the controls in front.csv's order, with the slack's P in its generator's place",
        ),
        Order(slacks + controls, "the slack's P, then the controls in front.csv's order"),
    ]
    orders = list(settings)
    for setting in settings:
        for first, second in ((objectives, setting), (setting, objectives)):
            orders.append(Order(first.names + second.names, f"{first.description}, then {second.description}"))
    return orders


def _agreement(order: Order, values: Floats, problem: Problem) -> float:
    """How many columns lie within their limits; 0 if a voltage or a tap is nowhere near 1."""
    network = problem.network
    limits = {
        f"pg_{label}": (low * network.base_mva, high * network.base_mva)
        for label, low, high in zip(network.unit_labels, network.units.pmin, network.units.pmax, strict=True)
    }
    limits |= zip(problem.control_names, zip(problem.lower, problem.upper, strict=True), strict=True)
    total = 0.0
    for name, column in zip(order.names, values.T, strict=True):
        column = column[~np.isnan(column)]
        if name not in limits or not len(column):
            total += 0.5  # an objective speaks neither for nor against
            continue
        if (kind := kind_of(name)) and kind.near_one and not 0.7 < np.median(column) < 1.4:
            return 0.0
        low, high = limits[name]
        margin = 0.01 * (high - low)
        total += float(np.mean((low - margin <= column) & (column <= high + margin)))
    return total
