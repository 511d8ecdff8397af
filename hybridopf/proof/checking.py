"""Checking a proof against the model alone. No solver is loaded."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hybridopf.problem import Definition, evaluate
from hybridopf.proof.certificate import certified_bound
from hybridopf.proof.relaxation import Relaxation
from hybridopf.proof.statement import statement
from hybridopf.proof.tree import Line, Points, Proof, covers_everything

_PROVEN = "bounds", "front_gap_percent", "infeasible", "points", "lines"  # the keys of a statement that are numbers


def faults(problem: Definition, proof: Proof, shown: Any, report: Callable[[int, int], None]) -> Iterator[str]:
    """Say why a proof does not show what is claimed for it. It holds if nothing is said."""
    relaxation: Relaxation | None = None
    done, count = 0, sum(len(line.leaves) for line in proof.lines)
    found = list(_point_faults(problem, proof.points))
    for number, line in enumerate(proof.lines):
        if fault := _shape_fault(problem, line):
            found.append(f"Line {number}: {fault}.")
            continue
        if relaxation is None or relaxation.cliques != line.cliques:
            relaxation = Relaxation(problem, line.cliques)
        for k, leaf in enumerate(line.leaves):
            report(done := done + 1, count)
            try:
                conic = relaxation.node(leaf.cut.path).conic
            except (KeyError, ValueError):
                found.append(f"Line {number}, leaf {k}: its splits are not of this model.")
                continue
            if not (lower := certified_bound(conic, leaf.cut.weights, leaf.cut.dual)) >= leaf.cut.lower:
                found.append(f"Line {number}, leaf {k}: its multipliers give {lower:.10g}, not {leaf.cut.lower:.10g}.")
    yield from found or statement_faults(statement(problem, proof), shown, "The proof's statement")


def statement_faults(proven: Mapping[str, Any], shown: Any, where: str) -> Iterator[str]:
    for key in _PROVEN:
        if not isinstance(shown, Mapping) or key not in shown or not _same(proven[key], shown[key]):
            yield f"{where} is not what the leaves and points give, in {key!r}."


def _same(proven: Any, shown: Any) -> bool:
    if isinstance(proven, Mapping):
        same_keys = isinstance(shown, Mapping) and proven.keys() == shown.keys()
        return same_keys and all(_same(value, shown[key]) for key, value in proven.items())
    if isinstance(proven, list):
        return isinstance(shown, list) and len(proven) == len(shown) and all(map(_same, proven, shown))
    if isinstance(proven, float) and isinstance(shown, float | int):
        return math.isclose(proven, shown, rel_tol=1e-13, abs_tol=1e-13)
    return bool(proven == shown)


def _shape_fault(problem: Definition, line: Line) -> str | None:
    buses, shape = range(len(problem.network.buses)), (sum(bool(o.convex) for o in problem.objectives),)
    if not all(len(set(clique)) == len(clique) > 1 and all(bus in buses for bus in clique) for clique in line.cliques):
        return "its cliques are not of this network"
    if not covers_everything([leaf.path for leaf in line.leaves]):
        return "its leaves do not cover all settings"
    for k, leaf in enumerate(line.leaves):
        cut = leaf.cut
        if leaf.path[: len(cut.path)] != cut.path:
            return f"leaf {k} has the multipliers of another part"
        fits = cut.weights.shape == line.weights.shape == shape and np.isfinite(line.weights).all()
        if not fits or (line.weights < 0).any() or not (cut.is_empty or np.array_equal(cut.weights, line.weights)):
            return f"leaf {k} has other weights"
    return None


def _point_faults(problem: Definition, points: Points) -> Iterator[str]:
    count = len(np.atleast_1d(points.controls))
    sizes = len(problem.controls.names), 2 * len(problem.network.buses), len(problem.objectives)
    arrays = points.controls, points.voltages, points.objectives
    if any(
        rows.shape != (count, size) or not np.isfinite(rows).all() for rows, size in zip(arrays, sizes, strict=True)
    ):
        yield "Its points are not of this model."
    elif count:
        found = evaluate(problem, points.controls, starts=points.voltages, polish=True)
        holds = found.feasible & np.isclose(found.objectives, points.objectives, rtol=1e-7, atol=1e-7).all(axis=1)
        for row in np.flatnonzero(~holds)[:1]:
            yield f"Point {row}, which gives an upper bound, is not feasible with its stored objectives."
