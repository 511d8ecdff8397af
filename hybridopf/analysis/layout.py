"""Places for a network's buses in a drawing. Case files have no coordinates, so they come from the topology.

networkx's layouts take minutes on thousands of buses. This is sparse stress majorisation (Ortmann, Klimenta and
Brandes, 2016), started from pivot MDS (Brandes and Pich, 2006).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from hybridopf.network import Network
from hybridopf.numerics.arrays import Complexes, Floats, Ints

_PIVOTS = 60
_ROUNDS, _PUSHES = 150, 20
_CLEARANCE = 0.6  # in lengths of a branch


def bus_places(network: Network) -> Floats:
    """Return x and y for each bus, so that distances are about the number of branches between them."""
    count, branches = len(network.buses), network.branches
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    joined = sparse.csr_array((np.ones(len(branches)), (branches.start, branches.end)), (count, count))
    joined = (joined + joined.T > 0).astype(float)
    joined.indices, joined.indptr = joined.indices.astype(np.int32), joined.indptr.astype(np.int32)  # for scipy 1.13
    pivots, hops = _hops_to_pivots(joined)
    ends, others, lengths, weights = _springs(joined, pivots, hops)

    # Two buses that hang on the same one are alike to every pivot, so they need a nudge to part.
    places = _classical_scaling(hops) + 0.1 * np.exp(2.4j * np.arange(count))
    total = np.bincount(ends, weights, count).clip(min=1e-9)
    for _ in range(_ROUNDS):
        apart = places[ends] - places[others]
        wanted = weights * (places[others] + lengths * apart / np.maximum(np.abs(apart), 1e-9))
        mean = (np.bincount(ends, wanted.real, count) + 1j * np.bincount(ends, wanted.imag, count)) / total
        places = 0.2 * places + 0.8 * mean
    return _pushed_apart(np.column_stack([places.real, places.imag]))


def _pushed_apart(places: Floats) -> Floats:
    """Part the buses that have come to lie on each other, as those far apart in the network may."""
    for _ in range(_PUSHES):
        first, second = KDTree(places).query_pairs(_CLEARANCE, output_type="ndarray").T
        apart = places[first] - places[second]
        distance = np.linalg.norm(apart, axis=1, keepdims=True).clip(min=1e-9)
        push = 0.25 * (_CLEARANCE - distance) * apart / distance
        np.add.at(places, first, push)
        np.add.at(places, second, -push)
    return places


def _hops_to_pivots(joined: sparse.csr_array) -> tuple[Ints, Floats]:
    """Choose each pivot as the bus furthest from those before it. Islands count as a little further than all else."""
    pivots, rows, nearest = [], [], np.full(joined.shape[0], np.inf)
    for _ in range(min(_PIVOTS, joined.shape[0])):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(joined, "D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.column_stack(rows)
    return np.array(pivots), np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 3, hops)


def _classical_scaling(hops: Floats) -> Complexes:
    """Return places as complex numbers, with the longest extent along x."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    x, y = (vectors[:, :2] * np.sqrt(sizes[:2])).T
    return (x + 1j * y) * hops.max() / max(np.ptp(x), 1e-9)


def _springs(joined: sparse.csr_array, pivots: Ints, hops: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """List the pairs whose distance counts: buses within two branches of each other, and each bus with each pivot.

    A pivot stands for the buses around it, so it pulls harder on those that are far enough to see them as one.
    """
    count = joined.shape[0]
    near = (joined @ joined + joined).tocoo()
    near_hops = np.where(joined[near.row, near.col] > 0, 1.0, 2.0)
    bus, pivot = np.nonzero(hops > 2)
    far_hops = hops[bus, pivot]
    stands_for = np.clip(far_hops**2 / 4, 1, count / len(pivots))

    ends, others = np.r_[near.row, bus], np.r_[near.col, pivots[pivot]]
    lengths = np.r_[near_hops, far_hops]
    weights = np.r_[np.ones(len(near_hops)), stands_for] / lengths**2
    distinct = ends != others
    return ends[distinct], others[distinct], lengths[distinct], weights[distinct]
