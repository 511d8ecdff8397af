"""Front quality at default settings, against the relaxed reference and the source paper.

python -m benchmarks.quality [MODEL:SCENARIOS ...]     such as ieee30:127 or case300_ieee:1
"""

import sys

import hybridopf
from benchmarks.common import heading, row
from benchmarks.runs import default_run, problems
from hybridopf.studies.paper import PAPER_SETTINGS, PRINTED, REPLAYED, dominating, published

DEFAULT = "ieee30:1234567", "ieee118:1234567", "ieee57:12"


def against_paper(result: hybridopf.Result, scenario: int) -> str:
    """The cost of the cheapest dominating point, and the paper's."""
    problem = result.problem
    if problem.name not in PAPER_SETTINGS:
        return ""
    point = published(problem, scenario).loc[REPLAYED if (problem.name, scenario) == ("ieee30", 7) else PRINTED]
    return f"{dominating(result.front, point)['cost'].min():,.2f} against {point['cost']:,.2f}"


if __name__ == "__main__":
    columns = "Points", "Hypervolume share", "Additive ε", "Median gap (%)", "95th (%)", "Cost dominating the paper"
    heading("Against the relaxed reference", "Model", "Scenario", *columns)
    for name, scenario, problem in problems(sys.argv[1:] or DEFAULT):
        result = default_run(problem)
        found = result.summary["validation"]
        indicators = f"{found['hypervolume_share']:.4f}", f"{found['additive_epsilon']:.2%}"
        gaps = [f"{found['cost_gap_percent'][key]:.3f}" for key in ("median", "p95")]
        row(name, scenario, len(result.front), *indicators, *gaps, against_paper(result, scenario))
