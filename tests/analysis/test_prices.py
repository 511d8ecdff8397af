"""Prices against MATPOWER's multipliers and against solving again; rates against the front's own slope."""

import numpy as np
import pandas as pd
import pytest

import hybridopf
from hybridopf.analysis.prices import price_points
from hybridopf.analysis.slopes import front_slopes, objective_spans
from tests.helpers import ROOT, m_text, plain_case, tiny, write_model
from tests.network.octave import run_octave

OPTIMUM = {"algorithm": "epsilon", "validation": False}


def congested():
    """The 30-bus case, with limits of every kind that bind, and a condenser that has no P."""
    case = plain_case(ROOT / "cases" / "ieee30.m")
    case["bus"][:, 11:13] = 1.06, 0.985
    case["branch"][0, 5] = 95
    case["branch"][4, 11:13] = -6.2, 6.2
    case["gen"][3, 3] = 20
    case["gen"][2, 8] = 22
    case["gen"][5, [1, 8, 9]] = 0
    return case


def matpower_prices(case, folder):
    (folder / "tiny.m").write_text(m_text(case))
    tight = ", ".join(f"'mips.{name}tol', 1e-10" for name in ("grad", "comp", "cost"))
    run_octave(
        f"""r = runopf('tiny', mpoption('verbose', 0, 'out.all', 0, 'opf.violation', 1e-9, {tight})); assert(r.success);
        bus = r.bus; gen = r.gen; branch = r.branch;
        save -ascii -double bus.txt bus; save -ascii -double gen.txt gen; save -ascii -double branch.txt branch;""",
        folder,
    )
    bus, gen, branch = (np.loadtxt(folder / f"{name}.txt") for name in ("bus", "gen", "branch"))
    prices = {}
    for row in bus:
        prices |= {f"Vmax at bus {row[0]:g}": row[15], f"Vmin at bus {row[0]:g}": row[16]}
    for row in gen:
        prices |= {f"Pmax of generator {row[0]:g}": row[21], f"Pmin of generator {row[0]:g}": row[22]}
        prices |= {f"Qmax at bus {row[0]:g}": row[23], f"Qmin at bus {row[0]:g}": row[24]}
    for row in branch:
        ends = f"of branch {row[0]:g}_{row[1]:g}"
        prices |= {f"rating {ends}": row[17] + row[18], f"angmin {ends}": row[19], f"angmax {ends}": row[20]}
    return {name: price for name, price in prices.items() if price > 1e-5}, bus[:, 13:15]


def test_prices_are_matpowers_multipliers(tmp_path):
    limits, at_buses = matpower_prices(congested(), tmp_path)
    assert {name.split()[0] for name in limits} >= {"Vmax", "Pmax", "Qmax", "rating", "angmax"}
    found = hybridopf.solve(hybridopf.load(congested(), ["cost"]), **OPTIMUM).explain()
    assert found.limits.query("price > 0")["price"].to_dict() == pytest.approx(limits, rel=1e-4)
    assert found.buses[["price_p", "price_q"]].to_numpy() == pytest.approx(at_buses, abs=1e-4)
    assert "prices are its own" in found.remark
    assert found.limits.loc["rating of branch 1_2"].tolist()[1:3] == [pytest.approx(95), "MVA"]


def least_cost(folder, text, case=None):
    return hybridopf.solve(hybridopf.load(write_model(folder, text, case), ["cost"]), **OPTIMUM)


@pytest.mark.parametrize(
    ("name", "text", "limit", "give"),
    [
        ("bound on loss", "[preferences]\nbounds = {{ loss = {} }}", 2.8, 1e-3),
        ("upper limit of qc_4", "[[capacitors]]\nbuses = [4]\nrange = [0, {}]", 5.0, 1e-2),
        ("fixed value of pg_2", "[fixed]\npg_2 = {}", 30.0, -1e-2),
        ("fixed value of vg_1", "[fixed]\nvg_1 = {}", 1.02, 1e-4),
    ],
)
def test_a_price_is_what_giving_way_saves(tmp_path, name, text, limit, give):
    tight, loose = (least_cost(tmp_path, text.format(own)) for own in (limit, limit + give))
    saved = (tight.front["cost"][0] - loose.front["cost"][0]) / abs(give)
    assert tight.explain().limits.loc[name, ["limit", "price"]].tolist() == pytest.approx([limit, saved], rel=0.01)


def test_a_placed_device_has_a_price_and_a_vacant_place_has_none(tmp_path):
    text = "[[svcs]]\ncount = 1\nbuses = [3, 4]\nrange = [0, {}]"
    tight, loose = (least_cost(tmp_path, text.format(size)) for size in (5, 5.01))
    (price,) = tight.explain().limits.filter(like="svc", axis=0)["price"]
    assert price == pytest.approx((tight.front["cost"][0] - loose.front["cost"][0]) / 0.01, rel=0.01)


def test_rates_follow_the_fronts_own_slope(finished):
    result = hybridopf.load_result(finished)
    cost, loss = front = result.front[["cost", "loss"]].to_numpy().T
    rows = list(range(20, len(cost) - 20, 10))
    prices = price_points(result.problem, result.evaluate(), rows, objective_spans(front.T))
    secants = [(cost[row + 1] - cost[row - 1]) / (loss[row - 1] - loss[row + 1]) for row in rows]
    assert [prices[row].rates[0] for row in rows] == pytest.approx(secants, rel=0.03)
    assert result.explain(rows[0]).rates.loc["loss"].tolist() == [
        pytest.approx(prices[rows[0]].rates[0], rel=1e-4),
        pytest.approx(secants[0]),
        "$/h per MW",
    ]
    assert result.explain(0).rates["rate"]["loss"] == 0


def test_each_rate_of_three_objectives_is_what_a_little_more_of_it_saves():
    def least(loss, vdev):
        problem = hybridopf.load("ieee30", ["cost"], bounds={"loss": loss, "vdev": vdev}, continuous=True)
        anchor = hybridopf.anchors(problem)["anchors"]["cost"]
        return anchor["objectives"]["cost"], pd.DataFrame([anchor["controls"]])

    cost, setting = least(5, 0.5)
    problem = hybridopf.load("ieee30", ["cost", "loss", "vdev"], continuous=True)
    rates = price_points(problem, problem.evaluate(setting), [0], np.array([170, 6, 2]))[0].rates
    savings = cost - np.array([least(5.0001, 0.5)[0], least(5, 0.5001)[0]])
    assert rates == pytest.approx(savings / 1e-4, rel=0.002)


@pytest.mark.parametrize(("bounds", "end"), [({"loss": 2.8}, 0), ({"cost": 1500}, -1)])
def test_a_bound_that_cuts_the_front_short_does_not_change_the_rate_at_the_cut(bounds, end):
    result = hybridopf.solve(hybridopf.load(tiny(), bounds=bounds), seed_points=2, **OPTIMUM)
    row = result.front.index[end]
    loss = result.front["loss"][row]
    cost = [hybridopf.anchors(hybridopf.load(tiny(), ["cost"], bounds={"loss": loss + s})) for s in (-1e-3, 1e-3)]
    dearer, cheaper = (found["anchors"]["cost"]["objectives"]["cost"] for found in cost)
    assert result.explain(row).rates["rate"]["loss"] == pytest.approx((dearer - cheaper) / 2e-3, rel=1e-3)


def test_the_vertical_end_of_a_front_warns_that_its_rate_does_not_reach_far():
    result = hybridopf.solve(hybridopf.load(tiny(), ["cost", "qloss"]), seed_points=3, **OPTIMUM)
    assert "qloss can hardly fall further" in result.explain(len(result.front) - 1).remark
    assert "hardly" not in result.explain().remark


def test_the_slopes_of_a_curved_surface_are_found_and_a_line_has_none():
    others = np.random.default_rng(1).random((60, 2)) * [5, 0.1]
    first = 900 - others @ [30, 400] + others**2 @ [2, 500]
    assert front_slopes(np.c_[first, others]) == pytest.approx([30, 400] - others * [4, 1000])
    assert np.isnan(front_slopes(np.c_[-others[:, 0], others[:, 0], 2 * others[:, 0]])).all()
    assert np.isnan(front_slopes(np.array([[1.0, 2.0]]))).all()


def test_a_point_that_is_no_optimum_says_whose_prices_it_shows():
    rough = hybridopf.solve(hybridopf.load(tiny()), algorithm="spdea", generations=1, validation=False)
    assert "not this point's own" in rough.explain().remark


def test_an_objective_that_ipopt_cannot_see_has_no_prices_but_all_else():
    own = hybridopf.Objective("top", lambda state: state.vm.max(axis=1))
    result = hybridopf.solve(hybridopf.load(tiny(), ["cost", own]), algorithm="spdea", generations=30)
    found = result.explain()
    assert "no symbolic form of top" in found.remark and found.rates["rate"].isna().all()
    assert found.limits["price"].isna().all() and found.buses["price_p"].isna().all()
    assert found.rates["front_slope"]["top"] > 0 and len(found.branches) == 4
