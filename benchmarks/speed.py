"""Our speed beside the peers', measured in one run, with the answers compared.

python -m benchmarks.speed [PART ...]     parts: flows threads scale archive run race study large
"""

import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pypower.api import ppoption, runpf

import hybridopf
from benchmarks.common import case_dictionary, command, hardware, heading, matpower_case, pglib_case, race, row
from benchmarks.peers import lightsim_modes, nsga2_time_to
from hybridopf.analysis.validation import open_reference
from hybridopf.evolution.archive import Archive
from hybridopf.evolution.operators import rand_1_bin
from hybridopf.powerflow.pattern import block_count
from hybridopf.search.settings import make_settings
from hybridopf.studies.trial import run_trial


@cache
def problem_of(name: str) -> hybridopf.Problem:
    return hybridopf.load(name if name.startswith("ieee") else matpower_case(name), "cost,loss")


@cache
def trial_vectors(name: str, count: int = 50) -> Any:
    """DE/rand/1/bin children of a front; on a bare case, of points scattered about the stored one."""
    problem, rng = problem_of(name), np.random.default_rng(1)
    if name.startswith("ieee"):
        parents = rng.choice(
            hybridopf.solve(problem, generations=30, finishing=False, validation=False).front[problem.control_names],
            count,
        )
    else:
        parents = problem.case_controls + rng.normal(0, 0.02, (count, len(problem.lower))) * (
            problem.upper - problem.lower
        )
    return problem.snap(rand_1_bin(parents, count, 0.5, 0.9, rng))


def flows() -> None:
    heading(
        "problem.evaluate on 50 trial vectors, one thread",
        "Work",
        "µs per flow",
        "Peer",
        "µs per flow",
        "Ratio",
        "Largest ΔV",
    )
    for name, switching in (("ieee30", False), ("ieee118", False), ("case1354pegase", False), ("ieee118", True)):
        problem, x = problem_of(name), trial_vectors(name)
        state, modes = problem.evaluate(x).state, lightsim_modes(problem, x)
        differences = {mode: np.abs(call() - state.vm * np.exp(1j * state.va)).max() for mode, call in modes.items()}
        if not max(differences.values()) < 1e-5:  # the grid model takes single precision
            raise RuntimeError(f"the voltages of {name} differ: {differences}")
        ours, *theirs = race([lambda p=problem, x=x, s=switching: p.evaluate(x, q_switching=s), *modes.values()], 4)
        best, mode = min(zip(theirs, modes, strict=True))
        row(
            name + ", our switching on" * switching,
            f"{ours * 2e4:.1f}",
            f"lightsim2grid, {mode}",
            f"{best * 2e4:.1f}",
            f"{best / ours:.1f}×",
            f"{differences[mode]:.0e}",
        )
    plain, modal, x = problem_of("ieee118"), hybridopf.load("ieee118", "cost,loss,modal"), trial_vectors("ieee118")
    for switching in (True, False):
        more, less = race([lambda p=p, s=switching: p.evaluate(x, q_switching=s) for p in (modal, plain)])
        row(
            "ieee118 with modal" + ", switching on" * switching,
            f"{more * 2e4:.1f}",
            "ourselves without",
            f"{less * 2e4:.1f}",
            f"{more / less:.1f}× the time",
            "",
        )


def threads() -> None:
    heading("Two threads against one", "Work", "One", "Two", "Ratio")
    for name, count in (("ieee118", 50), ("ieee118", 500), ("case1354pegase", 50), ("case2869pegase", 50)):
        problem, x = problem_of(name), trial_vectors(name, count)
        calls = [lambda p=problem, x=x, n=n: p.evaluate(x, q_switching=True, threads=n).objectives for n in (1, 2)]
        if not np.array_equal(calls[0](), calls[1](), equal_nan=True):
            raise RuntimeError("threads changed the result")
        one, two = race(calls, 3)
        row(f"evaluate, {name}, {count} vectors", f"{one * 1e3:.2f} ms", f"{two * 1e3:.2f} ms", f"{one / two:.2f}×")
    for objectives in ("cost,loss", "cost,loss,vdev"):
        results = [hybridopf.solve(hybridopf.load("ieee118", objectives), finishing=False, threads=n) for n in (1, 2)]
        if not results[0].front.equals(results[1].front):
            raise RuntimeError("threads changed the front")
        one, two = (result.summary["seconds"]["total"] for result in results)
        row(f"solve, ieee118, {objectives}; identical front", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}×")


def scale() -> None:
    heading(
        "Growth with the network",
        "Case",
        "Factor non-zeros",
        "µs per Newton iteration",
        "ns per non-zero",
        "Workspace (MB)",
        "Bytes per non-zero",
        "modal, µs per flow",
    )
    for name in ("ieee118", "case1354pegase", "case2869pegase"):
        problem = problem_of(name)
        solver, setting = problem.power_flow, trial_vectors(name, 200) * problem.controls.scale
        found = solver.solve(setting, tolerance=1e-6)
        solving, modal = race(
            [
                lambda p=solver, s=setting: p.solve(s, tolerance=1e-6),
                lambda p=solver, s=setting, f=found: p.modal_index(s, f.voltage),
            ]
        )
        entries, each = 4 * block_count(solver.pattern), solving / found.iterations.sum()
        memory = sum(array.nbytes for part in solver.batches.workspace() for array in part)
        row(
            name,
            f"{entries:,}",
            f"{each * 1e6:.1f}",
            f"{each * 1e9 / entries:.2f}",
            f"{memory / 1e6:.2f}",
            f"{memory / entries:.0f}",
            f"{modal / 200 * 1e6:.0f}",
        )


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
        seconds, _ = command("run", "ieee118", "--generations", 5000, "--out", folder)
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
            seconds.append(command("compare", "ieee118", *options, "--out", folder)[0])
    row(*(f"{each:.1f} s" for each in seconds), f"{seconds[0] / seconds[1]:.2f}×")


def large() -> None:
    heading(
        "hybridopf run CASE, cost against loss",
        "Case",
        "Cold anchor (s)",
        "Run (s)",
        "Ratio",
        "Peak GB",
        "Points",
        "Hypervolume share",
        "Additive ε",
        "Gap, median and 95th (%)",
    )
    for name in ("case1354_pegase", "case2869_pegase"):
        anchor, _ = command("anchors", pglib_case(name), "--objectives", "cost")
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory = command("run", pglib_case(name), "--out", Path(folder))
            result = hybridopf.load_result(folder)
            if not result.problem.evaluate(result.front).feasible.all():
                raise RuntimeError(f"a point of {name} does not replay")
        found, gap = result.summary["validation"], result.summary["validation"]["cost_gap_percent"]
        quality = (
            f"{found['hypervolume_share']:.4f}",
            f"{found['additive_epsilon']:.2%}",
            f"{gap['median']:.3f}, {gap['p95']:.3f}",
        )
        row(
            name,
            f"{anchor:.1f}",
            f"{seconds:.0f}",
            f"{seconds / anchor:.1f}×",
            f"{memory:.1f}",
            len(result.front),
            *quality,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (flows, threads, scale, archive, run, study, large)} | {
        "race": race_to_target
    }
    print(hardware())
    for name in sys.argv[1:] or parts:
        parts[name]()
