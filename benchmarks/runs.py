"""Default runs that several benchmarks measure. They are kept in results/benchmarks; delete that to run them again."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import hybridopf
from benchmarks.common import pglib_case
from hybridopf.studies.paper import SCENARIOS

SEED = 4711


def problems(arguments: Sequence[str]) -> Iterator[tuple[str, int, hybridopf.Problem]]:
    """Load each MODEL:SCENARIOS, such as ieee30:127. A PGLib case gets all its taps stepped."""
    for argument in arguments:
        name, _, numbers = argument.partition(":")
        with tempfile.TemporaryDirectory() as folder:
            model = Path(folder, f"{name}.toml")
            if not name.startswith("ieee"):
                taps = '[[taps]]\nbranches = "all"\nrange = [0.9, 1.1]\nstep = 0.0125\n'
                model.write_text(f"case = {pglib_case(name).as_posix()!r}\n{taps}", "utf-8")
            for scenario in map(int, numbers):
                yield name, scenario, hybridopf.load(model if model.exists() else name, SCENARIOS[scenario])


def default_run(problem: hybridopf.Problem) -> hybridopf.Result:
    folder = Path("results", "benchmarks", "-".join([problem.name, *problem.objective_names]))
    return hybridopf.resume(folder) if folder.exists() else hybridopf.solve(problem, seed=SEED, threads=1, out=folder)
