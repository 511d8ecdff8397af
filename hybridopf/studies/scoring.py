"""One stored reference for each scenario, and every run measured against it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hybridopf.analysis.indicators import Yardstick, non_dominated
from hybridopf.errors import InfeasibleError
from hybridopf.files import read_arrays, write_arrays
from hybridopf.studies.plan import Scenario, digest
from hybridopf.studies.trial import FORMAT_VERSION, Trial


@dataclass(frozen=True, eq=False)
class Scored:
    """A scenario with its trials by method and seed."""

    scenario: Scenario
    yardstick: Yardstick
    trials: dict[str, dict[int, Trial]]
    runs: pd.DataFrame
    history: pd.DataFrame

    def median_run(self, method: str) -> tuple[int, Trial]:
        own = self.runs[self.runs["method"] == method].sort_values("hypervolume_share", kind="stable")
        seed = int(own["seed"].iloc[len(own) // 2])
        return seed, self.trials[method][seed]


def stored_reference(scenario: Scenario, folder: Path) -> Yardstick | None:
    """None where IPOPT can give no reference."""
    settings, problem = next(iter(scenario.methods.values())), scenario.problem
    path = folder / f"{digest(scenario.key, settings.reference_points, settings.solver)}.npz"
    if not path.exists():
        from hybridopf.analysis.validation import open_reference

        if not all(quantity.symbolic for quantity in problem.quantities):
            return None
        try:
            with open_reference(problem, settings.reference_points, settings.solver, None) as (_, reference):
                arrays = {name: getattr(reference.yardstick, name) for name in ("points", "ideal", "span")}
        except InfeasibleError:
            return None
        write_arrays(path, {"format_version": FORMAT_VERSION, "scenario": scenario.name}, arrays)
    return Yardstick(**read_arrays(path, FORMAT_VERSION)[1])


def pooled_reference(trials: dict[str, dict[int, Trial]]) -> Yardstick:
    points = np.vstack([trial.front for own in trials.values() for trial in own.values()])
    points = points[non_dominated(points)] if len(points) else np.zeros((1, points.shape[1]))
    span = np.ptp(points, axis=0)
    return Yardstick(points, points.min(axis=0), np.where(span > 0, span, 1))


def score(scenario: Scenario, yardstick: Yardstick, trials: dict[str, dict[int, Trial]], target: float) -> Scored:
    runs, history = [], []
    for method, own in trials.items():
        for seed, trial in own.items():
            who: dict[str, Any] = {"scenario": scenario.name, "method": method, "seed": seed}
            steps = [(flows, seconds, yardstick.hypervolume_share(front)) for flows, seconds, front in trial.history]
            history += [(*who.values(), *step) for step in steps]
            flows, seconds, _ = next((step for step in steps if step[2] >= target), (np.inf, np.inf, 0))
            effort = {key: getattr(trial, key) for key in ("evaluations", "nlp_solves", "nlp_seconds", "seconds")}
            least = zip(scenario.problem.objective_names, trial.front.min(axis=0, initial=np.inf), strict=True)
            runs.append(
                who
                | {"status": trial.status, "points": len(trial.front)}
                | yardstick.indicators(trial.front)
                | {"flows_to_target": flows, "seconds_to_target": seconds}
                | effort
                | {f"least_{name}": value for name, value in least}
            )
    columns = ["scenario", "method", "seed", "flows", "seconds", "hypervolume_share"]
    return Scored(scenario, yardstick, trials, pd.DataFrame(runs), pd.DataFrame(history, columns=columns))
