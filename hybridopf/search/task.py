"""What a user's optimiser is given."""

from hybridopf.numerics.arrays import Floats
from hybridopf.problem import as_settings
from hybridopf.search.context import BudgetSpent, Search


class Task:
    """The argument of an optimiser that is a function. Whatever it evaluates is offered to the front.

    `problem`, `rng` and `initial` (the first population, seeds included) are there to read.

    >>> def sample(task):
    ...     while True:
    ...         task.evaluate(task.rng.uniform(task.problem.lower, task.problem.upper, task.initial.shape))
    """

    def __init__(self, search: Search) -> None:
        self.problem, self.rng, self.initial = search.problem, search.rng, search.first_population()
        self._search, self._seeding_flows = search, search.evaluations

    @property
    def evaluations(self) -> int:
        return self._search.evaluations

    @property
    def exhausted(self) -> bool:
        return self._search.exhausted

    def evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's repaired controls, objectives and violation (0 when feasible).

        Once the budget is spent this does not return: the optimiser is ended, and its front stands.
        """
        search, x = self._search, as_settings(self.problem, x)
        if search.exhausted:
            raise BudgetSpent
        found = search.evaluate(x)
        search.generation = max(search.evaluations - self._seeding_flows - 1, 0) // search.settings.population
        search.monitor.report(search.generation, search.settings.generations)
        if len(found.x) < len(x):
            raise BudgetSpent
        return found.x, found.objectives, found.violation
