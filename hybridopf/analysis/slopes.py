"""A front's own slope, from its points alone."""

import numpy as np

from hybridopf.numerics.arrays import Floats

_NEIGHBOURS_FOR_EACH = 4  # coefficient of the surface that is fitted above two objectives
_FLAT = 0.05  # neighbours that spread less in one direction than this share of another's fix no surface


def objective_spans(front: Floats) -> Floats:
    """Return each objective's range on a front. Where it hardly has one, a share of its size stands in."""
    size = np.maximum(np.abs(front).max(axis=0), 1e-6)
    span = np.ptp(front, axis=0)
    return np.where(span > 1e-6 * size, np.maximum(span, 1e-3 * size), size)


def front_slopes(front: Floats) -> Floats:
    """Estimate at each point how much the first objective rises for each unit less of each other one.

    With two objectives it is the secant through the two neighbours. Above two, it is that of a surface fitted to
    the nearest points. It is NaN where they are too few or lie on a line.
    """
    count, objectives = front.shape
    slopes = np.full((count, objectives - 1), np.nan)
    if objectives == 2 and count > 1:
        order = front[:, 0].argsort(kind="stable")
        padded = front[np.r_[order[0], order, order[-1]]]
        rise, fall = (padded[2:] - padded[:-2]).T
        slopes[order, 0] = -rise / np.where(fall < 0, fall, np.nan)
    elif objectives > 2 and count >= 2 * _terms(objectives):
        span = objective_spans(front)
        for row, point in enumerate(front):
            slopes[row] = _fitted_slopes((front - point) / span) * span[0] / span[1:]
    return slopes


def _terms(objectives: int) -> int:
    """Count the coefficients of a quadratic in all objectives but one."""
    return objectives * (objectives + 1) // 2


def _fitted_slopes(offsets: Floats) -> Floats:
    """Fit the first objective as a quadratic in the others, the nearest points weighing most."""
    distance = np.linalg.norm(offsets, axis=1)
    nearest = distance.argsort()[: _NEIGHBOURS_FOR_EACH * _terms(offsets.shape[1])]
    first, others, distance = offsets[nearest, 0], offsets[nearest, 1:], distance[nearest]
    spreads = np.linalg.svd(others - others.mean(axis=0), compute_uv=False)
    if spreads[-1] <= _FLAT * spreads[0]:
        return np.full(others.shape[1], np.nan)
    i, j = np.triu_indices(others.shape[1])
    terms = np.column_stack([others, others[:, i] * others[:, j], np.ones(len(others))])
    weights = 1 / (distance + 0.3 * distance.max())
    return -np.linalg.lstsq(terms * weights[:, None], first * weights)[0][: others.shape[1]]
