"""Lines that lie below any cost: polynomials of any degree, valve points and fuels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.costs import Curve, lower_hull

_LINES = 40
_SAMPLES = 257  # of each curve on each range
_MOST_CUSPS = 100_000
_ROUNDING = 1e-12


@lru_cache(maxsize=4096)
def supporting_lines(curves: tuple[Curve, ...], ends: tuple[float, ...]) -> Floats:
    """Return rows of (intercept, slope) below the curves, on the ranges that `ends` lists in pairs."""
    samples = [
        _samples_below(curve, max(start, curve.low), min(stop, curve.high))
        for curve in _extended(curves)
        for start, stop in zip(ends[::2], ends[1::2], strict=True)
        if max(start, curve.low) <= min(stop, curve.high)
    ]
    p, cost = np.hstack(samples)
    corner, height = lower_hull(p, cost)
    slopes = np.zeros(_LINES)
    if len(corner) > 1:
        # No probe falls on a sample, so another machine's rounding picks the same edges.
        probes = corner[0] + (corner[-1] - corner[0]) * (np.arange(_LINES) + 2**0.5 - 1) / _LINES
        slopes = (np.diff(height) / np.diff(corner))[np.searchsorted(corner, probes).clip(1, len(corner) - 1) - 1]
    rise = slopes[:, None] * p
    return np.column_stack([(cost - rise - _ROUNDING * (np.abs(cost) + np.abs(rise))).min(axis=1), slopes])


def least_value(curves: tuple[Curve, ...], p: float) -> float:
    return min(float(curve(np.array(p))) for curve in _extended(curves) if curve.low <= p <= curve.high)


def _extended(curves: tuple[Curve, ...]) -> Iterator[Curve]:
    """The first and the last curve also price an output beyond the limits."""
    for k, curve in enumerate(curves):
        yield replace(curve, low=curve.low if k else -np.inf, high=curve.high if k + 1 < len(curves) else np.inf)


def _samples_below(curve: Curve, low: float, high: float) -> Floats:
    """Return points whose connecting chords lie below a curve.

    The ripple is concave between valve points, so only the polynomial dips below a chord: by at most an eighth
    of its greatest second derivative times the squared distance.
    """
    p = np.linspace(low, high, _SAMPLES)
    if curve.amplitude and curve.frequency:
        period = np.pi / abs(curve.frequency)
        if (high - low) / period > _MOST_CUSPS:
            return _samples_below(replace(curve, amplitude=0.0), low, high)
        turns = np.arange(np.ceil((low - curve.origin) / period), (high - curve.origin) / period)
        p = np.sort(np.r_[p, (curve.origin + period * turns).clip(low, high)])
    step = (high - low) / (_SAMPLES - 1)
    curvature = polyval(np.abs(p) + step, np.abs(polyder(curve.polynomial, 2)))
    size = polyval(np.abs(p), np.abs(curve.polynomial)) + abs(curve.amplitude) * (1 + np.abs(curve.frequency * p))
    return np.array([p, curve(p) - curvature * step**2 / 8 - _ROUNDING * size])
