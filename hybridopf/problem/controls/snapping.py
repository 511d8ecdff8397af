"""Moving controls to their nearest allowed values, compiled."""

from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.numerics.jit import kernel, step


@step
def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@step
def _nearest(value: float, ranges: Floats, low: int, high: int) -> float:
    """Among the sorted rows low .. high of (start, stop)."""
    while low < high:
        middle = (low + high) // 2
        if 2 * value <= ranges[middle, 1] + ranges[middle + 1, 0]:
            high = middle
        else:
            low = middle + 1
    return _within(value, ranges[low, 0], ranges[low, 1])


@kernel
def snap_rows(x: Floats, first: Ints, ranges: Floats) -> None:
    for j in range(x.shape[1]):
        low, high = first[j], first[j + 1] - 1
        if low == high:
            start, stop = ranges[low, 0], ranges[low, 1]
            for row in range(len(x)):
                x[row, j] = _within(x[row, j], start, stop)
        else:
            for row in range(len(x)):
                x[row, j] = _nearest(x[row, j], ranges, low, high)


@kernel
def clip_columns(x: Floats, first: int, end: int, lower: Floats, upper: Floats, moved: Floats) -> None:
    """Put some columns within their bounds, and add to each row's `moved` how far that took them."""
    for row in range(len(x)):
        for j in range(first, end):
            within = _within(x[row, j], lower[j], upper[j])
            if within != x[row, j]:
                moved[row] += abs(within - x[row, j])
                x[row, j] = within
