import pickle

import numpy as np
import pytest

import hybridopf
from hybridopf.errors import InputError
from tests.helpers import QUICK, write_model


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("cost+100*loss", [1, 100, 0]),
        ("0.5 * Cost + loss*1e+2 + vdev/4", [0.5, 100, 0.25]),
        ("2*loss", [0, 2, 0]),
        ("loss+0*cost+.5×loss", [0, 1.5, 0]),
    ],
)
def test_a_sum_is_one_objective_under_its_own_text(text, weights):
    problem = pickle.loads(pickle.dumps(hybridopf.load("ieee30", ["cost", "loss", "vdev", text])))
    *parts, total = problem.evaluate(problem.case_controls).objectives[0]
    assert problem.objective_names[3] == text and total == pytest.approx(np.dot(parts, weights), rel=1e-14)
    assert problem.objectives[3].is_built_in


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost-loss", "not understood from 'cost-loss' on"),
        ("cost+-2*loss", "weights of 0 or more"),
        ("cost*loss", "not understood"),
        ("cost+", "after its last"),
        ("cost+100*los", "did you mean 'loss'"),
        ("0*cost", "above 0"),
        ("cost/0", "divides by 0"),
        ("1e999*cost", "keep it between"),
        ("print('x')", "not understood"),
        ("cost+emission", "needs emission coefficients"),
    ],
)
def test_anything_else_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        hybridopf.load(write_model(tmp_path, ""), text)


def test_a_sum_can_be_run_bounded_weighed_proven_stored_and_validated(cli, tmp_path):
    """Its parts stand beside it, and the valve point makes its cost go by pieces."""
    model, name = write_model(tmp_path, "generators = [{ bus = 2, valve = [9, 0.05] }]"), "cost + 50*vdev"
    problem = hybridopf.load(model, [name, "loss"], bounds={"vdev*50+cost": 1500, "loss+vdev": 9}, weights={name: 2})
    assert problem.upper_bounds == {name: 1500, "loss+vdev": 9} and problem.weights.tolist() == [2, 1]
    result = hybridopf.solve(problem, out="run", **QUICK | {"generations": 3})
    parts = hybridopf.load(model, "cost,vdev").evaluate(result.front).objectives
    assert result.front[name].to_numpy() == pytest.approx(parts @ [1, 50]) and result.front[name].max() <= 1500
    assert hybridopf.load_result("run").problem.sha256() == problem.sha256()
    assert cli("evaluate", model, "run/front.csv").status == 0
    assert cli("validate", model, "run/front.csv", "--points", 3, "--gap-points", 1, "--json").json["objectives"] == [
        name,
        "loss",
    ]
    assert 0 <= hybridopf.bound(hybridopf.load(model, name), gap=0.05)["bounds"][name]["gap_percent"] < 0.05


def test_a_sum_with_an_eigenvalue_and_a_users_objective_has_its_anchor(tmp_path):
    own = hybridopf.Objective("slack", lambda state: state.pg[:, 0], lambda model: model.pg["1"])
    problem = hybridopf.load(write_model(tmp_path, ""), [own, "loss+10*modal+slack"])
    assert not problem.objectives[1].is_built_in and problem.objectives[1].convex is None
    assert {anchor["status"] for anchor in hybridopf.anchors(problem)["anchors"].values()} == {"solved"}


@pytest.mark.parametrize("also", [[], ["vdev"]])
def test_the_rounded_optimum_of_a_sum_with_kinks_holds(also):
    problem = hybridopf.load("ieee30", "cost+1000*vdev", continuous=True)
    anchor = hybridopf.anchors(problem)["anchors"]["cost+1000*vdev"]
    claimed = hybridopf.load("ieee30", ["cost+1000*vdev", *also], continuous=True)
    values = claimed.evaluate([anchor["controls"][name] for name in problem.control_names]).objectives[0]
    row = {
        name: f"{value:.4f}"
        for name, value in [*anchor["controls"].items(), *zip(claimed.objective_names, values, strict=True)]
    }
    assert hybridopf.replay(problem, row)["points"][0]["verdict"] == "holds within digits"
