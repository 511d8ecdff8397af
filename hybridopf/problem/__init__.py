"""Model files, controls and their steps, objectives, and the evaluation of a population."""

from hybridopf.problem.definition import Definition
from hybridopf.problem.evaluation import Evaluation, evaluate
from hybridopf.problem.loading import load
from hybridopf.problem.objectives import BUILT_IN, Constraint, Objective
from hybridopf.problem.problem import Problem
from hybridopf.problem.state import State
from hybridopf.problem.system import System, as_settings

__all__ = [
    "BUILT_IN",
    "Constraint",
    "Definition",
    "Evaluation",
    "Objective",
    "Problem",
    "State",
    "System",
    "as_settings",
    "evaluate",
    "load",
]
