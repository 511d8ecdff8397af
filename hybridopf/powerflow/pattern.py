"""The symbolic factorisation that all candidates share: one 2×2 block for each pair of joined buses."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybridopf.network import Network
from hybridopf.numerics.arrays import Bools, Ints


def indices(values: object) -> Ints:
    """Unsigned, so that compiled code need not look for negative indices."""
    return np.ascontiguousarray(values, dtype=np.uint32)


class Pattern(NamedTuple):
    """Block i is bus i's diagonal. Entry p has its U block at n + 2p and its L block at n + 2p + 1."""

    order: Ints  # buses in the order of elimination
    first: Ints  # the k-th pivot's entries are first[k] .. first[k + 1]
    neighbour: Ints  # each entry's other bus
    target: Ints  # for each pivot and pair of its entries, the block that L·U updates
    forward: Ints  # each branch's block (from, to)
    backward: Ints  # and (to, from)
    parallel: Bools  # whether an earlier branch has the same blocks
    fill: Ints  # the blocks that no branch has


def block_count(pattern: Pattern) -> int:
    return len(pattern.order) + 2 * len(pattern.neighbour)


def analyse(network: Network) -> Pattern:
    size, start, end = len(network.buses), network.branches.start.tolist(), network.branches.end.tolist()
    rank = _minimum_degree_ranks(size, start, end)
    order = np.argsort(rank).tolist()
    later: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(start, end, strict=True):
        low, high = sorted((a, b), key=rank.__getitem__)
        later[low].add(high)

    rows = []
    block = {(bus, bus): bus for bus in range(size)}
    for bus in order:
        row = sorted(later[bus], key=rank.__getitem__)
        if row:
            later[row[0]].update(row[1:])  # the fill passes to the parent in the elimination tree
        for other in row:
            block[bus, other] = len(block)
            block[other, bus] = len(block)
        rows.append(row)
    forward, backward = (
        indices([block[pair] for pair in zip(a, b, strict=True)]) for a, b in ((start, end), (end, start))
    )
    parallel = np.ones(len(start), bool)
    parallel[np.unique(np.minimum(forward, backward), return_index=True)[1]] = False
    return Pattern(
        order=indices(order),
        first=indices([0, *accumulate(map(len, rows))]),
        neighbour=indices([other for row in rows for other in row]),
        target=indices([block[i, j] for row in rows for i in row for j in row]),
        forward=forward,
        backward=backward,
        parallel=parallel,
        fill=indices(np.setdiff1d(np.arange(size, len(block)), np.r_[forward, backward])),
    )


def _minimum_degree_ranks(size: int, start: list[int], end: list[int]) -> list[int]:
    """SuperLU's ordering of a diagonally dominant matrix with the network's pattern."""
    joined = sparse.csc_array((np.ones(2 * len(start)), (indices(start + end), indices(end + start))), (size, size))
    matrix = sparse.csc_matrix(sparse.diags_array(joined.sum(axis=0) + 1.0) - joined)
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c.tolist()
