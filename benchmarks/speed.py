"""The search's speed beside PYPOWER's and NSGA-II's, and the shares of the archive and of a study's workers.

python -m benchmarks.speed [PART ...]     parts: archive run race study
"""

import sys
import tempfile
import time
from typing import Any

import numpy as np
from pypower.api import ppoption, runpf

import hybridopf
from benchmarks.common import case_dictionary, command, hardware, heading, race, row
from benchmarks.flows import problem_of, trial_vectors
from benchmarks.peers import nsga2_time_to
from hybridopf.analysis.validation import open_reference
from hybridopf.evolution.archive import Archive
from hybridopf.search.settings import make_settings
from hybridopf.studies.trial import run_trial


def archive() -> None:
    heading(
        "Archive upkeep: ieee118, four objectives, cap 5,000, hybrid without refinement, 5,000 generations",
        "Points",
        "Upkeep while above 4,000 points",
        "Of the evolution's time then",
    )
    calls, add = [], Archive.add

    def timed(self: Archive, batch: Any) -> None:
        start = time.perf_counter()
        add(self, batch)
        calls.append((len(self), start, time.perf_counter() - start))

    Archive.add = timed  # type: ignore[method-assign]
    try:
        problem = hybridopf.load("ieee118", "cost,loss,vdev,modal")
        hybridopf.solve(
            problem,
            refine=False,
            fill_holes=False,
            arcs=100,
            archive_cap=5000,
            generations=5000,
            validation=False,
            threads=1,
        )
    finally:
        Archive.add = add  # type: ignore[method-assign]
    size, start, spent = np.array(calls).T
    full = size[:-1] > 4000
    row(
        f"{size.max():,.0f}",
        f"{spent[:-1][full].mean() * 1e6:.0f} µs per generation",
        f"{spent[:-1][full].sum() / np.diff(start)[full].sum():.0%}",
    )


def run() -> None:
    heading(
        "hybridopf run ieee118 --generations 5000, in a new process",
        "Flows",
        "Seconds",
        "PYPOWER, ms per flow",
        "Ratio",
        "Largest ΔV",
    )
    problem, x = problem_of("ieee118"), trial_vectors("ieee118")
    with tempfile.TemporaryDirectory() as folder:
        seconds = command("run", "ieee118", "--generations", 5000, "--out", folder).seconds
        count = hybridopf.load_result(folder).summary["evaluations"]
    cases, options = [case_dictionary(problem, each) for each in x], ppoption(VERBOSE=0, OUT_ALL=0)
    difference = np.abs([runpf(case, options)[0]["bus"][:, 7] for case in cases] - problem.evaluate(x).state.vm).max()
    if not difference < 1e-7:
        raise RuntimeError(f"PYPOWER's voltages differ by {difference}")
    each = race([lambda: [runpf(case, options) for case in cases[:20]]])[0] / 20
    row(f"{count:,}", f"{seconds:.1f}", f"{each * 1e3:.1f}", f"{each * count / seconds:.0f}×", f"{difference:.0e}")


def race_to_target() -> None:
    heading(
        "Seconds to 0.99 of the reference's hypervolume, cost against loss, one thread",
        "Model",
        "Seed",
        "hybrid",
        "NSGA-II over lightsim2grid",
        "Its share by then",
    )
    for name in ("ieee30", "ieee118"):
        problem = problem_of(name)
        with open_reference(problem, 101, "embedded", None) as (_, reference):
            yardstick = reference.yardstick
        for seed in (1, 2, 3):
            settings = make_settings({"seed": seed, "generations": 20, "validation": False, "threads": 1}).resolved(
                problem
            )
            history = run_trial(problem, settings).history
            ours = next(seconds for _, seconds, front in history if yardstick.hypervolume_share(front) >= 0.99)
            theirs, share = nsga2_time_to(problem, yardstick, 0.99, 20 * ours, seed)
            row(
                name,
                seed,
                f"{ours:.2f}",
                f"{theirs:.1f} ({theirs / ours:.1f}×)" if theirs < np.inf else "not in 20× our time",
                f"{share:.3f}",
            )


def study() -> None:
    heading(
        "A study of 24 runs of spdea on ieee118, reference and figures included", "One worker", "Two workers", "Ratio"
    )
    seconds = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            options = "--algorithms", "spdea", "--seeds", 24, "--evaluations", 100_000, "--workers", workers
            seconds.append(command("compare", "ieee118", *options, "--out", folder).seconds)
    row(*(f"{each:.1f} s" for each in seconds), f"{seconds[0] / seconds[1]:.2f}×")


if __name__ == "__main__":
    parts = {"archive": archive, "run": run, "race": race_to_target, "study": study}
    print(hardware())
    for name in sys.argv[1:] or parts:
        parts[name]()
