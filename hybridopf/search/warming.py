"""Calling kernels once on made-up data, so that a first run compiles them side by side and before it needs them.

Each `warm_…` function does its imports and its set-up at once, and returns the calls, which any thread may make.
"""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hybridopf.problem import BUILT_IN, Problem, outputs
from hybridopf.problem.controls.snapping import clip_columns
from hybridopf.problem.scoring import Solved, score


def in_background(calls: Callable[[], None]) -> None:
    def attempt() -> None:
        with suppress(Exception):  # the caller meets it again where it needs the kernel
            calls()

    threading.Thread(target=attempt, name="hybridopf compiling", daemon=True).start()


def warm_power_flow(problem: Problem) -> Callable[[], None]:
    flow = problem.power_flow
    no_settings, no_voltages = np.empty((0, len(problem.controls.names))), np.empty((0, 2 * len(problem.network.buses)))

    def calls() -> None:
        flow.solve(no_settings, tolerance=0.0, starts=no_voltages)
        if BUILT_IN["modal"] in problem.quantities:
            flow.modal_index(no_settings, no_voltages)
        if BUILT_IN["lindex"] in problem.quantities:
            flow.l_index(no_settings, no_voltages)

    return calls


def warm_interior_points() -> Callable[[], None]:
    from hybridopf.exact.interior.solver import warm_up

    return warm_up


def warm_evolution(problem: Problem, threads: int) -> Callable[[], None]:
    from hybridopf.evolution import operators
    from hybridopf.evolution.archive import Archive
    from hybridopf.evolution.population import Candidates
    from hybridopf.numerics.helpers import start_helper
    from hybridopf.search.holes import holes

    controls, rng, archive = problem.controls, np.random.default_rng(0), Archive(2, arcs=1, cap=10)
    stops = operators.Stops(np.array([0]), np.array([0, 2]), np.array([0.0, 1.0]), units=0)
    scoring, no_rows, no_values = problem.scoring, np.empty((0, 0)), np.empty(0)
    nothing_solved = Solved(no_rows, no_rows, no_rows, no_rows, no_values > 0, no_values, no_rows, no_rows, no_values)

    def calls() -> None:
        x = controls.snap(np.tile(controls.lower, (4, 1)))
        outputs.fill_outputs(scoring.outputs, no_rows, no_rows, no_rows)
        score(scoring, nothing_solved, False, False, 0.0)
        if not len(scoring.objectives):
            outputs.sum_polynomials(x, x, x[0].copy(), np.zeros(len(x)))
        clip_columns(x, 0, 0, controls.lower, controls.upper, np.zeros(len(x)))
        archive.add(Candidates(x, rng.random((len(x), 2)), np.zeros(len(x)), x))
        operators.best_and_random(archive, 1, rng)
        operators.rand_1_bin(x, 1, 0.5, 0.5, rng)
        operators.neighbour_differences(archive, 1, rng)
        operators.step_moves(x, stops, rng)
        holes(np.eye(2), np.eye(2), 1)
        if threads > 1:
            start_helper()

    return calls
