"""The symbolic factorisation that all candidates share: one 2×2 block for each pair of joined buses."""

import heapq
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hybridopf.network import Network
from hybridopf.numerics.arrays import Ints


def indices(values: object) -> Ints:
    """Unsigned, so that compiled code need not look for negative indices."""
    return np.ascontiguousarray(values, dtype=np.uint32)


class Pattern(NamedTuple):
    """An entry joins a pivot to a bus that is eliminated later. Each `first…` array marks off the lists after it.

    Block k is the k-th pivot's. Entry p has its U block at n + 2p and its L block at n + 2p + 1.
    """

    order: Ints  # buses in the order of elimination
    first: Ints  # the k-th pivot's entries are first[k] .. first[k + 1]
    neighbour: Ints  # each entry's later bus
    first_earlier: Ints  # for each pivot,
    earlier: Ints  # the entries that lead to it,
    earlier_bus: Ints  # and the buses that they come from
    first_end: Ints  # for each entry,
    end: Ints  # its branches' ends at the pivot: 2k for branch k's from end, and 2k + 1 for its to end
    first_update: Ints  # for each entry,
    to_pivot: Ints  # the entries that lead from an earlier bus to its pivot,
    to_neighbour: Ints  # and from the same bus to its neighbour


def block_count(pattern: Pattern) -> int:
    return len(pattern.order) + 2 * len(pattern.neighbour)


def analyse(network: Network) -> Pattern:
    size, start, end = len(network.buses), network.branches.start, network.branches.end
    later = _eliminate(size, start.tolist(), end.tolist())
    order = np.array(_subtrees_together(later))
    rank = np.argsort(order)
    ranks = rank.tolist()
    rows = [sorted(ranks[other] for other in later[bus]) for bus in order.tolist()]
    first = np.array([0, *accumulate(map(len, rows))])
    pivot, neighbour = np.repeat(np.arange(size), np.diff(first)), np.array([k for row in rows for k in row], int)

    def entry_between(a: Ints, b: Ints) -> Ints:
        return np.searchsorted(pivot * size + neighbour, np.minimum(a, b) * size + np.maximum(a, b))

    first_earlier, earlier = _grouped(neighbour, size)
    first_end, branch = _grouped(entry_between(rank[start], rank[end]), len(pivot))
    to_pivot, to_neighbour = _pairs(first[pivot + 1])
    first_update, update = _grouped(entry_between(neighbour[to_pivot], neighbour[to_neighbour]), len(pivot))
    return Pattern(
        order=indices(order),
        first=indices(first),
        neighbour=indices(order[neighbour]),
        first_earlier=first_earlier,
        earlier=indices(earlier),
        earlier_bus=indices(order[pivot[earlier]]),
        first_end=first_end,
        end=indices(2 * branch + (rank[start] > rank[end])[branch]),
        first_update=first_update,
        to_pivot=indices(to_pivot[update]),
        to_neighbour=indices(to_neighbour[update]),
    )


def _grouped(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """Return where each of `count` groups starts, and the items sorted by their groups."""
    items = np.argsort(groups, kind="stable")
    return indices(np.searchsorted(groups[items], np.arange(count + 1))), items


def _pairs(stop: Ints) -> tuple[Ints, Ints]:
    """List all (p, q) with p < q < stop[p]."""
    entries = np.arange(len(stop))
    counts = stop - entries - 1
    p = np.repeat(entries, counts)
    return p, p + 1 + np.arange(len(p)) - (np.cumsum(counts) - counts)[p]


def _eliminate(size: int, start: list[int], end: list[int]) -> dict[int, set[int]]:
    """Eliminate the bus of least degree again and again. Return the buses in that order, with their neighbours then.

    Of equal buses, that goes first which has been left alone the longest. It makes less fill.
    """
    joined: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(start, end, strict=True):
        joined[a].add(b)
        joined[b].add(a)
    queue = sorted((len(others), -bus, bus) for bus, others in enumerate(joined))
    later: dict[int, set[int]] = {}
    while queue:
        degree, _, bus = heapq.heappop(queue)
        if bus in later or degree != len(joined[bus]):
            continue
        later[bus] = joined[bus]
        for other in later[bus]:
            joined[other] |= later[bus]
            joined[other] -= {bus, other}
            heapq.heappush(queue, (len(joined[other]), len(later), other))
    return later


def _subtrees_together(later: dict[int, set[int]]) -> list[int]:
    """Reorder the elimination tree so that a pivot follows those it needs, whose blocks are then still in the cache."""
    rank = {bus: k for k, bus in enumerate(later)}
    children: dict[int, list[int]] = {bus: [] for bus in later}
    waiting: list[int] = []
    for bus, others in later.items():
        (children[min(others, key=rank.__getitem__)] if others else waiting).append(bus)
    backwards = []
    while waiting:
        backwards.append(waiting.pop())
        waiting += children[backwards[-1]]
    return backwards[::-1]
