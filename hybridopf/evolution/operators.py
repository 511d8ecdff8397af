"""Ways to make trial vectors."""

import numpy as np

from hybridopf.evolution.archive import Archive
from hybridopf.numerics.arrays import Floats, Ints

_NEIGHBOUR_SAMPLE = 48


def three_others(size: int, count: int, rng: np.random.Generator) -> Ints:
    """For each of the first `count` of `size` rows, three distinct rows other than itself."""
    a, b, c = (rng.random((3, count)) * [[size - 1], [size - 2], [size - 3]]).astype(int)
    b += b >= a
    c += c >= np.minimum(a, b)
    c += c >= np.maximum(a, b)
    return (np.array([a, b, c]) + np.arange(1, count + 1)) % size


def rand_1_bin(x: Floats, count: int, scale: float, crossover: float, rng: np.random.Generator) -> Floats:
    """DE/rand/1 with binomial crossover: a child for each of the first `count` rows."""
    base, plus, minus = three_others(len(x), count, rng)
    crossed = rng.random((count, x.shape[1]), np.float32) < crossover
    crossed[np.arange(count), (rng.random(count) * x.shape[1]).astype(int)] = True
    return np.where(crossed, x[base] + scale * (x[plus] - x[minus]), x[:count])


def neighbour_differences(archive: Archive, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Children that move an archive member along the front, and the members they start from.

    Each looks at a small random sample of the archive. Half go part of the way to the nearest of
    those; the others move by the difference between the nearest two.
    """
    drawn = (rng.random((count, 1 + _NEIGHBOUR_SAMPLE)) * len(archive)).astype(int)
    base, sample = drawn[:, 0], drawn[:, 1:]
    points = archive.objectives.T.take(drawn, axis=1) / archive.span[:, None, None]
    distance = ((points[:, :, 1:] - points[:, :, :1]) ** 2).sum(axis=0)
    distance[sample == base[:, None]] = np.inf
    rows, first = np.arange(count), distance.argmin(axis=1)
    near = sample[rows, first]
    distance[sample == near[:, None]] = np.inf
    far = np.where(rows % 2, sample[rows, distance.argmin(axis=1)], base)
    return base, archive.x(base) + rng.random((count, 1)) * (archive.x(near) - archive.x(far))
