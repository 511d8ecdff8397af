"""One stored reference for each scenario, and every run measured against it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hybridopf.analysis.indicators import Yardstick, non_dominated
from hybridopf.errors import InfeasibleError, InputError
from hybridopf.numerics.arrays import Floats
from hybridopf.storage.files import read_arrays, write_arrays
from hybridopf.studies.plan import Scenario, digest, solver_options
from hybridopf.studies.statistics import FRONT_INDICATORS, tolerance
from hybridopf.studies.trial import Trial

FORMAT_VERSION = 1
_ARRAYS = ("points", "ideal", "span")
_PROGRESS = ["hypervolume_share", "value", "gap_percent"]


@dataclass(frozen=True, eq=False)
class Scored:
    """A scenario with its trials by method and seed."""

    scenario: Scenario
    yardstick: Yardstick
    trials: dict[str, dict[int, Trial]]
    runs: pd.DataFrame
    history: pd.DataFrame

    def median_run(self, method: str) -> tuple[int, Trial]:
        own, single = self.runs[self.runs["method"] == method], self.scenario.has_one_objective
        own = own.sort_values("value" if single else "hypervolume_share", ascending=not single, kind="stable")
        seed = int(own["seed"].iloc[len(own) // 2])
        return seed, self.trials[method][seed]


def stored_reference(scenario: Scenario, folder: Path, notes: list[str]) -> Yardstick | None:
    """The scenario's reference, solved if the folder lacks it. None where IPOPT can give none.

    A two-objective reference is spaced along the front. A folder that holds one with even levels keeps
    to it, so that all its shares stay comparable, and `notes` gets a line that says so.
    """
    settings, problem = next(iter(scenario.methods.values())), scenario.problem
    key = scenario.key, settings.reference_points, settings.solver, *solver_options(settings)
    path = folder / f"{digest(*key)}.npz"
    if len(problem.objectives) == 2:
        if path.exists():
            notes.append(
                f"{scenario.name}: the stored reference has even levels of {problem.objective_names[1]}, so its shares "
                f"differ slightly from a new study's. Delete references/{path.name} for one spaced along the front."
            )
        else:
            path = folder / f"{digest(*key, 'spaced along the front')}.npz"
    if path.exists():
        arrays = read_arrays(path, FORMAT_VERSION)[1]
        if arrays.keys() != set(_ARRAYS):
            raise InputError(f"{path}: damaged; delete it to have its part of the work done again")
        return Yardstick(**arrays)
    if not all(quantity.symbolic for quantity in problem.quantities):
        return None
    from hybridopf.analysis.validation import open_reference

    try:
        with open_reference(problem, settings.reference_points, settings.solver, None) as (_, reference):
            arrays = {name: getattr(reference.yardstick, name) for name in _ARRAYS}
    except InfeasibleError:
        return None
    if scenario.identity.known:
        write_arrays(path, {"format_version": FORMAT_VERSION, "scenario": scenario.name}, arrays)
    return Yardstick(**arrays)


def pooled_reference(trials: dict[str, dict[int, Trial]]) -> Yardstick:
    points = np.vstack([trial.front for own in trials.values() for trial in own.values()])
    points = points[non_dominated(points)] if len(points) else np.zeros((1, points.shape[1]))
    span = np.ptp(points, axis=0)
    return Yardstick(points, points.min(axis=0), np.where(span > 0, span, 1))


def score(scenario: Scenario, yardstick: Yardstick, trials: dict[str, dict[int, Trial]]) -> Scored:
    runs, history = [], []
    for method, own in trials.items():
        deterministic = _is_deterministic(scenario, method, list(own.values()))
        for seed, trial in own.items():
            who: dict[str, Any] = {"scenario": scenario.name, "method": method, "seed": seed}
            steps = [
                who | {"flows": flows, "seconds": seconds} | _progress(yardstick, front)
                for flows, seconds, front in trial.history
            ]
            history += steps
            never = {"flows": np.inf, "seconds": np.inf}
            reached = next((step for step in steps if _meets_target(scenario, yardstick, step)), never)
            effort = {key: getattr(trial, key) for key in ("evaluations", "nlp_solves", "nlp_seconds", "seconds")}
            least = zip(scenario.problem.objective_names, trial.front.min(axis=0, initial=np.inf), strict=True)
            runs.append(
                who
                | {"status": trial.status, "points": len(trial.front)}
                | _front_indicators(yardstick, trial.front)
                | {"flows_to_target": reached["flows"], "seconds_to_target": reached["seconds"]}
                | effort
                | {f"least_{name}": value for name, value in least}
                | _value_and_gap(yardstick, trial.front)
                | {"deterministic": deterministic}
            )
    columns = ["scenario", "method", "seed", "flows", "seconds", *_PROGRESS]
    return Scored(scenario, yardstick, trials, pd.DataFrame(runs), pd.DataFrame(history, columns=columns))


def _is_deterministic(scenario: Scenario, method: str, trials: list[Trial]) -> bool:
    """A user's optimiser that gives every seed the very same points does not use its seed."""
    settings, first = scenario.methods[method], trials[0]
    if callable(settings.algorithm) and len(trials) > 1 and len(first.controls):
        return all(np.array_equal(trial.controls, first.controls) for trial in trials)
    return not settings.is_random


def _front_indicators(yardstick: Yardstick, front: Floats) -> dict[str, float]:
    return dict.fromkeys(FRONT_INDICATORS, np.nan) if front.shape[1] == 1 else yardstick.indicators(front)


def _value_and_gap(yardstick: Yardstick, front: Floats) -> dict[str, float]:
    """Of one objective; infinite where nothing is feasible. An optimum of zero has no gap in percent."""
    if front.shape[1] > 1:
        return {"value": np.nan, "gap_percent": np.nan}
    value, optimum = front.min(initial=np.inf), yardstick.points.min()
    gap = 100 * (value - optimum) / abs(optimum) if abs(optimum) > tolerance(optimum) else np.nan
    return {"value": value, "gap_percent": gap}


def _progress(yardstick: Yardstick, front: Floats) -> dict[str, float]:
    share = np.nan if front.shape[1] == 1 else yardstick.hypervolume_share(front)
    return {"hypervolume_share": share} | _value_and_gap(yardstick, front)


def _meets_target(scenario: Scenario, yardstick: Yardstick, step: dict[str, Any]) -> bool:
    if not scenario.has_one_objective:
        return step["hypervolume_share"] >= scenario.target
    optimum = yardstick.points.min()
    return step["value"] <= optimum + (1 - scenario.target) * abs(optimum) + tolerance(optimum)
