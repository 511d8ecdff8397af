"""A kind of cost is one entry in a table, and reaches the power flow, IPOPT and the proofs."""

import pytest

import hybridopf
from hybridopf.problem.objectives import cost
from hybridopf.problem.objectives.base import CostKind


def test_a_levy_on_all_output_counts_in_every_engine(monkeypatch):
    problem = hybridopf.load("ieee30", ["cost"], continuous=True)
    plain = hybridopf.anchors(problem)["anchors"]["cost"]["objectives"]["cost"]
    levy = CostKind(
        applies=lambda problem: True,
        numeric=lambda state: 10 * state.pg.sum(axis=1),
        symbolic=lambda model: 10 * sum(model.pg.values()),
        convex=lambda model: [10 * output for output in model.pg],
    )
    monkeypatch.setattr(cost, "COST_KINDS", [*cost.COST_KINDS, levy])

    problem = hybridopf.load("ieee30", ["cost"], continuous=True)
    levied = hybridopf.anchors(problem)["anchors"]["cost"]["objectives"]["cost"]
    assert levied - plain == pytest.approx(10 * (2.834 + 0.086), abs=0.02)  # load and loss, in per unit
    assert hybridopf.bound(problem, time_limit=5)["bounds"]["cost"]["lower"] == pytest.approx(levied, rel=1e-4)
