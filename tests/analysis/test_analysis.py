import numpy as np
import pytest

import hybridopf
from hybridopf.analysis.indicators import Yardstick, compromise
from tests.helpers import ROOT, dense_matrices, plain_case, pypower

CHEAP = {"points": 21, "gap_points": 12}


@pytest.fixture
def result(finished):
    return hybridopf.load_result(finished)


def flagged(verdict, flag):
    return [row for row, point in enumerate(verdict["points"]) if flag in point["flags"]]


def test_indicators_by_hand():
    yardstick = Yardstick(np.array([[10, 4], [15, 3], [20, 2.0]]), np.array([10, 2]), np.array([10, 2]))
    expected = {"hypervolume_share": 0.21 / 0.46, "igd_plus": 0.5 / 3, "additive_epsilon": 0.5}
    assert yardstick.indicators(yardstick.points[[0, 2]]) == pytest.approx(expected)


def test_the_compromise_has_the_least_weighted_sum():
    front = np.array([[0, 100], [2, 50], [5, 30], [10, 0.0]])
    assert [compromise(front, np.array(weights)) for weights in ([1, 1], [1, 3], [5, 1])] == [1, 3, 0]


def test_our_own_front_passes_with_and_without_controls(result):
    for front in (result.front, result.front[["cost", "loss"]].round(3)):
        assert hybridopf.validate(result.problem, front, **CHEAP)["failures"] == []


def test_a_shifted_front_fails_by_its_shift(result):
    verdict = hybridopf.validate(result.problem, result.reference[["cost", "loss"]] * [1.01, 1], **CHEAP)
    assert not verdict["passed"]
    assert verdict["cost_gap_percent"]["median"] == pytest.approx(1, abs=1e-3)


def test_a_front_with_a_hole_fails_unless_the_thresholds_allow_it(result):
    holed = result.front[~result.front["cost"].between(815, 860)]
    assert "additive ε" in "".join(hybridopf.validate(result.problem, holed, **CHEAP)["failures"])
    assert hybridopf.validate(result.problem, holed, max_epsilon=0.5, min_hypervolume=0.5, **CHEAP)["passed"]


def test_a_false_claim_and_an_infeasible_point_are_flagged(result):
    front = result.front.copy()
    front.loc[50, "cost"] -= 1
    front.loc[70, "tap_6_9"] += 0.001
    verdict = hybridopf.validate(result.problem, front, **CHEAP)
    assert not verdict["passed"]
    assert 50 in flagged(verdict, "false claim") and flagged(verdict, "infeasible") == [70]
    assert verdict["points"][50]["objectives"]["cost"] == pytest.approx(result.front["cost"][50])


def test_points_too_good_to_be_true_or_dominated_are_flagged(result):
    front = result.front[["cost", "loss"]].iloc[::20].reset_index(drop=True)
    front.loc[3, "cost"] -= 0.5
    front.loc[11], front.loc[12] = [990, 2.0], [900, 8.0]
    verdict = hybridopf.validate(result.problem, front, points=21)
    assert flagged(verdict, "better than the reference, unproven") == [3, 11]
    assert flagged(verdict, "dominated") == [12]


@pytest.mark.parametrize("name", ["ieee30", "ieee118"])
def test_modes_and_participation_are_a_dense_eigen_solvers(name, monkeypatch):
    monkeypatch.setattr("hybridopf.powerflow.plain._DENSE_UP_TO", 40)  # so that 118 buses go through ARPACK
    solved = pypower(plain_case(ROOT / "cases" / f"{name}.m"))
    reduced, _, loads = dense_matrices(solved)
    values, right = np.linalg.eig(reduced)
    participation = (right * np.linalg.inv(right).T).real
    for mode, k in zip(
        hybridopf.modal_analysis(hybridopf.load(name), modes=3, buses=2), values.argsort(), strict=False
    ):
        top = participation[:, k].argsort()[::-1][:2]
        assert mode["eigenvalue"] == pytest.approx(values[k].real)
        assert mode["participation"] == pytest.approx(
            dict(zip(solved["bus"][loads, 0][top], participation[top, k], strict=True))
        )
