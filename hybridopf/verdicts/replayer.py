"""Solving settings, and measuring them against claims and limits."""

from dataclasses import dataclass

import numpy as np

from hybridopf.numerics.arrays import Bools, Floats
from hybridopf.problem import BUILT_IN, Evaluation, Problem, evaluate
from hybridopf.problem.limits import TOLERANCE
from hybridopf.problem.renewables.availability import Sampled
from hybridopf.verdicts.printed import claimed_quantities


@dataclass(frozen=True, eq=False)
class Replayer:
    """Without `limits`, only the claims count."""

    problem: Problem
    claim_names: list[str]
    switching: bool = False
    limits: bool = True

    @property
    def kinked(self) -> Bools:
        """Mark the claims on quantities that may have kinks."""
        generators = self.problem.generators
        costs = [cost for cost in (generators.active_cost, generators.reactive_cost) if cost]
        smooth = ["loss", "qloss", "emission", *([] if any(cost.lines or cost.curves for cost in costs) else ["cost"])]
        if any(isinstance(plant.available, Sampled) for plant in generators.renewables.values()):
            smooth = [name for name in smooth if name != "cost"]
        rough = [own.name for own in self.problem.objectives if any(part.name not in smooth for part in own.parts)]
        return np.array([name in rough for name in self.claim_names], bool)

    @property
    def vdev_weights(self) -> Floats:
        """The weight of `vdev` in each claim."""
        weights = {own.name: own.weight_of(BUILT_IN["vdev"]) for own in self.problem.objectives}
        return np.array([weights.get(name, 0.0) for name in self.claim_names])

    def solve(self, x: Floats) -> Evaluation:
        """Solve each setting as a reader would, from no start of ours."""
        return evaluate(self.problem, x, switching=self.switching, polish=True)

    def solve_near(self, x: Floats, voltages: Floats) -> Evaluation:
        return evaluate(self.problem, x, starts=voltages, switching=self.switching, polish=True, check_controls=False)

    def claimed(self, found: Evaluation) -> Floats:
        return claimed_quantities(self.problem, found, self.claim_names)

    def missed(self, found: Evaluation, claims: Floats, slack: Floats) -> Bools:
        """Mark each claim that is further than `slack` from what was found."""
        return ~np.isnan(claims) & ~(np.abs(self.claimed(found) - claims) <= slack)

    def meets(self, found: Evaluation, claims: Floats, slack: Floats) -> Bools:
        return (found.feasible if self.limits else found.converged) & ~self.missed(found, claims, slack).any(axis=1)

    def excesses(self, found: Evaluation) -> Floats:
        """Return each limit's excess over what counts as feasible."""
        return found.limit_excesses() - 0.99 * TOLERANCE if self.limits else np.empty((len(found.converged), 0))

    def deviations(self, found: Evaluation) -> Floats:
        """Return the signed terms of `vdev`, if a claim holds it. At an optimum many of them are at their kink."""
        buses = self.problem.network.load_buses
        return found.state.vm[:, buses if self.vdev_weights.any() else buses[:0]] - 1
