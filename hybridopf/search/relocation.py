"""Children in which one device stands at another place."""

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.controls.vector import Controls


def relocate(controls: Controls, x: Floats, rng: np.random.Generator) -> None:
    """Move a random device of each row to a random place, with a random size. Changes `x`."""
    which = rng.integers(len(controls.placements), size=len(x))
    for number, placement in enumerate(controls.placements):
        rows = np.flatnonzero(which == number)
        old = placement.occupied(x[rows])[np.arange(len(rows)), rng.integers(placement.count, size=len(rows))]
        new = rng.choice(placement.columns, len(rows))
        x[rows, old] = 0.0
        x[rows, new] = rng.uniform(controls.lower[new], controls.upper[new])
