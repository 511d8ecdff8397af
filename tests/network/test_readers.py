import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pypower.api import case30
from scipy.io import savemat

import hybridopf
from hybridopf import InputError
from hybridopf.network import format_case, read_case
from hybridopf.network.case import case_from_fields
from hybridopf.network.mfile import read_fields
from hybridopf.storage import files
from tests.helpers import m_text, tiny

TEXT, HASH = m_text(tiny()), read_case(tiny()).sha256()
AFTER = TEXT.count("\n") + 1


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "c.m").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(tmp_path / "c.m")

    return run


SAME = {
    "commas": TEXT.replace(";\n\t", ";\n").replace("[\n\t", "[\n").replace("\t", ", "),
    "no semicolons": TEXT.replace(";", ""),
    "one line": TEXT.replace(";\n\t", "; "),
    "continuation": TEXT.replace("\t135", " ... kV follows\n 135"),
    "block comment": TEXT + "%{\nmpc.baseMVA = 1;\n  %{\n  %}\nmpc.baseMVA = 2;\n%}\n",
    "commented row": TEXT.replace("mpc.bus = [\n", "mpc.bus = [ % it's ]; here\n%\t9 1 0 0\n"),
    "another struct": m_text(tiny(), "grid"),
    "name lists": TEXT + "mpc.bus_name = {'a % b'; 'it''s'; \"c]\"; 'd;'};\nmpc.note.by = 'x';\nend\n",
    "extra columns": TEXT.replace("0.90000000000000002;", "0.9 7 8 9 10;"),
    "two extra branch columns": TEXT.replace("\t360;", "\t360\t7\t8;"),
    "version 1": TEXT.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]").replace(
        "mpc.", ""
    ),
    "script": TEXT.split("\n", 1)[1],
    "branch not taken": TEXT
    + "fix = 0;\nif fix\n k = find(mpc.gen(end, 1)'); if k, disp('end'); end\nelse\n x = 1;\nend\n",
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": (TEXT + "% Übertragung ±5 °\n").encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_case_saved_another_way_is_the_same_case(read, form):
    assert read(SAME[form]).sha256() == HASH


def test_conversions_after_the_tables_are_applied(read):
    case = read(
        TEXT.replace("baseMVA = 100", "baseMVA = 50/3")
        + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...\n VA, BASE_KV] = idx_bus;\n"
        + "define_constants;\nVbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;\n"
        + "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
        + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\nmpc.bus(end, QD) = mpc.bus(end, PD) * sin(acos(0.8));\n"
        + "old = mpc; old.gen(:, QMAX) = 0; mpc.gen(2, QMAX) = Inf;\n"
        + "if 1, mpc.branch(1, ANGMAX) = 30; else mpc.baseMVA = 1; end"
    )
    assert case.base_mva == 50 / 3
    assert case.branch[0, 2:4] == pytest.approx(np.array([0.02, 0.06]) / 1093.5)
    assert case.bus[3, 2:4] == pytest.approx([0.05, 0.03])
    assert (case.gen[:, 3].tolist(), case.branch[0, 12]) == ([90, np.inf], 30)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 3]", [[-1, 3]]),
        ("[1, 2 +3; 4 / 2 (5) -pi*0]", [[1, 2, 3], [2, 5, 0]]),
        ("-2^2", [[-4]]),
        ("2^-1^2", [[0.25]]),
        ("1./[2 4]'", [[0.5], [0.25]]),
        ("[1.5d1 .5 1. 1e-1]", [[15, 0.5, 1, 0.1]]),
        ("1:2:6", [[1, 3, 5]]),
        ("[135/sqrt(9) 8/2/2]", [[45, 2]]),
    ],
)
def test_arithmetic_follows_matlab(expression, value):
    assert read_fields(f"x = {expression};", "f")[0]["x"].tolist() == value


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = ext2int(mpc);", "'ext2int' is not defined"),
        ("mpc = scale_load([1 2], mpc);", "not supported with these arguments"),
        ("system('touch x');", "never run"),
        ("for k = 1:4, mpc.bus(k, 3) = 0;", "'for' has no 'end'"),
        ("try, x = 1; end", "'try' is not supported"),
        ("eval('x = 1');", "never run"),
        ("mpc.gen(end+1, :) = [1 2 3];", "does not fit"),
        ("x = zeros(1e5);", "limit of"),
        ("x(1e6, 1e6) = 1;", "limit of"),
        ("x = repmat(mpc.bus, 1e4, 1e4);", "limit of"),
        ("x = sum(mpc.bus, 1, 'omitnan');", "'sum' is not supported with these arguments"),
        ("x.y(2).z = 1;", "arrays of structs"),
        ("if 1, error('no'); end", "error of its own"),
        ("break", "outside a loop"),
        ("mpc = loadcase('../c');", "outside the case's folder"),
        ("mpc = loadcase('c');", "loads itself: c.m → c.m"),
        ("x = mpc.bus(5, 3);", "subscript 5"),
        ("mpc.branch(2, 3) = [];", "only whole rows"),
        ("mpc.bus(:, 3) = [1 2];", "does not fit"),
        ("x = mpc.bus * mpc.bus;", "matrix '*'"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = [1 2.3.4];", "between two numbers"),
        ("x = [1 2", "never closed"),
        ("if NaN, end", "neither true nor false"),
        ("x = " + "(" * 500 + "1" + ")" * 500, "nested more than"),
        ("x = 1:1e12;", "limit of"),
    ],
)
def test_any_other_statement_is_refused_by_line(read, statement, cause):
    with pytest.raises(InputError, match=rf"c\.m, line {AFTER}: ") as refusal:
        read(f"{TEXT}{statement}\n")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t60\t20\t", "\t60\t", "line 7: this row has 12 columns, but the row on line 5 has 13"),
        ("\t60\t20\t", "\tNaN\t20\t", "line 7: bus row 3: column 3 is nan"),
        ("mpc.gen =", "mpc.gens =", "no 'gen'"),
        ("mpc.version", "mpc.A = [1 2]; mpc.version", "user-defined linear constraints"),
    ],
)
def test_a_faulty_table_is_named_with_its_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new))


def test_a_file_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(TEXT)


@pytest.mark.parametrize("wrap", [lambda case: {"net": case}, lambda case: case], ids=["struct", "loose"])
def test_mat_files_with_one_row_tables(tmp_path, wrap):
    case = tiny() | {"gen": tiny()["gen"][:1], "gencost": tiny()["gencost"][:1]}
    savemat(tmp_path / "c.mat", wrap(case))
    assert read_case(tmp_path / "c.mat").sha256() == read_case(case).sha256()


def test_a_damaged_mat_file_is_refused(tmp_path):
    (tmp_path / "c.mat").write_text(TEXT)
    with pytest.raises(InputError, match="not a readable MAT-file"):
        read_case(tmp_path / "c.mat")


def test_a_pypower_dictionary_is_a_model():
    assert hybridopf.load(case30()).control_names[:2] == ["pg_2", "pg_22"]


def test_pandapowers_export_counts_buses_from_zero_and_has_complex_branches():
    case = tiny()
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        case[table][:, :columns] -= 1
    case["gen"][:, 6] = np.nan
    problem = hybridopf.load(
        case | {"branch": case["branch"].astype(complex), "svc": np.empty((0, 11)), "internal": {}}
    )
    assert problem.control_names == ["pg_1", "vg_0", "vg_1"]
    with pytest.raises(InputError, match="asymmetric branches"):
        hybridopf.load(case | {"branch_r_asym": np.array([0, 0, 0.01, 0])})


@given(
    arrays(float, (4, 4), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.lists(st.text(), min_size=4, max_size=4),
    st.text(),
)
def test_what_is_written_reads_back_and_text_stays_text(numbers, names, comment):
    case = read_case(tiny())
    case.bus[:, 2:6] = numbers
    text = format_case(replace(case, bus_names=tuple(names)), comment, f"{comment}\n{{\nmpc.gen = 1;")
    assert case_from_fields(read_fields(text, "f")[0], "f").sha256() == case.sha256()


PIECES = [
    *"[](){};,:'\"=+-*/^.%\n ",
    "...",
    "end",
    "if ",
    "else ",
    "mpc",
    "mpc.bus",
    "mpc.bus(end+1, :)",
    "for x = ",
    "= []",
    "{1}",
    "size(",
    "&&",
    "~",
    "x",
    "Inf",
    "NaN",
    "1e999",
    "0",
    "-1",
    "%{\n",
    "é",
    "٣",
]


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 3), st.sampled_from(PIECES)), min_size=1, max_size=4)
)
def test_a_mangled_file_is_loaded_or_refused_and_nothing_else(edits):
    text = TEXT
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    with contextlib.suppress(InputError):
        assert hybridopf.load(read_fields(text, "f")[0]).control_names
