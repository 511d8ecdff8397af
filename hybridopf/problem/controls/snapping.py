"""Moving controls to their nearest allowed values, compiled."""

from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.numerics.jit import kernel, step


@step
def _nearest(value: float, ranges: Floats, low: int, high: int) -> float:
    """Among the sorted rows low .. high of (start, stop)."""
    while low < high:
        middle = (low + high) // 2
        if 2 * value <= ranges[middle, 1] + ranges[middle + 1, 0]:
            high = middle
        else:
            low = middle + 1
    return min(max(value, ranges[low, 0]), ranges[low, 1])


@kernel
def snap_rows(x: Floats, first: Ints, ranges: Floats) -> None:
    for row in x:
        for j in range(len(row)):
            row[j] = _nearest(row[j], ranges, first[j], first[j + 1] - 1)
