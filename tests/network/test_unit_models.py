"""Capability curves, dispatched DC lines and priced Q on a shared bus, judged by MATPOWER where they bind."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import hybridopf
from hybridopf import InputError
from hybridopf.problem.limits import TOLERANCE
from tests.helpers import QUICK, m_text, objectives_of, plain_case, pypower, tiny, with_rows
from tests.network.octave import SAMPLES, run_octave

DISPATCHED = 'dc_lines = "dispatched"\n'
LINE = [1, 4, 1, 20, 0, 2, 3, 1.04, 1, 0, 50, -9, 9, -9, 9, 1, 0.05]


def model_file(folder, case, text="", name="c"):
    costs = "".join(" ".join(map(str, row)) + ";\n" for row in case.get("dclinecost", ()))
    (folder / f"{name}.m").write_text(
        m_text(case).replace("tiny", name) + (costs and f"mpc.dclinecost = [\n{costs}];\n")
    )
    (folder / f"{name}.toml").write_text(f'case = "{name}.m"\n{DISPATCHED if "dcline" in case else ""}{text}')
    return folder / f"{name}.toml"


def anchor(source):
    """The least-cost point, replayed from its controls alone."""
    problem = hybridopf.load(source, "cost")
    controls = hybridopf.anchors(problem, threads=1)["anchors"]["cost"]["controls"]
    found = problem.evaluate([controls[name] for name in problem.control_names])
    assert found.feasible[0]
    return found


def with_curves(case, **curves):
    gen = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    for row, curve in curves.items():
        gen[int(row[1:]), 10:16] = curve
    return case | {"gen": gen}


def with_lines(*lines, costs=()):
    return with_curves(tiny()) | {"dcline": np.array(lines, float), "dclinecost": costs}


def shared(*q_costs, qmax=30):
    """A second unit on bus 2, and these reactive costs for the two; the slack's Q is dear."""
    case = with_rows(tiny(), gen=[2, 20, 0, qmax, -10, 1.03, 100, 1, 40, 0], gencost=[2, 0, 0, 3, 0.02, 11, 0])
    rows = [*case["gencost"].tolist(), *([[2, 0, 0, 3, 1, 0, 0], *q_costs] if q_costs else [])]
    return with_curves(case) | {"gencost": np.array([np.pad(row, (0, 12 - len(row))) for row in rows])}


FALLING = [0, 150, -90, 60, -20, -20]
CASES = {
    "slack_curve": with_curves(tiny(), g0=FALLING),
    "upper_curve": with_curves(tiny(), g1=[0, 100, -60, 10, -60, -30]),
    "lower_curve": with_curves(tiny(), g1=[0, 100, 55, 60, 59, 60]),
    "curve_ends_p": with_curves(tiny(), g0=[0, 50, -40, 80, -10, 50]),
    "shared_curves": with_curves(shared(), g1=[0, 100, -60, 5, -60, -20], g2=[0, 40, -10, 30, -10, 2]),
    "q_quadratic": shared([2, 0, 0, 3, 0.5, 1, 0], [2, 0, 0, 3, 0.2, 0, 0], qmax=60),
    "q_at_a_limit": shared([2, 0, 0, 3, 0.5, 0, 0], [2, 0, 0, 2, 1, 0], qmax=12),
    "q_lines": shared([2, 0, 0, 5, 1e-3, 0, 0.1, 0, 0], [1, 0, 0, 4, -10, 10, 0, 0, 9, 9, 30, 900]),
    "q_and_curve": with_curves(shared([2, 0, 0, 3, 0.5, 0, 0], [2, 0, 0, 1, 0]), g2=[0, 40, -10, 22, -10, 5]),
    "dc_free": with_lines([*LINE[:15], 0.2, 0.01]),
    "dc_at_pmax": with_lines([*LINE[:10], 15, *LINE[11:15], 0, 0.001]),
    "dc_backwards": with_lines([4, 1, *LINE[2:9], -12, 30, *LINE[11:15], 0.5, 0.02]),
    "dc_priced": with_lines([*LINE[:15], 0, 0], costs=[[2, 0, 0, 3, 0.02, 0.1, 7]]),
    "dc_two": with_lines(
        [1, 2, 0, *LINE[3:]],
        [*LINE[:15], 0, 0],
        [2, 3, *LINE[2:9], -20, 20, *LINE[11:]],
        costs=[[2, 0, 0, 1, 99, *[0] * 5], [1, 0, 0, 3, 0, 0, 8, 1, 50, 400], [2, 0, 0, 2, 0.3, *[0] * 5]],
    ),
}


@pytest.fixture(scope="module")
def runopf(tmp_path_factory):
    """MATPOWER's least cost of each case."""
    folder = tmp_path_factory.mktemp("runopf")
    code = "options = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1, 'opf.violation', 1e-8, "
    code += "'mips.comptol', 1e-9);"
    for name, case in CASES.items():
        model_file(folder, case, name=name)
        code += f"c = loadcase('{name}');" + ("c = toggle_dcline(c, 'on');" if "dcline" in case else "")
        code += f"r = runopf(c, options); assert(r.success); found.{name} = r.f;\n"
    run_octave(code + "f = fopen('f.json', 'w'); fputs(f, jsonencode(found)); fclose(f);", folder)
    return json.loads((folder / "f.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_least_cost_is_matpowers(runopf, name, tmp_path):
    found = anchor(model_file(tmp_path, CASES[name]))
    assert found.objectives[0, 0] == pytest.approx(runopf[name], rel=1e-6)
    if "curve" in name:
        state, curves = found.state, found.state.problem.network.capability
        gaps = [lines.at(state.pg) - state.qg[:, lines.unit] for lines in (curves.lower, curves.upper)]
        assert np.abs(np.hstack(gaps)).min() < 1e-5  # it binds


@pytest.mark.parametrize(
    ("name", "text", "cost"),
    [
        ("dc_from_dead_bus", "", 2978.914),
        ("dc_from_dead_bus", DISPATCHED, 2978.914),
        ("shared_q_cost", "", 2659.81),
        ("capability_curve", "", 2978.914),
        ("vmax_inf", "", 2978.914),
        ("dcline_zero_cost", "", 2969.570),
        ("dcline_zero_cost", DISPATCHED, 2969.570),
    ],
)
def test_the_samples_cost_what_matpower_finds(name, text, cost, tmp_path):
    (tmp_path / "m.toml").write_text(f"case = '{SAMPLES / name}.m'\n{text}")
    assert anchor(tmp_path / "m.toml").objectives[0, 0] == pytest.approx(cost, abs=5e-3)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """The result folder of a case with all three features, and infinite voltage limits."""
    folder = tmp_path_factory.mktemp("everything")
    case = CASES["q_and_curve"] | {"dcline": np.array([LINE]), "dclinecost": [[2, 0, 0, 2, 0.5, 0]]}
    case["bus"] = case["bus"].copy()
    case["bus"][2:, 11:] = np.inf, -np.inf
    hybridopf.solve(hybridopf.load(model_file(folder, case), "cost,loss"), out=folder / "out", threads=1, **QUICK)
    return folder / "out"


def test_a_front_with_all_three_replays_from_its_folder(everything):
    front = pd.read_csv(everything / "front.csv")
    found = hybridopf.load(everything / "model.toml").evaluate(front)
    assert len(front) > 10 and found.feasible.all()
    assert found.objectives == pytest.approx(front[["cost", "loss"]].to_numpy(), rel=1e-6)
    assert front["pg_4"].to_numpy() == pytest.approx(-1 - 0.95 * front["pg_1_2"].to_numpy())


def test_its_export_replays_in_matpower(everything, tmp_path):
    result = hybridopf.load_result(everything)
    result.export(tmp_path / "point.m")
    solve = "r = runpf('point', mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1, 'pf.tol', 1e-10));"
    start_flat = "c = loadcase('point'); c.bus(:, 8) = 1; c.bus(:, 9) = 0;" + solve.replace("'point'", "c")
    run_octave(start_flat + "v = [r.bus(:, 8); sum(r.gen(:, 2))]; save -ascii -double v.txt v", tmp_path)
    *vm, generation = np.loadtxt(tmp_path / "v.txt")
    assert vm == pytest.approx(plain_case(tmp_path / "point.m")["bus"][:, 7], abs=1e-8)
    assert generation - 120 == pytest.approx(result.compromise["loss"], abs=1e-6)


def test_inspect_tells_of_all_three(everything):
    found = hybridopf.describe(hybridopf.load(everything / "model.toml"))
    told = " ".join(found["oddities"])
    assert found["generators"] == 3
    assert "Capability curves" in told and "control pg_1_2" in told and "at least cost" in told
    assert "infinite P" not in told


@pytest.mark.parametrize("name", ["slack_curve", "upper_curve", "lower_curve", "shared_curves", "q_and_curve"])
def test_curves_are_named_limits_that_every_units_share_respects(name):
    problem, gen = hybridopf.load(CASES[name], "cost"), CASES[name]["gen"]
    x = np.random.default_rng(1).uniform(problem.lower, problem.upper, (200, len(problem.lower)))
    x[:, problem.controls.vg] = np.random.default_rng(2).uniform(1.02, 1.06, (200, 2))
    found = problem.evaluate(x)
    p, q, curved = 100 * found.state.pg, 100 * found.state.qg, gen[:, 11] > 0
    along = p / np.where(curved, gen[:, 11], 1)
    low, high = (gen[:, k] + along * (gen[:, k + 2] - gen[:, k]) for k in (12, 13))
    beyond = (curved & ((q < low - 1e-4) | (q > high + 1e-4))) | (q > gen[:, 3] + 1e-4) | (q < gen[:, 4] - 1e-4)
    named = [found.violations(row) for row in range(200)]
    assert [any(limit.unit == "MVAr" for limit in own) for own in named] == beyond.any(axis=1).tolist()
    assert 0 < sum(any("capability curve of generator" in limit.name for limit in own) for own in named) < 200
    assert found.violation == pytest.approx([sum(limit.excess for limit in own) for own in named])
    assert (found.limit_excesses() > TOLERANCE).sum(axis=1).tolist() == list(map(len, named))


def test_switching_holds_a_unit_on_its_curve():
    case = with_curves(tiny(), g1=[0, 100, -60, 10, -60, -30])
    found = hybridopf.load(case).evaluate([[20, 1.04, 1.06], [70, 1.04, 1.06]], q_switching=True)
    assert 100 * found.state.qg[:, 1] == pytest.approx([2, -18], abs=1e-5)
    case["bus"][1, 1], case["gen"][1, 1:3] = 1, [70, -18]
    assert found.state.vm[1] == pytest.approx(pypower(case)["bus"][:, 7])


def test_a_curve_limits_a_load_that_keeps_its_power_factor():
    case = with_rows(tiny(), gen=[4, -30, -15, 0, -15, 1, 100, 1, 0, -30], gencost=[2, 0, 0, 2, 90, 0, 0])
    found = anchor(with_curves(case, g2=[-30, 0, -5, 0, -11, 0]))
    assert 100 * found.state.pg[0, 2] == pytest.approx(-110 / 7, abs=1e-4)  # P / 2 = −11 − P / 5


@pytest.mark.parametrize("name", ["q_quadratic", "q_at_a_limit", "q_lines"])
def test_no_other_share_of_a_buss_q_is_cheaper(name):
    problem = hybridopf.load(CASES[name], "cost")
    qg = problem.evaluate([[40, 20, 1.04, v] for v in np.linspace(1.01, 1.045, 9)]).state.qg
    costs, units = problem.generators.reactive_cost, problem.network.units
    for slack, *own in qg:
        total = sum(own)
        bounds = max(units.qmin[2], total - units.qmax[1]), min(units.qmax[2], total - units.qmin[1])
        best = minimize_scalar(
            lambda q, slack=slack, total=total: costs.total(np.array([[slack, total - q, q]]))[0],
            bounds=bounds,
            options={"xatol": 1e-10},
        )
        assert own[1] == pytest.approx(best.x, abs=1e-6)


def test_unbounded_units_with_one_price_share_equally():
    case = shared([2, 0, 0, 2, 3, 0], [2, 0, 0, 2, 3, 0])
    case["gen"][1:, 3:5] = [np.inf, -np.inf], [np.inf, 0]
    qg = hybridopf.load(case).evaluate([40, 20, 1.04, 1.05]).state.qg[0]
    assert qg[1] == pytest.approx(qg[2], abs=1e-6) and qg[1] > 0.1


def test_reactive_costs_that_are_not_convex_keep_the_fixed_rule_and_say_so():
    found = anchor(shared([2, 0, 0, 3, -0.01, 0, 0], [2, 0, 0, 3, 0.2, 0, 0]))
    _, first, second = 100 * found.state.qg[0]
    assert (first + 60) / 120 == pytest.approx((second + 10) / 40)
    assert "not convex" in found.state.problem.network.notes[-1]


def test_a_dispatched_line_has_named_limits_and_its_loss_counts(tmp_path):
    problem = hybridopf.load(model_file(tmp_path, with_lines(LINE)), "loss")
    assert problem.control_names == ["pg_2", "pg_1_2", "vg_1", "vg_2", "vg_4"]
    found = problem.evaluate([60, -55, 1.04, 1.03, 1.07])
    assert {"Pmin of DC terminal 1_2", "Qmax at bus 4"} <= {limit.name for limit in found.violations(0)}
    in_branches = 100 * (found.state.s_from + found.state.s_to).real.sum()
    assert found.objectives[0, 0] == pytest.approx(in_branches + 1 + 0.05 * 55)


def test_to_the_stability_indices_a_terminal_is_a_generator(tmp_path):
    found = hybridopf.load(model_file(tmp_path, with_lines(LINE)), "modal,lindex").evaluate([60, -20, 1.04, 1.03, 1.01])
    case = with_rows(tiny(), gen=[4, 18, 0, 9, -9, 1.01, 100, 1, 50, 0], gencost=[2, 0, 0, 3, 0, 0, 0])
    case["bus"][0, 2], case["bus"][3, 1] = 20, 2
    expected = objectives_of(pypower(case))
    assert found.objectives[0] == pytest.approx([expected["modal"], expected["lindex"]])


def test_a_line_joins_two_islands(tmp_path):
    case = with_lines([1, 5, *LINE[2:]])
    case = with_rows(case, bus=[5, 3, 30, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9], gencost=[2, 0, 0, 3, 0, 90, 0])
    found = anchor(model_file(tmp_path, with_rows(case, gen=[5, 0, 0, 9, -9, 1, 100, 1, 50, 4, *[0] * 11])))
    assert 100 * found.state.pg[0, 2:] == pytest.approx([4, -27 / 0.95, 26], abs=1e-4)


@pytest.mark.parametrize("kind", [1, 4])
@pytest.mark.parametrize("ends", [(5, 4), (4, 5)])
def test_a_line_to_a_bus_that_is_not_energised_carries_nothing(kind, ends):
    case = with_rows(tiny(), bus=[5, kind, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9])
    problem = hybridopf.load(case | {"dcline": np.array([[*ends, *LINE[2:]]])})
    assert problem.evaluate(problem.case_controls).state.vm[0] == pytest.approx(pypower(tiny())["bus"][:, 7])
    assert any("carry nothing" in note for note in problem.network.notes)


HUB = with_rows(with_lines([1, 5, *LINE[2:]], [5, 4, *LINE[2:]]), bus=[5, 1, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9])


@pytest.mark.parametrize(
    ("case", "text", "message"),
    [
        (with_lines([*LINE[:9], 60, *LINE[10:]]), "", r"line \d+: dcline row 1: Pmin is not below Pmax"),
        (with_lines([*LINE[:16], 5]), "", "loss1 is a share"),
        (with_lines(LINE, LINE, costs=[[2, 0, 0, 1, 0]]), "", "1 cost rows for 2 DC lines"),
        (with_lines(LINE, costs=[[3, 0, 0, 1, 0]]), "", "dclinecost row 1: cost model 3"),
        (with_lines(LINE), "[[generators]]\nbus = 4", "no generator 4"),
        (HUB, "", "meets another DC line in an island without a generator"),
        (tiny(), DISPATCHED, "line 2: dc_lines: the case has no dcline table"),
        (with_curves(tiny(), g1=[0, 100, 70, 80, 75, 80]), "", "gen row 2: its capability curve .* no output"),
    ],
)
def test_lines_and_curves_that_make_no_sense_are_refused(case, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        hybridopf.load(model_file(tmp_path, case, text))


def test_a_generator_without_voltage_limits_is_searched_in_a_finite_range():
    case = tiny()
    case["bus"][1, 11:] = np.inf, -np.inf
    wide = tiny()
    wide["bus"][1, 11:] = 1.5, 0.5
    assert np.isfinite([hybridopf.load(case).lower, hybridopf.load(case).upper]).all()
    assert anchor(case).objectives == pytest.approx(anchor(wide).objectives)
