"""One HTML page that needs no network: tables, figures, and fronts to pick points from."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from hybridopf.numerics.arrays import Floats
from hybridopf.output.digest import TextTable, run_tables
from hybridopf.problem import Evaluation

BINDING = 1e-4  # per unit to spare


def explorable(title: str, points: Evaluation, selected: int) -> dict[str, Any]:
    """What the page needs to show any of these points."""
    problem = points.problem
    network, controls, order = problem.network, problem.controls, problem.network.buses.number.argsort()
    slacks = network.solved_units.tolist()
    names = [*(f"pg_{network.unit_labels[unit]}" for unit in slacks), *controls.names]
    settings = np.hstack([points.state.pg[:, slacks] * network.base_mva, points.controls])
    limits: dict[str, int] = {}
    binding = [
        [
            limits.setdefault(f"{limit.name}: {limit.limit:.6g} {limit.unit}", len(limits))
            for limit in points.limits_within(row, BINDING)
        ]
        for row in range(len(settings))
    ]
    return {
        "title": title,
        "labels": [objective.title for objective in problem.objectives],
        "objectives": points.objectives.tolist(),
        "selected": selected,
        "names": names,
        "units": ["MW"] * len(slacks) + [kind.unit for kind in controls.kinds],
        "settings": settings.round(4).tolist(),
        "buses": network.buses.number[order].tolist(),
        "vmin": _finite(network.buses.vmin[order]),
        "vmax": _finite(network.buses.vmax[order]),
        "vm": points.state.vm[:, order].round(4).tolist(),
        "limits": list(limits),
        "binding": [sorted(own) for own in binding],
    }


def _finite(limits: Floats) -> list[float | None]:
    return [limit if np.isfinite(limit) else None for limit in limits.tolist()]


def page(
    title: str,
    notes: Sequence[str],
    tables: Sequence[TextTable],
    fronts: Sequence[Mapping[str, Any]],
    figures: Sequence[tuple[str, bytes]] = (),
    appendix: Sequence[TextTable] = (),
) -> str:
    template = Environment(loader=PackageLoader("hybridopf.output"), autoescape=True).get_template("report.html")
    images = [(caption, base64.b64encode(png).decode()) for caption, png in figures]
    return template.render(title=title, notes=notes, tables=tables, fronts=fronts, images=images, appendix=appendix)


def run_report(summary: Mapping[str, Any], front: Evaluation) -> str:
    title = f"{summary['model']}: {', '.join(summary['objectives'])}"
    notes = [*summary["notes"], *summary.get("proof", {}).get("notes", [])]
    return page(title, notes, run_tables(summary), [explorable(title, front, summary["compromise"]["row"])])
