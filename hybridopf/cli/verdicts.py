"""Verdicts as text: how the table was read, the points, and last the count of every verdict."""

import math
from collections.abc import Mapping
from typing import Any

from hybridopf.cli.console import show, show_notes
from hybridopf.output.digest import TextTable, number, validation_table

_MOST_IN_DETAIL = 20
_PASSING = "holds", "holds within digits"

Document = Mapping[str, Any]


def show_replay(found: Document) -> None:
    _show_reading(found)
    points = found["points"]
    if len(points) > _MOST_IN_DETAIL:
        points = [point for point in points if point["verdict"] not in _PASSING]
        print(f"Of {len(found['points']):,} points, only those that do not hold are shown. --json gives all.\n")
    for point in points[:_MOST_IN_DETAIL]:
        _show_point(point)
    for point in points[_MOST_IN_DETAIL:]:
        _show_reason(point)
    show_notes(found["notes"])
    print(_count(found))


def show_validation(found: Document) -> None:
    _show_reading(found)
    points = sorted(found["points"], key=_badness, reverse=True)[:_MOST_IN_DETAIL]
    rows = [
        [
            point["label"],
            *map(number, point["objectives"].values()),
            number(point["gap_percent"], ".3f"),
            point["verdict"],
            "; ".join(flag for flag in point["flags"] if flag != point["verdict"]),
        ]
        for point in points
    ]
    total = len(found["points"])
    title = "Points" if total == len(points) else f"The worst {len(points)} of {total} points (--json gives all)"
    show(TextTable(title, ["", *found["objectives"], "gap (%)", "verdict", ""], rows))
    for point in points:
        if point["verdict"] not in _PASSING:
            _show_reason(point, end="\n\n")
    show(validation_table(found, found["objectives"][0], say_relaxation=True))
    show_notes(found["notes"])
    print("Passed." if found["passed"] else "\n  ".join(["Failed:", *found["failures"]]))
    print(_count(found))


def _badness(point: Document) -> tuple[bool, float]:
    return bool(point["flags"]), 0 if math.isnan(point["gap_percent"]) else point["gap_percent"]


def _show_reading(found: Document) -> None:
    print("\n  ".join(["How the table was read", *found["reading"]]), end="\n\n")


def _count(found: Document) -> str:
    counts = ", ".join(f"{count} {verdict}" for verdict, count in found["verdicts"].items())
    return f"Verdicts: {counts}."


def _show_reason(point: Document, end: str = "\n") -> None:
    print("\n  ".join([f"Point {point['label']}: {point['verdict']}", point["reason"], *point["causes"]]), end=end)


def _show_point(point: Document) -> None:
    _show_reason(point, end="\n" if point["converged"] else "\n\n")
    if not point["converged"]:
        return
    witness = point["witness"]
    values = point["objectives"] | {
        name: claim - point["claim_errors"][name] for name, claim in point["claimed"].items()
    }
    rows = [
        [
            name,
            number(value),
            *([number(witness["values"][name])] if witness else []),
            number(point["claimed"].get(name)),
            "false claim" if name in point["false_claims"] else "",
        ]
        for name, value in values.items()
    ]
    header = ["", "as written", *(["within digits"] if witness else []), "claimed", ""]
    rows += [[name, number(value), *["–"] * (len(header) - 3), "switched"] for name, value in point["switched"].items()]
    show(TextTable("", header, rows))
    if point["passes_a_limit"] and point["violations"]:
        rows = [
            [limit["name"], number(limit["value"]), number(limit["limit"]), f"{limit['amount']:.4g}", limit["unit"]]
            for limit in point["violations"]
        ]
        show(TextTable("  Limits passed as written", ["", "value", "limit", "by", ""], rows))
