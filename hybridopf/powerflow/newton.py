"""Newton's method over a batch. A lane takes the next candidate as soon as its own is finished."""

from math import isnan

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.numerics.jit import kernel, step
from hybridopf.numerics.lanes import LANES, absolute, lane, load, maximum, splat, store
from hybridopf.powerflow import grid as g
from hybridopf.powerflow.blocks import SMALLEST_PIVOT, factor, substitute
from hybridopf.powerflow.equations import injections, jacobian, mismatch, place, violation
from hybridopf.powerflow.grid import BUS_ROWS, Grid, Work
from hybridopf.powerflow.operating_point import DIVERGED, NEEDS_PIVOTING, judge, negative_pivots, strained
from hybridopf.powerflow.pattern import Pattern

MISMATCH_TOLERANCE = 1e-8
MAX_ITERATIONS = 20  # between two rounds of switching
MAX_ANGLE_STEP = 1.5
MAX_VOLTAGE_STEP = 0.3  # as a share of the voltage, which therefore stays positive

STATUS, ITERATIONS, VIOLATION, NEGATIVE_PIVOTS = range(4)  # columns of the report
REPORT_COLUMNS = 4
_CANDIDATE, _SINCE_SWITCH, _SETTLED = range(3)  # rows of Work.counters
_IDLE = -1


@kernel
def solve_batch(
    grid: Grid,
    pattern: Pattern,
    work: Work,
    settings: Floats,
    starts: Floats,
    q_ranges: Floats,
    unloaded_pivots: float,
    switching: bool,
    polish: bool,
    tolerance: float,
    solutions: Floats,
    report: Floats,
) -> None:
    """Fill a row of `solutions` (vm, va, P, Q) and of `report` for each setting.

    `starts` and `q_ranges` have a row for each setting, or one for all. A row of `q_ranges` holds each
    generator bus's lowest and highest Q, for switching. With `polish`, a candidate takes one more
    iteration after it has converged.
    """
    counters, following, busy = work.counters, 0, 0
    for slot in range(LANES):
        counters[_CANDIDATE, slot] = _IDLE
    while True:
        for slot in range(LANES):
            if counters[_CANDIDATE, slot] == _IDLE and following < len(settings):
                place(grid, work, slot, settings[following], starts[min(following, len(starts) - 1)])
                counters[_CANDIDATE, slot], counters[_SINCE_SWITCH, slot] = following, 0
                counters[_SETTLED, slot], report[following, ITERATIONS] = 0, 0
                following, busy = following + 1, busy + 1
        injections(grid, work)
        busy -= _retire(grid, work, q_ranges, unloaded_pivots, switching, polish, tolerance, solutions, report)
        if busy == 0 and following == len(settings):
            return
        # Refilling costs a pass over the equations, which is less than iterating with a lane idle.
        if busy == LANES or following == len(settings):
            busy -= _iterate(grid, pattern, work, report)


@step
def _retire(
    grid: Grid,
    work: Work,
    q_ranges: Floats,
    unloaded_pivots: float,
    switching: bool,
    polish: bool,
    tolerance: float,
    solutions: Floats,
    report: Floats,
) -> int:
    """Switch or write out the lanes that are done, and count those that fall idle."""
    counters, largest = work.counters, mismatch(grid, work)
    excess = pivots = strain = splat(0.0)
    checked, counted, retired = False, False, 0
    for slot in range(LANES):
        candidate, error = counters[_CANDIDATE, slot], lane(largest, slot)
        if candidate == _IDLE:
            continue
        if error < MISMATCH_TOLERANCE:
            if report[candidate, ITERATIONS] == 0 and (switching or not polish) and not isnan(unloaded_pivots):
                _stand_still(work, slot)
                continue
            if switching and _switch(grid, work, slot, q_ranges[min(candidate, len(q_ranges) - 1)], tolerance):
                counters[_SINCE_SWITCH, slot], counters[_SETTLED, slot] = 0, 0
                continue
            if polish and counters[_SETTLED, slot] < 2:
                counters[_SETTLED, slot] = 1
                continue
            if not checked:
                excess, checked = violation(grid, work, tolerance), True
                strain = strained(grid, work)
            _write_solution(grid, work, slot, solutions[candidate])
            row, is_strained = report[candidate], lane(strain, slot) > 0
            # The factors are this candidate's once it has taken a step. After switching they are not those
            # of its controls, which hold every generator's voltage, so they only confirm a suspicion.
            steps = counters[_SINCE_SWITCH, slot]
            telling = steps > 0 and (steps == row[ITERATIONS] or is_strained)
            if telling and not counted:
                pivots, counted = negative_pivots(grid, work), True
            row[NEGATIVE_PIVOTS] = lane(pivots, slot) if telling else np.nan
            row[STATUS], row[VIOLATION] = judge(row[NEGATIVE_PIVOTS], unloaded_pivots, is_strained), lane(excess, slot)
        elif error < 1e12 and counters[_SINCE_SWITCH, slot] < MAX_ITERATIONS:
            continue
        else:
            report[candidate, STATUS], report[candidate, VIOLATION] = DIVERGED, np.inf
        counters[_CANDIDATE, slot] = _IDLE
        retired += 1
    return retired


@step
def _stand_still(work: Work, slot: int) -> None:
    """Make the next step of a start that is already a solution zero. The step's factors then judge it."""
    for i in range(len(work.vector)):
        work.vector[i, slot] = 0.0


@step
def _switch(grid: Grid, work: Work, slot: int, q_range: Floats, tolerance: float) -> bool:
    """Hold each PV bus that passes a Q limit at that limit, and free its voltage."""
    bus, switched = work.bus, False
    for k, i in enumerate(grid.vg_bus):
        at, limit = BUS_ROWS * i, grid.bus[i]
        output = bus[at + g.Q, slot] + bus[at + g.Q_DRAWN, slot]
        held = min(max(output, q_range[0, k]), q_range[1, k])
        if abs(output - held) > tolerance and limit[g.FREE_ANGLE] and not bus[at + g.FREE_VM, slot]:
            bus[at + g.Q_SET, slot], bus[at + g.FREE_VM, slot] = held - bus[at + g.Q_DRAWN, slot], 1.0
            work.vector[2 * i + 1, slot] = bus[at + g.Q_SET, slot] - bus[at + g.Q, slot]
            switched = True
    return switched


@step
def _write_solution(grid: Grid, work: Work, slot: int, solution: Floats) -> None:
    size = len(grid.bus)
    vm, va, p, q = solution[:size], solution[size:], solution[2 * size :], solution[3 * size :]
    for i in range(size):
        at = BUS_ROWS * i
        vm[i], va[i] = work.bus[at + g.VM, slot], work.bus[at + g.VA, slot]
        p[i], q[i] = work.bus[at + g.P, slot], work.bus[at + g.Q, slot]


@step
def _iterate(grid: Grid, pattern: Pattern, work: Work, report: Floats) -> int:
    """One Newton step in every lane. Count the lanes given up for a failed pivot."""
    jacobian(grid, pattern, work)
    pivot = factor(pattern, work.blocks, grid.scale)
    substitute(pattern, work.blocks, work.vector)
    _move(grid, work)
    counters, failed = work.counters, 0
    for slot in range(LANES):
        candidate = counters[_CANDIDATE, slot]
        if candidate == _IDLE:
            continue
        report[candidate, ITERATIONS] += 1
        counters[_SINCE_SWITCH, slot] += 1
        counters[_SETTLED, slot] *= 2
        if lane(pivot, slot) < SMALLEST_PIVOT:
            report[candidate, STATUS], report[candidate, VIOLATION] = NEEDS_PIVOTING, np.inf
            counters[_CANDIDATE, slot] = _IDLE
            failed += 1
    return failed


@step
def _move(grid: Grid, work: Work) -> None:
    """Apply the step, shortened where it would leave the region that the linearisation describes."""
    angle, voltage = splat(MAX_ANGLE_STEP), splat(MAX_VOLTAGE_STEP)
    for i in range(len(grid.bus)):
        angle = maximum(absolute(load(work.vector, 2 * i)), angle)
        voltage = maximum(absolute(load(work.vector, 2 * i + 1)), voltage)
    length = 1.0 / maximum(angle / MAX_ANGLE_STEP, voltage / MAX_VOLTAGE_STEP)
    for i in range(len(grid.bus)):
        at = BUS_ROWS * i
        store(work.bus, at + g.VA, load(work.bus, at + g.VA) + length * load(work.vector, 2 * i))
        store(work.bus, at + g.VM, load(work.bus, at + g.VM) * (1.0 + length * load(work.vector, 2 * i + 1)))
