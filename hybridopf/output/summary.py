"""A run's outcome as the tables and the summary that its folder holds."""

import platform
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hybridopf.analysis.indicators import compromise
from hybridopf.exact.ipopt.locate import file_options
from hybridopf.exact.model.goal import Solution
from hybridopf.exact.model.pieces import describe_relaxation
from hybridopf.numerics.arrays import Floats
from hybridopf.output.record import FORMAT_VERSION
from hybridopf.problem import Problem, evaluate

if TYPE_CHECKING:
    from hybridopf.exact.methods.anchors import Payoff
    from hybridopf.search.run import Outcome
    from hybridopf.search.settings import Resolved

_PACKAGES = "hybridopf", "numpy", "scipy", "numba", "pyomo", "casadi", "moocore", "pymoo"


def points_frame(problem: Problem, objectives: Floats, x: Floats, voltages: Floats) -> pd.DataFrame:
    """The objectives, every unit's pg (the slack's is a result), then the other controls."""
    network, controls = problem.network, problem.controls
    pg: Floats = np.empty((0, len(network.units)))
    if len(x):
        pg = evaluate(problem, x, starts=voltages).state.pg * network.base_mva
        pg[:, controls.units] = x[:, controls.pg]
    rest = slice(controls.vg.start, None)
    names = [
        *problem.objective_names,
        *(f"pg_{label}" for label in network.unit_labels),
        *controls.names[rest],
    ]
    return pd.DataFrame(np.hstack([objectives, pg, x[:, rest]]), columns=names)


def solutions_frame(problem: Problem, solutions: list[Solution]) -> pd.DataFrame:
    rows = [(s.objectives, s.point.controls, s.point.voltage) for s in solutions if s.point]
    empty = [np.empty((0, size)) for size in (len(problem.objectives), len(problem.controls.names), 0)]
    return points_frame(problem, *(map(np.array, zip(*rows, strict=True)) if rows else empty))


def anchor_records(problem: Problem, payoff: "Payoff") -> dict[str, Any]:
    """A failed anchor has its status and no point."""
    names, records = problem.objective_names, {}
    for name, anchor in zip(names, payoff.anchors, strict=True):
        row = solutions_frame(problem, [anchor]).to_dict("records")
        values = {key: row[0].pop(key) for key in names} if row else None
        records[name] = {"status": anchor.status, "objectives": values, "controls": row[0] if row else None}
    return records


def common_summary(problem: Problem, payoff: "Payoff | None") -> dict[str, Any]:
    names = problem.objective_names
    scale = (
        {key: dict(zip(names, getattr(payoff, key), strict=True)) for key in ("ideal", "nadir")}
        if payoff and payoff.complete
        else {}
    )
    return {
        "format_version": FORMAT_VERSION,
        "model": problem.name,
        "objectives": names,
        "units": {objective.name: objective.unit for objective in problem.objectives},
        "labels": {objective.name: objective.title for objective in problem.objectives},
        "case_sha256": problem.case.sha256(),
        "versions": _versions(),
        "relaxation": describe_relaxation(problem),
        "anchors": anchor_records(problem, payoff) if payoff else {},
        **scale,
    }


def run_summary(problem: Problem, settings: "Resolved", outcome: "Outcome") -> dict[str, Any]:
    names, front = problem.objective_names, outcome.front.objectives
    row = compromise(front, problem.weights)
    own_scale = {
        "ideal": dict(zip(names, front.min(axis=0), strict=True)),
        "nadir": dict(zip(names, front.max(axis=0), strict=True)),
    }
    common = common_summary(problem, outcome.payoff)
    return (
        common
        | ({} if "ideal" in common else own_scale)
        | {
            "settings": settings.record(),
            "ipopt_options": file_options(settings.solver),
            "seed": settings.seed,
            "finished": outcome.finished,
            "points": len(front),
            "generations": outcome.generations,
            "evaluations": outcome.evaluations,
            "nlp_solves": sum(outcome.solves.values()),
            "nlp_solves_in_search": outcome.search_solves,
            "nlp_statuses": outcome.solves,
            "seconds": outcome.seconds | {"total": sum(outcome.seconds.values())},
            "compromise": {
                "row": row,
                "objectives": dict(zip(names, front[row], strict=True)),
                "weights": dict(zip(names, problem.weights, strict=True)),
            },
            "validation": outcome.validation,
            "notes": [*problem.network.notes, *outcome.notes],
        }
        | ({"convergence": [list(step) for step in outcome.convergence]} if outcome.convergence else {})
    )


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
