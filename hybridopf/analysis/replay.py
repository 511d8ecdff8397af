"""Anybody's settings, replayed: objectives claimed and found, and every violated limit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.problem import BUILT_IN, Evaluation, Problem, evaluate
from hybridopf.tables import Table

CLAIM_TOLERANCE = 1e-4  # relative, on top of the claim's own rounding; the controls are rounded too


@dataclass(frozen=True, eq=False)
class Replay:
    evaluation: Evaluation
    points: list[dict[str, Any]]
    notes: list[str]

    @property
    def passed(self) -> bool:
        return all(point["feasible"] and not point["false_claims"] for point in self.points)


def replay_table(problem: Problem, table: Table, q_switching: bool = False) -> Replay:
    """The problem's objectives are found, and any other that the table claims."""
    if not table.has_controls(problem):
        raise InputError(f"{table.source}: no heading names a control, so there is nothing to replay")
    x, notes = table.controls(problem)
    extra = [o for name, o in BUILT_IN.items() if name in table.columns and name not in problem.objective_names]
    for objective in list(extra):
        if objective.lacks and (missing := objective.lacks(problem)):
            notes.append(f"The claimed {objective.name} is not checked: it needs {missing}.")
            extra.remove(objective)
    problem = problem.with_objectives([*problem.objectives, *extra])
    found = evaluate(problem, x, switching=q_switching, polish=True)

    network, labels = problem.network, problem.network.unit_labels
    results = dict(zip(problem.objective_names, found.objectives.T, strict=True))
    outputs = {f"pg_{labels[unit]}": found.state.pg[:, unit] * network.base_mva for unit, _, _ in network.slacks}
    outputs |= {f"qg_{label}": q * network.base_mva for label, q in zip(labels, found.state.qg.T, strict=True)}
    points = []
    for row, label in enumerate(table.labels):
        claimed = {
            n: float(v[row])
            for n, v in table.columns.items()
            if (n in results or n in outputs) and not np.isnan(v[row])
        }
        false = [
            name
            for name, values in results.items()
            if name in claimed
            and abs(claimed[name] - values[row]) > table.rounding[name][row] + CLAIM_TOLERANCE * abs(values[row])
        ]
        moved = np.flatnonzero(found.controls[row] != x[row])
        points.append(
            {
                "label": label,
                "converged": bool(found.converged[row]),
                "feasible": bool(found.feasible[row]),
                "objectives": {name: float(values[row]) for name, values in results.items()},
                "outputs": {name: float(values[row]) for name, values in outputs.items()},
                "claimed": claimed,
                "false_claims": false,
                "switched": {problem.controls.names[i]: float(found.controls[row, i]) for i in moved},
                "violations": [limit.record() for limit in found.violations(row)],
            }
        )
    return Replay(found, points, table.notes + notes)
