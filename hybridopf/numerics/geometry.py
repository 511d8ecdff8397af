"""Two short routines that scipy also has, in modules that take a tenth of a whole run to import."""

import numpy as np

from hybridopf.numerics.arrays import Floats


def distances(a: Floats, b: Floats) -> Floats:
    """Return the Euclidean distance from each row of `a` to each row of `b`."""
    squared = np.zeros((len(a), len(b)))
    for own, other in zip(a.T, b.T, strict=True):
        squared += np.subtract.outer(own, other) ** 2
    return np.sqrt(squared)


def monotone_cubic(x: Floats, y: Floats, at: Floats) -> Floats:
    """Interpolate by cubics that do not overshoot (PCHIP). `x` rises."""
    width = np.diff(x)
    chord = np.diff(y) / width
    slope = _slopes(width, chord)
    k = (np.searchsorted(x, at, side="right") - 1).clip(0, len(width) - 1)
    t = (at - x[k]) / width[k]
    bend = (slope[k] - chord[k]) * (1 - t) - (slope[k + 1] - chord[k]) * t
    return y[k] + width[k] * t * (chord[k] + (1 - t) * bend)


def _slopes(width: Floats, chord: Floats) -> Floats:
    """Give an inner point a weighted harmonic mean of its two chords' slopes, or 0 where the data turn."""
    if len(chord) == 1:
        return np.repeat(chord, 2)
    before, after = chord[:-1], chord[1:]
    u, v = 2 * width[1:] + width[:-1], width[1:] + 2 * width[:-1]
    inner = np.zeros(len(before))
    np.divide((u + v) * before * after, u * after + v * before, out=inner, where=before * after > 0)
    return np.r_[_end_slope(width, chord), inner, _end_slope(width[::-1], chord[::-1])]


def _end_slope(width: Floats, chord: Floats) -> float:
    """Take the slope of the parabola through the first three points, limited so as to keep the shape."""
    slope = ((2 * width[0] + width[1]) * chord[0] - width[0] * chord[1]) / (width[0] + width[1])
    if slope * chord[0] <= 0:
        return 0.0
    return 3 * chord[0] if abs(slope) > 3 * abs(chord[0]) else slope
