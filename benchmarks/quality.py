"""Front quality at default settings: the worst of five seeds, beside the targets.

python -m benchmarks.quality [MODEL[:SCENARIOS] ...]     such as ieee30:127 or case300_ieee:1
Where a target is missed, the worst seed runs again with continuous steps.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import hybridopf
from benchmarks.common import heading, pglib_case, row
from hybridopf.search.monitor import Monitor
from hybridopf.search.run import Outcome, run
from hybridopf.search.settings import make_settings
from hybridopf.studies.paper import PAPER_SETTINGS, PRINTED, REPLAYED, SCENARIOS, dominating, published

SEEDS = 1, 2, 3, 4, 5
DEFAULT = "ieee30", "ieee118", "ieee57:124", "case39_epri:12", "case118_ieee:12"
# Less the hypervolume share; additive ε; the cost gap's median and 95th percentile.
TARGETS = {2: (-0.998, 0.01, 0.02, 0.3), 3: (-0.99, 0.04, 0.2, 1.0)}


class Memory:
    """Stands in for a checkpoint, so that seeds share the solves that do not depend on the seed."""

    due = False

    def __init__(self) -> None:
        self.answers: dict[str, Any] = {}
        self.recall, self.record = self.answers.get, self.answers.__setitem__
        self.load = self.flush = self.save = lambda *_: None


def outcomes(problem: hybridopf.Problem, seeds: Any = SEEDS) -> list[Outcome]:
    memory: Any = Memory()
    return [run(problem, make_settings({"seed": seed}).resolved(problem), Monitor(), memory) for seed in seeds]


def scores(found: list[Outcome]) -> Any:
    figures = [outcome.validation for outcome in found if outcome.validation]
    gaps = [[each["cost_gap_percent"][key] for key in ("median", "p95")] for each in figures]
    return np.column_stack([[[-each["hypervolume_share"], each["additive_epsilon"]] for each in figures], gaps])


def cells(found: list[Outcome], target: Any) -> list[str]:
    worst = scores(found).max(axis=0)
    texts = f"{-worst[0]:.4f}", f"{worst[1]:.2%}", f"{worst[2]:.3f}", f"{worst[3]:.3f}"
    marked = [f"**{text}**" if miss else text for text, miss in zip(texts, worst > target, strict=True)]
    return [str(min(len(outcome.front.x) for outcome in found)), *marked]


def against_paper(problem: hybridopf.Problem, scenario: int, found: list[Outcome]) -> str:
    """The cost of the cheapest dominating point in the worst seed, and the paper's."""
    if problem.name not in PAPER_SETTINGS:
        return ""
    point = published(problem, scenario).loc[REPLAYED if (problem.name, scenario) == ("ieee30", 7) else PRINTED]
    costs = [dominating(pd.DataFrame(o.front.objectives, columns=point.index), point)["cost"].min() for o in found]
    return f"{np.max(costs):,.2f} against {point['cost']:,.2f}"


if __name__ == "__main__":
    columns = (
        "Model",
        "Scenario",
        "Points",
        "Hypervolume share",
        "Additive ε",
        "Median gap (%)",
        "95th (%)",
        "Cost dominating the paper",
    )
    heading("Misses are bold", *columns)
    for argument in sys.argv[1:] or DEFAULT:
        name, _, numbers = argument.partition(":")
        model = name if name.startswith("ieee") else pglib_case(name)
        for scenario in map(int, numbers or "1234567"):
            problem = hybridopf.load(model, SCENARIOS[scenario])
            found, target = outcomes(problem), TARGETS[min(len(problem.objectives), 3)]
            row(name, scenario, *cells(found, target), against_paper(problem, scenario, found))
            if (scores(found) > target).any() and len(problem.controls.stepped):
                worst = SEEDS[int((scores(found) / target)[:, 1:].max(axis=1).argmax())]
                row(
                    "",
                    "continuous",
                    *cells(outcomes(hybridopf.load(model, SCENARIOS[scenario], continuous=True), [worst]), target),
                    "",
                )
