"""A graph's values, its Jacobian and its Lagrangian's gradient and Hessian, as one list of multiply-adds.

Values and sparse gradients go up the graph, and adjoints (the Lagrangian's slope in each node) come down. The Hessian
is then the sum over the nonlinear nodes of adjoint × second derivative × the outer product of the arguments' gradients.
"""

from typing import NamedTuple

import numpy as np

from hybridopf.exact.interior.graph import Graph, Unsupported
from hybridopf.numerics.arrays import Bools, Floats, Ints

_MOST_PAIRS = 200  # in the Hessian's outer products, for each node; a model beyond this is dense


class Tape(NamedTuple):
    """Operations on numbered slots. Node k's value is in slot k, and its adjoint in slot `adjoints` + k."""

    operands: Ints  # of each operation: slot[first] += coefficient · slot[second] · slot[third] · slot[fourth]
    coefficients: Floats
    functions: Ints  # of each: the slots of its value, its argument and its two derivatives, and its kind
    exponents: Floats
    stages: Ints  # where each stage's operations end, and the functions that follow them
    variables: int
    one: int  # the slot of that number; the objective is before it
    adjoints: int
    size: int


class Entries(NamedTuple):
    """The lower triangle of [H Jᵀ; J 0]. Rows and columns count the variables, and then the constraints."""

    row: Ints
    column: Ints
    slot: Ints


class _Edges(NamedTuple):
    """∂parent/∂child = coefficient · slot[factor]."""

    parent: Ints
    child: Ints
    coefficient: Floats
    factor: Ints


def record(graph: Graph, is_parameter: Bools) -> tuple[Tape, Entries]:
    """Differentiate a graph. Parameters are variables that are always pinned; they get an adjoint only."""
    recorder = _Recorder(graph, is_parameter)
    recorder.add_values()
    recorder.add_adjoints()
    recorder.add_gradients()
    entries = Entries(*map(np.concatenate, zip(recorder.add_hessian(), recorder.jacobian(), strict=True)))
    return recorder.tape(), entries


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Return (k, 0), (k, 1), ... (k, counts[k] − 1) for every k, as two arrays."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]


class _Recorder:
    def __init__(self, graph: Graph, is_parameter: Bools) -> None:
        self.graph, self.one, self.depth = graph, graph.one, np.array(graph.depth)
        self.size = nodes = len(self.depth)
        self.adjoints = self.new_slots(nodes)[0]
        self.operands: list[Ints] = []
        self.coefficients: list[Floats] = []
        self.stages: list[tuple[int, int]] = []

        addends = np.array(graph.addends).reshape(-1, 3)
        self.sums = _Edges(addends[:, 0].astype(int), addends[:, 2].astype(int), addends[:, 1], self.ones(addends))
        self.products = np.array(graph.products, int).reshape(-1, 3)
        functions = np.array(sorted(graph.functions, key=lambda own: graph.depth[own[0]])).reshape(-1, 4)
        result, argument, kind = functions[:, :3].astype(int).T
        self.slopes, self.curvatures = self.new_slots(len(result)), self.new_slots(len(result))
        self.functions = np.column_stack([result, argument, self.slopes, self.curvatures, kind])
        self.exponents = functions[:, 3].copy()

        product, first, second = self.products.T
        groups = [
            self.sums,
            _Edges(product, first, np.ones(len(product)), second),
            _Edges(product, second, np.ones(len(product)), first),
            _Edges(result, argument, np.ones(len(result)), self.slopes),
        ]
        edges = _Edges(*map(np.concatenate, zip(*groups, strict=True)))
        self.edges = _Edges(*(column[edges.child != self.one] for column in edges))

        # A node's gradient is `count` entries from `first` on, each with a variable and a slot.
        self.variable = np.flatnonzero(~is_parameter)
        self.slot = self.ones(self.variable)
        self.first, self.count = np.zeros(nodes, int), np.zeros(nodes, int)
        self.first[self.variable], self.count[self.variable] = np.arange(len(self.variable)), 1

    def ones(self, like: Floats | Ints) -> Ints:
        return np.full(len(like), self.one)

    def new_slots(self, count: int) -> Ints:
        self.size += count
        return np.arange(self.size - count, self.size)

    def emit(self, target: Ints, coefficient: Floats | float, *factors: Ints) -> None:
        padding = [self.ones(target)] * (3 - len(factors))
        self.operands.append(np.column_stack([target, *factors, *padding]).astype(np.uint32))
        self.coefficients.append(np.broadcast_to(coefficient, len(target)))

    def end_stage(self, functions: int) -> None:
        self.stages.append((sum(map(len, self.operands)), functions))

    def edges_from(self, depth: int) -> _Edges:
        chosen = self.depth[self.edges.parent] == depth
        return _Edges(*(column[chosen] for column in self.edges))

    def add_values(self) -> None:
        for depth in range(1, self.depth.max() + 1):
            own = self.depth[self.sums.parent] == depth
            self.emit(self.sums.parent[own], self.sums.coefficient[own], self.sums.child[own])
            product, first, second = self.products[self.depth[self.products[:, 0]] == depth].T
            self.emit(product, 1.0, first, second)
            self.end_stage(int((self.depth[self.functions[:, 0]] <= depth).sum()))

    def add_adjoints(self) -> None:
        for depth in range(self.depth.max(), 0, -1):
            edges = self.edges_from(depth)
            self.emit(self.adjoints + edges.child, edges.coefficient, self.adjoints + edges.parent, edges.factor)

    def add_gradients(self) -> None:
        width = self.graph.variables
        for depth in range(1, self.depth.max() + 1):
            edges = self.edges_from(depth)
            edge, place = spread(self.count[edges.child])
            entry = self.first[edges.child[edge]] + place
            keys, target = np.unique(edges.parent[edge] * width + self.variable[entry], return_inverse=True)
            slots = self.new_slots(len(keys))
            self.emit(slots[target], edges.coefficient[edge], edges.factor[edge], self.slot[entry])
            nodes, first, self.count[nodes] = np.unique(keys // width, return_index=True, return_counts=True)
            self.first[nodes] = len(self.variable) + first
            self.variable, self.slot = np.r_[self.variable, keys % width], np.r_[self.slot, slots]

    def add_hessian(self) -> Entries:
        (product, first, second), (result, argument) = self.products.T, self.functions[:, :2].T
        bends = self.new_slots(len(result))
        self.emit(bends, 1.0, self.adjoints + result, self.curvatures)
        weight, left, right = np.r_[self.adjoints + product, bends], np.r_[first, argument], np.r_[second, argument]
        pairs = self.count[left] * self.count[right]
        if pairs.sum() > _MOST_PAIRS * len(self.depth):
            raise Unsupported("a dense Hessian")
        node, place = spread(pairs)
        across = self.count[right[node]]
        a, b = self.first[left[node]] + place // across, self.first[right[node]] + place % across
        i, j = self.variable[a], self.variable[b]
        # (uv)'' = ∇u∇vᵀ + ∇v∇uᵀ and φ(u)'' = φ''∇u∇uᵀ. An outer product with itself is symmetric, so half will do.
        is_square, is_product = (left == right)[node], node < len(product)
        times = np.where(is_product & (is_square | (i == j)), 2.0, 1.0)
        kept = ~is_square | (i >= j)
        width = self.graph.variables
        keys, target = np.unique((np.maximum(i, j) * width + np.minimum(i, j))[kept], return_inverse=True)
        slots = self.new_slots(len(keys))
        self.emit(slots[target], times[kept], weight[node[kept]], self.slot[a[kept]], self.slot[b[kept]])
        return Entries(keys // width, keys % width, slots)

    def jacobian(self) -> Entries:
        rows = np.arange(self.graph.variables, self.graph.objective)
        row, place = spread(self.count[rows])
        entry = self.first[rows[row]] + place
        return Entries(rows[row], self.variable[entry], self.slot[entry])

    def tape(self) -> Tape:
        self.end_stage(len(self.functions))
        return Tape(
            operands=np.vstack(self.operands),
            coefficients=np.concatenate(self.coefficients),
            functions=self.functions.astype(np.uint32),
            exponents=self.exponents,
            stages=np.array(self.stages, np.int64),
            variables=self.graph.variables,
            one=self.one,
            adjoints=int(self.adjoints),
            size=self.size,
        )
