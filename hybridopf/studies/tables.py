"""A study's statistics as tables to read."""

import numpy as np
import pandas as pd

from hybridopf.output.digest import TextTable, number

TITLES = {"hypervolume_share": "Hypervolume share", "igd_plus": "IGD+", "additive_epsilon": "Additive ε"}


def _figure(value: float, form: str) -> str:
    return "–" if np.isinf(value) else number(value, form)


def study_tables(table: pd.DataFrame, tests: pd.DataFrame, ranks: pd.DataFrame) -> list[TextTable]:
    header = [
        "Method",
        *TITLES.values(),
        "Feasible",
        "Reached target",
        "Flows to it",
        "Seconds to it",
        "IPOPT solves",
        "Seconds",
        "p",
        "A12",
    ]
    tables = []
    for scenario, own in table.groupby("scenario", sort=False):
        best = own["method"].iloc[int(own["hypervolume_share_median"].fillna(0).to_numpy().argmax())]
        against = tests[(tests["scenario"] == scenario) & (tests["indicator"] == "hypervolume_share")]
        rows = []
        for row in own.to_dict("records"):
            spreads = [
                f"{_figure(row[f'{key}_median'], '.4f')} ({_figure(row[f'{key}_iqr'], '.4f')})" for key in TITLES
            ]
            effort = (
                ("flows_to_target", ",.0f"),
                ("seconds_to_target", ".2f"),
                ("nlp_solves", ",.0f"),
                ("seconds", ".1f"),
            )
            shares = [f"{row[key]:.0%}" for key in ("feasible_share", "reached_share")]
            medians = [_figure(row[f"{key}_median"], form) for key, form in effort]
            rows.append([row["method"], *spreads, *shares, *medians, *_against(against, row["method"], best)])
        tables.append(
            TextTable(
                f"{scenario}. Median (interquartile range); Holm's p and A12 against {best}, by hypervolume",
                header,
                rows,
            )
        )
    if len(tables) > 1:
        rows = [
            [str(method), *(f"{rank:.2f}" for rank in own["mean_rank"])]
            for method, own in ranks.groupby("method", sort=False)
        ]
        rows.append(["Friedman p", *(number(p, ".2g") for p in ranks.drop_duplicates("indicator")["friedman_p"])])
        tables.append(TextTable("Mean rank over the scenarios", ["Method", *TITLES.values()], rows))
    return tables


def _against(tests: pd.DataFrame, method: str, best: str) -> list[str]:
    for test in tests.to_dict("records"):
        if {test["method"], test["other"]} == {method, best}:
            return [
                f"{test['p_holm']:.2g}",
                f"{test['a12'] if test['method'] == method else 1 - test['a12']:.2f}",
            ]
    return ["", ""]


def rank_test_tables(tests: pd.DataFrame) -> list[TextTable]:
    header = ["Indicator", "Method", "Other", "A12", "p", "Holm's p"]
    return [
        TextTable(
            f"All rank tests of {scenario}",
            header,
            [
                [
                    TITLES[t["indicator"]],
                    t["method"],
                    t["other"],
                    f"{t['a12']:.2f}",
                    f"{t['p']:.2g}",
                    f"{t['p_holm']:.2g}",
                ]
                for t in own.to_dict("records")
            ],
        )
        for scenario, own in tests.groupby("scenario", sort=False)
    ]
