"""How far feasible points are from the proven lines."""

from collections.abc import Sequence

import numpy as np

from hybridopf.numerics.arrays import Floats

_TINY = 1e-300


def shares_above(points: Floats, weights: Floats, lower: Floats | Sequence[float]) -> Floats:
    """Return for each point and line the share e of its objectives that takes the point down to the line.

    No feasible point is better than (1 − e) times it in every objective.
    """
    with np.errstate(over="ignore"):
        return (points @ weights.T - lower) / np.maximum(np.abs(points) @ weights.T, _TINY)


def hull_normal(points: Floats, point: Floats) -> Floats:
    """Return the weights of the line that supports the points, and is nearest to one of them.

    They are scaled so that weights · |point| = 1.
    """
    from scipy.optimize import linprog

    size, count = np.maximum(np.abs(point), 1e-9), len(point)
    below = np.column_stack([(point - points) / size, -np.ones(len(points))])
    found = linprog(np.eye(count + 1)[-1], below, np.zeros(len(points)), [[1.0] * count + [0.0]], [1.0])
    return (found.x[:count].clip(0) if found.success else np.full(count, 1 / count)) / size
