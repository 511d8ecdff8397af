"""The last stage of `hybrid`: every point of the front is optimised, with the best steps that are found near it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hybridopf.exact.methods.rounding import extreme, towards
from hybridopf.exact.model.goal import Goal, Point, nearest
from hybridopf.exact.model.pieces import pieces_at
from hybridopf.numerics.arrays import Floats
from hybridopf.search.context import Search
from hybridopf.search.efforts import Effort, efforts_for
from hybridopf.search.holes import LEAST_HOLE, holes
from hybridopf.search.patterns import PatternSearch
from hybridopf.search.placing import PlaceSearch
from hybridopf.search.sites import Site

_POINTS_FOR_EACH = {2: 40, 3: 70}  # that are optimised, for each of `refine_points`
_SITES_FOR_EACH = 3  # at which patterns are evolved, likewise
_SECTORS_FOR_EACH = 25  # of a curve that are filled, likewise
_LARGEST_BATCH = 256
_LEFTOVER_PASSES = 2
_BEYOND_THE_SECTORS = 0.1  # further points of a curve, as a share of its sectors
_HALVING_PASSES = 2
_MOST_PASSES_BACK = 6
_REAL_GAIN = 5e-5  # of the first objective
_FULL = 0.98  # of the archive's cap, up to which a surface's holes are filled; beyond the cap its grid is coarsened


def _most_sites(objectives: int, refine_points: int) -> int:
    return refine_points * _POINTS_FOR_EACH[min(max(objectives, 2), 3)]


def most_points(objectives: int, refine_points: int) -> int:
    """Count the sites, and the points that a curve gets last."""
    last = int(_BEYOND_THE_SECTORS * _SECTORS_FOR_EACH * refine_points) if objectives == 2 else 0
    return _most_sites(objectives, refine_points) + last


class Finisher:
    """Works from coarse to fine, so that a good pattern spreads, and a time limit leaves an even front."""

    def __init__(self, search: Search) -> None:
        assert search.ipopt
        settings = search.settings
        self.search, self.archive = search, search.archive
        self.places = PlaceSearch(search.ipopt, search.rng, len(search.problem.objectives) + 2 * settings.refine_points)
        self.is_curve = len(search.problem.objectives) == 2
        self.efforts = efforts_for(search.problem)
        parts = settings.breed_steps, settings.model_steps
        self.patterns = PatternSearch(search.ipopt, search.rng, *parts, self.efforts.negligible)
        self.points_left = _most_sites(len(search.problem.objectives), settings.refine_points)
        self.optimised: set[bytes] = set()  # the objectives of the points that came from here
        self.tries: Counter[int] = Counter()  # at each empty sector

    def finish(self) -> None:
        archive, refine_points = self.archive, self.search.settings.refine_points
        ends = [self._site(row, extreme(k, archive.span)) for k, row in enumerate(archive.extremes())]
        self._optimise(ends, self.efforts.ends)
        if len(self.search.problem.objectives) == 1:
            return
        # Better steps move a tail far, so the other points are placed only after a first look.
        for count in refine_points, (_SITES_FOR_EACH - 1) * refine_points:
            sites = self._leftovers() + self._sites_in_gaps(is_a_try=False)
            self._optimise(self._spread(sites, count), self.efforts.leading)
        self._sweep(self._leftovers() + self._sites_in_gaps(is_a_try=False))
        if self.patterns.has_choice and self.efforts.revisits:
            self._pass_back()
            if self.patterns.bred_gain > _REAL_GAIN:
                self._revisit()
        for _ in range(_LEFTOVER_PASSES):
            self._sweep(self._leftovers() + self._sites_in_gaps() + self._sites_in_holes())
        if self.is_curve and self.search.settings.fill_holes:
            self._halve_deepest_holes()

    def _halve_deepest_holes(self) -> None:
        """Add some points where one for each sector covers a curve worst, as at a sharp knee."""
        archive = self.archive
        count = min(int(_BEYOND_THE_SECTORS * self._sectors), archive.cap - len(archive)) // _HALVING_PASSES
        archive.arcs *= 2 ** (_HALVING_PASSES + 1)  # so that they stay
        for _ in range(_HALVING_PASSES):
            self.points_left = count
            self._sweep(self._sites_in_deepest(count, least_depth=0.0))

    @property
    def _sectors(self) -> int:
        """The number of a curve's sectors that are filled."""
        return min(self.archive.arcs, _SECTORS_FOR_EACH * self.search.settings.refine_points)

    def _spread(self, sites: list[Site], count: int) -> list[Site]:
        """Choose so many sites, each as far as can be from those before it and from the finished ones."""
        count, done = min(count, self.points_left), self.patterns.population.sites
        chosen = spread_order([site.place for site in sites], count, [site.place for site in done[:_LARGEST_BATCH]])
        self.points_left -= len(chosen)
        return [sites[k] for k in chosen]

    def _sweep(self, sites: list[Site]) -> None:
        """Optimise the sites in batches, each of which doubles the finished ones."""
        sites = self._spread(sites, len(sites))
        while sites and not self.search.exhausted:
            size = min(max(len(self.patterns.population.sites), 8), _LARGEST_BATCH)
            batch, sites = sites[:size], sites[size:]
            self._optimise(batch, self.efforts.following, leads=False)

    def _optimise(self, sites: list[Site], efforts: tuple[Effort, ...], leads: bool = True) -> None:
        patterns = self.patterns
        self.places.choose(sites, sites if leads else [])
        patterns.start(sites, self.efforts.neighbours)
        patterns.keep_own([site for site in sites if leads or not site.best.solved])
        patterns.improve(sites, efforts, measure=leads)
        patterns.keep_own([site for site in sites if not _has_gained(site)])
        patterns.population.join([site for site in sites if site.best.solved])
        self._admit(sites)

    def _pass_back(self) -> None:
        """Let a curve's earlier sites inherit from the later ones, until no good pattern spreads further."""
        patterns = self.patterns
        dear = [site for site in patterns.population.sites if site.price > self.efforts.following[0].least_price]
        for _ in range(_MOST_PASSES_BACK):
            before = {site: site.value for site in dear}
            patterns.inherit(dear, 3 * self.efforts.neighbours)
            if not (gained := [site for site in dear if site.value < before[site] - site.least_gain]):
                return
            self._admit(gained)

    def _revisit(self) -> None:
        """Let more generations pass at some of the sites where the steps are dear, for as long as that gains much."""
        patterns, search, quiet_rounds = self.patterns, self.search, 0
        least_price = self.efforts.revisiting[0].least_price
        for _ in range(self.efforts.revisits):
            dear = [s for s in patterns.population.sites if s.price > least_price and not s.is_settled]
            if not dear or quiet_rounds == 2 or search.exhausted:
                return
            drawn = search.rng.permutation(len(dear))[: 2 * search.settings.refine_points]
            chosen = [site for k, site in enumerate(dear) if k in drawn or site.is_end]
            before = {site: site.value for site in chosen}
            patterns.improve(chosen, self.efforts.revisiting, measure=True)
            gains = {site: (before[site] - site.value) / site.first_objective_size for site in chosen}
            self._admit([site for site, gain in gains.items() if gain > 0])
            self._pass_back()
            quiet_rounds = 0 if max(gains.values()) > _REAL_GAIN else quiet_rounds + 1

    def _admit(self, sites: list[Site]) -> None:
        if found := self.search.admit([site.best for site in sites]):
            self.optimised |= {values.tobytes() for values in found.objectives}

    def _site(self, row: int, goal: Goal | None = None, target: Floats | None = None) -> Site:
        """Make a site that starts from a member, and aims below that member or a target."""
        search, problem = self.search, self.search.problem
        member = self.archive.take(np.array([row]))
        start, target = Point(member.x[0], member.voltages[0]), member.objectives[0] if target is None else target
        # A finished neighbour is a better guide than a seed, but only where it has the same pieces and places.
        has_neighbours = self.patterns.population.sites and not (problem.pieces or problem.controls.placements)
        guide = nearest(search.seeds, target, self.archive.span) if search.seeds and not has_neighbours else None
        goal = replace(
            goal or towards(target, self.archive.span),
            start=start,
            guide=guide,
            pieces=pieces_at(problem, start),
        )
        return Site(goal, (target - self.archive.ideal) / self.archive.span)

    def _leftovers(self) -> list[Site]:
        """Make a site of each member that has not been optimised here."""
        members = enumerate(self.archive.objectives)
        return [self._site(row) for row, values in members if values.tobytes() not in self.optimised]

    def _sites_in_gaps(self, is_a_try: bool = True) -> list[Site]:
        """Aim at the middle of each of a curve's pruning sectors that is empty. A real gap is tried twice."""
        archive = self.archive
        if not self.is_curve or len(archive) < 2:
            return []
        angles = np.arctan2(*(1 + archive.normalised).T[::-1])
        order = angles.argsort(kind="stable")
        count = self._sectors
        places = (angles[order] - angles.min()) / max(np.ptp(angles), 1e-12) * count
        sites = []
        for sector in np.setdiff1d(np.arange(count), places.astype(int)).tolist():
            if is_a_try:
                self.tries[sector] += 1
            if self.tries[sector] <= 2:
                place = np.interp(sector + 0.5, places, np.arange(len(places)))
                target = np.array([np.interp(sector + 0.5, places, column) for column in archive.objectives[order].T])
                sites.append(self._site(order[round(place)], target=target))
        return sites

    def _sites_in_holes(self) -> list[Site]:
        """Aim at a surface's deepest holes, while the archive has room."""
        missing = min(int(_FULL * self.archive.cap) - len(self.archive), self.points_left)
        if self.is_curve or missing <= 0 or not self.search.settings.fill_holes:
            return []
        return self._sites_in_deepest(missing, LEAST_HOLE)

    def _sites_in_deepest(self, count: int, least_depth: float) -> list[Site]:
        archive = self.archive
        middles, around = holes(archive.normalised, archive.normalised[:0], count, least_depth)
        targets = archive.ideal + middles * archive.span
        return [self._site(rows[0], target=target) for rows, target in zip(around, targets, strict=True)]


def _has_gained(site: Site) -> bool:
    """Tell whether the site has a solution that is better than its target in every objective."""
    return site.best.solved and site.best.shift < 0


def spread_order(points: list[Floats], count: int, taken: list[Floats]) -> list[int]:
    """Order up to `count` points so that each is the furthest from those before it, and from the `taken` ones."""
    columns, distance = np.array(points).T.copy(), np.full(len(points), np.inf)

    def take(point: Floats) -> None:
        np.minimum(distance, np.square(columns - point[:, None]).sum(axis=0), out=distance)

    for point in taken if points else []:
        take(point)
    order: list[int] = []
    while len(order) < min(count, len(points)):
        order.append(int(distance.argmax()))
        take(points[order[-1]])
        distance[order[-1]] = -1
    return order
