"""The sets of buses on which W = V V* is held positive semidefinite. Any sets give a valid bound."""

from typing import Any

from hybridopf.network import Network

SOC, SDP = "soc", "sdp"
_MINIMUM_FILL_UP_TO = 2000  # buses; above that it takes longer than minimum degree loses

Cliques = list[list[int]]


def branch_cliques(network: Network) -> Cliques:
    """Return each pair of joined buses, which gives the second-order cone relaxation."""
    return sorted(sorted(pair) for pair in _graph(network).edges)


def chordal_cliques(network: Network) -> Cliques:
    """Return the maximal cliques of a chordal extension, which give the semidefinite relaxation."""
    from networkx.algorithms.approximation import treewidth_min_degree, treewidth_min_fill_in

    graph = _graph(network)
    _, tree = (treewidth_min_fill_in if len(graph) <= _MINIMUM_FILL_UP_TO else treewidth_min_degree)(graph)
    return sorted(sorted(bag) for bag in tree if len(bag) > 1 and not any(bag < other for other in tree[bag]))


def in_loops(network: Network) -> list[bool]:
    """Mark the branches without which their two buses would still be joined through others."""
    import networkx as nx

    bridges = {frozenset(pair) for pair in nx.bridges(_graph(network))}
    ends = zip(network.branches.start.tolist(), network.branches.end.tolist(), strict=True)
    return [frozenset(pair) not in bridges for pair in ends]


def seconds_to_solve(cliques: Cliques) -> float:
    """Estimate one solve's time on a slow core. Each cone is a dense block of the matrix that is factored."""
    blocks = [len(clique) * (2 * len(clique) - 1) for clique in cliques]
    return sum(5e-4 + 4e-6 * rows**2 + 2e-8 * rows**3 for rows in blocks)


def _graph(network: Network) -> Any:
    import networkx as nx  # slow to import, and most commands prove nothing

    return nx.Graph(zip(network.branches.start.tolist(), network.branches.end.tolist(), strict=True))
