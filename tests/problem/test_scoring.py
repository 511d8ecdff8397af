"""The kernel that follows the power flows gives what the numeric forms and the named limits give."""

import numpy as np
import pytest

import hybridopf
from hybridopf.problem import BUILT_IN, evaluate
from tests.network.test_unit_models import model_file
from tests.problem.test_random_networks import random_case


def with_numeric_forms(model, names):
    own = [hybridopf.Objective(f"own_{name}", BUILT_IN[name].numeric) for name in names]
    return hybridopf.load(model, own)


def scattered(problem, rng):
    """Settings off their steps, some beyond their bounds, and a last one that diverges."""
    x = problem.case_controls + rng.normal(0, 0.05, (9, len(problem.lower))) * (problem.upper - problem.lower)
    x[-1, problem.controls.vg] = 0.01
    return x


def check(model, names, switching, rng):
    problem = hybridopf.load(model, names)
    x = scattered(problem, rng)
    given = x.copy()
    x.flags.writeable = False
    found = problem.evaluate(x, q_switching=switching)
    expected = with_numeric_forms(model, names).evaluate(x, q_switching=switching)
    assert found.converged.any()
    np.testing.assert_allclose(found.objectives, expected.objectives, rtol=1e-12)
    np.testing.assert_array_equal(found.violation, expected.violation)
    np.testing.assert_array_equal(np.isnan(found.objectives).all(axis=1), ~found.converged)
    np.testing.assert_array_equal(x, given)
    assert not np.shares_memory(found.controls, x)
    return found


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("model", ["ieee30", "ieee118", "ieee30-valve", "ieee30-wind-solar", "ieee30-facts"])
def test_objectives_and_violation_do_not_depend_on_who_computes_them(model, switching):
    found = check(model, ["loss", "cost"], switching, np.random.default_rng(1))
    for row in np.flatnonzero(found.converged):
        named = sum(limit.excess for limit in found.violations(row))
        assert found.violation[row] == pytest.approx(named, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_so_it_is_with_dc_lines_curves_and_units_beside_the_slack(seed, tmp_path):
    rng = np.random.default_rng(seed)
    found = check(model_file(tmp_path, random_case(rng)), ["cost", "loss"], False, rng)
    network, state = found.problem.network, found.state.rows(found.converged)
    for pg, injection in zip(state.pg, state.injection, strict=True):
        assert network.by_bus(pg) - network.buses.pd == pytest.approx(injection[: len(network.buses)], abs=1e-7)


UNEVEN = """
case = "ieee30.m"
generators = [{ bus = 2, zones = [[30, 40], [50, 60]] }, { bus = 5, zones = [[20, 21]] }]
taps = [{ branches = [[6, 9]], range = [0.9, 1.1], step = 0.0125 }, { branches = [[6, 10]], range = [0.9, 1.1] }]
capacitors = [{ buses = [10], positions = [0, 1, 5, 6] }, { buses = [12], positions = [-2, 0, 2] }]
"""


def test_a_lone_control_counts_exactly_when_it_is_further_than_the_tolerance_from_its_values(tmp_path):
    (tmp_path / "uneven.toml").write_text(UNEVEN)
    problem = hybridopf.load(tmp_path / "uneven.toml")
    controls, scale, rows, expected = problem.controls, problem.checked_scale, [], []
    for j in np.flatnonzero(scale):
        low, high = controls.allowed[j].T
        even = np.linspace(2 * low[0] - high[-1], 2 * high[-1] - low[0], 3 * len(low) - 2) if low[0] == high[0] else []
        nudges = np.array([-1.1e-6, -0.9e-6, 0, 0.9e-6, 1.1e-6]) / scale[j]
        for value in np.r_[np.add.outer(np.r_[low, high], nudges).ravel(), even, (low[1:] + high[:-1]) / 2]:
            rows.append(problem.snap(problem.case_controls))
            rows[-1][j] = value
            distance = np.abs(np.clip(value, low, high) - value).min() * scale[j]
            expected.append(distance * (distance > 1e-6))
    checked, unchecked = (evaluate(problem, np.array(rows), check_controls=check) for check in (True, False))
    assert checked.converged.all()
    np.testing.assert_allclose(checked.violation - unchecked.violation, expected, atol=1e-12)


def test_the_usual_problem_needs_no_numeric_form():
    assert len(hybridopf.load("ieee118").scoring.objectives) == 2
