"""One algorithm's search, from its seeds to its archive."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.evolution.algorithms import Evolution
from hybridopf.evolution.archive import Archive
from hybridopf.evolution.population import Candidates
from hybridopf.exact.anchors import Payoff
from hybridopf.exact.engine import Exact
from hybridopf.exact.goal import Solution
from hybridopf.hybrid.checkpoint import Checkpoint
from hybridopf.hybrid.monitor import Monitor
from hybridopf.hybrid.refinement import SETTLING_PASSES, Refiner, blends
from hybridopf.hybrid.seeding import first_population, make_seeds, restart
from hybridopf.hybrid.settings import PYMOO_ALGORITHMS, Resolved
from hybridopf.hybrid.task import BudgetSpent, Task
from hybridopf.hybrid.variation import Variation
from hybridopf.problem import Problem

# Refinement comes at this generation and whenever the count has grown fourfold. The schedule does not depend on the
# run's length, so a run that is extended equals one that was as long from the start.
FIRST_ROUND = 25
BLENDING_PASSES = 2
EVOLUTION_SHARE = 0.75  # of a time limit


class Search:
    """`exact` and `payoff` cover the objectives that have a Pyomo form, and may be missing."""

    def __init__(
        self,
        problem: Problem,
        settings: Resolved,
        exact: Exact | None,
        payoff: Payoff | None,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
        threads: int,
    ) -> None:
        self.problem, self.settings, self.exact, self.payoff = problem, settings, exact, payoff
        self.monitor, self.checkpoint = monitor, checkpoint
        count, whole = len(problem.objectives), exact is not None and exact.problem is problem
        scaled = payoff and payoff.complete and whole and settings.anchor_normalisation
        scale = (payoff.ideal, payoff.ideal + payoff.span) if payoff and scaled else None
        self.archive = Archive(count, settings.arcs, settings.archive_cap, scale)
        self.rng = np.random.default_rng(settings.seed)
        deadline = monitor.started + (settings.time_limit or math.inf)
        self.task = Task(
            problem,
            self.archive,
            self.rng,
            budget=settings.evaluations or math.inf,
            deadline=deadline,
            threads=threads,
            on_batch=lambda task: monitor.remember(task.evaluations, self.archive.objectives),
        )
        # SpDEA is slow to reach an end of the front that no anchor holds; MODE's crowding gets there.
        self._unanchored = settings.algorithm == "hybrid" and not all(o.symbolic for o in problem.objectives)
        self.generation = 0
        self.cut_short = False  # by the time limit
        self.seeds: list[Solution] = []
        no_controls = np.empty((0, len(problem.controls.names)))
        self._seeded: tuple[Floats, Floats] = no_controls, np.empty((0, 0))  # the seeds' controls and voltages
        self._patience = 1e-3 if count <= 2 else 1e-2
        self._refiner = None
        if exact and whole and (settings.refine or settings.fill_holes):
            self._refiner = Refiner(exact, settings, self.seeds, self._patience, self.rng, np.empty((0, count + 1)))
        self._room = settings.archive_cap // 4 if self._refiner and settings.fill_holes and count > 2 else 0
        self.archive.cap -= self._room

    def seed(self) -> None:
        settings, batches = self.settings, []
        if self.exact and self.payoff and self.payoff.solved and settings.seeding != "none":
            points = settings.seed_points if settings.seeding == "epsilon" else 0
            credit = self._credit if self.monitor.history is not None and self.exact.problem is self.problem else None
            for solutions in make_seeds(self.exact, self.payoff, points, self._patience, credit):
                self.seeds += [solution for solution in solutions if solution.solved]
                batches += self._admit(solutions)
        if settings.seed_solutions and not self.task.exhausted:
            batches.append(self.task._evaluate(np.array(settings.seed_solutions)))
        if batches:
            self._seeded = np.concatenate([b.x for b in batches]), np.concatenate([b.memo for b in batches])
        if self._refiner and self.seeds:
            self._refiner.visited = np.array([[*seed.objectives, 0.0] for seed in self.seeds])

    def evolve(self) -> None:
        settings = self.settings
        if settings.algorithm == "epsilon":
            self._restart()
        else:
            self.task.initial = first_population(
                self.problem, self._seeded[0], settings.population, settings.seed_share, self.rng
            )
            if settings.algorithm in ("hybrid", "spdea", "mode"):
                self._evolve_ourselves()
            elif not self.task.exhausted:
                self._hand_over()

    def refine(self, last: bool = False) -> None:
        if self._refiner and len(self.archive) and not self.task.exhausted:
            with self.monitor.stage("refinement"):
                if last and self._room:
                    self._blend_into_holes()
                self._admit(self._refiner.round(self.archive))
                for _ in range(SETTLING_PASSES * last):
                    self._admit(self._refiner.settle(self.archive))

    def _blend_into_holes(self) -> None:
        """On a surface, pruning itself leaves holes. The grid is made fine again, so that what fills them stays."""
        archive = self.archive
        archive.arcs, archive.cap = self.settings.arcs, self.settings.archive_cap
        for _ in range(BLENDING_PASSES):
            if trials := blends(archive, self._room // BLENDING_PASSES):
                self.task._evaluate(*trials)

    def _credit(self, solutions: list[Solution]) -> None:
        """Enter seeds in a study's history before the archive takes them. Each counts as the flow it will cost."""
        flows = self.task.evaluations + len(solutions)
        if solutions and flows <= (self.settings.evaluations or math.inf):
            self.monitor.remember(flows, np.vstack([self.archive.objectives, *(s.objectives for s in solutions)]))

    def _admit(self, solutions: list[Solution]) -> list[Candidates]:
        """Let the power flow judge IPOPT's points like any other candidates."""
        points = [solution.point for solution in solutions if solution.point]
        if not points:
            return []
        found = self.task._evaluate(np.array([p.controls for p in points]), np.array([p.voltage for p in points]))
        self.monitor.remember(self.task.evaluations, self.archive.objectives, always=True)
        return [found]

    def _evolve_ourselves(self) -> None:
        settings, controls, task = self.settings, self.problem.controls, self.task
        evolution = Evolution(task._evaluate, controls.lower, controls.upper, settings.f, settings.cr, self.rng)
        variation = Variation(self.problem, settings.population, settings.neighbours, settings.step_moves)
        if not (population := self._restore()):
            if task.exhausted:
                return  # the seeds may be incomplete, so there is no state to save
            population = task._evaluate(task.initial, self._starts(task.initial))
        last = math.inf if settings.generations is None else settings.generations
        while self.generation < last:
            self.cut_short = self._time_is_short()
            if self.cut_short or self._flows_are_short():
                break
            rounds, rest = divmod(self.generation, FIRST_ROUND)
            if not rest and rounds.bit_count() == 1 and rounds.bit_length() % 2:
                self.refine()
                if task.exhausted:
                    return  # the round may have been cut short, so this state is not saved
            if settings.algorithm == "mode" or (self._unanchored and self.generation % 4):
                evolution.mode(population)
            else:
                evolution.spdea(population, self.archive, variation.children(self.archive, self.rng))
            self.generation += 1
            self.monitor.report(self.generation, settings.generations)
            if self.checkpoint and self.checkpoint.due:
                self._save(population)
        self._save(population)

    def _starts(self, x: Floats) -> Floats | None:
        """The voltages of the nearest seed."""
        (seeds, voltages), scale = self._seeded, self.problem.controls.scale
        return voltages[[np.abs((seeds - row) * scale).sum(axis=1).argmin() for row in x]] if len(seeds) else None

    def _hand_over(self) -> None:
        """To pymoo or a user's optimiser. Neither can be saved midway, so a resumed run starts it again."""
        settings, task, remember = self.settings, self.task, self.task._on_batch
        if settings.generations is not None:
            task._budget = min(task._budget, task.evaluations + settings.population * (settings.generations + 1))

        def on_batch(task: Task) -> None:
            assert remember
            remember(task)
            self.generation = max(task.evaluations - len(self._seeded[0]) - 1, 0) // settings.population
            self.monitor.report(self.generation, settings.generations)

        task._on_batch = on_batch
        with suppress(BudgetSpent):
            if callable(settings.algorithm):
                settings.algorithm(task)
            elif settings.algorithm in PYMOO_ALGORITHMS:
                from hybridopf.hybrid.baselines import run_pymoo

                run_pymoo(task, settings)

    def _restart(self) -> None:
        """The sweep's multi-start, from random levels."""
        for _ in range(self.settings.restarts):
            if not (self.exact and self.payoff and self.payoff.complete) or self.task.exhausted:
                return
            with self.monitor.stage("seeds"):
                self._admit(restart(self.exact, self.payoff, self.rng))

    def _time_is_short(self) -> bool:
        """The last refinement and the validation need part of a time limit."""
        share = EVOLUTION_SHARE if self._refiner or self.settings.validation else 1.0
        return self.monitor.elapsed >= share * (self.settings.time_limit or math.inf)

    def _flows_are_short(self) -> bool:
        """The last refinement's points must still be evaluated."""
        settings = self.settings
        reserve = settings.population + settings.refine_points * (5 + 6 * SETTLING_PASSES) if self._refiner else 0
        return self.task.evaluations + min(reserve + self._room, self.task._budget / 4) >= self.task._budget

    def _save(self, population: Candidates) -> None:
        if not self.checkpoint or len(population.x) < self.settings.population:
            return
        self.monitor.settle()
        header = {
            "generation": self.generation,
            "evaluations": self.task.evaluations,
            "rng": self.rng.bit_generator.state,
            "arcs": self.archive.arcs,
            "solves": self.exact.solves if self.exact else {},
            "seconds": self.monitor.seconds,
        }
        arrays: dict[str, Any] = {"ideal": self.archive.ideal, "span": self.archive.span}
        for name, group in (
            ("population", population),
            ("archive", self.archive.take()),
            ("closest", self.task._closest),
        ):
            arrays |= {f"{name}_{field}": array for field, array in group._asdict().items()} if group else {}
        self.checkpoint.save(header, arrays | ({"visited": self._refiner.visited} if self._refiner else {}))

    def _restore(self) -> Candidates | None:
        stored = self.checkpoint and self.checkpoint.load()
        if not stored:
            return None
        header, arrays = stored

        def group(name: str) -> Candidates:
            return Candidates(*(arrays[f"{name}_{field}"] for field in Candidates._fields))

        self.generation, self.task.evaluations = header["generation"], header["evaluations"]
        self.rng.bit_generator.state = header["rng"]
        self.archive.restore(group("archive"), header["arcs"], arrays["ideal"], arrays["span"])
        self.task._closest = group("closest") if "closest_x" in arrays else None
        for stage, seconds in header["seconds"].items():
            self.monitor.seconds[stage] += seconds
        if self.exact:
            self.exact.solves.clear()
            self.exact.solves.update(header["solves"])
        if self._refiner:
            self._refiner.visited = arrays["visited"]
        return group("population")
