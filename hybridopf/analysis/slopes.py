"""A front's own slope, from its points alone."""

import numpy as np

from hybridopf.numerics.arrays import Floats

_NEIGHBOURS_FOR_EACH = 8  # objective, in the plane that is fitted above two
_FLAT = 0.05  # neighbours that spread less in one direction than this share of another's do not fix a plane


def objective_spans(front: Floats) -> Floats:
    """Return each objective's range on a front. Where it hardly has one, a share of its size stands in."""
    size = np.maximum(np.abs(front).max(axis=0), 1e-6)
    span = np.ptp(front, axis=0)
    return np.where(span > 1e-6 * size, np.maximum(span, 1e-3 * size), size)


def front_slopes(front: Floats) -> Floats:
    """Estimate at each point how much the first objective rises for each unit less of each other one.

    With two objectives it is the secant through the two neighbours. Above two, it is a plane fitted to the nearest
    points. It is NaN where they are too few or lie on a line.
    """
    count, objectives = front.shape
    slopes = np.full((count, objectives - 1), np.nan)
    if objectives == 2 and count > 1:
        order = front[:, 0].argsort(kind="stable")
        padded = front[np.r_[order[0], order, order[-1]]]
        rise, fall = (padded[2:] - padded[:-2]).T
        slopes[order, 0] = -rise / np.where(fall < 0, fall, np.nan)
    elif objectives > 2 and count > 2 * objectives:
        span = objective_spans(front)
        for row, point in enumerate(front):
            slopes[row] = _fitted_slopes((front - point) / span) * span[0] / span[1:]
    return slopes


def _fitted_slopes(offsets: Floats) -> Floats:
    near = offsets[np.linalg.norm(offsets, axis=1).argsort()[: _NEIGHBOURS_FOR_EACH * offsets.shape[1]]]
    near = near - near.mean(axis=0)
    slopes, _, _, spreads = np.linalg.lstsq(near[:, 1:], -near[:, 0])
    return slopes if spreads[-1] > _FLAT * spreads[0] else np.full(len(slopes), np.nan)
