"""The payoff table alone."""

from typing import Any

from hybridopf.api.preparing import resolve_settings, solvers_started
from hybridopf.exact.ipopt.locate import EMBEDDED
from hybridopf.exact.model.pieces import describe_relaxation
from hybridopf.output.points import anchor_records
from hybridopf.problem import Problem


def anchors(problem: Problem, *, solver: str = EMBEDDED, threads: int | None = None) -> dict[str, Any]:
    """Minimise each objective with steps relaxed. Where no anchor is found, "diagnosis" says which limits must give.

    >>> found = hybridopf.anchors(hybridopf.load("ieee30", ["cost"]))
    >>> round(found["anchors"]["cost"]["objectives"]["cost"], 2)
    798.92
    """
    settings = resolve_settings(problem, {"solver": solver, "threads": threads})
    diagnosis = {}
    with solvers_started(problem, settings):
        from hybridopf.exact.methods.anchors import anchored

        with anchored(problem, settings.solver, settings.threads) as (ipopt, payoff):
            if not payoff.solved:
                from hybridopf.exact.methods.diagnosis import explain_failure

                diagnosis["diagnosis"] = explain_failure(ipopt) or "IPOPT failed, though a feasible point exists."
    return {
        "anchors": anchor_records(problem, payoff),
        "relaxation": describe_relaxation(problem),
        **diagnosis,
    }
