"""Verdicts on our own fronts once they are rounded, and the time that a long table takes.

python -m benchmarks.verdicts
"""

import time

import numpy as np
import pandas as pd

import hybridopf
from benchmarks.common import heading, row
from hybridopf.problem.loading import bundled_models

DECIMALS = 3, 4, 6


def passing(problem: hybridopf.Problem, table: pd.DataFrame) -> str:
    counts = hybridopf.replay(problem, table)["verdicts"]
    return f"{counts['holds'] + counts['holds within digits']} / {counts['undecided']}"


def falsified(problem: hybridopf.Problem, front: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """The first objective off by ten times what the digits allow, up and down in turn."""
    free = np.setdiff1d(np.flatnonzero(problem.lower < problem.upper), problem.controls.stepped)
    probes = np.vstack([np.zeros(len(problem.lower)), 1e-4 * np.eye(len(problem.lower))[free]])
    values = np.array([problem.evaluate(x + probes).objectives[:, 0] for x in front[problem.control_names].to_numpy()])
    allowed = 0.5 * 10.0**-decimals * (1 + np.abs(values[:, 1:] - values[:, :1]).sum(axis=1) / 1e-4)
    name = problem.objective_names[0]
    return front.assign(**{name: front[name] + 10 * allowed * (-1) ** np.arange(len(front))}).round(decimals)


def seconds(problem: hybridopf.Problem, table: pd.DataFrame, rows: int) -> float:
    long = table.iloc[np.arange(rows) % len(table)].reset_index(drop=True)
    start = time.process_time()
    hybridopf.replay(problem, long)
    return time.process_time() - start


if __name__ == "__main__":
    columns = [f"{decimals} decimals{kind}" for kind in ("", ", false") for decimals in DECIMALS]
    heading("Points that pass / are undecided", "Model", "Points", *columns)
    fronts = {}
    for name in bundled_models():
        problem = hybridopf.load(name)
        front = fronts[name] = hybridopf.solve(problem, validation=False).front
        tables = [front.round(decimals) for decimals in DECIMALS] + [falsified(problem, front, d) for d in DECIMALS]
        row(name, len(front), *(passing(problem, table) for table in tables))
    heading("CPU seconds on ieee30", "Table", "2,000 rows", "20,000 rows", "Ratio")
    problem, front = hybridopf.load("ieee30"), fronts["ieee30"]
    for label, table in (("Full precision", front), ("Four decimals", front.round(4))):
        short, long = (seconds(problem, table, rows) for rows in (2_000, 20_000))
        row(label, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}")
