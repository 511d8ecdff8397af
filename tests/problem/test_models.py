import pickle

import numpy as np
import pytest

import hybridopf
from hybridopf import InputError
from tests.helpers import pypower, tiny, with_controls, with_rows, write_model

TAP = "[[taps]]\nbranches = {}\nrange = [0.9, 1.1]\nstep = 0.05\n"
PARALLEL = with_rows(tiny(), branch=[2, 4, 0.01, 0.2, 0, 0, 0, 0, 1.0, 0, 1, 0, 0])


@pytest.mark.parametrize(
    ("name", "count"), [("ieee30", 24), ("ieee30-strict", 24), ("ieee30-valve", 24), ("ieee57", 33), ("ieee118", 128)]
)
def test_bundled_models_have_their_controls(name, count):
    assert len(hybridopf.load(name).control_names) == count


@pytest.mark.parametrize(
    ("branches", "names"),
    [
        ('"all"', ["tap_2_4", "tap_2_4_2"]),
        ("[[4, 2]]", ["tap_2_4", "tap_2_4_2"]),
        ("[[2, 4], [2, 4]]", ["tap_2_4", "tap_2_4_2"]),
        ("[[2, 4, 2], [3, 1]]", ["tap_2_4_2", "tap_1_3"]),
    ],
)
def test_taps_are_named_as_the_case_has_them(tmp_path, branches, names):
    assert hybridopf.load(write_model(tmp_path, TAP.format(branches), PARALLEL)).control_names[3:] == names


def test_uneven_and_negative_positions_replace_the_fixed_shunt(tmp_path):
    case = tiny()
    case["bus"][2, 5] = 40
    problem = hybridopf.load(
        write_model(tmp_path, "[[capacitors]]\nbuses = [3]\npositions = [12, -5, 0, 2.5]", case), "loss"
    )
    x = problem.snap([[60, 1.04, 1.03, value] for value in (-99, -2.6, 1.3, 7.2, 7.3)])
    assert x[:, 3].tolist() == [-5, -5, 2.5, 2.5, 12]
    assert problem.evaluate(x[0]).state.vm[0] == pytest.approx(pypower(with_controls(case, {"qc_3": -5}))["bus"][:, 7])
    assert [limit.name for limit in problem.evaluate([60, 1.04, 1.03, 1.0]).violations(0)] == ["step of qc_3"]


def test_a_grid_ends_at_its_last_whole_step(tmp_path):
    problem = hybridopf.load(write_model(tmp_path, "[[capacitors]]\nbuses = [3]\nrange = [0, 1]\nstep = 0.3"))
    assert problem.upper[-1] == 0.9


def test_valve_points_fuels_and_emission_have_their_textbook_values(tmp_path):
    text = """
    objectives = ["cost", "emission"]
    generators = [
        { bus = 1, valve = [18, 0.037], emission = [4, -5, 6, 2e-4, 2.8] },
        { bus = 2, emission = [2, -6, 5, 5e-4, 3.3], fuels = [
            { range = [0, 50], cost = [40, 0.3, 0.01] },
            { range = [50, 100], cost = [80, 0.6, 0.02], valve = [10, 0.04] }] },
    ]"""
    problem = hybridopf.load(write_model(tmp_path, text))
    for p2, cost2 in ((30, 58), (50, 80), (60, 188 + 10 * np.sin(0.4))):
        p1 = pypower(with_controls(tiny(), {"pg_2": p2}))["gen"][0, 1]
        a, b = p1 / 100, p2 / 100
        cost = 0.01 * p1**2 + 10 * p1 + 5 + abs(18 * np.sin(-0.037 * p1)) + cost2
        emission = 0.01 * (6 - 5 * a + 6 * a * a - 6 * b + 5 * b * b) + 2e-4 * np.exp(2.8 * a) + 5e-4 * np.exp(3.3 * b)
        assert problem.evaluate([p2, 1.04, 1.03]).objectives[0] == pytest.approx([cost, emission])


def test_a_zone_is_prohibited_but_not_its_ends(tmp_path):
    problem = hybridopf.load(
        write_model(tmp_path, "generators = [{ bus = 2, zones = [[20, 40]] }, { bus = 1, zones = [[50, 70]] }]")
    )
    found = problem.evaluate([[p, 1.04, 1.03] for p in (20, 30, 40, 60)])
    assert [[limit.name for limit in found.violations(row)] for row in range(4)] == [
        [],
        ["prohibited zone of pg_2"],
        [],
        ["prohibited zone of pg_1"],
    ]
    assert found.feasible.tolist() == [True, False, True, False]


def test_the_convex_envelope_lies_below_the_cost_and_close_to_it():
    problem = hybridopf.load("ieee30-valve")
    units = problem.network.units
    output = np.vstack([units.pmin, np.random.default_rng(0).uniform(units.pmin, units.pmax, (5000, 6))])
    slack = problem.generators.active_cost.total(output) - problem.convexified.generators.active_cost.total(output)
    assert slack.min() >= 0 and slack[0] < 0.01


def test_a_single_fixed_control_overrules_its_kind(tmp_path):
    problem = hybridopf.load(write_model(tmp_path, '[fixed]\nvg_2 = 1.0\nvg = "case"'))
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, 1.04, 1.0], [100, 1.04, 1.0])
    assert [limit.name for limit in problem.evaluate([60, 1.04, 1.01]).violations(0)] == ["fixed value of vg_2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[voltage]\nloads = [0.9, 1.1]",
            r"line 3: voltage.loads: unknown key 'loads' \(did you mean 'load'\?\); choose from: generator, load",
        ),
        ("[voltage]\nload = [1.1, 0.9]", r"line 3: voltage.load: the range \[1.1, 0.9\] is the wrong way round"),
        ("[voltage]\nload = [95, 105]", "voltages are in per unit"),
        ('objectives = ["cost", "los"]', "line 2: objectives: unknown objective 'los'.*choose from: cost, loss"),
        ('objectives = ["emission"]', "needs emission coefficients"),
        ('objectives = ["cost", "cost"]', "named twice"),
        (TAP.format('"all"') + TAP.format("[[1, 4]]"), r"line 7: taps\[2\].branches: no branch \[1, 4\]"),
        (TAP.format("[[2, 4]]") + TAP.format("[[4, 2]]"), "tap_2_4 is listed twice"),
        (TAP.format("[2, 4]"), 'write "all" or a list'),
        ("[[capacitors]]\nbuses = [9]\nrange = [0, 5]", "bus 9 is not in the case"),
        ("[[capacitors]]\nbuses = [3]\nrange = [0, 5]\nstep = 1e-9", "more than 10,000 positions"),
        ("[[capacitors]]\nbuses = [3]", "either range"),
        ("generators = [{ bus = 3 }]", "no generator 3 is in service; choose from: 1, 2"),
        ("generators = [{ bus = 2, zones = [[-1, 101]] }]", "no output at all"),
        ("generators = [{ bus = 2, fuels = [{ range = [0, 50], cost = [1] }] }]", "must cover"),
        ("[fixed]\npg_2 = 500", "line 3: fixed.pg_2: pg_2 = 500 is outside its limits"),
        ("[fixed]\npg_1 = 50", "unknown control 'pg_1'"),
        ("[preferences]\nbounds = { price = 1 }", "unknown objective 'price'"),
        ("format_version = 2", "needs a newer hybridopf"),
        ("objectives = [“cost”]", "line 2.*straight quotes"),
    ],
)
def test_a_faulty_model_file_names_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        hybridopf.load(write_model(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_may_come_from_windows(tmp_path, encoding):
    path = write_model(tmp_path, "# Stufen ±10 %\n" + TAP.format('"all"'))
    expected = hybridopf.load(path).sha256()
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert hybridopf.load(path).sha256() == expected


@pytest.mark.parametrize(
    ("x", "message"), [(np.ones((2, 5)), r"shape \(candidates, 3\)"), ([1, np.nan, 1], "vg_1 is nan")]
)
def test_evaluate_refuses_what_is_no_setting(x, message):
    with pytest.raises(InputError, match=message):
        hybridopf.load(tiny()).evaluate(x)


def test_a_problem_survives_pickling():
    problem = hybridopf.load("ieee30-valve")
    expected = problem.evaluate(problem.case_controls).objectives
    copy = pickle.loads(pickle.dumps(problem))
    assert np.array_equal(copy.evaluate(copy.case_controls).objectives, expected)
    assert copy.pieces == problem.pieces


def test_an_existing_file_of_any_name_goes_to_the_case_readers(tmp_path):
    (tmp_path / "grid.xyz").write_text("no case")
    with pytest.raises(InputError) as refused:
        hybridopf.load(tmp_path / "grid.xyz")
    assert "grid.xyz" in str(refused.value) and "unknown model" not in str(refused.value)
    with pytest.raises(InputError, match="unknown model"):
        hybridopf.load(tmp_path / "absent.xyz")
