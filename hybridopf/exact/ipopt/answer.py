"""What IPOPT returns."""

from dataclasses import dataclass

from hybridopf.numerics.arrays import Floats

SOLVED, INFEASIBLE, TIME_LIMIT = "solved", "infeasible", "time limit"


@dataclass(frozen=True, eq=False)
class Answer:
    status: str
    x: Floats
    duals: Floats | None = None
