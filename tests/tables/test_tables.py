import numpy as np
import pytest
from openpyxl import Workbook

import hybridopf
from hybridopf import InputError
from hybridopf.tables import read_table

PROBLEM = hybridopf.load("ieee30")
EXPECTED = {
    "cost": [1802.5, 810],
    "pg_2": [48.25, 50],
    "vg_1": [1.05, 1.1],
    "tap_6_9": [1.0125, 0.9],
    "qc_10": [2.5, 0],
}
PLAIN = "cost,pg_2,vg_1,tap_6_9,qc_10\n1802.5,48.25,1.05,1.0125,2.5\n810,50,1.1,0.9,0\n"
HEADER, BODY = PLAIN.split("\n", 1)
FORMS = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in PLAIN.split()
    ),
    "tabs in UTF-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "aligned with spaces": "# " + PLAIN.replace(",", "   ").replace("# ", ""),
    "title and empty rows": f"Table 4. Cost, and more\n\n,,,,\n{HEADER}\n,,,,\n{BODY}\n\nSource: ours\n",
    "Excel's separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "upper case and spaces": PLAIN.upper().replace(",", " , "),
    "thousands": PLAIN.replace("1802.5", '"1,802.5"'),
    "thousands with decimal commas": PLAIN.replace(",", ";").replace(".", ",").replace("1802", "1\u202f802"),
    "a row of units": f"{HEADER}\n$/h,kW,p.u.,%,pu\n1802.5,48250,1.05,101.25,0.025\n810,50000,1.1,90,0\n",
    "an index column": f",{HEADER}\n0,{BODY.split()[0]}\n1,{BODY.split()[1]}\n",
    "other spellings": f"Fuel cost [$/h],P_{{G2}} (MW),V1 (p.u.),T11 (6-9),QC10 MVAr\n{BODY}",
    "a tap from its other end": PLAIN.replace("tap_6_9", "T9–6").encode("cp1252"),
    "a tap by its row": PLAIN.replace("tap_6_9", "T11"),
    "as a paper prints it": (
        "Table 4;;;;\nControl Variable;Min;Max;Case 1;Case 2\nTFC ($/h);;;1802.5;810\nPG2 (MW);20;80;48.25;50\n"
        "VG1 (pu);0.9;1.1;1.05;1.1\nT6–9 ;90%;110%;101.25%;90.00%\nQC10 (MVAr);0;5;2.5;0\nCPU time (s);;;61;62\n"
    ),
}


def assert_expected(table):
    assert table.columns.keys() == EXPECTED.keys()
    assert np.array(list(table.columns.values())) == pytest.approx(np.array(list(EXPECTED.values())), rel=1e-15)


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_numbers(read, form):
    assert_expected(read(FORMS[form]))


def test_a_workbook_is_read_and_an_uncalculated_formula_is_refused(tmp_path):
    book = Workbook()
    sheet = book.create_sheet("Results")
    for row in (["My results"], [], *([name, *values] for name, values in EXPECTED.items())):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert_expected(read_table(tmp_path / "t.xlsx", PROBLEM))
    sheet["B4"] = "=40+8"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Results', row 4: pg_2: '=40\+8' is not a number"):
        read_table(tmp_path / "t.xlsx", PROBLEM)


def test_what_is_left_out_keeps_the_cases_value_and_is_named(read):
    x, (note,) = read("pg_2,vg_1\n30,\n").controls(PROBLEM)
    assert x[0, 0] == 30 and np.array_equal(x[0, 1:], PROBLEM.case_controls[1:])
    assert "keep the case's values: pg_5" in note and "vg_1" in note


def test_parallel_taps_under_one_name_go_in_order(read):
    table = read("T4-18,T4-18\n0.9,1.1\n", hybridopf.load("ieee57"))
    assert {name: values[0] for name, values in table.columns.items()} == {"tap_4_18": 0.9, "tap_4_18_2": 1.1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost;loss\n140,700;30\n", "line 2: cost: '140,700' may have a decimal comma or a thousands comma"),
        ("cost;loss\n800,5;3.25\n", "line 2: loss: '3.25' does not fit the decimal comma"),
        ("cost,loss\n800,5,3,25\n", "line 2: 4 fields under 2 headings"),
        ("cost,loss\n800,5\n801\n", "line 3: 1 fields under 2 headings"),
        ("pg_2,PG3\n1,2\n", "line 1: PG3: the model has no pg_3; it has pg_1, pg_2, pg_5"),
        ("pg_2,PG2 (MW)\n1,2\n", "pg_2 stands twice"),
        ("pg_2,vg_1\n40,abc\n", "line 2: vg_1: 'abc' is not a number"),
        ("pg_2,T6-9\n40,101.25\n", "write a percentage with its % sign"),
        ("pg_2,VG1 (kV)\n40,132\n", "the unit 'kv' is not understood"),
        ("a,b\n3,4\n", "no heading names a control or an objective"),
        ("", "no heading names"),
        ("cost,loss\n", "no numbers follow"),
    ],
)
def test_an_ambiguous_or_faulty_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
