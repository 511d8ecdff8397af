"""Tiny cases of our own, and PYPOWER as the judge. Nothing here uses hybridopf's readers or equations."""

import copy
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pypower.api import ext2int, makeYbus, ppoption, runpf
from pypower.dSbus_dV import dSbus_dV

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "models" / "paper"
QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)
FINISHED = {"generations": 30, "seed_points": 6, "refine_points": 2, "reference_points": 8, "gap_points": 4}
QUICK = FINISHED | {"finishing": False}


def tiny():
    """Four buses in a ring with one transformer: generators at 1 and 2, loads at 3 and 4."""
    bus = [[1, 3, 0, 0], [2, 2, 10, 5], [3, 1, 60, 20], [4, 1, 50, 25]]
    branch = [
        [1, 2, 0.02, 0.06, 0.03, 0],
        [1, 3, 0.08, 0.24, 0.025, 0],
        [2, 4, 0.01, 0.12, 0, 0.98],
        [3, 4, 0.04, 0.12, 0.01, 0],
    ]
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array([[*row, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9] for row in bus], float),
        "gen": np.array([[1, 60, 0, 90, -90, 1.04, 100, 1, 150, 0], [2, 60, 0, 60, -60, 1.03, 100, 1, 100, 0]], float),
        "branch": np.array([[*row[:5], 0, 0, 0, row[5], 0, 1, -360, 360] for row in branch], float),
        "gencost": np.array([[2, 0, 0, 3, 0.01, 10, 5], [2, 0, 0, 3, 0.08, 14, 0]], float),
    }


def with_rows(case, **tables):
    return case | {name: np.vstack([case[name], rows]) for name, rows in tables.items()}


def m_text(case, struct="mpc"):
    lines = [f"function {struct} = tiny", f"{struct}.version = '2';", f"{struct}.baseMVA = {case['baseMVA']:g};"]
    for name in ("bus", "gen", "branch", "gencost", "dcline"):
        if name in case:
            lines += [
                f"{struct}.{name} = [",
                *("\t" + "\t".join(f"{v:.17g}" for v in row) + ";" for row in case[name]),
                "];",
            ]
    return "\n".join(lines) + "\n"


def write_model(folder, text, case=None):
    (folder / "tiny.m").write_text(m_text(case or tiny()))
    (folder / "model.toml").write_text(f'case = "tiny.m"\n{text}', encoding="utf-8")
    return folder / "model.toml"


def plain_case(path):
    """The tables of a case file that holds nothing but numbers."""
    text = re.sub(r"%.*", "", Path(path).read_text())
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost) = \[(.*?)\];", text, re.S):
        case[name] = np.array([row.split() for row in body.split(";") if row.strip()], float)
    return case


def pypower(case):
    case = copy.deepcopy({key: value for key, value in case.items() if key != "dcline"})
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    case["branch"] = case["branch"][:, :13]
    with np.errstate(all="ignore"):
        solved, converged = runpf(case, QUIET)
    assert converged
    return solved


def voltages(solved):
    return solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))


def with_controls(case, settings):
    """Write a row of front.csv into a case, by the names of its columns alone."""
    case = copy.deepcopy(case)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    for name, value in dict(settings).items():
        kind, *numbers = name.split("_")
        at = [*map(int, numbers), 1] if all(map(str.isdecimal, numbers)) else []
        if kind == "pg":
            gen[np.flatnonzero(gen[:, 0] == at[0])[at[1] - 1], 1] = value
        elif kind == "vg":
            gen[gen[:, 0] == at[0], 5] = value
        elif kind == "tap":
            branch[np.flatnonzero((branch[:, :2] == at[:2]).all(axis=1))[at[2] - 1], 8] = value
        elif kind == "shift":
            branch[np.flatnonzero((branch[:, :2] == at[:2]).all(axis=1))[at[2] - 1], 9] = value
        elif kind == "qc":
            bus[bus[:, 0] == at[0], 5] = value
    return case


def dense_matrices(solved):
    """The reduced Jacobian, the admittance matrix and the load buses, from PYPOWER's derivatives."""
    inner = ext2int(copy.deepcopy({key: solved[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}))
    admittance = makeYbus(inner["baseMVA"], inner["bus"], inner["branch"])[0]
    by_vm, by_va = (part.toarray() for part in dSbus_dV(admittance, voltages(inner)))
    loads = ~np.isin(np.arange(len(inner["bus"])), inner["gen"][:, 0])
    free = inner["bus"][:, 1] != 3
    coupling = by_va.imag[loads][:, free] @ np.linalg.solve(by_va.real[free][:, free], by_vm.real[free][:, loads])
    return by_vm.imag[loads][:, loads] - coupling, admittance.toarray(), loads


def objectives_of(solved):
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    reduced, admittance, loads = dense_matrices(solved)
    eigenvalues, v = np.linalg.eigvals(reduced), voltages(solved)
    unloaded = -np.linalg.solve(admittance[loads][:, loads], admittance[loads][:, ~loads] @ v[~loads])
    start, end = (v[np.searchsorted(bus[:, 0], branch[:, k])] for k in (0, 1))
    start = start / np.where(branch[:, 8], branch[:, 8], 1) * np.exp(-1j * np.radians(branch[:, 9]))
    return {
        "cost": sum(
            np.polyval(row[4 : 4 + int(row[3])], p) for row, p in zip(solved["gencost"], gen[:, 1], strict=True)
        ),
        "loss": gen[:, 1].sum() - bus[:, 2].sum(),
        "vdev": np.abs(bus[loads, 7] - 1).sum(),
        "modal": (1 / eigenvalues[np.abs(eigenvalues).argmin()]).real,
        "lindex": np.abs(1 - unloaded / v[loads]).max(),
        "qloss": 100 * (np.abs((start - end) / (branch[:, 2] + 1j * branch[:, 3])) ** 2 * branch[:, 3]).sum(),
    }


def worst_excess(solved, vmin, vmax):
    """In per unit, over voltages, generator P and Q, and both ends of each rated branch."""
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"][solved["branch"][:, 5] > 0]
    powers = [gen[:, 9] - gen[:, 1], gen[:, 1] - gen[:, 8], gen[:, 4] - gen[:, 2], gen[:, 2] - gen[:, 3]]
    powers += [np.hypot(branch[:, k], branch[:, k + 1]) - branch[:, 5] for k in (13, 15)]
    return np.r_[np.concatenate(powers) / 100, vmin - bus[:, 7], bus[:, 7] - vmax].max()


def start_process(*arguments, code=None, **options):
    """The command line, or some code, in a process of its own."""
    line = [sys.executable, *(["-c", code] if code else ["-m", "hybridopf"]), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    return subprocess.Popen(line, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def slow(*values):
    """One case of a test, which only `pytest -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def flags(settings):
    named = {key.replace("_", "-"): value for key, value in settings.items()}
    return [
        word for key, value in named.items() for word in ([f"--no-{key}"] if value is False else [f"--{key}", value])
    ]
