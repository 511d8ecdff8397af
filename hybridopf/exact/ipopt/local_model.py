"""A quadratic model of a program around one of its solutions, and the best step patterns by that model.

The equalities are eliminated, which leaves about as many variables as there are controls. The other constraints
are linearised, and the curvature is the Lagrangian's. One dense QP then stands for an IPOPT solve at a hundredth of
the cost, so branch and bound can visit thousands of nodes. It runs in a worker process.
"""

import heapq
from collections.abc import Iterator
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.linalg import qr

from hybridopf.numerics.arrays import Floats, Ints

_LEAST_CURVATURE = 1e-4  # of the largest; directions in which the program is linear or concave get this much
_FAR = 1.0  # per unit; a constraint further away than this is left out
_ON_POSITION = 1e-4  # of a step


class LocalModel:
    """min ½ yᵀHy + gᵀy over the linearised feasible set, with the stepped variables between given bounds."""

    def __init__(self, compiled: Any, inputs: dict[str, Any], variables: Ints, pitch: Floats) -> None:
        x, free = inputs["x0"], inputs["lbx"] < inputs["ubx"]
        derivatives = compiled.differentiated()
        gradient = _dense(derivatives["grad_f"](x, [])[1]).ravel()
        values, jacobian = map(_dense, derivatives["jac_g"](x, []))
        triangle = _dense(derivatives["hess_lag"](x, [], 1.0, inputs["lam_g0"]))
        low, high = (compiled.limits[side].full().ravel() - values.ravel() for side in ("lbg", "ubg"))

        is_equality = low == high
        null_space = _null_space(jacobian[is_equality][:, free])
        basis = np.zeros((len(x), null_space.shape[1]))
        basis[free] = null_space
        hessian = basis.T @ (triangle + np.triu(triangle, 1).T) @ basis
        curvatures, directions = np.linalg.eigh(hessian)
        least = _LEAST_CURVATURE * np.clip(curvatures.max(), 1e-2, 1e2)
        hessian = (directions * np.maximum(curvatures, least)) @ directions.T

        bounded = free & ~np.isin(np.arange(len(x)), variables)
        rows = np.vstack([basis[bounded], jacobian[~is_equality] @ basis])
        low = np.minimum(np.r_[(inputs["lbx"] - x)[bounded], low[~is_equality]], 0)
        high = np.maximum(np.r_[(inputs["ubx"] - x)[bounded], high[~is_equality]], 0)
        length = np.linalg.norm(rows, axis=1)
        near = (np.minimum(-low, high) < _FAR * length) & (length > 1e-9)

        self._centre, self._steps = x[variables], basis[variables]
        self._low, self._high = (np.r_[np.zeros(len(variables)), side[near] / length[near]] for side in (low, high))
        self._low, self._high = self._low.clip(min=-1e30), self._high.clip(max=1e30)
        self._qp = daqp.Model()
        self._qp.settings = {"primal_tol": 1e-9, "eps_prox": 0.0, "iter_limit": 2000}
        matrix = np.ascontiguousarray(np.vstack([self._steps, rows[near] / length[near, None]]))
        self._high[: len(variables)], self._low[: len(variables)] = pitch, -pitch
        self._qp.setup(np.ascontiguousarray(hessian), basis.T @ gradient, matrix, self._high, self._low)

    def solve(self, low: Floats, high: Floats) -> tuple[float, Floats]:
        """Return the objective's least change with the steps within these bounds, and their values there."""
        self._low[: len(low)], self._high[: len(low)] = low - self._centre - 1e-9, high - self._centre + 1e-9
        self._qp.update(bupper=self._high, blower=self._low)
        y, value, status, _ = self._qp.solve()
        if status < 0:
            self._qp.update(sense=np.zeros(len(self._low), np.intc))  # a failed solve is no start for the next
            return np.inf, low
        return value, self._centre + self._steps @ y


def _dense(matrix: Any) -> Floats:
    """casadi's own conversion goes through a Python list of every entry."""
    dense = np.zeros(matrix.shape)
    dense[tuple(matrix.sparsity().get_triplet())] = matrix.nonzeros()
    return dense


def _null_space(matrix: Floats) -> Floats:
    q, r, _ = qr(matrix.T, pivoting=True)
    diagonal = np.abs(np.diag(r))
    return q[:, int((diagonal > 1e-11 * diagonal.max(initial=0)).sum()) :]


class _Node(NamedTuple):
    value: float
    number: int  # breaks ties
    first: Ints  # of each step's positions
    last: Ints
    steps: Floats


class _Tree:
    """Branch and bound with pseudo-costs. It dives from the most promising node until that line is pruned."""

    def __init__(self, model: LocalModel, positions: list[Floats], keep: int, cutoff: float, tie: float) -> None:
        self.model, self.keep, self.cutoff, self.tie = model, keep, cutoff, tie
        self.positions = np.array(
            [np.pad(own, (0, max(map(len, positions)) - len(own)), constant_values=np.inf) for own in positions]
        )
        self.each = np.arange(len(positions))
        self.best: dict[float, Ints] = {}
        self.judged: list[float] = []  # the values of the patterns that IPOPT has solved
        self.spent = 0
        self.rises, self.trials = np.zeros((2, len(positions))), np.zeros((2, len(positions)))

    def node(self, first: Ints, last: Ints) -> _Node:
        self.spent += 1
        value, steps = self.model.solve(self.positions[self.each, first], self.positions[self.each, last])
        return _Node(value, self.spent, first, last, steps)

    def offer(self, value: float, pattern: Ints) -> None:
        """Keep the best few new patterns. One that ties with a known one differs only in steps without effect."""
        if value < self.cutoff and all(abs(value - known) > self.tie for known in [*self.judged, *self.best]):
            self.best[value] = pattern
            if len(self.best) > self.keep:
                del self.best[max(self.best)]
            if len(self.best) == self.keep:
                self.cutoff = max(self.best)

    def search(self, first: Ints, last: Ints, solves: int) -> None:
        waiting = [self.node(first, last)]
        while waiting and self.spent < solves:
            node = heapq.heappop(waiting)
            while node.value < self.cutoff and (children := sorted(self.children(node))):
                node = children[0]
                for other in children[1:]:
                    heapq.heappush(waiting, other)

    def children(self, node: _Node) -> Iterator[_Node]:
        below = ((self.positions <= node.steps[:, None]).sum(axis=1) - 1).clip(
            node.first, np.maximum(node.last - 1, node.first)
        )
        above = np.minimum(below + 1, node.last)
        low, high = self.positions[self.each, below], self.positions[self.each, above]
        share = np.where(above > below, (node.steps - low) / np.where(above > below, high - low, 1), 0).clip(0, 1)
        distances = np.array([share, 1 - share])
        between = distances.min(axis=0) > _ON_POSITION
        if not between.any():
            self.offer(node.value, np.where(share < 0.5, below, above))
            return
        split: dict[int, list[_Node]] = {}
        for step in np.flatnonzero(between & (self.trials.min(axis=0) < 2)).tolist():  # strong branching at first
            split[step] = self._split(node, step, below[step], distances[:, step])
        expected = self.rises / np.maximum(self.trials, 1) * distances**1.5 + 1e-12
        step = int(np.where(between, expected.prod(axis=0), -1).argmax())
        for child in split.get(step) or self._split(node, step, below[step], distances[:, step]):
            if child.value < self.cutoff:
                yield child

    def _split(self, node: _Node, step: int, below: int, distances: Floats) -> list[_Node]:
        last, first = node.last.copy(), node.first.copy()
        last[step], first[step] = below, below + 1
        children = [self.node(node.first, last), self.node(first, node.last)]
        for side, child in enumerate(children):
            rise = min(child.value, self.cutoff if np.isfinite(self.cutoff) else node.value + 1.0) - node.value
            self.rises[side, step] += max(rise, 0) / max(distances[side], 0.05) ** 1.5
            self.trials[side, step] += 1
        return children


def solve(
    compiled: Any,
    inputs: dict[str, Any],
    variables: Ints,
    positions: list[Floats],
    incumbent: Ints | None,
    least_gain: float,
    judged: Ints,
    offspring: Ints,
    keep: int,
    solves: int,
    cutoff: float,
    reach: Ints,
) -> tuple[str, Floats, None]:
    """Return the best `keep` patterns by which the model expects the objective to change by less than `cutoff`.

    Where the model is too gloomy about the incumbent, a pattern need only beat that by `least_gain`.
    A pattern is a row of position numbers. The `offspring` are tried first, and then branch and bound goes on until
    that many QP `solves` are spent. Patterns that have been `judged` are passed over. The model is trusted within
    `reach` positions of its centre.
    """
    pitch = np.array([np.diff(own).mean() for own in positions])
    model = LocalModel(compiled, inputs, variables, pitch)
    tree = _Tree(model, positions, keep, cutoff, least_gain)
    tree.judged = [tree.node(pattern, pattern).value for pattern in judged]
    if incumbent is not None and np.isfinite(expected := tree.node(incumbent, incumbent).value):
        tree.cutoff = max(cutoff, expected - least_gain)
    for pattern in offspring:
        tree.offer(tree.node(pattern, pattern).value, pattern)
    if solves:
        centre = np.abs(tree.positions - inputs["x0"][variables, None]).argmin(axis=1)
        highest = np.array([len(own) - 1 for own in positions])
        tree.search(np.maximum(centre - reach, 0), np.minimum(centre + reach, highest), tree.spent + solves)
    return (
        "Solve_Succeeded",
        np.array([tree.best[value] for value in sorted(tree.best)], float).reshape(-1, len(variables)),
        None,
    )
