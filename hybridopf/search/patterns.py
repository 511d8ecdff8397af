"""Evolution of step patterns. Each is judged at a site on the front, with its continuous controls optimised."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hybridopf.exact.methods.solver import Ipopt
from hybridopf.exact.methods.steps import Question, branch_steps, choose_branch_steps, frozen_at, pattern_of, propose
from hybridopf.exact.model.goal import Goal, Solution, failed
from hybridopf.numerics.arrays import Floats, Ints

# Shares of the first objective.
_NEAR_RELAXED = 1.2e-4  # no pattern can gain more than the distance to the relaxed solution
_WORTH_ADAPTING = 5e-4  # that distance, at the nearest sites where it is known
_DEAR = 2e-3  # that distance, beyond which a site is worth a branch and bound with IPOPT
_LEAST_GAIN = 1e-5
_SOLVER_NOISE = 1e-7  # of a goal's value

_REACH = 4
_MOST_TAPS, _NODES = 12, 200  # of that branch and bound
_OFFSPRING = 24  # that the local model screens
_PARENTS = 8  # the nearest sites' patterns


class Effort(NamedTuple):
    generations: int  # at one site, at most
    judged: int  # patterns that IPOPT solves in each
    model_solves: int  # for the local model's own branch and bound


class _Evolved(NamedTuple):
    place: Floats
    price: float  # of the steps, as a share of the first objective
    branched: bool


THOROUGH, QUICK = Effort(8, 3, 1000), Effort(4, 2, 300)


@dataclass(eq=False)
class Site:
    """A goal, and the best stepped solution that is known for it."""

    goal: Goal  # with a start and its pieces
    place: Floats  # in normalised objectives
    best: Solution = field(init=False)
    pattern: Ints | None = None  # of the best
    reach: int = _REACH  # positions by which the model may move a tap
    misses: int = 0  # generations whose candidates brought nothing
    judged: dict[bytes, Ints] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.best = failed("not solved", len(self.place))

    @property
    def first_objective_size(self) -> float:
        """The first objective, converted into the goal's value. On a flat tail that is very little."""
        rate = 1.0 if self.best.sensitivities is None else self.best.sensitivities[0]
        return max(abs(self.best.objectives[0]) / self.goal.span[0] * rate, 1e-12)

    @property
    def least_gain(self) -> float:
        return max(_LEAST_GAIN * self.first_objective_size, _SOLVER_NOISE)


@dataclass(eq=False)
class PatternSearch:
    """The population is the sites that have a pattern. A site inherits from those nearest to it on the front."""

    ipopt: Ipopt
    rng: np.random.Generator
    breeds: bool
    uses_model: bool
    population: list[Site] = field(default_factory=list)
    _evolved: list[_Evolved] = field(default_factory=list)
    _places: Floats | None = None

    def join(self, sites: list[Site]) -> None:
        self.population += [site for site in sites if site.pattern is not None]
        self._places = np.array([site.place for site in self.population]) if self.population else None

    def neighbours(self, site: Site, count: int) -> list[Site]:
        if self._places is None:
            return []
        distance = np.linalg.norm(self._places - site.place, axis=1)
        return [self.population[k] for k in distance.argsort(kind="stable")[:count]]

    def patterns_near(self, site: Site, count: int) -> list[Ints]:
        """Return the distinct patterns of so many neighbours, the nearest first."""
        patterns = [other.pattern for other in self.neighbours(site, count) if other.pattern is not None]
        return list({pattern.tobytes(): pattern for pattern in patterns}.values())

    def judge(self, trials: list[tuple[Site, Ints]]) -> None:
        """Solve each site with a pattern frozen, and keep the better."""
        problem, new, goals = self.ipopt.problem, [], []
        for site, pattern in trials:
            if pattern.tobytes() not in site.judged:
                site.judged[pattern.tobytes()] = pattern
                new.append((site, pattern))
                goals.append(replace(self._warm_goal(site), frozen=frozen_at(problem, pattern)))
        for (site, pattern), solution in zip(new, self.ipopt.solve(goals), strict=True):
            if solution.merit(site.goal) < site.best.merit(site.goal):
                site.best, site.pattern = solution, pattern

    def evolve(self, sites: list[Site]) -> None:
        """Improve the pattern of each site that is not near its relaxed solution already."""
        sites = [site for site in sites if site.best.solved and self._has_choice]
        relaxed = dict(zip(sites, self.ipopt.solve([self._warm_goal(site) for site in sites]), strict=True))

        def price(site: Site) -> float:
            return (site.best.merit(site.goal) - relaxed[site].merit(site.goal)) / site.first_objective_size

        def needs_branching(site: Site) -> bool:
            return self._can_branch and price(site) > _DEAR and site.misses > 1

        for site in sites:  # a model that failed at the nearest site is not tried again
            if self._evolved and self._evolved_near(site, 1)[0].branched:
                site.misses = 2
        centres = {site: site.best for site in sites if not relaxed[site].solved}
        centres |= {site: relaxed[site] for site in sites if price(site) > _NEAR_RELAXED and not needs_branching(site)}
        self._generations(centres, THOROUGH)
        branched = {site: relaxed[site] for site in sites if needs_branching(site)}
        self._branch_on_taps(branched)
        self._evolved += [_Evolved(s.place, price(s), s in branched) for s in sites if relaxed[s].solved]

    def _branch_on_taps(self, relaxed: dict[Site, Solution]) -> None:
        """Branch on the taps with IPOPT, where they bend the model too much. The model places only the banks."""
        cases = [(site.goal, own, site.best.merit(site.goal) - site.least_gain) for site, own in relaxed.items()]
        centres = dict(zip(relaxed, choose_branch_steps(self.ipopt, cases, _NODES), strict=True))
        for site in centres:
            site.reach = 0
        self._generations({site: centre for site, centre in centres.items() if centre.solved}, THOROUGH)

    def _evolved_near(self, site: Site, count: int) -> list[_Evolved]:
        distance = np.linalg.norm(np.array([other.place for other in self._evolved]) - site.place, axis=1)
        return [self._evolved[k] for k in distance.argsort(kind="stable")[:count]]

    @property
    def _can_branch(self) -> bool:
        """A surface has too many sites for it."""
        problem = self.ipopt.problem
        few_taps = 0 < len(branch_steps(problem)) <= _MOST_TAPS
        return self.uses_model and self.ipopt.backend.chooses_steps and few_taps and len(problem.objectives) <= 2

    def adapt(self, sites: list[Site]) -> None:
        """Give one short generation to each site near which the steps have a price."""
        if self._evolved and self._has_choice:
            prices = {site: np.mean([other.price for other in self._evolved_near(site, 2)]) for site in sites}
            centres = {site: site.best for site in sites if site.best.solved and prices[site] > _WORTH_ADAPTING}
            self._generations(centres, QUICK)

    @property
    def _has_choice(self) -> bool:
        return len(self.ipopt.problem.controls.stepped) > 0 and (self.breeds or self.uses_model)

    def _generations(self, centres: dict[Site, Solution], effort: Effort) -> None:
        """A model is true only near its centre. So it moves to the best solution, and reaches less far after a miss."""
        for _ in range(effort.generations):
            candidates = dict(zip(centres, self._candidates(centres, effort), strict=True))
            before = {site: site.best.merit(site.goal) for site in centres}
            self.judge([(site, pattern) for site, own in candidates.items() for pattern in own])
            for site, centre in list(centres.items()):
                gained = before[site] - site.best.merit(site.goal) > site.least_gain
                if candidates[site] and not gained:
                    site.misses += 1
                if not gained and centre.merit(site.goal) >= before[site]:  # it was not the relaxed solution
                    site.reach = site.reach // 2 if candidates[site] else 0
                centres[site] = site.best
            centres = {site: centre for site, centre in centres.items() if site.reach}

    def _candidates(self, centres: dict[Site, Solution], effort: Effort) -> list[list[Ints]]:
        offspring = [self._offspring(site) if self.breeds else [] for site in centres]
        if not (self.uses_model and self.ipopt.backend.chooses_steps):
            return [own[: effort.judged] for own in offspring]
        questions = [
            Question(
                site.goal,
                centre,
                site.best.merit(site.goal) - site.least_gain,
                site.pattern,
                site.least_gain,
                list(site.judged.values()),
                children,
                effort.judged,
                site.reach,
                effort.model_solves,
            )
            for (site, centre), children in zip(centres.items(), offspring, strict=True)
        ]
        return propose(self.ipopt, questions)

    def _offspring(self, site: Site) -> list[Ints]:
        """Return the neighbours' patterns, and children of the site's own with them.

        Taps must often move together. The difference of two good patterns is such a move, so half of the children
        add one, as differential evolution does. The others are uniform crossovers.
        """
        assert site.pattern is not None
        controls, inherited = self.ipopt.problem.controls, self.patterns_near(site, 4 * _PARENTS)[:_PARENTS]
        parents = np.array([site.pattern, *inherited])
        first, second = parents[self.rng.integers(len(parents), size=(2, _OFFSPRING // 2))]
        crossed = np.where(self.rng.random(first.shape) < 0.5, first, site.pattern)
        highest = [len(controls.allowed[i]) - 1 for i in controls.stepped]
        children = np.stack([site.pattern + first - second, crossed], axis=1).reshape(_OFFSPRING, -1).clip(0, highest)
        distinct = {pattern.tobytes(): pattern for pattern in [*inherited, *children]}
        return [pattern for key, pattern in distinct.items() if key not in site.judged]

    def _warm_goal(self, site: Site) -> Goal:
        """Start from the site's best solution; before it has one, from its own start with a neighbour's multipliers."""
        if site.best.solved:
            return replace(site.goal, start=None, guide=site.best)
        nearest = self.neighbours(site, 1)
        if nearest and nearest[0].best.pieces == site.goal.pieces:
            return replace(site.goal, start=None, guide=nearest[0].best)
        return site.goal

    def own_pattern(self, site: Site) -> Ints:
        assert site.goal.start
        return pattern_of(self.ipopt.problem, site.goal.start.controls)
