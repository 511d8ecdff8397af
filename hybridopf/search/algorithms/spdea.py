"""SpDEA: Reynoso-Meza's sp-MODE, as applied to optimal power flow by Ghoneim et al. (2021).

`evaluate` merges the children into the archive, drops the dominated points and prunes it spherically
(`evolution/pruning.py`). The archive is the front.
"""

import numpy as np

from hybridopf.evolution.operators import best_and_random, rand_1_bin
from hybridopf.evolution.population import Candidates, no_worse
from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.search.algorithms.base import Algorithm

FROM_ARCHIVE = -1


class SpDEA(Algorithm):
    """Differential evolution with spherical pruning. Override a method to vary it.

    >>> class Cautious(SpDEA):
    ...     def trials(self, parents):
    ...         return (parents + super().trials(parents)) / 2
    """

    def step(self) -> None:
        parents, places = self.subpopulation()
        children = self.evaluate(self.trials(parents.x), parents.voltages)
        self.select(parents, places, children)

    def subpopulation(self) -> tuple[Candidates, Ints]:
        """Draw the parents, up to half from the archive. Also return each one's place in the population, or −1."""
        size = len(self.population.x)
        elite = np.asarray(self.elite(size // 2), int)
        ordinary = self.rng.permutation(size)[: size - len(elite)]
        rows = self.rng.permutation(size).argsort()  # of the parents: first for the ordinary, then for the elite
        parents, places = self.population.blank(size), np.full(size, FROM_ARCHIVE)
        parents.copy_rows(rows[: len(ordinary)], self.population, ordinary)
        self.archive.copy_to(parents, rows[len(ordinary) :], elite)
        places[rows[: len(ordinary)]] = ordinary
        return parents, places

    def elite(self, most: int) -> Ints:
        """Choose members of the archive: the best in each objective, and then random ones."""
        if len(self.archive) <= most:
            return np.arange(len(self.archive))
        return best_and_random(self.archive, most, self.rng)

    def trials(self, parents: Floats) -> Floats:
        """Make a trial vector for each parent, by DE/rand/1 with binomial crossover."""
        return rand_1_bin(parents, len(parents), self.settings.f, self.settings.cr, self.rng)

    def select(self, parents: Candidates, places: Ints, children: Candidates) -> None:
        """Let each child that is no worse replace its parent. An archive member has met its child in the archive."""
        born = slice(len(children.x))
        (wins,) = (no_worse(children, parents.take(born)) & (places[born] != FROM_ARCHIVE)).nonzero()
        self.population.copy_rows(places[wins], children, wins)
