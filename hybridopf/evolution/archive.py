"""The feasible, mutually non-dominated candidates found so far, thinned by spherical pruning."""

from typing import NamedTuple

import numpy as np

from hybridopf.evolution.population import Candidates
from hybridopf.evolution.pruning import allocate_table, merge, prune
from hybridopf.numerics.arrays import Floats, Ints

_BATCH = 256  # rows merged before each pruning


class Members(NamedTuple):
    """The archive as kernels read it."""

    size: int
    objectives: Floats  # a column for each member
    slot: Ints  # each member's row of x
    x: Floats


class Archive:
    """`scale` is (ideal, upper). Without it, the archive's own extent normalises it."""

    def __init__(self, objectives: int, arcs: int, cap: int, scale: tuple[Floats, Floats] | None = None) -> None:
        self.arcs, self.cap, self._size = arcs, cap, 0
        self._table = allocate_table(objectives, max(cap, objectives + 1) + _BATCH)
        self._fixed, self._located = scale is not None, False
        self.ideal: Floats
        self.span: Floats
        self.ideal, self.span = (
            (scale[0], scale[1] - scale[0]) if scale else (np.zeros(objectives), np.ones(objectives))
        )
        self._stored = Candidates(np.empty((0, 0)), np.empty((0, objectives)), np.empty(0), np.empty((0, 0)))

    def __len__(self) -> int:
        return self._size

    @property
    def objectives(self) -> Floats:
        """A view, valid until the next `add`."""
        return self._table.values[:, : self._size].T

    @property
    def normalised(self) -> Floats:
        return (self.objectives - self.ideal) / self.span

    @property
    def members(self) -> Members:
        return Members(self._size, self._table.values, self._table.slot, self._stored.x)

    def extremes(self) -> Ints:
        return self._table.values[:, : self._size].argmin(axis=1)

    def x(self, rows: Ints) -> Floats:
        return self._stored.x.take(self._table.slot[rows], axis=0)

    def voltages(self, rows: Ints) -> Floats:
        return self._stored.voltages.take(self._table.slot[rows], axis=0)

    def take(self, rows: Ints | None = None) -> Candidates:
        rows = np.arange(self._size) if rows is None else rows
        return self._stored.take(self._table.slot[rows])

    def copy_to(self, target: Candidates, places: Ints, rows: Ints) -> None:
        """Put some members into their places among other candidates."""
        target.copy_rows(places, self._stored, self._table.slot[rows])

    def add(self, batch: Candidates) -> None:
        for first in range(0, len(batch.x), _BATCH):
            self._add(batch if len(batch.x) <= _BATCH else batch.take(slice(first, first + _BATCH)))

    def restore(self, members: Candidates, arcs: int, ideal: Floats, span: Floats) -> None:
        """Take back exactly what `take()` gave, in its order."""
        self.ideal, self.span = ideal, span
        size = self._size = len(members.x)
        self.arcs, self._table = arcs, allocate_table(len(self.ideal), len(self._table.slot))
        if size:
            self._table.values[:, :size], self._table.origin[:size] = members.objectives.T, np.arange(size)
            self._store(members)
        self._located = False

    def _add(self, batch: Candidates) -> None:
        self._size, added = merge(self._table, self._size, np.ascontiguousarray(batch.objectives), batch.violation)
        if added:
            rescaled, self._located = self._rescale() or not self._located, True
            self._size, self.arcs = prune(self._table, self._size, self.ideal, self.span, rescaled, self.arcs, self.cap)
            self._store(batch)

    def _rescale(self) -> bool:
        if self._fixed:
            return False
        values = self._table.values[:, : self._size]
        ideal = values.min(axis=1)
        span = values.max(axis=1) - ideal
        span[span == 0] = 1.0
        changed = not (np.array_equal(ideal, self.ideal) and np.array_equal(span, self.span))
        self.ideal, self.span = ideal, span
        return changed

    def _store(self, batch: Candidates) -> None:
        table = self._table
        if not len(self._stored.x):
            self._stored = batch.blank(len(table.slot))
        new = (table.origin[: self._size] >= 0).nonzero()[0]
        self._stored.copy_rows(table.slot[new], batch, table.origin[new])
        table.origin[new] = -1
