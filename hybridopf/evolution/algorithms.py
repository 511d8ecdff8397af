"""One generation of SpDEA, and one of MODE. Each updates the population in place."""

from dataclasses import dataclass

import moocore
import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.evolution.archive import Archive
from hybridopf.evolution.operators import rand_1_bin
from hybridopf.evolution.population import Candidates, Evaluator, no_worse


@dataclass(frozen=True, eq=False)
class Evolution:
    """`evaluate` must offer what it evaluates to the archive."""

    evaluate: Evaluator
    lower: Floats
    upper: Floats
    scale: float
    crossover: float
    rng: np.random.Generator

    def spdea(self, population: Candidates, archive: Archive, guests: tuple[Floats, Floats] | None = None) -> None:
        """Reynoso-Meza's sp-MODE. `guests` (trial vectors and memos) take the places of that many children."""
        size = len(population.x)
        elite = _elite(archive, size // 2, self.rng)
        ordinary = self.rng.permutation(size)[: size - len(elite)]
        order = self.rng.permutation(size)
        drawn = population.take(ordinary)
        drawn = (drawn.join(archive.take(elite)) if len(elite) else drawn).take(order)

        count = size - (len(guests[0]) if guests else 0)
        trials, memos = rand_1_bin(drawn.x, count, self.scale, self.crossover, self.rng), drawn.memo[:count]
        if guests:
            trials, memos = np.concatenate([trials, guests[0]]), np.concatenate([memos, guests[1]])
        children = self.evaluate(trials.clip(self.lower, self.upper), memos)

        # An archive member's child has met its parent in the archive already.
        own = slice(min(count, len(children.x)))
        wins = np.flatnonzero(no_worse(children.take(own), drawn.take(own)) & (order[own] < len(ordinary)))
        population.put(ordinary[order[wins]], children.take(wins))

    def mode(self, population: Candidates) -> None:
        """DEMO's selection (Robič and Filipič): an incomparable child joins, then rank and crowding thin."""
        size = len(population.x)
        trials = rand_1_bin(population.x, size, self.scale, self.crossover, self.rng)
        children = self.evaluate(trials.clip(self.lower, self.upper), population.memo)
        parents = population.take(slice(len(children.x)))
        wins, loses = no_worse(children, parents), no_worse(parents, children)
        population.put(np.flatnonzero(wins), children.take(wins))
        pool = population.join(children.take(~wins & ~loses))
        population.put(np.arange(size), pool.take(_survivors(pool, size)))


def _elite(archive: Archive, most: int, rng: np.random.Generator) -> Ints:
    """The best member in each objective, then random ones."""
    if len(archive) <= most:
        return np.arange(len(archive))
    drawn = [*archive.extremes().tolist(), *rng.choice(len(archive), most, replace=False).tolist()]
    return np.array(list(dict.fromkeys(drawn))[:most])


def _survivors(pool: Candidates, size: int) -> Ints:
    feasible = np.flatnonzero(pool.violation == 0)
    rank, room = np.zeros(len(pool.x)), np.zeros(len(pool.x))
    if len(feasible) > size:
        values = pool.objectives[feasible]
        rank[feasible] = moocore.pareto_rank(values) if values.shape[1] > 1 else values[:, 0]
        last = feasible[rank[feasible] == np.sort(rank[feasible])[size - 1]]
        room[last] = _crowding_distance(pool.objectives[last])
    return np.lexsort((-room, rank, pool.violation))[:size]


def _crowding_distance(values: Floats) -> Floats:
    distance = np.zeros(len(values))
    for column in values.T:
        order = column.argsort(kind="stable")
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1)
        distance[order[[0, -1]]] = np.inf
    return distance
