"""Commands that check anybody's points."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import hybridopf
from hybridopf.cli import options as o
from hybridopf.cli.console import emit_json, progress_bar, show, show_notes
from hybridopf.errors import InputError
from hybridopf.output.digest import TextTable, number, validation_table

_MOST_ROWS = 20


def evaluate(
    model: o.Model,
    controls: Annotated[Path, Argument(help="A .csv or .xlsx table of settings, in rows or in columns.")],
    objectives: o.Objectives = None,
    q_switching: Annotated[bool, Option(help="Hold a generator at its Q limit and let its voltage go.")] = False,
    continuous: o.Continuous = False,
    json: o.Json = False,
) -> None:
    """Replay settings: objectives claimed and found, and every violated limit.

    Exits 1 if a point is infeasible or a claim is false.
    """
    found = hybridopf.replay(
        o.load_problem(model, objectives, continuous=continuous), controls, q_switching=q_switching
    )
    if json:
        emit_json(found)
    else:
        for point in found["points"]:
            _show_point(point)
        show_notes(found["notes"])
        print(f"{sum(point['feasible'] for point in found['points'])} of {len(found['points'])} feasible.")
    raise Exit(int(not found["passed"]))


def _show_point(point: dict[str, Any]) -> None:
    if not point["converged"]:
        print(f"Point {point['label']}: the power flow does not converge\n")
        return
    values = point["objectives"] | {name: value for name, value in point["outputs"].items() if name in point["claimed"]}
    rows = [
        [
            name,
            number(value),
            number(point["claimed"].get(name)),
            "false claim" * (name in point["false_claims"]),
        ]
        for name, value in values.items()
    ]
    rows += [[name, number(value), "–", "switched"] for name, value in point["switched"].items()]
    show(
        TextTable(
            f"Point {point['label']}: {'feasible' if point['feasible'] else 'infeasible'}",
            ["", "found", "claimed", ""],
            rows,
        )
    )
    if point["violations"]:
        rows = [
            [v["name"], number(v["value"]), number(v["limit"]), f"{v['amount']:.4g}", v["unit"]]
            for v in point["violations"]
        ]
        show(TextTable("  Violated limits", ["", "value", "limit", "by", ""], rows))


def validate(
    model: o.Model,
    front: Annotated[Path, Argument(help="A .csv or .xlsx table of objectives, with or without controls.")],
    objectives: Annotated[str | None, Option(help="Default: those the table has, or else the model's.")] = None,
    min_hypervolume: Annotated[
        float | None, Option(help="Share of the reference's. Default: 0.99; 0.97 above two objectives.")
    ] = None,
    max_epsilon: Annotated[
        float | None, Option(help="Additive ε as a share of each range. Default: 0.02; 0.06.")
    ] = None,
    max_median_gap: Annotated[float | None, Option(help="Cost gap in percent. Default: 0.1; 0.5.")] = None,
    max_p95_gap: Annotated[float | None, Option(help="Its 95th percentile. Default: no limit.")] = None,
    points: o.Points = None,
    gap_points: Annotated[int | None, Option(help="Find the gap at only this many points. Default: all.")] = None,
    bounds: o.Bounds = None,
    continuous: o.Continuous = False,
    solver: o.Solver = "embedded",
    threads: o.Threads = None,
    json: o.Json = False,
) -> None:
    """Judge a front from any tool against the ε-constraint reference.

    Exits 1 if it misses a threshold or a point is flagged.
    """
    from hybridopf.problem import BUILT_IN
    from hybridopf.tables import read_table

    if objectives is None:
        named = [name for name in read_table(front, o.load_problem(model, None)).columns if name in BUILT_IN]
        objectives = ",".join(sorted(named, key=lambda name: name != "cost")) if len(named) > 1 else None
    with progress_bar() as progress:
        verdict = hybridopf.validate(
            o.load_problem(model, objectives, bounds, continuous=continuous),
            front,
            min_hypervolume=min_hypervolume,
            max_epsilon=max_epsilon,
            max_median_gap=max_median_gap,
            max_p95_gap=max_p95_gap,
            points=points,
            gap_points=gap_points,
            solver=solver,
            threads=threads,
            progress=progress,
        )
    if json:
        emit_json(verdict)
    else:
        _show_verdict(verdict)
    raise Exit(int(not verdict["passed"]))


def _show_verdict(verdict: dict[str, Any]) -> None:
    points = verdict["points"]
    worst = sorted(
        points,
        key=lambda p: (not p["flags"], -p["gap_percent"] if p["gap_percent"] == p["gap_percent"] else 0),
    )
    rows = []
    for point in worst[:_MOST_ROWS]:
        causes = [*point["flags"], *(limit["name"] for limit in point.get("violations", [])[:1])]
        rows.append(
            [
                point["label"],
                *map(number, point["objectives"].values()),
                number(point["gap_percent"], ".3f"),
                "; ".join(causes),
            ]
        )
    title = (
        "Points" if len(points) <= _MOST_ROWS else f"The worst {_MOST_ROWS} of {len(points)} points (--json gives all)"
    )
    show(
        TextTable(title, ["", *verdict["objectives"], "gap (%)", ""], rows),
        validation_table(verdict, verdict["objectives"][0], say_relaxation=True),
    )
    show_notes(verdict["notes"])
    print("Passed." if verdict["passed"] else "\n  ".join(["Failed:", *verdict["failures"]]))


def modal(
    source: Annotated[str, Argument(metavar="MODEL|DIR", help="A model, or a result folder.")],
    controls: Annotated[
        Path | None, Argument(help="With a model: a table of settings. Default: the case's own.")
    ] = None,
    point: Annotated[
        str | None, Option(help="A row counted from 0; of a result folder also compromise, the default.")
    ] = None,
    modes: Annotated[int, Option(help="Eigenvalues to show.")] = 5,
    buses: Annotated[int, Option(help="Buses to show for each.")] = 5,
    json: o.Json = False,
) -> None:
    """Show a point's smallest eigenvalues, and its weakest buses by participation factor."""
    from hybridopf.tables import read_table

    notes: list[str] = []
    if Path(source, "run.json").is_file() and controls is None:
        found = hybridopf.modal_analysis(hybridopf.load_result(source), point, modes=modes, buses=buses)
    else:
        problem = o.load_problem(source, "modal")
        x, notes = read_table(controls, problem).controls(problem) if controls else (problem.case_controls[None], notes)
        if not (point or "0").isdecimal() or int(point or 0) >= len(x):
            raise InputError(f"unknown point {point!r}; choose a row from 0 to {len(x) - 1}")
        found = hybridopf.modal_analysis(problem, x[int(point or 0)], modes=modes, buses=buses)
    if json:
        emit_json({"modes": found, "notes": notes})
        return
    rows = [
        [
            number(mode["eigenvalue"]) + (f"{mode['imaginary']:+.3g}j" if mode["imaginary"] else ""),
            ", ".join(f"{bus} ({share:.3f})" for bus, share in mode["participation"].items()),
        ]
        for mode in found
    ]
    show(TextTable("Smallest eigenvalues (pu), and their buses with participation factors", [], rows))
    show_notes(notes)
