"""Multi-objective AC optimal power flow: IPOPT anchors, spherical-pruning evolution, validated fronts.

    problem = hybridopf.load("ieee30", objectives=["cost", "loss"])
    result = hybridopf.solve(problem, seed=1)
    result.front

The names in `__all__` are the public API. They load on first use, so that importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridopf.analysis.overview import describe, starter_model
    from hybridopf.api import anchors, epsilon, modal_analysis, replay, resume, solve, validate
    from hybridopf.errors import InfeasibleError, InputError, SolverError
    from hybridopf.exact.formulation import build_model
    from hybridopf.exact.standalone import solve_model
    from hybridopf.hybrid.baselines import as_pymoo
    from hybridopf.hybrid.task import Task
    from hybridopf.output.result import Result, load_result
    from hybridopf.problem import Constraint, Objective, Problem, load
    from hybridopf.studies.compare import compare
    from hybridopf.studies.paper import reproduce

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "InfeasibleError",
    "InputError",
    "Objective",
    "Problem",
    "Result",
    "SolverError",
    "Task",
    "anchors",
    "as_pymoo",
    "build_model",
    "compare",
    "describe",
    "epsilon",
    "load",
    "load_result",
    "modal_analysis",
    "replay",
    "reproduce",
    "resume",
    "solve",
    "solve_model",
    "starter_model",
    "validate",
]

_HOMES = {
    "analysis.overview": "describe starter_model",
    "api": "anchors epsilon modal_analysis replay resume solve validate",
    "errors": "InfeasibleError InputError SolverError",
    "exact.formulation": "build_model",
    "exact.standalone": "solve_model",
    "hybrid.baselines": "as_pymoo",
    "hybrid.task": "Task",
    "output.result": "Result load_result",
    "problem": "Constraint Objective Problem load",
    "studies.compare": "compare",
    "studies.paper": "reproduce",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"hybridopf.{module}"), name)
    raise AttributeError(f"module 'hybridopf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
