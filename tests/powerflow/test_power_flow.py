import numpy as np
import pandas as pd
import pytest

import hybridopf
from hybridopf.powerflow import newton
from hybridopf.powerflow.batches import Options
from hybridopf.powerflow.plain import phasors
from tests.helpers import (
    PAPER,
    ROOT,
    objectives_of,
    plain_case,
    pypower,
    tiny,
    voltages,
    with_controls,
    with_rows,
)

ALL = ["cost", "loss", "vdev", "modal", "lindex", "qloss"]


def scattered(problem, count, spread=0.3):
    random = np.random.default_rng(3).uniform(problem.lower, problem.upper, (count, len(problem.lower)))
    return problem.snap(problem.case_controls + spread * (random - problem.case_controls))


def judged(problem, x):
    return pypower(
        with_controls(plain_case(ROOT / "cases" / f"{problem.name}.m"), zip(problem.control_names, x, strict=True))
    )


@pytest.mark.parametrize("name", ["ieee30", "ieee57", "ieee118"])
def test_voltages_and_objectives_are_those_of_pypower_and_a_dense_eigen_solver(name):
    problem = hybridopf.load(name, ALL)
    x = scattered(problem, 11)
    found = problem.evaluate(x)
    for row, solved in enumerate(judged(problem, each) for each in x):
        assert found.state.vm[row] * np.exp(1j * found.state.va[row]) == pytest.approx(voltages(solved), abs=1e-7)
        assert dict(zip(ALL, found.objectives[row], strict=True)) == pytest.approx(objectives_of(solved), rel=1e-7)


def test_the_papers_settings_replay_as_pypower_found():
    expected = [
        [838.3117, 5.7556, 0.8109, 1.9352],
        [803.5570, 9.2477, 0.2798, 1.9804],
        [805.2187, 9.2904, 0.7752, 2.1266],
        [846.7175, 5.5980, 0.2486, 1.9855],
        [844.5139, 5.7051, 1.3020, 1.8850],
        [816.4262, 9.2509, 0.4896, 1.9350],
        [841.4079, 6.0378, 0.4568, 2.0399],
    ]
    without_voltages = pd.read_csv(PAPER / "ieee30_settings.csv").filter(regex="^(?!vg_)")
    points = hybridopf.replay(hybridopf.load("ieee30", ALL[:4]), without_voltages)["points"]
    assert [[round(value, 4) for value in point["objectives"].values()] for point in points] == expected


def test_the_papers_118_bus_settings_replay_as_pypower_found():
    table = pd.read_csv(PAPER / "ieee118_settings.csv").filter(regex="^(?!vg_)")
    (point,) = hybridopf.replay(hybridopf.load("ieee118"), table)["points"]
    assert list(map(round, point["objectives"].values(), (0, 1, 3, 4))) == [141068, 43.5, 1.445, 0.2517]
    assert sum(limit["name"].startswith("Q") for limit in point["violations"]) == 19


def test_switching_holds_q_limits_and_gives_voltages_that_replay():
    problem = hybridopf.load("ieee118")
    x = scattered(problem, 10)
    found = problem.evaluate(x, q_switching=True)
    assert (found.controls != x).any(axis=1).all()
    for row, setting in enumerate(x * problem.controls.scale):
        gen = judged(problem, found.controls[row])["gen"]
        gen = gen[gen[:, 0] != 69]
        assert (gen[:, 2] <= gen[:, 3] + 1e-4).all() and (gen[:, 2] >= gen[:, 4] - 1e-4).all()
        start, solver = problem.power_flow.default_start[0].copy(), problem.power_flow
        start[problem.network.generator_buses] = setting[problem.controls.vg]
        plain = solver.circuit(setting).switching_newton(
            start,
            solver.batches.active_power(setting[None])[0] - 1j * problem.network.buses.qd,
            solver.batches.fixed_q_range[0],
            1e-6,
        )
        assert found.state.vm[row] == pytest.approx(np.abs(phasors(plain)), abs=1e-7)


def test_a_result_depends_on_neither_its_batch_nor_the_threads():
    problem = hybridopf.load("ieee118", ALL)
    x = scattered(problem, 60)
    x[[3, 40], problem.controls.pg] = 1e5
    together = problem.evaluate(x, q_switching=True)
    assert np.flatnonzero(~together.converged).tolist() == [3, 40]
    assert np.isnan(together.objectives[3]).all() and together.violation[3] == np.inf
    alone = np.vstack([problem.evaluate(each, q_switching=True).objectives for each in x])
    assert alone == pytest.approx(together.objectives, rel=1e-13, nan_ok=True)  # numpy's sums may round by shape
    assert np.array_equal(
        problem.evaluate(x, q_switching=True, threads=2).objectives, together.objectives, equal_nan=True
    )


def test_the_kernels_violation_is_the_sum_of_the_named_limits():
    problem = hybridopf.load("ieee30-strict")
    found = problem.evaluate(scattered(problem, 20, 1.0) * 1.01)
    assert found.violation == pytest.approx([sum(limit.excess for limit in found.violations(row)) for row in range(20)])


def test_a_zero_pivot_falls_back_to_pivoting():
    """Bus 5 hangs between a reactance and an equal series capacitor, so its diagonal is zero."""
    lines = [[3, 5, 0, 0.1, *[0] * 6, 1, 0, 0], [5, 4, 0, -0.1, *[0] * 6, 1, 0, 0]]
    case = with_rows(tiny(), bus=[5, 1, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9], branch=lines)
    problem = hybridopf.load(case, ["loss", "modal"])
    solver, size = problem.power_flow, 5
    flat = np.r_[np.ones(size), np.zeros(size)][None]
    setting = np.array([[0.6, 1.0, 1.0]])
    _, report = solver.batches.run_kernel(solver.grid, setting, flat, Options())
    assert report[0, newton.STATUS] == newton.NEEDS_PIVOTING
    case["gen"][:, 5] = 1
    assert phasors(solver.solve(setting, tolerance=1e-6, starts=flat).voltage[0]) == pytest.approx(
        voltages(pypower(case)), abs=1e-8
    )


@pytest.mark.parametrize("reactance", [-0.05, -0.9])
def test_modal_takes_the_smallest_magnitude_even_if_negative(reactance):
    case = with_rows(
        tiny(), bus=[5, 1, 1, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9], branch=[4, 5, 0, reactance, *[0] * 6, 1, 0, 0]
    )
    problem, expected = hybridopf.load(case, "modal"), objectives_of(pypower(case))["modal"]
    assert problem.evaluate(problem.case_controls).objectives[0, 0] == pytest.approx(expected)
    assert (expected < 0) == (reactance == -0.9)
