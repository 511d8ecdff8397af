"""Ways of writing a case that were refused or misread. The optima are MATPOWER 8.1's, solved to 1e-10."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.io import savemat

import hybridopf
from hybridopf import InputError
from hybridopf.network import format_case, read_case
from tests.helpers import m_text, tiny
from tests.network.octave import MATPOWER, SAMPLES


def least(path, objective="cost"):
    model = hybridopf.build_model(hybridopf.load(path, [objective]))
    assert hybridopf.solve_model(model) == "solved"
    return pyo.value(model.quantity[objective])


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("tap_limit_columns.m", 2979.506),
        ("pad_with_zeros.m", 2978.914),
        ("octave_savecase.mat", 2978.914),
        ("append_row.m", 2597.785),
    ],
)
def test_the_least_cost_is_matpowers(name, cost):
    assert least(SAMPLES / name) == pytest.approx(cost, abs=1e-3)


def test_a_solved_version_1_case_has_no_angle_limits():
    assert least(SAMPLES / "solved_v1.m", "loss") == pytest.approx(0.0024624, abs=1e-7)


def test_a_derived_case_needs_its_original_beside_it(tmp_path):
    shutil.copy(SAMPLES / "derived_case.m", tmp_path)
    with pytest.raises(InputError, match=r"derived_case\.m, line 2: it loads case9\.m .* not beside this file"):
        read_case(tmp_path / "derived_case.m")
    shutil.copy(MATPOWER / "data" / "case9.m", tmp_path)
    assert least(tmp_path / "derived_case.m") == pytest.approx(6113.117, abs=1e-3)


def test_saadats_format_is_named_with_what_to_do(tmp_path):
    savemat(tmp_path / "c.mat", {"busdata": np.ones((2, 11)), "linedata": np.ones((1, 6))})
    (tmp_path / "c.m").write_text("function busdt = busdatas(n)\nbusdt = [1 1 1.06 0 0 0 0 0 0 0];\n")
    for path in (SAMPLES / "busdata_linedata.m", tmp_path / "c.mat", tmp_path / "c.m"):
        with pytest.raises(InputError, match=r"Saadat's .* Write it as a MATPOWER case"):
            read_case(path)


@pytest.mark.parametrize("width", [15, 17])
@pytest.mark.parametrize("version", [{}, {"version": "1"}])
def test_flows_after_a_version_1_branch_table_are_dropped(tmp_path, width, version):
    case = {name: value for name, value in tiny().items() if name != "version"} | version
    case["branch"] = np.hstack([case["branch"][:, :11], np.tile(np.arange(11.0, width), (4, 1))])
    savemat(tmp_path / "c.mat", case)
    assert not read_case(tmp_path / "c.mat").branch[:, 11:].any()
    assert read_case(case | {"version": "2"}).branch[0, 11:].tolist() == [11, 12]


def test_angle_limits_without_a_version_are_kept_with_a_note():
    case = tiny()
    case["branch"][0, 11:] = -30, 30
    assert read_case(case | {"version": "1"}).branch[0, 11:].tolist() == [-360, 360]
    del case["version"]
    assert read_case(case).branch[0, 11:].tolist() == [-30, 30]
    assert "MATPOWER would drop them" in read_case(case).notes[0]


@pytest.mark.parametrize("limits", [(1.1, 0.9), (0.9, 1.1)])
def test_limits_of_the_ratio_in_either_order_are_no_angle_limits(limits):
    case = tiny()
    case["branch"][2, 11:] = limits
    found = read_case(case)
    assert found.sha256() == read_case(tiny()).sha256()
    assert "branch rows 3 hold limits of the ratio (0.9 to 1.1)" in found.notes[0]


def test_a_result_folders_case_keeps_the_numbers_that_were_stored(tmp_path):
    case = tiny()
    case["branch"][2, 11:] = 0.9, 1.1
    (tmp_path / "case.m").write_text(m_text(case).replace("= tiny", "= stored_case"))
    assert read_case(tmp_path / "case.m").branch[2, 11:].tolist() == [0.9, 1.1]


def test_a_written_case_keeps_its_readers_notes(tmp_path):
    case = read_case(SAMPLES / "tap_limit_columns.m")
    (tmp_path / "case.m").write_text(format_case(case, "stored_case"), "utf-8")
    again = read_case(tmp_path / "case.m")
    assert (again.sha256(), again.notes) == (case.sha256(), case.notes)
