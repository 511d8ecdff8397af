"""Finding the branches that a model file or a heading names."""

import numpy as np

from hybridopf.network import Network
from hybridopf.numerics.arrays import Bools
from hybridopf.problem.controls.kind import Allowed, Kind, Sources


def find_branches(network: Network, ends: tuple[int, ...], preferred: Bools) -> list[int]:
    """Find the branches between two buses, named from either end; of parallel ones, those preferred.

    A third number picks one of parallel branches, counted from 1.
    """
    number, branches = network.buses.number, network.branches
    start, end = number[branches.start], number[branches.end]
    forward = np.flatnonzero((start == ends[0]) & (end == ends[1])).tolist()
    backward = np.flatnonzero((start == ends[1]) & (end == ends[0])).tolist()
    if len(ends) > 2:
        return (forward or backward)[ends[2] - 1 : ends[2]] if ends[2] > 0 else []
    return [k for k in forward + backward if preferred[k]] or forward + backward


class BranchKind(Kind):
    """A device in a branch. Its section lists `branches`."""

    at_branches = True
    quantity: str  # what a value is, as in "the ratio at bus 6"
    none_in_case: str  # why "all" finds nothing

    def in_case(self, network: Network) -> Bools:
        """Mark the branches that have this device in the case."""
        raise NotImplementedError

    def choose(self, sources: Sources) -> Allowed:
        network, chosen = sources.network, {}
        for number, section in enumerate(sources.sections):
            place, found = (self.section, number, "branches"), []
            if section.branches == "all":
                found = np.flatnonzero(self.in_case(network)).tolist()
                if not found:
                    raise sources.document.error(place, self.none_in_case)
            else:
                for ends in section.branches:
                    if not (branches := find_branches(network, ends, self.in_case(network))):
                        raise sources.document.error(place, f"no branch {ends} is in service")
                    found += branches
            for branch in dict.fromkeys(found):  # papers list a pair once for each parallel transformer
                if branch in chosen:
                    raise sources.document.error(
                        place, f"{self.prefix}_{network.branch_labels[branch]} is listed twice"
                    )
                chosen[branch] = section.intervals()
        return chosen
