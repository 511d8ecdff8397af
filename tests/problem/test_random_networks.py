"""Small random networks with shifts of any size, isolated buses, shared buses, curves and DC lines."""

import numpy as np
import pytest

import hybridopf
from tests.helpers import pypower, voltages
from tests.network.test_unit_models import model_file

SEEDS = range(12)


def random_case(rng):
    """Each bus has its own phase, so the shifts cancel round every loop but for a few degrees."""
    size = rng.integers(3, 9)
    phase = rng.choice([0, 0, 30, 150, 180, rng.uniform(-360, 360)], size)
    bus = np.array([[k + 1, 1, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9] for k in range(size + 1)], float)
    bus[:, 2], bus[:, 3] = rng.uniform(5, 30, size + 1), rng.uniform(0, 8, size + 1)
    bus[:size, 8] = [np.zeros(size), phase, rng.uniform(-180, 180, size)][rng.integers(3)]

    pairs = [rng.permutation([k, rng.integers(k)]) for k in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False) for _ in range(rng.integers(3))]
    branch = [[1, size + 1, 0.01, 0.1, *[0] * 6, 1, -360, 360]]  # to the isolated bus
    for f, t in pairs:
        x, shift = rng.uniform(0.02, 0.1), phase[f] - phase[t] + 360 * rng.integers(-1, 2) + rng.choice([0, 0, 2])
        branch.append([f + 1, t + 1, x * rng.uniform(0, 0.4), x, 0.02, 0, 0, 0, rng.choice([0, 0.98]), shift, 1, 0, 0])

    at = rng.integers(1, size + 1, rng.integers(1, 4))
    at = np.r_[at, at[-1]]
    gen = np.array([[k, 20, 0, 90, -90, 1.02, 100, 1, 200, 0, *[0] * 11] for k in at], float)
    gen[rng.random(len(at)) < 0.3, 10:16] = 0, 100, -90, 60, -30, 10
    bus[at - 1, 1], bus[at[0] - 1, 1], bus[size, 1] = 2, 3, 4
    gencost = [[2, 0, 0, 3, rng.uniform(0.01, 0.1), rng.uniform(10, 30), 0] for _ in at]
    gencost += [[2, 0, 0, 3, rng.uniform(0, 0.1), 0, 0] for _ in at] if rng.random() < 0.5 else []
    ends = [1 + rng.choice(size + 1, 2, replace=False) for _ in range(2)]
    dcline = [[f, t, 1, 8, 0, 1, -1, 1.02, 1.02, -20, 20, -15, 15, -15, 15, 0.1, 0.02] for f, t in ends]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost, "dcline": dcline}
    return {"version": "2", "baseMVA": 100.0} | {name: np.array(rows, float) for name, rows in tables.items()}


def judged(case, state, dispatched):
    """PYPOWER's flow from our voltages, with each DC line between energised buses as a pair of loads."""
    bus, gen, count = case["bus"].copy(), case["gen"].copy(), len(case["gen"])
    pg, qg = 100 * state.pg[0], 100 * state.qg[0]
    bus[:-1, 7], bus[:-1, 8] = state.vm[0], np.degrees(state.va[0])
    gen[:, 1], gen[:, 5] = pg[:count], bus[gen[:, 0].astype(int) - 1, 7]
    lines = case["dcline"][(case["dcline"][:, :2] < len(bus)).all(axis=1)]
    for k, line in enumerate(lines):
        sent, qf, qt = (-pg[count + k], *qg[count + k :: len(lines)]) if dispatched else line[[3, 5, 6]]
        bus[int(line[0]) - 1, 2:4] += sent, -qf
        bus[int(line[1]) - 1, 2:4] -= sent - line[15] - line[16] * sent, qt
    return pypower(case | {"bus": bus, "gen": gen})


def check(seed, folder):
    case, dispatched = random_case(np.random.default_rng(seed)), seed % 2 == 1
    path = model_file(folder, case)
    problem = hybridopf.load(path if dispatched else path.with_suffix(".m"), "cost")
    anchor = hybridopf.anchors(problem, threads=1)["anchors"]["cost"]
    assert anchor["status"] == "solved"
    found = problem.evaluate([anchor["controls"][name] for name in problem.control_names])
    assert found.feasible[0]
    assert found.objectives[0, 0] == pytest.approx(anchor["objectives"]["cost"], rel=1e-7)

    state, solved = found.state, judged(case, found.state, dispatched)
    assert (state.vm * np.exp(1j * state.va))[0] == pytest.approx(voltages(solved)[:-1], abs=1e-7)
    ours, theirs = 100 * np.array([state.pg[0], state.qg[0]])[:, : len(case["gen"])], solved["gen"][:, 1:3].T
    assert ours.sum(axis=1) == pytest.approx(theirs.sum(axis=1), abs=1e-4)
    assert theirs[0].sum() < 1.15 * case["bus"][:-1, 2].sum() + 2  # no false solution, which has great losses


@pytest.mark.parametrize("seed", SEEDS)
def test_the_anchor_replays_and_is_a_power_flow_of_pypowers(seed, tmp_path):
    check(seed, tmp_path)
