"""Verdicts as the short tables that the terminal and the referee's page both show."""

from collections.abc import Mapping, Sequence
from typing import Any

from hybridopf.output.digest import TextTable, number

Document = Mapping[str, Any]


def verdict_count(found: Document) -> str:
    return ", ".join(f"{count} {verdict}" for verdict, count in found["verdicts"].items())


def points_table(points: Sequence[Document], title: str) -> TextTable:
    """List points with their objectives and verdicts; those of a validated front also with their gaps and flags."""
    is_front, rows = "flags" in points[0], []
    for point in points:
        judged = [point["verdict"]]
        if is_front:
            flags = "; ".join(flag for flag in point["flags"] if flag != point["verdict"])
            judged = [number(point["gap_percent"], ".3f"), *judged, flags]
        rows.append([point["label"], *map(number, point["objectives"].values()), *judged])
    return TextTable(
        title, ["", *points[0]["objectives"], *(["gap (%)", "verdict", ""] if is_front else ["verdict"])], rows
    )


def point_tables(point: Document, most_limits: int | None = None) -> list[TextTable]:
    """Set a replayed point's values beside its claims, and list the limits that it passes, the worst first."""
    if not point.get("converged"):
        return []
    tables = [_claims_table(point)]
    if point["passes_a_limit"] and (limits := point["violations"]):
        rows = [
            [limit["name"], number(limit["value"]), number(limit["limit"]), f"{limit['amount']:.4g}", limit["unit"]]
            for limit in limits[:most_limits]
        ]
        which = f": the worst {len(rows)} of {len(limits)}" if len(rows) < len(limits) else ""
        tables.append(TextTable(f"Limits passed as written{which}", ["", "value", "limit", "by", ""], rows))
    return tables


def _claims_table(point: Document) -> TextTable:
    """A validated point's objectives are those at which it counts, so there only its claims are as written."""
    witness = point["witness"]
    as_written = {name: claim - point["claim_errors"][name] for name, claim in point["claimed"].items()}
    values = as_written if "flags" in point else point["objectives"] | as_written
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
    return TextTable("", header, rows)
