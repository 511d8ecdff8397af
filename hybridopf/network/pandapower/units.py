"""The elements that pandapower's optimal power flow dispatches, as generators with limits and costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hybridopf.errors import listing
from hybridopf.network import columns as col
from hybridopf.numerics.arrays import Bools, Floats

_HOLD_VOLTAGE = ("ext_grid", "gen")
_CONSUME = ("load", "storage")


@dataclass(frozen=True)
class Unit:
    kind: str  # pandapower's table
    index: int
    row: list[float]  # of MATPOWER's table


def column(table: pd.DataFrame, name: str, default: float) -> Floats:
    """An optional column, with the default where it says nothing."""
    if name not in table:
        return np.full(len(table), float(default))
    return table[name].to_numpy(dtype=float, na_value=default)


def is_set(table: pd.DataFrame, name: str, default: bool) -> Bools:
    return column(table, name, default) != 0


def dispatched_units(net: Any, bus: Floats, rows: dict[int, int], notes: list[str]) -> list[Unit]:
    """The slacks first. Their demand and their voltage limits are entered in `bus`."""
    units: list[Unit] = []
    slacks: list[Unit] = []
    held, unbounded = [], []
    for kind in (*_HOLD_VOLTAGE, "sgen", *_CONSUME):
        table = net[kind][net[kind].in_service & net[kind].bus.isin(rows)]
        controllable = is_set(table, "controllable", kind == "gen")
        is_slack = is_set(table, "slack", kind == "ext_grid")
        at = np.array([rows[number] for number in table.bus], int)
        gen = _gen_table(table, kind, bus[at], net.sn_mva)
        for k in np.flatnonzero(controllable | (kind in _HOLD_VOLTAGE)):
            name = f"{kind} {table.index[k]}"
            if kind not in _HOLD_VOLTAGE:  # the power flow counts it as demand
                bus[at[k], [col.PD, col.QD]] += gen[k, [col.PG, col.QG]]
                bus[at[k], col.BUS_TYPE] = max(bus[at[k], col.BUS_TYPE], col.PV)
            if not controllable[k]:
                bus[at[k], [col.VMIN, col.VMAX]] = gen[k, col.VG]
                held.append(name)
            has_range = np.isfinite(gen[k, [col.PMIN, col.PMAX]]).all()
            if not is_slack[k] and not (controllable[k] and has_range):
                gen[k, [col.PMIN, col.PMAX]] = gen[k, col.PG]
                if controllable[k]:
                    unbounded.append(name)
            (slacks if is_slack[k] else units).append(Unit(kind, table.index[k], gen[k].tolist()))
    if held:
        notes.append(
            f"These are not controllable, so keep their voltage and, but for a slack, their P: {listing(held)}."
        )
    if unbounded:
        notes.append(f"These lack min_p_mw or max_p_mw, so keep their P: {listing(unbounded)}.")
    return slacks + units


def _gen_table(table: pd.DataFrame, kind: str, buses: Floats, base: float) -> Floats:
    sign = -1 if kind in _CONSUME else 1
    p_range, q_range = (
        sign * np.array([column(table, f"min_{name}", -np.inf), column(table, f"max_{name}", np.inf)])[::sign]
        for name in ("p_mw", "q_mvar")
    )
    scaling = sign * column(table, "scaling", 1)
    columns = {
        col.GEN_BUS: buses[:, col.BUS_I],
        col.PG: column(table, "p_mw", 0) * scaling,
        col.QG: column(table, "q_mvar", 0) * scaling,
        col.QMAX: q_range[1],
        col.QMIN: q_range[0],
        col.VG: table.vm_pu if kind in _HOLD_VOLTAGE else buses[:, col.VM],
        col.MBASE: base,
        col.GEN_STATUS: 1,
        col.PMAX: p_range[1],
        col.PMIN: p_range[0],
    }
    return col.table(len(table), 10, columns)


def cost_table(net: Any, units: list[Unit], reactive: bool) -> Floats:
    """A row for each unit's P, and then for its Q if any is priced. No rows if nothing has a price."""
    polynomials = {(cost.et, cost.element): cost for cost in net.poly_cost.itertuples()}
    pieces = {(cost.et, cost.element, cost.power_type): cost.points for cost in net.pwl_cost.itertuples()}

    def cost_row(unit: Unit, power: str) -> list[float]:
        sign = -1 if unit.kind in _CONSUME else 1
        if points := pieces.get((unit.kind, unit.index, power)):
            return _piecewise(points, sign)
        per = "mw" if power == "p" else "mvar"
        names = f"c{power}2_eur_per_{per}2", f"c{power}1_eur_per_{per}", f"c{power}0_eur"
        quadratic, linear, constant = (getattr(polynomials.get((unit.kind, unit.index)), name, 0) for name in names)
        return [col.POLYNOMIAL, 0, 0, 3, quadratic, sign * linear, constant]

    rows = [cost_row(unit, "p") for unit in units]
    q_rows = [cost_row(unit, "q") for unit in units] if reactive else []
    if any(any(row[col.COST :]) for row in q_rows):
        rows += q_rows
    if not any(any(row[col.COST :]) for row in rows):
        return np.zeros((0, 0))
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)


def _piecewise(pieces: list[list[float]], sign: int) -> list[float]:
    """From `[lower, upper, slope]` for each piece. The first, if it were longer, would cost nothing at zero."""
    lower, upper, slope = np.array(pieces, float).T
    if (lower[1:] != upper[:-1]).any():
        raise ValueError("the pieces of a cost do not adjoin")
    power = np.r_[lower[0], upper]
    cost = np.cumsum(np.r_[lower[0] * slope[0], (upper - lower) * slope])
    points = np.column_stack([sign * power, cost])[::sign]
    return [col.PIECEWISE_LINEAR, 0, 0, len(points), *points.ravel().tolist()]
