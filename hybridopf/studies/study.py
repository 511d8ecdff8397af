"""What a study found."""

from dataclasses import dataclass, field

import pandas as pd

from hybridopf.output.digest import ABOVE_ONE
from hybridopf.studies.expectation import expectation
from hybridopf.studies.scoring import Scored
from hybridopf.studies.statistics import SIGN, friedman_ranks, pairwise_tests, summarise


@dataclass(frozen=True, eq=False)
class Study:
    """Tidy tables, each also written as a CSV file of its name."""

    runs: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    table: pd.DataFrame
    tests: pd.DataFrame = field(repr=False)
    ranks: pd.DataFrame = field(repr=False)
    notes: list[str]
    expectation: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)  # over load levels with probabilities


def make_study(scored: list[Scored], notes: list[str]) -> Study:
    """Join the scenarios' runs, and add their statistics and what a reader must know of them."""
    runs = pd.concat([own.runs for own in scored], ignore_index=True)
    histories = [own.history for own in scored if len(own.history)]
    history = pd.concat(histories or [scored[0].history], ignore_index=True)
    table, tests, notes = summarise(runs), pairwise_tests(runs), list(notes)
    failed = runs[runs["status"].str.startswith("failed")]
    for (method, status), own in failed.groupby(["method", "status"], sort=False):
        notes.append(f"{len(own)} runs of {method} count as the worst; they {status}")
    if (table["hypervolume_share_median"] > 1).any():
        notes.append(f"A hypervolume share is {ABOVE_ONE}.")
    if (tests["test"] == SIGN).any():
        for method in runs["method"][runs["deterministic"]].unique():
            notes.append(f"{method} has one result for all seeds; a sign test sets the others' runs against it.")
    return Study(runs, history, table, tests, friedman_ranks(table), notes, expectation(scored))
