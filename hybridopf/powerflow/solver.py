"""The batched power flow as Python sees it: starts, threads and the fallbacks."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import ArpackError

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.lanes import LANES
from hybridopf.network import Network
from hybridopf.powerflow import newton, stability
from hybridopf.powerflow.grid import allocate_work, flatten
from hybridopf.powerflow.pattern import analyse
from hybridopf.powerflow.plain import Circuit, dc_angles, phasors

_BUS_FLOWS_PER_THREAD = 2500  # buses × candidates; handing over less costs more than it saves


@dataclass(frozen=True)
class Flows:
    """A row for each candidate; NaN where it did not converge."""

    voltage: Floats  # magnitudes, then angles
    injection: Floats  # P, then Q
    converged: Bools
    violation: Floats
    iterations: Floats


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count())


class PowerFlow:
    """Solves batches of settings: rows of pg, vg, taps and capacitors, in per unit."""

    def __init__(self, network: Network, taps: Ints, capacitors: Ints) -> None:
        self.network = network
        self.pattern = analyse(network)
        self.grid = flatten(network, taps, capacitors)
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
        """Without `starts`, try the case's own solution first and then the linearised flow's angles."""
        size = len(self.network.buses)
        solutions, report = np.empty((len(settings), 4 * size)), np.empty((len(settings), 3))
        begin = self.default_start if starts is None else np.ascontiguousarray(starts)

        def run(rows: slice) -> None:
            own_starts = begin if len(begin) == 1 else begin[rows]
            arguments = (
                settings[rows],
                own_starts,
                switching,
                polish,
                tolerance,
                solutions[rows],
                report[rows],
            )
            newton.solve_batch(*self._workspace(), *arguments)

        self._share(run, len(settings), threads)
        status = report[:, newton.STATUS]
        if status.any():
            for row in np.flatnonzero(status == newton.NEEDS_PIVOTING).tolist():
                start = begin[min(row, len(begin) - 1)]
                self._rescue(settings[row], start, switching, tolerance, solutions[row], report[row])
            failed = np.flatnonzero(status)
            solutions[failed] = np.nan
            if starts is None and len(failed):
                again = self._linearised_starts(settings[failed])
                retry = self.solve(
                    settings[failed], tolerance=tolerance, starts=again, switching=switching, polish=polish
                )
                solutions[failed] = np.hstack([retry.voltage, retry.injection])
                status[failed], report[failed, newton.VIOLATION] = ~retry.converged, retry.violation
        return Flows(
            voltage=solutions[:, : 2 * size],
            injection=solutions[:, 2 * size :],
            converged=status == newton.CONVERGED,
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
        _, _, taps, capacitors = self._split(setting)
        ratio, susceptance = self.network.branches.ratio.copy(), self.network.buses.bs.copy()
        ratio[self.grid.tap_branch], susceptance[self.grid.qc_bus] = taps, capacitors
        return Circuit(self.network, ratio, susceptance)

    @cached_property
    def stored_solution(self) -> Floats | None:
        """The case as MATPOWER's runpf solves it: a generator on a bus typed PQ injects its stored Q."""
        network, buses, units = self.network, self.network.buses, self.network.units
        free_vm, vm = buses.is_load | buses.typed_pq, buses.vm.copy()
        vm[units.bus] = np.where(free_vm[units.bus], vm[units.bus], units.vg)
        power = network.by_bus(units.pg) - buses.pd + 1j * (network.by_bus(units.qg) - buses.qd)
        return Circuit(network, network.branches.ratio, buses.bs).newton(np.r_[vm, buses.va], power, free_vm)

    @cached_property
    def default_start(self) -> Floats:
        buses, solved = self.network.buses, self.stored_solution
        sound = solved is not None and solved[: len(buses)].min() > 0.7
        return np.atleast_2d(solved if solved is not None and sound else np.r_[buses.vm, buses.va])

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

    def _active_power(self, setting: Floats) -> Floats:
        buses = self.network.buses
        return np.bincount(self.grid.pg_bus, self._split(setting)[0], len(buses)) - buses.pd

    def _linearised_starts(self, settings: Floats) -> Floats:
        buses = self.network.buses
        power = np.array([self._active_power(setting) for setting in settings])
        missing = np.maximum(0.02 * buses.pd.sum() - power.sum(axis=1, keepdims=True), 0)
        angles = dc_angles(self.network, power + missing * buses.is_slack / buses.is_slack.sum())
        return np.hstack([np.tile(self._split(settings)[1].mean(axis=1, keepdims=True), len(buses)), angles])

    def _rescue(
        self,
        setting: Floats,
        start: Floats,
        switching: bool,
        tolerance: float,
        solution: Floats,
        report: Floats,
    ) -> None:
        """Solve with pivoting, then let the kernel check the limits at that solution."""
        buses, start, setting = self.network.buses, start.copy(), setting.copy()
        start[self.grid.vg_bus] = self._split(setting)[1]
        tied = np.bincount(self.grid.pg_bus, self._split(setting)[0] * self.grid.q_per_p, len(buses))
        circuit, power = self.circuit(setting), self._active_power(setting) + 1j * (tied - buses.qd)
        if switching:
            solved = circuit.switching_newton(start, power, tolerance)
        else:
            solved = circuit.newton(start, power, buses.is_load)
        if solved is not None:
            self._split(setting)[1][:] = solved[self.grid.vg_bus]
            arguments = setting[None], solved[None], False, False, tolerance, solution[None], report[None]
            newton.solve_batch(*self._workspace(), *arguments)
