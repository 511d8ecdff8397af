"""What IPOPT returns."""

from dataclasses import dataclass

from hybridopf.numerics.arrays import Floats

SOLVED, INFEASIBLE, TIME_LIMIT = "solved", "infeasible", "time limit"
DIVERGED = "diverged"  # the warm solver's multipliers grew without end, as they do where no point is feasible
UNFINISHED = "unfinished"  # branch and bound has a point, and did not show that it is the best


@dataclass(frozen=True, eq=False)
class Answer:
    status: str
    x: Floats
    duals: Floats | None = None
