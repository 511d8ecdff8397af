import numpy as np
import pytest
from pypower.api import ppoption, runpf

import hybridopf
from tests.helpers import ROOT, plain_case, voltages, with_controls


def switched_by_pypower(case):
    """Solve to the end, make every PV bus that passes a Q limit a PQ bus at that limit, and repeat."""
    while True:
        case, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
        assert converged
        bus, gen = case["bus"], case["gen"]
        rows, held = np.searchsorted(bus[:, 0], gen[:, 0]), gen[:, 2].clip(gen[:, 4], gen[:, 3])
        passing = (np.abs(gen[:, 2] - held) > 1e-4) & (bus[rows, 1] == 2)
        if not passing.any():
            return case
        gen[passing, 2], bus[rows[passing], 1] = held[passing], 1


@pytest.mark.parametrize("name", ["ieee30", "ieee57", "ieee118"])
def test_switching_before_convergence_holds_the_buses_that_switching_after_it_holds(name):
    """The settings lie close to points with many buses at their limits, so that many decisions are narrow."""
    problem, rng = hybridopf.load(name), np.random.default_rng(1)
    span = problem.upper - problem.lower
    far = problem.snap(problem.case_controls + rng.normal(0, 0.08, (10, len(span))) * span)
    at_limits = problem.evaluate(far, q_switching=True).controls
    x = at_limits + rng.normal(size=far.shape) * span * np.logspace(-5, -1, len(far))[:, None]
    found = problem.evaluate(x, q_switching=True)
    assert (found.controls != x).any(axis=1).sum() >= 4
    for row, setting in enumerate(x):
        case = with_controls(plain_case(ROOT / "cases" / f"{name}.m"), zip(problem.control_names, setting, strict=True))
        expected = voltages(switched_by_pypower(case))
        assert found.state.vm[row] * np.exp(1j * found.state.va[row]) == pytest.approx(expected, abs=1e-7)
