"""A run's summary as the short tables that the terminal and the report both show."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: float | None, form: str = ".7g") -> str:
    return "–" if value is None or value != value else format(value, form)


def objective_heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def payoff_table(summary: Mapping[str, Any]) -> TextTable:
    names, rows = summary["objectives"], []
    for name, anchor in summary["anchors"].items():
        values = (
            [number(anchor["objectives"][n]) for n in names]
            if anchor["objectives"]
            else [anchor["status"]] * len(names)
        )
        rows.append([f"least {name}", *values])
    if chosen := summary.get("compromise"):
        rows.append([f"compromise (row {chosen['row']})", *(number(chosen["objectives"][n]) for n in names)])
    anchors = f"Anchors ({summary['relaxation']})" + (" and compromise" if chosen else "")
    title = anchors if summary["anchors"] else "Compromise"
    return TextTable(title, ["", *(objective_heading(n, summary["units"][n]) for n in names)], rows)


def validation_table(figures: Mapping[str, Any], first: str, say_relaxation: bool = False) -> TextTable:
    gap, reference = figures["cost_gap_percent"], figures["reference"]
    gaps = " / ".join(number(gap[key], ".3f") for key in ("median", "p95", "max"))
    relaxation = f" ({reference['relaxation']})" if say_relaxation else ""
    rows = [
        ["hypervolume share", number(figures["hypervolume_share"], ".4f")],
        ["IGD+ (share of range)", number(figures["igd_plus"], ".2%")],
        ["additive ε (share of range)", number(figures["additive_epsilon"], ".2%")],
        [f"{first} gap, median / 95th / max", f"{gaps} % at {gap['sampled']} points"],
    ]
    return TextTable(f"Against {reference['points']} held-out ε-constraint points{relaxation}", [], rows)


def run_tables(summary: Mapping[str, Any]) -> list[TextTable]:
    tables = [payoff_table(summary)]
    if summary["validation"]:
        tables.append(validation_table(summary["validation"], summary["objectives"][0]))
    stages = ", ".join(
        f"{stage} {seconds:.1f}"
        for stage, seconds in summary["seconds"].items()
        if seconds >= 0.05 and stage != "total"
    )
    rows = [
        ["feasible points", f"{summary['points']:,}"],
        ["power flows", f"{summary['evaluations']:,}"],
        ["IPOPT solves", f"{summary['nlp_solves']:,}"],
        ["seconds", f"{summary['seconds']['total']:.1f} ({stages})"],
    ]
    return [*tables, TextTable(f"{summary['settings']['algorithm']}, seed {summary['seed']}", [], rows)]
