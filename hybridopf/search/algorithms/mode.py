"""Multi-objective differential evolution with DEMO's selection (Robič and Filipič, 2005)."""

import moocore
import numpy as np

from hybridopf.evolution.operators import rand_1_bin
from hybridopf.evolution.population import Candidates, no_worse
from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.search.algorithms.base import Algorithm


class MODE(Algorithm):
    def step(self) -> None:
        demo_generation(self)


def demo_generation(algorithm: Algorithm) -> None:
    """Make a generation: a better child replaces its parent, an incomparable one joins, and rank and crowding thin."""
    population, settings = algorithm.population, algorithm.settings
    size = len(population.x)
    trials = rand_1_bin(population.x, size, settings.f, settings.cr, algorithm.rng)
    children = algorithm.evaluate(trials, population.voltages)
    parents = population.take(slice(len(children.x)))
    wins, loses = no_worse(children, parents), no_worse(parents, children)
    population.put(np.flatnonzero(wins), children.take(wins))
    pool = population.join(children.take(~wins & ~loses))
    population.put(np.arange(size), pool.take(_survivors(pool, size)))


def _survivors(pool: Candidates, size: int) -> Ints:
    feasible = np.flatnonzero(pool.violation == 0)
    rank, crowding = np.zeros(len(pool.x)), np.zeros(len(pool.x))
    if len(feasible) > size:
        values = pool.objectives[feasible]
        rank[feasible] = moocore.pareto_rank(values) if values.shape[1] > 1 else values[:, 0]
        last = feasible[rank[feasible] == np.sort(rank[feasible])[size - 1]]
        crowding[last] = _crowding_distance(pool.objectives[last])
    return np.lexsort((-crowding, rank, pool.violation))[:size]


def _crowding_distance(values: Floats) -> Floats:
    distance = np.zeros(len(values))
    for column in values.T:
        order = column.argsort(kind="stable")
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1)
        distance[order[[0, -1]]] = np.inf
    return distance
