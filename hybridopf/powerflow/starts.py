"""Starting angles that follow the phase shifts, from the linearised (DC) power flow."""

from functools import cached_property
from typing import Any

import numpy as np

from hybridopf.network import Network
from hybridopf.numerics.arrays import Floats, Ints

_ASSUMED_LOSS = 0.02  # of the demand


class LinearFlow:
    """P = |y| (θ_from − θ_to − shift) on each branch, with each slack at its stored angle.

    A shift is known only up to whole turns: 330° beside −30°, or three times 120° round a loop, drive
    no current. `shift` holds each branch's shift with the turns that let every loop close best.
    """

    def __init__(self, network: Network) -> None:
        buses, branches = network.buses, network.branches
        self._buses, self._branches, self._free = buses, branches, ~buses.is_slack
        self._tree_angles = _angles_along_a_tree(network)
        across = self._tree_angles[branches.start] - self._tree_angles[branches.end]
        self.shift = branches.shift - _whole_turns(branches.shift - across)

        driven = np.abs(branches.series) * (self.shift - across)
        sent, received = (np.bincount(ends, driven, len(buses)) for ends in (branches.start, branches.end))
        self._loop_injection = sent - received

    @cached_property
    def _laplacian(self) -> Any:
        from scipy import sparse  # slow to import, and most flows start from the case's own solution

        branches = self._branches
        rows = np.arange(len(branches))
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], np.r_[branches.start, branches.end])),
            (len(rows), len(self._buses)),
        )
        return (incidence.T @ sparse.diags_array(np.abs(branches.series)) @ incidence).tocsr()

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self._laplacian[self._free][:, self._free].tocsc())

    @cached_property
    def _islands(self) -> list[Ints]:
        from scipy.sparse.csgraph import connected_components

        count, island = connected_components(self._laplacian, directed=False)
        return [np.flatnonzero(island == number) for number in range(count)]

    def no_load_angles(self) -> Floats:
        return self._solve(np.zeros((1, len(self._buses))))[0]

    def angles(self, power: Floats) -> Floats:
        """The angles for each row of active injections, which leave the slack units out.

        An island's slacks supply what it lacks. What its injections then add up to is taken as loss and
        spread over the demand; left to the slack, it would turn that bus far from its neighbours.
        """
        power = power.copy()
        for island in self._islands:
            own, demand, is_slack = power[:, island], self._buses.pd[island], self._buses.is_slack[island]
            lacking = np.maximum(_ASSUMED_LOSS * demand.sum() - own.sum(axis=1, keepdims=True), 0)
            own += lacking * is_slack / is_slack.sum()
            weight = np.abs(demand) + 1e-12
            power[:, island] = own - own.sum(axis=1, keepdims=True) * weight / weight.sum()
        return self._solve(power)

    def _solve(self, power: Floats) -> Floats:
        angles = np.tile(self._tree_angles, (len(power), 1))
        injection = (power + self._loop_injection)[:, self._free]
        if injection.any():
            angles[:, self._free] += self._factors.solve(injection.T).T
        return angles


def _whole_turns(angle: Floats) -> Floats:
    return 2 * np.pi * np.round(angle / (2 * np.pi))


def _angles_along_a_tree(network: Network) -> Floats:
    """Walk outwards from the slacks, and turn by the shift of each branch on the way."""
    buses, branches = network.buses, network.branches
    within_limits = (branches.angmin <= branches.shift) & (branches.shift <= branches.angmax)
    shifts = np.where(within_limits, branches.shift, branches.shift - _whole_turns(branches.shift))
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(len(buses))]
    for start, end, shift in zip(branches.start.tolist(), branches.end.tolist(), shifts.tolist(), strict=True):
        neighbours[start].append((end, -shift))
        neighbours[end].append((start, shift))

    queue = np.flatnonzero(buses.is_slack).tolist()
    angles = {bus: float(buses.va[bus]) for bus in queue}
    for bus in queue:
        for other, turn in neighbours[bus]:
            if other not in angles:
                angles[other] = angles[bus] + turn
                queue.append(other)
    return np.array([angles[bus] for bus in range(len(buses))])
