"""Evaluated candidates, and the rule that compares two of them."""

from typing import NamedTuple

import numpy as np

from hybridopf.numerics.arrays import Bools, Floats, Ints


class Candidates(NamedTuple):
    """A row for each candidate. Its solved `voltages` start its children's power flows."""

    x: Floats
    objectives: Floats
    violation: Floats  # 0 when feasible
    voltages: Floats

    def take(self, rows: Ints | Bools | slice) -> "Candidates":
        return Candidates(*(array[rows] for array in self))

    def put(self, rows: Ints, others: "Candidates") -> None:
        for array, other in zip(self, others, strict=True):
            array[rows] = other

    def join(self, others: "Candidates") -> "Candidates":
        return Candidates(*(np.concatenate(pair) for pair in zip(self, others, strict=True)))


def no_worse(a: Candidates, b: Candidates) -> Bools:
    """Row by row: feasible beats infeasible, less violation beats more, and else every objective counts."""
    feasible = (a.violation == 0) & (b.violation == 0)
    return np.where(feasible, (a.objectives <= b.objectives).all(axis=1), a.violation <= b.violation)
