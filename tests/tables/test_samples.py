import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import hybridopf
from hybridopf.tables import read_table

SAMPLES = Path(__file__).parent / "samples"
GOOD = [50, 25, 25, 15, 15, 1.07, 1.055, 1.025, 1.035, 1.06, 1.05, 1, 0.975, 1, 0.975, *[3] * 9]
FIVE = loadmat(SAMPLES / "front.mat")


def objectives(table):
    return np.column_stack([table.columns["cost"], table.columns["loss"]]).tolist()


@pytest.mark.parametrize(
    "name", ["footnote-cell.tsv", "limit-columns.tsv", "pdf-caption.txt", "table.md", "table.tex", "front.mat"]
)
def test_five_points_are_the_same_in_every_form(ieee30, name):
    table = read_table(SAMPLES / name, ieee30)
    assert table.controls(ieee30)[0].tolist() == FIVE["X"].tolist()
    assert objectives(table) == FIVE["F"].tolist() and not table.unread


@pytest.mark.parametrize(
    ("name", "count"), [("good.csv", 1), ("q-heading.csv", 1), ("unread-claims.csv", 1), ("merged-limits.tsv", 3)]
)
def test_one_setting_is_the_same_in_every_form(ieee30, name, count):
    assert read_table(SAMPLES / name, ieee30).controls(ieee30)[0].tolist() == [GOOD] * count


@pytest.mark.parametrize("change", [lambda row: row, lambda row: [*row, "checked"], lambda row: row[::-1]])
def test_merged_limits_survive_a_spreadsheet_that_pads_the_short_lines(read, ieee30, change):
    rows = csv.reader((SAMPLES / "merged-limits.tsv").read_text().splitlines(), delimiter="\t")
    table = read("\n".join(",".join(change(row + [""] * (6 - len(row)))) for row in rows))
    assert table.controls(ieee30)[0].tolist() == [GOOD] * 3


@pytest.mark.parametrize(
    ("name", "labels", "values"),
    [
        ("unread-claims.csv", ["A"], {"cost": [700], "loss": [1], "vdev": [0.01], "pg_1": [120]}),
        ("claim-as-label.csv", ["0"], {"cost": [700]}),
        ("hash-rows.csv", ["#1", "compromise", "#3"], {"tap_6_9": [1.0375, 1.05, 1.05]}),
        ("footnote-heading.tsv", ["PSO", "GWO", "NSGA", "Jaya", "Proposed"], {"vg_1": [1.1] * 5}),
        ("math-headings.csv", ["A"], {"pg_2": [50], "vg_1": [1.07], "qc_29": [3]}),
        ("pdf-headings.txt", ["0", "1"], {"cost": [800.1, 840.2], "loss": [8.2, 4.8]}),
        ("points-named-p1.csv", ["P1", "P2", "P3"], {"loss": [7.8, 5.6, 4.8]}),
        ("front-f1-f2.csv", ["0", "1"], {"cost": [800.1, 840.2], "loss": [8, 4.8]}),
        ("one-objective.csv", ["A", "B"], {"cost": [798.5, 799.3]}),
    ],
)
def test_every_point_and_claim_is_read(ieee30, name, labels, values):
    table = read_table(SAMPLES / name, ieee30)
    assert table.labels == labels and not table.unread
    assert {name: table.columns[name].tolist() for name in values} == values


@pytest.mark.parametrize("name", ["front-bare.txt", "front.mat", "front-f1-f2.csv"])
def test_numbers_without_names_follow_the_objectives_and_say_so(ieee30, name):
    table = read_table(SAMPLES / name, ieee30.with_objectives(ieee30.objectives[::-1]))
    assert table.columns["loss"][0] > 800 and "--objectives (loss, cost)" in " ".join(table.reading)


def test_a_float_written_out_in_full_keeps_the_digits_that_it_had(ieee30):
    assert read_table(SAMPLES / "front-bare.txt", ieee30).rounding["cost"][0] == pytest.approx(5e-6)


def test_all_headings_of_118_buses_are_shown_when_they_stand_in_two_blocks(read):
    problem = hybridopf.load("ieee118")
    point = pd.read_csv(SAMPLES / "four-decimals-118.csv", dtype=str).iloc[0]
    cells = [f"{name.upper().replace('_', '', 1).replace('_', '–')} {value}" for name, value in point.items()]
    lines = [" ".join(cells[k::66]) for k in range(66)]
    table = read("\n".join(["Variable Value Variable Value", *lines]), problem)
    assert {name: values[0] for name, values in table.columns.items()} == point.astype(float).to_dict()
    assert all(f"→ {name}" in " ".join(table.reading) for name in point.index)
