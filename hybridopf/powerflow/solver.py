"""The batched power flow as Python sees it: starts, threads and the fallbacks."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import ArpackError

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.lanes import LANES
from hybridopf.network import Network
from hybridopf.powerflow import newton, stability
from hybridopf.powerflow.grid import FREE_ANGLE, Grid, allocate_work, flatten
from hybridopf.powerflow.operating_point import (
    CONVERGED,
    DIVERGED,
    DOUBTFUL,
    FALSE_SOLUTION,
    LOW_VOLTAGE,
    NEEDS_PIVOTING,
)
from hybridopf.powerflow.pattern import analyse
from hybridopf.powerflow.plain import Circuit, phasors
from hybridopf.powerflow.starts import LinearFlow

_BUS_FLOWS_PER_THREAD = 2500  # buses × candidates; handing over less costs more than it saves
_RAISED = 1.5  # a start's voltages, relative to the generators', that lie above the nose of a compensated load


@dataclass(frozen=True)
class Flows:
    """A row for each candidate; NaN where it did not converge."""

    voltage: Floats  # magnitudes, then angles
    injection: Floats  # P, then Q
    converged: Bools
    violation: Floats
    iterations: Floats


@dataclass(frozen=True)
class _Options:
    tolerance: float = 0.0
    switching: bool = False
    polish: bool = False
    threads: int = 1
    count_pivots: bool = True  # to tell a false solution; without, only voltages and angles do


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count())


class PowerFlow:
    """Solves batches of settings: rows of pg, vg, taps and capacitors, in per unit.

    The kernels and the private methods take settings with the DC lines' receiving ends among the pg.
    """

    def __init__(self, network: Network, taps: Ints, capacitors: Ints) -> None:
        self.network = network
        self.pattern = analyse(network)
        self.linear_flow = LinearFlow(network)
        self.grid = flatten(network, taps, capacitors, self.linear_flow.shift)
        self._local = threading.local()

    def solve(
        self,
        settings: Floats,
        *,
        tolerance: float,
        starts: Floats | None = None,
        switching: bool = False,
        polish: bool = False,
        threads: int = 1,
    ) -> Flows:
        """Find each setting's operating point. A low-voltage solution counts as not converged.

        A start that leads to such a solution is followed by a fresh one. So is the case's own solution,
        which is the start without `starts`, where it leads to none.
        """
        size, options = len(self.network.buses), _Options(tolerance, switching, polish, threads)
        begin = self.default_start if starts is None else np.ascontiguousarray(starts)
        settings = self._with_receiving_ends(settings)
        solutions, report = self._attempt(settings, begin, options)
        status = report[:, newton.STATUS]
        if status.any():
            again = status != CONVERGED if starts is None else status >= DOUBTFUL
            self._start_afresh(settings, np.flatnonzero(again), options, solutions, report)
            status[status == DOUBTFUL] = CONVERGED
            failed = status != CONVERGED
            solutions[failed], report[failed, newton.VIOLATION] = np.nan, np.inf
        return Flows(
            voltage=solutions[:, : 2 * size],
            injection=solutions[:, 2 * size :],
            converged=status == CONVERGED,
            violation=report[:, newton.VIOLATION],
            iterations=report[:, newton.ITERATIONS],
        )

    def modal_index(self, settings: Floats, voltages: Floats, threads: int = 1) -> Floats:
        """1/λ of converged candidates; the real part where λ is complex."""

        def compiled(settings: Floats, voltages: Floats, index: Floats) -> None:
            if not hasattr(self._local, "krylov"):
                self._local.krylov = stability.allocate_krylov(self.grid)
            stability.modal_batch(*self._workspace(), self._local.krylov, settings, voltages, index)

        def plain(circuit: Circuit, voltage: Complexes) -> float:
            return (1 / circuit.modes(voltage, 1).values[0]).real

        return self._index(compiled, plain, settings, voltages, threads)

    def l_index(self, settings: Floats, voltages: Floats, threads: int = 1) -> Floats:
        def compiled(settings: Floats, voltages: Floats, index: Floats) -> None:
            stability.lindex_batch(*self._workspace(), settings, voltages, index)

        def plain(circuit: Circuit, voltage: Complexes) -> float:
            return np.abs(1 - circuit.no_load_voltage(voltage) / voltage).max()

        return self._index(compiled, plain, settings, voltages, threads)

    def circuit(self, setting: Floats) -> Circuit:
        steps = setting[len(setting) - len(self.grid.tap_branch) - len(self.grid.qc_bus) :]
        taps, capacitors = np.split(steps, [len(self.grid.tap_branch)])
        ratio, susceptance = self.network.branches.ratio.copy(), self.network.buses.bs.copy()
        ratio[self.grid.tap_branch], susceptance[self.grid.qc_bus] = taps, capacitors
        return Circuit(self.network, ratio, susceptance)

    @cached_property
    def stored_solution(self) -> Floats | None:
        """The case as MATPOWER's runpf solves it: a generator on a bus typed PQ injects its stored Q.

        Where the stored voltages do not lead to the operating point, a fresh start is made.
        """
        network, buses, units = self.network, self.network.buses, self.network.units
        free_vm = buses.is_load | buses.typed_pq
        power = network.by_bus(units.pg) - buses.pd + 1j * (network.by_bus(units.qg) - buses.qd)
        circuit, set_points = Circuit(network, network.branches.ratio, buses.bs), buses.vm.copy()
        set_points[units.bus] = units.vg

        def solve_from(start: Floats) -> tuple[Floats | None, float]:
            vm, va = start.reshape(2, -1)
            solved = circuit.newton(np.r_[np.where(free_vm, vm, set_points), va], power, free_vm)
            if solved is None:
                return None, DIVERGED
            report = self._attempt(self._stored_setting(solved), solved[None], _Options())[1]
            return solved, report[0, newton.STATUS]

        solved, status = solve_from(np.r_[buses.vm, buses.va])
        if status != CONVERGED:
            fresh, report = np.empty((1, 4 * len(buses))), np.zeros((1, newton.REPORT_COLUMNS))
            report[0, newton.STATUS] = DIVERGED if solved is None else FALSE_SOLUTION
            self._start_afresh(self._stored_setting(set_points), np.arange(1), _Options(), fresh, report)
            if report[0, newton.STATUS] in (CONVERGED, DOUBTFUL):
                other, other_status = solve_from(fresh[0, : 2 * len(buses)])
                if other_status in (CONVERGED, DOUBTFUL):
                    return other
        return solved if status in (CONVERGED, DOUBTFUL) else None

    @cached_property
    def default_start(self) -> Floats:
        """The case's own solution; without a sound one, level voltages at angles that follow the shifts."""
        size, solved = len(self.network.buses), self.stored_solution
        if solved is not None and solved[:size].min() > LOW_VOLTAGE:
            return solved[None]
        return np.r_[np.ones(size), self.linear_flow.no_load_angles()][None]

    def _stored_setting(self, vm: Floats) -> Floats:
        network, grid = self.network, self.grid
        steps = network.branches.ratio[grid.tap_branch], network.buses.bs[grid.qc_bus]
        return np.concatenate([network.units.pg[~network.units.is_slack], vm[grid.vg_bus], *steps])[None]

    def _attempt(self, settings: Floats, starts: Floats, options: _Options) -> tuple[Floats, Floats]:
        """Run Newton's method from one start for each setting, and return the solutions and the report."""
        solutions, report = self._newton(self.grid, settings, starts, options)
        if report[:, newton.STATUS].any():
            for row in np.flatnonzero(report[:, newton.STATUS] == NEEDS_PIVOTING).tolist():
                start = starts[min(row, len(starts) - 1)]
                if rescued := self._rescue(settings[row], start, options):
                    solutions[row], report[row] = rescued
        return solutions, report

    def _newton(self, grid: Grid, settings: Floats, starts: Floats, options: _Options) -> tuple[Floats, Floats]:
        solutions = np.empty((len(settings), 4 * len(self.network.buses)))
        report = np.empty((len(settings), newton.REPORT_COLUMNS))
        q_ranges = self._q_ranges(settings) if options.switching else self._fixed_q_range
        rules = (
            self._unloaded_pivots if options.count_pivots else np.nan,
            options.switching,
            options.polish,
            options.tolerance,
        )

        def run(rows: slice) -> None:
            own_starts = starts if len(starts) == 1 else starts[rows]
            own_ranges = q_ranges if len(q_ranges) == 1 else q_ranges[rows]
            _, pattern, work = self._workspace()
            newton.solve_batch(
                grid, pattern, work, settings[rows], own_starts, own_ranges, *rules, solutions[rows], report[rows]
            )

        self._share(run, len(settings), options.threads)
        return solutions, report

    def _start_afresh(self, settings: Floats, rows: Ints, options: _Options, solutions: Floats, report: Floats) -> None:
        """Solve some rows again, and overwrite their solution and report where the new one is better."""
        size = len(self.network.buses)
        for level in (1.0, _RAISED):
            if not len(rows):
                return
            starts = self._fresh_starts(settings[rows], level, options.threads)
            new, new_report = self._attempt(settings[rows], starts, options)
            status, new_status = report[rows, newton.STATUS], new_report[:, newton.STATUS]
            better = (new_status == CONVERGED) | (new_status == DOUBTFUL)
            both = (status == DOUBTFUL) & (new_status == DOUBTFUL)
            better[both] = new[both, :size].min(axis=1) > solutions[rows[both], :size].min(axis=1) + 1e-6
            solutions[rows[better]], report[rows[better]] = new[better], new_report[better]
            past_a_nose = ~better & ((status == FALSE_SOLUTION) | (new_status == FALSE_SOLUTION))
            past_two = (new_status == DOUBTFUL) & (new_report[:, newton.NEGATIVE_PIVOTS] > self._unloaded_pivots)
            rows = rows[past_a_nose | past_two]

    def _fresh_starts(self, settings: Floats, level: float, threads: int = 1) -> Floats:
        """Starts that owe nothing to stored voltages: the linearised flow, improved with a distributed slack.

        The linearised flow knows no losses, and Newton's first step would send them all through the
        slack, which a weakly joined one cannot carry. So the voltages are first solved with every
        generator bus held at its linearised angle, which lets each take a part of the imbalance.
        """
        size = len(self.network.buses)
        vm = level * self._split(settings)[1].mean(axis=1, keepdims=True)
        starts = np.hstack([np.tile(vm, size), self.linear_flow.angles(self._active_power(settings))])
        if level == 1:
            solutions, report = self._newton(
                self._grid_of_slacks, settings, starts, _Options(threads=threads, count_pivots=False)
            )
            settled = report[:, newton.STATUS] == CONVERGED
            starts[settled] = solutions[settled, : 2 * size]
        return starts

    @cached_property
    def _grid_of_slacks(self) -> Grid:
        bus = self.grid.bus.copy()
        bus[self.grid.vg_bus, FREE_ANGLE] = 0
        return self.grid._replace(bus=bus)

    @cached_property
    def _unloaded_pivots(self) -> float:
        """Count the Jacobian's negative pivots where no current flows; NaN if it is singular there."""
        network, none = self.network, np.empty(0, int)
        at_buses, at_branches = np.zeros(len(network.buses)), np.zeros(len(network.branches))
        unloaded = replace(
            network,
            buses=replace(network.buses, pd=at_buses, qd=at_buses, gs=at_buses, bs=at_buses),
            branches=replace(network.branches, shunt=at_branches + 0j, ratio=at_branches + 1, shift=at_branches),
        )
        grid = flatten(unloaded, none, none, at_branches)
        setting = np.r_[np.zeros(len(grid.pg_bus)), np.ones(len(grid.vg_bus))][None]
        level = np.r_[at_buses + 1, at_buses][None]
        solution, report = np.empty((1, 4 * len(at_buses))), np.full((1, newton.REPORT_COLUMNS), np.nan)
        rules = np.nan, False, True, 0.0  # polishing takes the one step that factors the Jacobian
        work = allocate_work(grid, self.pattern)
        newton.solve_batch(grid, self.pattern, work, setting, level, self._fixed_q_range, *rules, solution, report)
        return float(report[0, newton.NEGATIVE_PIVOTS])

    @cached_property
    def _fixed_q_range(self) -> Floats:
        network = self.network
        return np.array([[network.by_bus(q)[self.grid.vg_bus] for q in (network.units.qmin, network.units.qmax)]])

    def _q_ranges(self, settings: Floats) -> Floats:
        """Each generator bus's lowest and highest Q. A slack bus is never switched, so its P does not matter."""
        network = self.network
        if not network.capability:
            return self._fixed_q_range
        pg, at_buses = np.zeros((len(settings), len(network.units))), np.zeros((len(network.buses), 2, len(settings)))
        pg[:, ~network.units.is_slack] = self._split(settings)[0]
        np.add.at(at_buses, network.units.bus, np.transpose(network.q_limits(pg), (2, 0, 1)))
        return np.ascontiguousarray(at_buses[self.grid.vg_bus].T)

    def _with_receiving_ends(self, settings: Floats) -> Floats:
        lines, count = self.network.dc_lines, len(self.network.controlled_units)
        if not lines:
            return settings
        received = lines.received(settings[:, count - len(lines) : count])
        return np.ascontiguousarray(np.hstack([settings[:, :count], received, settings[:, count:]]))

    def _workspace(self) -> tuple[object, ...]:
        if not hasattr(self._local, "work"):
            self._local.work = allocate_work(self.grid, self.pattern)
        return self.grid, self.pattern, self._local.work

    def _share(self, run: Callable[[slice], None], count: int, threads: int) -> None:
        parts = min(threads, count * len(self.network.buses) // _BUS_FLOWS_PER_THREAD, count // LANES)
        if parts < 2:
            run(slice(None))
            return
        edges = [count * part // parts for part in range(parts + 1)]
        own, *others = (slice(*pair) for pair in pairwise(edges))
        futures = [_helpers(os.getpid()).submit(run, rows) for rows in others]
        run(own)
        for future in futures:
            future.result()

    def _index(
        self,
        compiled: Callable[[Floats, Floats, Floats], None],
        plain: Callable[[Circuit, Complexes], float],
        settings: Floats,
        voltages: Floats,
        threads: int,
    ) -> Floats:
        settings = self._with_receiving_ends(settings)
        index, voltages = np.full(len(settings), np.nan), np.ascontiguousarray(voltages)
        self._share(lambda rows: compiled(settings[rows], voltages[rows], index[rows]), len(settings), threads)
        for row in np.flatnonzero(np.isnan(index)):
            try:
                index[row] = plain(self.circuit(settings[row]), phasors(voltages[row]))
            except (RuntimeError, ArpackError):  # singular: the point of collapse
                index[row] = np.inf
        return index

    def _split(self, setting: Floats) -> list[Floats]:
        lengths = [len(self.grid.pg_bus), len(self.grid.vg_bus), len(self.grid.tap_branch)]
        return np.split(setting, np.cumsum(lengths), axis=-1)

    def _active_power(self, settings: Floats) -> Floats:
        """What each row injects at each bus, the slack units aside."""
        power = np.tile(-self.network.buses.pd, (len(settings), 1))
        np.add.at(power.T, self.grid.pg_bus, self._split(settings)[0].T)
        return power

    def _rescue(self, setting: Floats, start: Floats, options: _Options) -> tuple[Floats, Floats] | None:
        """Solve with pivoting, then let the kernel check the limits at that solution."""
        buses, start, setting = self.network.buses, start.copy(), setting.copy()
        start[self.grid.vg_bus] = self._split(setting)[1]
        tied = np.bincount(self.grid.pg_bus, self._split(setting)[0] * self.grid.q_per_p, len(buses))
        circuit, power = self.circuit(setting), self._active_power(setting[None])[0] + 1j * (tied - buses.qd)
        if options.switching:
            solved = circuit.switching_newton(start, power, self._q_ranges(setting[None])[0], options.tolerance)
        else:
            solved = circuit.newton(start, power, buses.is_load)
        if solved is None:
            return None
        self._split(setting)[1][:] = solved[self.grid.vg_bus]
        solutions, report = self._newton(
            self.grid, setting[None], solved[None], _Options(options.tolerance, count_pivots=False)
        )
        return solutions[0], report[0]
