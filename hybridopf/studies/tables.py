"""A study's statistics as tables to read."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybridopf.output.digest import TextTable, number

FRONT_TITLES = {"hypervolume_share": "Hypervolume share", "igd_plus": "IGD+", "additive_epsilon": "Additive ε"}
IN_PERCENT = "igd_plus", "additive_epsilon"  # where they are shown, as in `run`; the CSV files hold fractions
TITLES = FRONT_TITLES | {"value": "Value"}
_EFFORT = {
    "Feasible": ("feasible_share", ".0%"),
    "Reached target": ("reached_share", ".0%"),
    "Flows to it": ("flows_to_target_median", ",.0f"),
    "Seconds to it": ("seconds_to_target_median", ".2f"),
    "NLP solves": ("nlp_solves_median", ",.0f"),
    "Seconds": ("seconds_median", ".1f"),
}
_VALUE = {
    "Best": ("value_best", ".7g"),
    "Mean": ("value_mean", ".7g"),
    "Worst": ("value_worst", ".7g"),
    "Deviation": ("value_std", ".2g"),
    "Best gap (%)": ("gap_percent_best", "z.4f"),
    "Mean gap (%)": ("gap_percent_mean", "z.4f"),
}


def _figure(value: float, form: str) -> str:
    return "–" if np.isinf(value) else number(value, form)


def study_tables(table: pd.DataFrame, tests: pd.DataFrame, ranks: pd.DataFrame) -> list[TextTable]:
    tables = []
    for scenario, own in table.groupby("scenario", sort=False):
        make = _value_table if own["value_best"].notna().any() else _front_table
        tables.append(make(str(scenario), own, tests[tests["scenario"] == scenario]))
    if len(tables) > 1:
        overall = ranks.drop_duplicates("indicator")
        rows = [
            [str(method), *(f"{rank:.2f}" for rank in own["mean_rank"])]
            for method, own in ranks.groupby("method", sort=False)
        ]
        rows.append(["Friedman p", *(number(p, ".2g") for p in overall["friedman_p"])])
        header = ["Method", *(TITLES[indicator] for indicator in overall["indicator"])]
        tables.append(TextTable("Mean rank over the scenarios", header, rows))
    return tables


def _front_table(scenario: str, table: pd.DataFrame, tests: pd.DataFrame) -> TextTable:
    best = table["method"].iloc[int(table["hypervolume_share_median"].fillna(0).to_numpy().argmax())]
    tests, rows = tests[tests["indicator"] == "hypervolume_share"], []
    for row in table.to_dict("records"):
        spreads = [_spread(row, indicator) for indicator in FRONT_TITLES]
        rows.append([row["method"], *spreads, *_cells(row, _EFFORT), *_against(tests, row["method"], best)])
    return TextTable(
        f"{scenario}. Median (interquartile range); Holm's p and A12 against {best}, by hypervolume",
        ["Method", *FRONT_TITLES.values(), *_EFFORT, "p", "A12"],
        rows,
    )


def _spread(row: Mapping[Hashable, Any], indicator: str) -> str:
    form = ".2%" if indicator in IN_PERCENT else ".4f"
    return f"{_figure(row[f'{indicator}_median'], form)} ({_figure(row[f'{indicator}_iqr'], form)})"


def _value_table(scenario: str, table: pd.DataFrame, tests: pd.DataFrame) -> TextTable:
    best = table["method"].iloc[int(table["value_median"].to_numpy().argmin())]
    rows = [
        [row["method"], *_cells(row, _VALUE | _EFFORT), *_against(tests, row["method"], best)]
        for row in table.to_dict("records")
    ]
    return TextTable(
        f"{scenario}. The value and its gap to the reference; median effort; Holm's p and A12 against {best}",
        ["Method", *_VALUE, *_EFFORT, "p", "A12"],
        rows,
    )


def _cells(row: Mapping[Hashable, Any], columns: dict[str, tuple[str, str]]) -> list[str]:
    return [_figure(row[key], form) for key, form in columns.values()]


def _against(tests: pd.DataFrame, method: str, best: str) -> list[str]:
    for test in tests.to_dict("records"):
        if {test["method"], test["other"]} == {method, best}:
            return [
                number(test["p_holm"], ".2g"),
                f"{test['a12'] if test['method'] == method else 1 - test['a12']:.2f}",
            ]
    return ["", ""]


def rank_test_tables(tests: pd.DataFrame) -> list[TextTable]:
    header = ["Indicator", "Method", "Other", "Test", "A12", "p", "Holm's p"]
    return [
        TextTable(
            f"All rank tests of {scenario}",
            header,
            [
                [
                    TITLES[t["indicator"]],
                    t["method"],
                    t["other"],
                    t["test"],
                    f"{t['a12']:.2f}",
                    number(t["p"], ".2g"),
                    number(t["p_holm"], ".2g"),
                ]
                for t in own.to_dict("records")
            ],
        )
        for scenario, own in tests.groupby("scenario", sort=False)
    ]
