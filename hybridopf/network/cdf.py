"""The IEEE Common Data Format, as the network that MATPOWER's `cdf2mpc` makes of it."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError, listing
from hybridopf.network import columns as col
from hybridopf.network.case import NOTES
from hybridopf.numerics.arrays import Floats
from hybridopf.storage.files import read_text

# Each field's first and last column, counted from 1. A bus's name stands in columns 6 to 17.
_BUS = {
    "number": (1, 4),
    "area": (19, 20),
    "zone": (21, 23),
    "type": (25, 26),
    "vm": (28, 33),
    "va": (34, 40),
    "pd": (41, 49),
    "qd": (50, 59),
    "pg": (60, 67),
    "qg": (68, 75),
    "kv": (77, 83),
    "vg": (85, 90),
    "qmax": (91, 98),
    "qmin": (99, 106),
    "g": (107, 114),
    "b": (115, 122),
    "regulated": (124, 127),
}
_BRANCH = {
    "from": (1, 4),
    "to": (6, 9),
    "area": (11, 12),
    "zone": (13, 15),
    "circuit": (17, 17),
    "type": (19, 19),
    "r": (20, 29),
    "x": (30, 40),
    "b": (41, 50),
    "rate_a": (51, 55),
    "rate_b": (57, 61),
    "rate_c": (63, 67),
    "regulated": (69, 72),
    "side": (74, 74),
    "ratio": (77, 82),
    "shift": (84, 90),
}
_VMIN, _VMAX = 0.94, 1.06

Fields = dict[str, Floats]


def read_cdf(path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    lines = read_text(path).split("\n")
    bus_lines, branch_lines = _section(lines, "BUS", path), _section(lines, "BRANCH", path)
    base = _base_mva(lines[: bus_lines.start - 2], path)
    names = [lines[line - 1][5:17].strip() for line in bus_lines]
    unnamed = {line: f"{lines[line - 1][:5]:<17}{lines[line - 1][17:]}" for line in bus_lines}
    buses = _fields(unnamed, _BUS, path)
    branches = _fields({line: lines[line - 1] for line in branch_lines}, _BRANCH, path)

    bus = _bus_table(buses, base)
    gen = _gen_table(buses, base, bus[:, col.PD].sum())
    tables = {"bus": bus, "gen": gen, "branch": _branch_table(branches), "gencost": _made_up_costs(gen)}
    gen_lines = np.array(bus_lines)[buses["type"] >= col.PV].tolist()
    fields = {"version": "2", "baseMVA": base, "bus_name": names, NOTES: _notes(buses, branches, base)}
    return fields | tables, {"bus": list(bus_lines), "gen": gen_lines, "branch": list(branch_lines)}


def _section(lines: list[str], name: str, path: Path) -> range:
    """The numbers of the lines between the section's heading and its -999."""
    heading = next((k for k, line in enumerate(lines) if line.strip().upper().startswith(f"{name} DATA FOLLOWS")), None)
    if heading is None:
        raise InputError(f"{path}: no line says '{name} DATA FOLLOWS', so this is not the IEEE Common Data Format")
    end = next((k for k in range(heading, len(lines)) if lines[k].lstrip().startswith("-999")), None)
    if end is None:
        raise InputError(f"{path}, line {heading + 1}: no -999 ends this section; is the file cut short?")
    return range(heading + 2, end + 1)


def _base_mva(head: list[str], path: Path) -> float:
    for line in head:
        found = re.match(r".{31} *?(\d+\.?\d*)", line)
        if found and found.start(1) < 37 and line[30] == " " and float(found[1]):
            return float(found[1])
    raise InputError(f"{path}, line 1: the title has no MVA base in columns 32 to 37")


def _fields(lines: dict[int, str], layout: dict[str, tuple[int, int]], path: Path) -> Fields:
    rows = []
    for number, line in lines.items():
        row = _by_columns(line, layout) or _numbers(line.replace(",", " ").split()[: len(layout)])
        if len(row) < len(layout) or not line.strip():
            raise InputError(f"{path}, line {number}: expected {len(layout)} numbers, in their columns or set apart")
        rows.append(row)
    return dict(zip(layout, np.array(rows).reshape(-1, len(layout)).T, strict=True))


def _by_columns(line: str, layout: dict[str, tuple[int, int]]) -> list[float]:
    """The fields, where a blank one is zero; none if the line does not keep to the columns."""
    between = list(line[: max(last for _, last in layout.values())].ljust(200))
    for first, last in layout.values():
        between[first - 1 : last] = " " * (last - first + 1)
    if "".join(between).strip() or "\t" in line:
        return []
    return _numbers([line[first - 1 : last].strip() or "0" for first, last in layout.values()])


def _numbers(words: list[str]) -> list[float]:
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _bus_table(buses: Fields, base: float) -> Floats:
    """Generation at a load bus, and negative generation anywhere, count as demand."""
    as_demand = np.where(buses["type"] < col.PV, buses["pg"], np.minimum(buses["pg"], 0))
    columns = {
        col.BUS_I: buses["number"],
        col.BUS_TYPE: np.maximum(buses["type"], col.PQ),
        col.PD: buses["pd"] - as_demand,
        col.QD: buses["qd"],
        col.GS: buses["g"] * base,
        col.BS: buses["b"] * base,
        col.BUS_AREA: buses["area"],
        col.VM: buses["vm"],
        col.VA: buses["va"],
        col.BASE_KV: buses["kv"],
        col.ZONE: buses["zone"],
        col.VMAX: _VMAX,
        col.VMIN: _VMIN,
    }
    return col.table(len(as_demand), 13, columns)


def _lacks_q_range(buses: Fields) -> Any:
    return (buses["type"] >= col.PV) & (buses["qmax"] - buses["qmin"] < 0.01)


def _gen_table(buses: Fields, base: float, demand: float) -> Floats:
    has_unit = buses["type"] >= col.PV
    pg = np.where(has_unit, np.maximum(buses["pg"], 0), 0)
    pmax = pg + base
    if pg.sum() < 1.04 * demand:  # the slack makes up a reserve of a tenth
        slack = np.flatnonzero(buses["type"] == col.REF)[-1:]
        pmax[slack] = pg[slack] + 1.1 * demand - pg.sum()
    columns = {
        col.GEN_BUS: buses["number"],
        col.PG: pg,
        col.QG: buses["qg"],
        col.QMAX: np.where(_lacks_q_range(buses), buses["qmin"] + 0.1 * base, buses["qmax"]),
        col.QMIN: buses["qmin"],
        col.VG: np.where(buses["vg"] > 0, buses["vg"], buses["vm"]),
        col.MBASE: base,
        col.GEN_STATUS: 1,
        col.PMAX: pmax,
    }
    return col.table(len(pg), 21, columns)[has_unit]


def _made_up_costs(gen: Floats) -> Floats:
    """Each running unit's marginal cost is 40 $/MWh at its stored output, where that of an idle one starts."""
    idle = gen[:, col.PG] == 0
    quadratic = np.where(idle, 0.01, 10 / np.where(idle, 1, gen[:, col.PG]))
    columns = {col.MODEL: col.POLYNOMIAL, col.NCOST: 3, col.COST: quadratic, col.COST + 1: np.where(idle, 40, 20)}
    return col.table(len(gen), col.COST + 3, columns)


def _branch_table(branches: Fields) -> Floats:
    names = "from", "to", "r", "x", "b", "rate_a", "rate_b", "rate_c", "ratio"
    columns: dict[int, Any] = {column: branches[name] for column, name in enumerate(names)}
    return col.table(len(branches["from"]), 13, columns | {col.BR_STATUS: 1, col.ANGMIN: -360, col.ANGMAX: 360})


def _notes(buses: Fields, branches: Fields, base: float) -> list[str]:
    notes = [
        "The Common Data Format has no costs and no limits of P or voltage. As in MATPOWER's cdf2mpc, the costs and "
        f"the limits of P are MADE UP from the stored outputs, and voltages may run from {_VMIN} to {_VMAX} pu."
    ]
    number, is_load = buses["number"].astype(int), buses["type"] < col.PV
    ends = np.array([f"{a:g}–{b:g}" for a, b in zip(branches["from"], branches["to"], strict=True)])
    shifted, unread_q = branches["shift"] != 0, is_load & (buses["qg"] != 0)
    remote = ~is_load & (buses["regulated"] != 0) & (buses["regulated"] != number)
    for which, text in (
        (
            [f"{name} ({shift:g}°)" for name, shift in zip(ends[shifted], branches["shift"][shifted], strict=True)],
            "Phase shifts are LEFT OUT, as in cdf2mpc, so flows differ from the file's, on",
        ),
        (
            [f"{bus} ({q:g} MVAr)" for bus, q in zip(number[unread_q], buses["qg"][unread_q], strict=True)],
            "Reactive generation at load buses is LEFT OUT, as in cdf2mpc, at",
        ),
        (number[_lacks_q_range(buses)], f"Generators without a range of Q get one of {0.1 * base:g} MVAr, at buses"),
        (number[~is_load & (buses["pg"] < 0)], "Negative generation counts as demand, at buses"),
        (number[remote], "Generators hold their own bus's voltage, not a remote one's, at buses"),
        (ends[branches["type"] >= 2], "Regulating transformers keep their ratios, unless [[taps]] frees them"),
    ):
        if len(which):
            notes.append(f"{text}: {listing(which)}.")
    return notes
