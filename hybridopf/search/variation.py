"""The hybrid's own children: moves along the front, and moves of one step or one cost piece."""

import numpy as np

from hybridopf.evolution.archive import Archive
from hybridopf.evolution.operators import Stops, neighbour_differences, step_moves
from hybridopf.numerics.arrays import Floats
from hybridopf.problem import Problem


class Variation:
    def __init__(self, problem: Problem, population: int, neighbours: bool, moves_steps: bool) -> None:
        controls, base = problem.controls, problem.network.base_mva
        column = {unit: i for i, unit in enumerate(controls.units.tolist())}
        stops = {i: controls.allowed[i][:, 0] for i in controls.stepped.tolist()}
        for unit, pieces in problem.pieces.items():
            if unit in column:
                stops[column[unit]] = np.unique([(piece.low * base, piece.high * base) for piece in pieces])
        stops = {i: values for i, values in stops.items() if len(values) > 1}
        self._stops = Stops(
            columns=np.array(list(stops), int),
            first=np.cumsum([0, *map(len, stops.values())]),
            values=np.concatenate([np.empty(0), *stops.values()]),
            units=len(controls.units),
        )
        self._no_trials, self._no_voltages = (
            np.empty((0, len(controls.names))),
            np.empty((0, 2 * len(problem.network.buses))),
        )
        self._along = population // 2 if neighbours else 0
        self._stepping = population // 5 if moves_steps and stops else 0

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
            trials.append(step_moves(archive.x(parents), self._stops, rng))
            voltages.append(archive.voltages(parents))
        return np.concatenate(trials), np.concatenate(voltages)
