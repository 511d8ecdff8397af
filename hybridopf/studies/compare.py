"""A study: models × objectives × algorithms × seedings × seeds."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hybridopf.errors import InputError
from hybridopf.hybrid.monitor import Progress
from hybridopf.output.digest import TextTable
from hybridopf.output.folder import reusable
from hybridopf.output.result import PathLike
from hybridopf.studies.executors import Jobs, run_locally, run_on_cluster
from hybridopf.studies.plan import FORMAT_VERSION, Plan, digest, make_plan, source_of
from hybridopf.studies.scoring import Scored, pooled_reference, score, stored_reference
from hybridopf.studies.statistics import friedman_ranks, pairwise_tests, summarise
from hybridopf.studies.tables import study_tables
from hybridopf.studies.trial import Trial, empty_trial, load_trial


@dataclass(frozen=True, eq=False)
class Study:
    """Tidy tables, each also written as a CSV file of its name."""

    runs: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    table: pd.DataFrame
    tests: pd.DataFrame = field(repr=False)
    ranks: pd.DataFrame = field(repr=False)
    notes: list[str]
    _tables: list[TextTable] = field(repr=False)


def compare(
    models: Any,
    *,
    objectives: Sequence[Any] | None = None,
    algorithms: Sequence[str | Callable[..., None]] | None = None,
    seedings: Sequence[str] | None = None,
    seed_shares: Sequence[float] | None = None,
    normalisations: Sequence[bool] | None = None,
    seeds: int | Sequence[int] | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    target: float | None = None,
    reference_points: int | None = None,
    settings: dict[str, Any] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run every method on every scenario with every seed, and measure them against one reference.

    `models` is a study file, or models and Problems. With `out`, tables, figures and a report are
    written there, and a run that has finished there is not repeated.
    """
    given = {
        "objectives": [objectives] if isinstance(objectives, str) else objectives,
        "algorithms": algorithms,
        "seedings": seedings,
    }
    axes = {
        "seed_shares": seed_shares,
        "normalisations": normalisations,
        "seeds": seeds,
        "settings": settings,
    }
    budget = {
        "evaluations": evaluations,
        "seconds": seconds,
        "target": target,
        "reference_points": reference_points,
    }
    plan = make_plan(models, {**given, **axes, **budget})
    return carry_out(plan, None if out is None else Path(out), workers, scheduler, progress)


def carry_out(
    plan: Plan, out: Path | None, workers: int | None, scheduler: str | None, progress: Progress | None
) -> Study:
    if workers is not None and workers < 1:
        raise InputError(f"workers: should be at least 1; found {workers}")
    with ExitStack() as stack:
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(reusable(folder, "study.json", FORMAT_VERSION))
        for name in ("runs", "references"):
            (folder / name).mkdir(exist_ok=True)
        keys, jobs = _jobs(plan)
        if progress:
            progress("references", 0, None)
        references = [stored_reference(scenario, folder / "references") for scenario in plan.scenarios]
        trials = _gather(jobs, folder / "runs", workers, scheduler, progress)

        scored, notes = (
            [],
            [
                f"{len(plan.seeds)} seeds, {plan.budget} for each run. "
                f"The target is {plan.target:g} of the reference's hypervolume."
            ],
        )
        for scenario, reference in zip(plan.scenarios, references, strict=True):
            own = {
                method: {seed: trials[keys[scenario.name, method, seed]] for seed in plan.seeds}
                for method in scenario.methods
            }
            if reference is None:
                notes.append(
                    f"{scenario.name} has no ε-constraint reference; it is measured against the best of all its runs."
                )
            scored.append(score(scenario, reference or pooled_reference(own), own, plan.target))
        study = _study(scored, notes)
        if out is not None:
            from hybridopf.studies.writing import write_study

            if progress:
                progress("figures", 0, None)
            write_study(folder, study, scored)
    return study


def _jobs(plan: Plan) -> tuple[dict[tuple[str, str, int], str], Jobs]:
    """A run's key covers all that decides its result, so it is found again whatever else the study holds."""
    keys, jobs = {}, {}
    for seed in plan.seeds:
        for scenario in plan.scenarios:
            for method, settings in scenario.methods.items():
                own = settings.model_copy(update={"seed": seed if settings.is_random else 1})
                key = digest(scenario.key, own.record() | {"reference_points": None}, source_of(own.algorithm))
                keys[scenario.name, method, seed], jobs[key] = key, (scenario.problem, own)
    return keys, jobs


def _gather(
    jobs: Jobs, folder: Path, workers: int | None, scheduler: str | None, progress: Progress | None
) -> dict[str, Trial]:
    """A crashed run is not stored, so the next call tries it again."""
    trials = {key: load_trial(folder / f"{key}.npz") for key in jobs if (folder / f"{key}.npz").exists()}
    if missing := {key: job for key, job in jobs.items() if key not in trials}:
        for key, found in run_on_cluster(missing, scheduler) if scheduler else run_locally(missing, workers):
            if isinstance(found, Trial):
                found.save(folder / f"{key}.npz")
                trials[key] = found
            else:
                trials[key] = empty_trial(
                    jobs[key][0], f"failed: {type(found).__name__}: {str(found).partition(chr(10))[0]}"
                )
            if progress:
                progress("runs", len(trials), len(jobs))
    return trials


def _study(scored: list[Scored], notes: list[str]) -> Study:
    runs, history = (
        pd.concat([getattr(own, name) for own in scored], ignore_index=True) for name in ("runs", "history")
    )
    failed = runs[runs["status"].str.startswith("failed")]
    for (method, status), own in failed.groupby(["method", "status"], sort=False):
        notes.append(f"{len(own)} runs of {method} count as the worst; they {status}")
    table, tests = summarise(runs), pairwise_tests(runs)
    ranks = friedman_ranks(table)
    return Study(runs, history, table, tests, ranks, notes, study_tables(table, tests, ranks))
