"""The hybrid's own children: moves along the front, and moves of one step or one cost piece."""

import numpy as np

from hybridopf.evolution.archive import Archive
from hybridopf.evolution.operators import neighbour_differences
from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Problem


class Variation:
    def __init__(self, problem: Problem, population: int, neighbours: bool, step_moves: bool) -> None:
        controls, base = problem.controls, problem.network.base_mva
        column = {unit: i for i, unit in enumerate(controls.units.tolist())}
        stops = {i: controls.allowed[i][:, 0] for i in controls.stepped.tolist()}
        for unit, pieces in problem.pieces.items():
            if unit in column:
                stops[column[unit]] = np.unique([(piece.low * base, piece.high * base) for piece in pieces])
        stops = {i: values for i, values in stops.items() if len(values) > 1}
        self._columns = np.array(list(stops), int)
        self._lengths = np.array([len(values) for values in stops.values()], int)
        self._stops = np.full((len(stops), self._lengths.max(initial=0)), np.inf)
        for row, values in enumerate(stops.values()):
            self._stops[row, : len(values)] = values
        self._no_trials, self._no_voltages = (
            np.empty((0, len(controls.names))),
            np.empty((0, 2 * len(problem.network.buses))),
        )
        self._units = len(controls.units)
        self._along = population // 2 if neighbours else 0
        self._stepping = population // 5 if step_moves and stops else 0

    def children(self, archive: Archive, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return trial vectors and their parents' voltages; none while the archive is empty."""
        trials: list[Floats] = [self._no_trials]
        voltages: list[Floats] = [self._no_voltages]
        if self._along and len(archive) > 1:
            parents, moved = neighbour_differences(archive, self._along, rng)
            trials.append(moved)
            voltages.append(archive.voltages(parents))
        if self._stepping and len(archive):
            parents = (rng.random(self._stepping) * len(archive)).astype(int)
            trials.append(self._stepped(archive.x(parents), rng))
            voltages.append(archive.voltages(parents))
        return np.concatenate(trials), np.concatenate(voltages)

    def _stepped(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Move one control of each row to its next stop. Another unit makes up for a unit that moves."""
        rows, (pick, way, other) = np.arange(len(x)), rng.random((3, len(x)))
        which = (pick * len(self._columns)).astype(int)
        columns, stops = self._columns[which], self._stops[which]
        value = x[rows, columns]
        above = (stops <= value[:, None] + 1e-4).sum(axis=1)  # the index of the next stop up
        below = (stops < value[:, None] - 1e-4).sum(axis=1) - 1
        up = (below < 0) | ((way < 0.5) & (above < self._lengths[which]))
        change = stops[rows, np.where(up, np.minimum(above, self._lengths[which] - 1), below)] - value
        x[rows, columns] += change
        partner = (other * (self._units + 1)).astype(int)  # one more than there are: the slack
        balanced = (columns < self._units) & (partner < self._units) & (partner != columns)
        x[rows[balanced], partner[balanced]] -= change[balanced]
        return x
