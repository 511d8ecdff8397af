"""Evaluation of a population: power flows, objectives and how far each candidate is from feasible."""

import logging
from dataclasses import dataclass

import numpy as np

from hybridopf.errors import InputError
from hybridopf.numerics.arrays import Bools, Floats
from hybridopf.problem.definition import Definition
from hybridopf.problem.limits import TOLERANCE, Limit, check_limits, further_excess, limit_excesses
from hybridopf.problem.objectives import Objective
from hybridopf.problem.scoring import Solved, score
from hybridopf.problem.state import State

log = logging.getLogger("hybridopf")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A row for each candidate. Where the power flow diverged, objectives are NaN and violation is infinite."""

    controls: Floats  # as solved: after Q-limit switching, a switched bus shows its solved voltage
    objectives: Floats
    violation: Floats  # the summed excess, in pu, of the limits that are passed
    converged: Bools
    state: State
    problem: Definition

    @property
    def feasible(self) -> Bools:
        return self.violation == 0

    def violations(self, row: int) -> list[Limit]:
        """Every limit that one candidate passes, the worst first."""
        return self.limits_within(row, -TOLERANCE) if self.converged[row] else []

    def limits_within(self, row: int, margin: float) -> list[Limit]:
        """List one solved candidate's limits with less than `margin` to spare, in per unit, the most exceeded first."""
        state = self.state.rows(slice(row, row + 1 or None))
        return check_limits(self.problem, state, self.controls[row], self.objectives[row], margin)

    def limit_excesses(self) -> Floats:
        """Return `limits.limit_excesses` for every candidate, with a row of NaN for one that diverged."""
        solved = limit_excesses(self.problem, self.state.rows(self.converged))
        excesses = np.full((len(self.converged), solved.shape[1]), np.nan)
        excesses[self.converged] = solved
        return excesses


def evaluate(
    problem: Definition,
    x: Floats,
    *,
    starts: Floats | None = None,
    switching: bool = False,
    polish: bool = False,
    tolerance: float = TOLERANCE,
    check_controls: bool = True,
    threads: int = 1,
) -> Evaluation:
    controls, scoring = problem.controls, problem.scoring
    x = np.array(x, float, order="C")  # the result's own, which switching changes
    setting = x * controls.scale
    voltage, injection, converged, violation, _ = problem.power_flow.solve(
        setting, tolerance=tolerance, starts=starts, switching=switching, polish=polish, threads=threads
    )
    units = len(scoring.outputs.columns)
    pg, objectives = np.empty((len(x), units)), np.empty((len(x), len(problem.objectives)))
    rows = Solved(x, setting, voltage, injection, converged, violation, pg, objectives, np.empty(units))
    score(scoring, rows, bool(switching), check_controls and not controls.placements, float(tolerance))
    state = State(problem, setting, voltage, injection, threads)
    vars(state)["pg"] = pg
    found = Evaluation(x, objectives, violation, converged, state, problem)
    if not len(scoring.objectives):
        _complete(found, tolerance, check_controls)
    return found


def _complete(found: Evaluation, tolerance: float, check_controls: bool) -> None:
    """Fill in the objectives by their numeric forms, and add the limits that no kernel knows."""
    found.objectives[:] = np.nan
    if count := np.count_nonzero(found.converged):
        is_all = count == len(found.converged)
        rows: slice | Bools = slice(None) if is_all else found.converged
        state = found.state if is_all else found.state.rows(rows)
        found.objectives[rows], found.violation[rows] = _judge(
            found.problem, state, found.controls[rows], found.violation[rows], tolerance, check_controls
        )


def _judge(
    problem: Definition, state: State, x: Floats, network_excess: Floats, tolerance: float, check_controls: bool
) -> tuple[Floats, Floats]:
    """Return the objectives and the violation of solved candidates."""
    values = {quantity.name: measure(quantity, state) for quantity in problem.quantities}
    violation = network_excess + further_excess(problem, state, x, values, tolerance, check_controls)
    objectives, summed = np.empty((len(x), len(problem.objectives))), violation
    for column, objective in enumerate(problem.objectives):
        objectives[:, column] = values[objective.name]
        summed = summed + values[objective.name]
    if np.count_nonzero(defined := np.isfinite(summed)) < len(x):
        _name_undefined(problem, values)
        violation[~defined] = np.inf
    return objectives, violation


def _name_undefined(problem: Definition, values: dict[str, Floats]) -> None:
    """Warn, once for each problem, of a quantity that is NaN where the power flow is solved."""
    for name, own in values.items():
        if name not in problem.returned_nan and (count := np.isnan(own).sum()):
            problem.returned_nan.add(name)
            log.warning(
                "%r returned NaN for %d of %d solved candidates. Such a candidate counts as infeasible.",
                name,
                count,
                len(own),
            )


def measure(quantity: Objective, state: State) -> Floats:
    values = np.asarray(quantity.numeric(state), dtype=float)
    if values.shape != (len(state.voltage),):
        raise InputError(
            f"the numeric form of {quantity.name!r} must return one value for each candidate, "
            f"shape ({len(state.vm)},); it returned shape {values.shape}"
        )
    return values
