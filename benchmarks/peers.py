"""lightsim2grid with KLU, and pymoo's NSGA-II over it."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from lightsim2grid import lightsim2grid_cpp as ls
from lightsim2grid.network import init_from_matpower
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.termination import NoTermination
from scipy import sparse

import hybridopf
from benchmarks.common import case_dictionary
from hybridopf.analysis.indicators import Yardstick, non_dominated
from hybridopf.powerflow.plain import phasors
from hybridopf.problem import State

TOLERANCE, ITERATIONS = 1e-8, 20


class BareSolver:
    """lightsim2grid's Newton solver without its grid model. It starts where we start."""

    def __init__(self, problem: hybridopf.Problem, chord: bool = False) -> None:
        self.problem, self.solver, buses = problem, ls.NRSing_KLU(), problem.network.buses
        if chord:
            self.solver.set_refactor_policy(ls.RefactorPolicyType.EveryN)
            self.solver.set_refactor_every_n(2)
        self.start = problem.power_flow.default_start[0]
        slack, pv, pq = (
            np.flatnonzero(kind).astype(np.int32)
            for kind in (buses.is_slack, ~buses.is_load & ~buses.is_slack, buses.is_load)
        )
        self.kinds = slack, buses.is_slack.astype(float), pv, pq

    def prepare(self, x: Any) -> list[tuple[Any, ...]]:
        """Admittance matrices, starts and injections. The speed benchmark does not charge the peer for these."""
        network, controls, inputs = self.problem.network, self.problem.controls, []
        for setting in x * controls.scale:
            start = self.start.copy()
            start[network.generator_buses] = setting[controls.vg]
            power = np.bincount(network.units.bus[controls.units], setting[controls.pg], len(network.buses))
            admittance = sparse.csc_matrix(self.problem.power_flow.circuit(setting).admittance)
            inputs.append((admittance, phasors(start), power - network.buses.pd - 1j * network.buses.qd))
        return inputs

    def solve(self, inputs: list[tuple[Any, ...]]) -> Any:
        voltages = np.full((len(inputs), len(self.start) // 2), np.nan, complex)
        for k, (admittance, start, power) in enumerate(inputs):
            if self.solver.compute_pf(admittance, start, power, *self.kinds, ITERATIONS, TOLERANCE):
                voltages[k] = self.solver.get_V()
            else:
                self.solver.reset()
        return voltages


class GridModel:
    """lightsim2grid's grid model, which keeps its symbolic factors between flows."""

    def __init__(self, problem: hybridopf.Problem) -> None:
        self.problem, network, controls = problem, problem.network, problem.controls
        case = case_dictionary(problem, problem.upper)  # so that every bank has a shunt and every tap a ratio
        with warnings.catch_warnings(action="ignore"):
            self.grid = init_from_matpower(case)
        self.grid.change_algorithm(ls.AlgorithmType.NRSing_KLU)
        self.grid.deactivate_result_computation()
        self.start = phasors(problem.power_flow.default_start[0])
        transformers = np.flatnonzero((case["branch"][:, 8] != 0) | (case["branch"][:, 9] != 0)).tolist()
        shunts = [shunt.bus_id for shunt in self.grid.get_shunts()]
        self.taps = [transformers.index(row) for row in network.branches.row[controls.groups["ratio"].elements]]
        self.banks = [shunts.index(bus) for bus in controls.groups["susceptance"].elements]
        self.vg_of_unit = controls.vg.start + np.array(
            [network.generator_buses.tolist().index(bus) for bus in network.units.bus]
        )
        self.every_unit = np.ones(len(network.units), bool)

    def _units(self, x: Any) -> tuple[Any, Any]:
        pg = np.zeros((len(x), len(self.every_unit)))
        pg[:, self.problem.controls.units] = x[:, self.problem.controls.pg]
        return pg, np.ascontiguousarray(x[:, self.vg_of_unit])

    def solve(self, x: Any) -> Any:
        """Generators are set in one call each, which takes single precision."""
        controls, grid = self.problem.controls, self.grid
        pg, vg = (values.astype(np.float32) for values in self._units(x))
        voltages = np.full((len(x), len(self.start)), np.nan, complex)
        for k, (taps, banks) in enumerate(
            zip(
                x[:, controls.groups["ratio"].columns].tolist(),
                x[:, controls.groups["susceptance"].columns].tolist(),
                strict=True,
            )
        ):
            grid.update_gens_p(self.every_unit, pg[k])
            grid.update_gens_v(self.every_unit, vg[k])
            for transformer, ratio in zip(self.taps, taps, strict=True):
                grid.change_ratio_trafo(transformer, ratio)
            for shunt, mvar in zip(self.banks, banks, strict=True):
                grid.change_q_shunt(shunt, -mvar)
            if len(found := grid.ac_pf(self.start.copy(), ITERATIONS, TOLERANCE)):
                voltages[k] = found
        return voltages

    def sweep(self, x: Any) -> Callable[[], Any]:
        """Its batch mode, which changes injections and voltages only."""
        self.solve(x[:1])  # it needs a solved grid
        batch = ls.InjectionSweepCPP(self.grid)
        batch.change_algorithm(ls.AlgorithmType.NRSing_KLU)
        pg, vg = self._units(x)
        batch.modify_gen_p(pg)
        batch.modify_gen_v(vg)

        def run() -> Any:
            batch.compute(self.start.copy(), ITERATIONS, TOLERANCE)
            return batch.get_voltages()

        return run


def lightsim_modes(problem: hybridopf.Problem, x: Any) -> dict[str, Callable[[], Any]]:
    """Every way in which lightsim2grid can solve these flows; each returns the complex voltages."""
    newton, chord, model = BareSolver(problem), BareSolver(problem, chord=True), GridModel(problem)
    inputs = newton.prepare(x)
    modes = {
        "bare solver": lambda: newton.solve(inputs),
        "bare solver, every other factorisation": lambda: chord.solve(inputs),
        "grid model": lambda: model.solve(x),
    }
    return modes | ({} if len(problem.controls.stepped) else {"injection sweep": GridModel(problem).sweep(x)})


class _OverLightsim(PymooProblem):
    """Steps are snapped, and limits are one summed constraint."""

    def __init__(self, problem: hybridopf.Problem) -> None:
        super().__init__(n_var=len(problem.lower), n_obj=2, n_ieq_constr=1, xl=problem.lower, xu=problem.upper)
        self.problem, self.model = problem, GridModel(problem)

    def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
        problem, network = self.problem, self.problem.network
        buses, units, branches = network.buses, network.units, network.branches
        x = problem.snap(x)
        voltage, setting = self.model.solve(x), x * problem.controls.scale
        polar = np.hstack([np.abs(voltage), np.angle(voltage)])
        flows = State(problem, setting, polar, polar)
        susceptance = np.tile(buses.bs, (len(x), 1))
        susceptance[:, problem.controls.groups["susceptance"].elements] = setting[
            :, problem.controls.groups["susceptance"].columns
        ]
        power = flows.vm**2 * (buses.gs - 1j * susceptance)
        np.add.at(power.T, branches.start, flows.s_from.T)
        np.add.at(power.T, branches.end, flows.s_to.T)
        state = State(problem, setting, polar, np.hstack([power.real, power.imag]))
        loading = np.maximum(np.abs(flows.s_from), np.abs(flows.s_to))
        limits = (
            (state.vm, buses.vmin, buses.vmax),
            (state.pg, units.pmin, units.pmax),
            (state.qg, units.qmin, units.qmax),
            (loading, 0, branches.rate),
        )
        excess = sum(
            np.maximum(np.maximum(low - value, value - high) - 1e-6, 0).sum(axis=1) for value, low, high in limits
        )
        out["F"] = np.nan_to_num(
            np.column_stack([objective.numeric(state) for objective in problem.objectives]), nan=1e9
        )
        out["G"] = np.nan_to_num(excess, nan=1e9)


def nsga2_time_to(
    problem: hybridopf.Problem, yardstick: Yardstick, target: float, limit: float, seed: int
) -> tuple[float, float]:
    """Seconds until all its feasible points together reach the target (infinity if not by the limit), and their share.

    Population 100, pymoo's SBX and mutation, and the case's stored point among the first.
    """
    first = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (100, len(problem.lower)))
    first[0] = problem.snap(problem.case_controls)
    algorithm = NSGA2(100, sampling=first, eliminate_duplicates=False)
    algorithm.setup(_OverLightsim(problem), termination=NoTermination(), seed=seed)
    front, spent, share = np.empty((0, 2)), 0.0, 0.0
    while spent < limit:
        start = time.perf_counter()
        algorithm.next()
        spent += time.perf_counter() - start
        front = np.vstack([front, algorithm.pop.get("F")[algorithm.pop.get("FEAS").ravel()]])
        front = front[non_dominated(front)]
        if (share := yardstick.hypervolume_share(front)) >= target:
            return spent, share
    return np.inf, share
