"""`hybrid`'s points against Bonmin's at the same levels, and what each part of the step search contributes.

python -m benchmarks.steps bonmin [MODEL[:SCENARIOS] ...]   such as ieee30:127 or case89_pegase:1
python -m benchmarks.steps parts [MODEL[:SCENARIOS] ...]
python -m benchmarks.steps time                             `hybrid` against `minlp` with 50 levels, on ieee57
A PGLib case gets all its taps stepped. Everything runs on one core.
"""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

import hybridopf
from benchmarks.common import heading, row
from benchmarks.runs import SEED, default_run, problems
from hybridopf.analysis.indicators import Yardstick, sample_rows
from hybridopf.exact.methods.anchors import anchored
from hybridopf.exact.methods.steps import branch_and_bound
from hybridopf.exact.methods.sweep import bounded_goal
from hybridopf.exact.model.goal import nearest

POINTS, SECONDS = 10, 20.0
DEFAULT = "ieee30:12347", "ieee118:12347", "ieee57:12", "case89_pegase:12"
PARTS: dict[str, dict[str, Any]] = {
    "all": {},
    "no SpDEA generations": {"generations": 0},
    "no inherited or bred patterns": {"breed_steps": False},
    "no evolution of either kind": {"generations": 0, "breed_steps": False},
    "no branching": {"model_steps": False},
    "no finishing": {"finishing": False},
    "`epsilon`": {"algorithm": "epsilon"},
}


def excess_over_bonmin(problem: hybridopf.Problem, front: np.ndarray) -> np.ndarray:
    """Our cost over Bonmin's in percent, at evenly spaced points; NaN where it finds no point."""
    sample = front[sample_rows(len(front), POINTS)]
    with anchored(problem, "embedded", 1) as (ipopt, payoff):
        guides = [nearest(payoff.solved, point, payoff.span) for point in sample]
        goals = [bounded_goal(p + 1e-9 * payoff.span, payoff, g, False) for p, g in zip(sample, guides, strict=True)]
        found = branch_and_bound(ipopt, goals, SECONDS)
    return 100 * (sample[:, 0] / [solution.objectives[0] for solution in found] - 1)


def against_bonmin(arguments: Sequence[str]) -> None:
    columns = "Within 0.02%", "Within 0.5%", "Median (%)", "Worst (%)", "Best (%)", "Bonmin found none"
    today = "Points", "Additive ε", "Least values", "Seconds"
    heading("Our cost over Bonmin's; in brackets, without finishing", "Model", "Scenario", *columns, *today)
    for name, scenario, problem in problems(arguments or DEFAULT):
        result = default_run(problem)
        before = hybridopf.solve(problem, seed=SEED, threads=1, validation=False, finishing=False)
        front, plain = (own.front[problem.objective_names].to_numpy() for own in (result, before))
        excess, yardstick = excess_over_bonmin(problem, front), yardstick_of(result)
        found = excess[~np.isnan(excess)]
        lower = ((plain.min(axis=0) - front.min(axis=0)) / yardstick.span).min() > -1e-6
        seconds = [
            own.summary["seconds"]["total"] - own.summary["seconds"].get("validation", 0) for own in (result, before)
        ]
        row(
            name,
            scenario,
            *(int((~(excess > limit)).sum()) for limit in (0.02, 0.5)),
            *(f"{figure(found):.3f}" if len(found) else "–" for figure in (np.median, np.max, np.min)),
            int(np.isnan(excess).sum()),
            f"{len(front)} ({len(plain)})",
            "{:.2%} ({:.2%})".format(*(yardstick.indicators(own)["additive_epsilon"] for own in (front, plain))),
            "no higher" if lower else "**higher**",
            "{:.0f} ({:.0f})".format(*seconds),
        )


def yardstick_of(result: hybridopf.Result) -> Yardstick:
    names = result.problem.objective_names
    ideal, nadir = (np.array([result.summary[key][name] for name in names]) for key in ("ideal", "nadir"))
    return Yardstick(result.reference[names].to_numpy(), ideal, nadir - ideal)


def parts(arguments: Sequence[str]) -> None:
    columns = "Points", "Hypervolume share", "Median gap to the relaxed reference (%)", "Solves", "Seconds"
    heading("With parts switched off", "Model", "Scenario", "Run", *columns)
    for name, scenario, problem in problems(arguments or ("ieee30:3", "ieee57:12")):
        for label, settings in PARTS.items():
            summary = hybridopf.solve(problem, seed=SEED, threads=1, **settings).summary
            found, seconds = summary["validation"], summary["seconds"]
            figures = f"{found['hypervolume_share']:.4f}", f"{found['cost_gap_percent']['median']:.3f}"
            effort = summary["nlp_solves_in_search"], f"{seconds['total'] - seconds['validation']:.1f}"
            row(name, scenario, label, summary["points"], *figures, *effort)


def against_minlp(_: Sequence[str]) -> None:
    """`minlp` takes a quarter of an hour, so it is stopped once it has had 15 times `hybrid`'s time."""
    problem, start = hybridopf.load("ieee57"), time.perf_counter()
    hybridopf.solve(problem, seed=SEED, threads=1)
    ours, start, done = time.perf_counter() - start, time.perf_counter(), [0, 0]

    def watch(stage: str, steps: int, total: int | None) -> None:
        if stage == "evolution" and total:
            done[:] = steps, total
            if time.perf_counter() - start > 15 * ours:
                raise TimeoutError

    with suppress(TimeoutError):
        hybridopf.solve(problem, algorithm="minlp", seed_points=48, threads=1, progress=watch)  # and two anchors
    heading("Whole runs on ieee57", "hybrid (s)", "minlp (s)", "Share of its 50 levels done")
    row(f"{ours:.0f}", f"{time.perf_counter() - start:.0f}", f"{done[0]}/{done[1]}")


if __name__ == "__main__":
    {"bonmin": against_bonmin, "parts": parts, "time": against_minlp}[sys.argv[1]](sys.argv[2:])
