"""Generators' PQ capability curves, as MATPOWER states them in columns 11 to 16 of the gen table."""

from dataclasses import dataclass

import numpy as np

from hybridopf.errors import listing
from hybridopf.network import columns as col
from hybridopf.network.case import Case
from hybridopf.numerics.arrays import Bools, Floats, Ints

_ROUNDING = 1e-12  # pu


@dataclass(frozen=True, eq=False)
class Lines:
    """The straight line q = intercept + slope · p for each of some units, in per unit."""

    unit: Ints  # position in Units
    intercept: Floats
    slope: Floats

    def __len__(self) -> int:
        return len(self.unit)

    def at(self, pg: Floats) -> Floats:
        """Each line's q, for rows of all units' active outputs."""
        return self.intercept + self.slope * pg[:, self.unit]


@dataclass(frozen=True, eq=False)
class Capability:
    """lower(pg) ≤ qg ≤ upper(pg), besides Qmin ≤ qg ≤ Qmax. A unit has a line only where that cuts its box.

    Each unit's P limits are already narrowed to where these leave it some reactive output.
    """

    lower: Lines
    upper: Lines

    def __bool__(self) -> bool:
        return len(self.lower) + len(self.upper) > 0

    @property
    def units(self) -> Ints:
        return np.union1d(self.lower.unit, self.upper.unit)


def read_capability(
    case: Case, rows: Ints, p_limits: Floats, q_limits: Floats, q_per_p: Floats, notes: list[str]
) -> tuple[Capability, Floats]:
    """Return the curves of the units in these rows, and their P limits narrowed to what the curves allow.

    The limits are rows of (low, high) in per unit. A load with a constant power factor has no Q to
    choose, so its curve only narrows its P.
    """
    gen, p_limits = case.gen[rows], p_limits.copy()
    lower, upper, narrowed = [], [], []
    for unit in np.flatnonzero(_has_curve(gen, notes)).tolist():
        p1, p2, low1, high1, low2, high2 = (gen[unit, col.PC1 : col.QC2MAX + 1] / case.base_mva).tolist()
        qmin, qmax = q_limits[unit].tolist()
        floor, ceiling = _line(p1, low1, p2, low2, q_per_p[unit]), _line(p1, high1, p2, high2, q_per_p[unit])
        floors = [floor] if floor and max(_ends(floor, p_limits[unit])) > qmin + _ROUNDING else []
        ceilings = [ceiling] if ceiling and min(_ends(ceiling, p_limits[unit])) < qmax - _ROUNDING else []
        if not floors and not ceilings:
            continue
        pmin, pmax = _where_ordered([(qmin, 0.0), *floors], [(qmax, 0.0), *ceilings], p_limits[unit])
        if pmin > pmax or (high1 <= low1 and high2 <= low2):
            cause = "its capability curve (columns 11 to 16) leaves it no output; set Pc1 = Pc2 = 0 for no curve"
            raise case.error("gen", rows[unit], cause)
        if [pmin, pmax] != p_limits[unit].tolist():
            p_limits[unit] = pmin, pmax
            narrowed.append(f"bus {gen[unit, col.GEN_BUS]:g} to {pmin * case.base_mva:g}–{pmax * case.base_mva:g} MW")
        if not q_per_p[unit]:
            lower += [(unit, *line) for line in floors]
            upper += [(unit, *line) for line in ceilings]

    capability = Capability(_stacked(lower), _stacked(upper))
    if capability:
        buses = gen[capability.units, col.GEN_BUS].astype(int)
        notes.append(f"Capability curves make the Q limits depend on P, at buses: {listing(buses)}.")
    if narrowed:
        notes.append(f"Capability curves narrow the P limits of generators: {listing(narrowed)}.")
    return capability, p_limits


Line = tuple[float, float]  # intercept and slope


def _has_curve(gen: Floats, notes: list[str]) -> Bools:
    first, second = gen[:, col.PC1], gen[:, col.PC2]
    if (backwards := first > second).any():
        buses = gen[backwards, col.GEN_BUS].astype(int)
        notes.append(f"Capability curves with Pc1 above Pc2 are ignored, at buses: {listing(buses)}.")
    return (first < second) & np.isfinite(first) & np.isfinite(second)


def _line(p1: float, q1: float, p2: float, q2: float, q_per_p: float) -> Line | None:
    """The line through two points, less the Q that is tied to P; None if a point is at infinity."""
    if not np.isfinite([q1, q2]).all():
        return None
    slope = (q2 - q1) / (p2 - p1)
    return q1 - slope * p1, slope - q_per_p


def _ends(line: Line, p_limits: Floats) -> list[float]:
    intercept, slope = line
    return [intercept + slope * p if slope else intercept for p in p_limits.tolist()]


def _where_ordered(floors: list[Line], ceilings: list[Line], p_limits: Floats) -> tuple[float, float]:
    """The part of a range of P in which no floor lies above a ceiling; the wrong way round if there is none."""
    pmin, pmax = p_limits.tolist()
    for floor in floors:
        for ceiling in ceilings:
            gap, slope = ceiling[0] - floor[0], ceiling[1] - floor[1]
            if np.isinf(gap) or min(_ends((gap, slope), p_limits)) >= -_ROUNDING:
                continue
            if slope > 0:
                pmin = max(pmin, -gap / slope)
            elif slope < 0:
                pmax = min(pmax, -gap / slope)
            else:
                return np.inf, -np.inf
    return pmin, pmax


def _stacked(lines: list[tuple[int, float, float]]) -> Lines:
    unit, intercept, slope = np.array(lines, float).reshape(-1, 3).T
    return Lines(unit.astype(int), intercept, slope)
