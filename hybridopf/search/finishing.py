"""The last stage of `hybrid`: every point of the front is optimised, with the best steps that are found near it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hybridopf.exact.methods.rounding import extreme, towards
from hybridopf.exact.model.goal import Goal, Point, nearest
from hybridopf.exact.model.pieces import pieces_at
from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.search.context import Search
from hybridopf.search.patterns import PatternSearch, Site
from hybridopf.search.placing import PlaceSearch

MOST_BUSES = 500  # the local model is dense
_POINTS_FOR_EACH = {2: 40, 3: 70}  # that are optimised, for each of `refine_points`
_SITES_FOR_EACH = 3  # at which patterns are evolved, likewise
_SECTORS_FOR_EACH = 25  # of a curve that are filled, likewise
_LARGEST_BATCH = 128
_LEFTOVER_PASSES = 2


def most_points(objectives: int, refine_points: int) -> int:
    return refine_points * _POINTS_FOR_EACH[min(max(objectives, 2), 3)]


class Finisher:
    """Works from coarse to fine, so that a good pattern spreads, and a time limit leaves an even front."""

    def __init__(self, search: Search) -> None:
        assert search.ipopt
        settings = search.settings
        self.search, self.archive = search, search.archive
        self.patterns = PatternSearch(search.ipopt, search.rng, settings.breed_steps, settings.model_steps)
        self.places = PlaceSearch(search.ipopt, search.rng, len(search.problem.objectives) + 2 * settings.refine_points)
        self.is_curve = len(search.problem.objectives) == 2
        self.points_left = most_points(len(search.problem.objectives), settings.refine_points)
        self.optimised: set[bytes] = set()  # the objectives of the points that came from here
        self.tries: Counter[int] = Counter()  # at each empty sector

    def finish(self) -> None:
        archive, refine_points = self.archive, self.search.settings.refine_points
        ends = [self._site(row, extreme(k, archive.span)) for k, row in enumerate(archive.extremes())]
        self._optimise(ends, evolving=ends)
        if len(self.search.problem.objectives) == 1:
            return
        if self.is_curve:  # better steps move a tail far, so its points are placed only after a first look
            coarse = [self._site(row) for row in spread_order(archive.normalised, refine_points + 2)[2:]]
            self._optimise(coarse, evolving=coarse)
        self._sweep(self._leftovers() + self._sites_in_gaps(), _SITES_FOR_EACH * refine_points)
        for _ in range(_LEFTOVER_PASSES):
            self._sweep(self._leftovers() + self._sites_in_gaps(), 0)

    def _sweep(self, sites: list[Site], evolved: int) -> None:
        """Optimise the sites in batches that double. Patterns evolve at the first few, and where they change."""
        if not sites or self.points_left <= 0:
            return
        sites = [sites[k] for k in spread_order(np.array([site.place for site in sites]), self.points_left)]
        self.points_left -= len(sites)
        first = 0
        while first < len(sites) and not self.search.exhausted:
            batch = sites[first : first + min(max(first, 8), _LARGEST_BATCH)]
            evolving = batch[: max(evolved - first, 0)]
            if self.is_curve and first < 4 * evolved:
                evolving += [site for site in batch[len(evolving) :] if len(self.patterns.patterns_near(site, 2)) > 1]
            self._optimise(batch, evolving)
            first += len(batch)

    def _optimise(self, sites: list[Site], evolving: list[Site]) -> None:
        self.places.choose(sites, evolving)
        patterns = self.patterns
        if patterns.breeds:
            patterns.judge(
                [(site, p) for site in sites for p in patterns.patterns_near(site, 2 if self.is_curve else 1)]
            )
        patterns.judge(
            [(site, patterns.own_pattern(site)) for site in sites if site in evolving or not _has_gained(site)]
        )
        patterns.evolve(evolving)
        patterns.adapt([site for site in sites if site not in evolving])
        patterns.join(sites)
        if found := self.search.admit([site.best for site in sites]):
            self.optimised |= {values.tobytes() for values in found.objectives}

    def _site(self, row: int, goal: Goal | None = None, target: Floats | None = None) -> Site:
        """Make a site that starts from a member, and aims below that member or a target."""
        search, member = self.search, self.archive.take(np.array([row]))
        start, target = Point(member.x[0], member.voltages[0]), member.objectives[0] if target is None else target
        guide = nearest(search.seeds, target, self.archive.span) if search.seeds else None
        goal = replace(
            goal or towards(target, self.archive.span),
            start=start,
            guide=guide,
            pieces=pieces_at(search.problem, start),
        )
        return Site(goal, (target - self.archive.ideal) / self.archive.span)

    def _leftovers(self) -> list[Site]:
        """Make a site of each member that has not been optimised here."""
        members = enumerate(self.archive.objectives)
        return [self._site(row) for row, values in members if values.tobytes() not in self.optimised]

    def _sites_in_gaps(self) -> list[Site]:
        """Aim at the middle of each of a curve's pruning sectors that is empty. A real gap is tried twice."""
        archive = self.archive
        if not self.is_curve or len(archive) < 2:
            return []
        angles = np.arctan2(*(1 + archive.normalised).T[::-1])
        order = angles.argsort(kind="stable")
        count = min(archive.arcs, _SECTORS_FOR_EACH * self.search.settings.refine_points)
        places = (angles[order] - angles.min()) / max(np.ptp(angles), 1e-12) * count
        sites = []
        for sector in np.setdiff1d(np.arange(count), places.astype(int)).tolist():
            self.tries[sector] += 1
            if self.tries[sector] <= 2:
                place = np.interp(sector + 0.5, places, np.arange(len(places)))
                target = np.array([np.interp(sector + 0.5, places, column) for column in archive.objectives[order].T])
                sites.append(self._site(order[round(place)], target=target))
        return sites


def _has_gained(site: Site) -> bool:
    """Tell whether the site has a solution that is better than its target in every objective."""
    return site.best.solved and site.best.shift < 0


def spread_order(points: Floats, count: int) -> Ints:
    """Order up to `count` rows so that each is the furthest from those before it."""
    order, distance = [int(points[:, 0].argmin())], np.full(len(points), np.inf)
    while len(order) < min(count, len(points)):
        distance = np.minimum(distance, np.linalg.norm(points - points[order[-1]], axis=1))
        distance[order[-1]] = -1
        order.append(int(distance.argmax()))
    return np.array(order[:count], int)
