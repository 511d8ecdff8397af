"""Moving controls to their nearest allowed values, compiled."""

from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.numerics.jit import kernel, step


@step
def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@step
def _density(ranges: Floats, low: int, high: int) -> float:
    """Return how many of the sorted rows low .. high of (start, stop) fall on one unit, were they even steps."""
    return (high - low) / (ranges[high, 0] - ranges[low, 1])


@step
def _nearest(value: float, ranges: Floats, low: int, high: int, density: float) -> float:
    """Among two or more rows. The search starts where even steps would have it."""
    guess = (value - ranges[low, 1]) * density + 0.5
    at = low + int(min(guess, high - low) if guess > 0 else 0.0)
    while at > low and 2 * value <= ranges[at - 1, 1] + ranges[at, 0]:
        at -= 1
    while at < high and 2 * value > ranges[at, 1] + ranges[at + 1, 0]:
        at += 1
    return _within(value, ranges[at, 0], ranges[at, 1])


@kernel
def snap_rows(x: Floats, first: Ints, ranges: Floats) -> None:
    for j in range(x.shape[1]):
        low, high = first[j], first[j + 1] - 1
        start, stop, density = ranges[low, 0], ranges[low, 1], _density(ranges, low, high)
        for row in range(len(x)):
            value = x[row, j]
            x[row, j] = _within(value, start, stop) if low == high else _nearest(value, ranges, low, high, density)


@step
def add_distances(x: Floats, first: Ints, ranges: Floats, scale: Floats, tolerance: float, total: Floats) -> None:
    """Add to each row's total its controls' scaled distances from their allowed values, where above the tolerance."""
    for j in range(x.shape[1]):
        low, high, weight = first[j], first[j + 1] - 1, scale[j]
        start, stop, density = ranges[low, 0], ranges[low, 1], _density(ranges, low, high)
        for row in range(len(x) if weight else 0):
            value = x[row, j]
            nearest = _within(value, start, stop) if low == high else _nearest(value, ranges, low, high, density)
            distance = abs(nearest - value) * weight
            if distance > tolerance:
                total[row] += distance


@kernel
def clip_columns(x: Floats, first: int, end: int, lower: Floats, upper: Floats, moved: Floats) -> None:
    """Put some columns within their bounds, and add to each row's `moved` how far that took them."""
    for row in range(len(x)):
        for j in range(first, end):
            within = _within(x[row, j], lower[j], upper[j])
            if within != x[row, j]:
                moved[row] += abs(within - x[row, j])
                x[row, j] = within
