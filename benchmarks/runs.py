"""Default runs that several benchmarks measure. They are kept in results/benchmarks; delete that to run them again."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import hybridopf
from benchmarks.common import pglib_case
from hybridopf.studies.paper import SCENARIOS

SEED = 2718


def model_of(name: str, folder: Path) -> str | Path:
    """Return a bundled model's name, or write a model in which a PGLib case has all its taps stepped."""
    if name.startswith("ieee"):
        return name
    model = folder / f"{name}.toml"
    taps = '[[taps]]\nbranches = "all"\nrange = [0.9, 1.1]\nstep = 0.0125\n'
    model.write_text(f"case = {json.dumps(str(pglib_case(name)))}\n{taps}", "utf-8")
    return model


def problems(arguments: Sequence[str]) -> Iterator[tuple[str, int, hybridopf.Problem]]:
    """Load each MODEL:SCENARIOS, such as ieee30:127."""
    for argument in arguments:
        name, _, numbers = argument.partition(":")
        with tempfile.TemporaryDirectory() as folder:
            for scenario in map(int, numbers):
                yield name, scenario, hybridopf.load(model_of(name, Path(folder)), SCENARIOS[scenario])


def default_run(problem: hybridopf.Problem) -> hybridopf.Result:
    folder = Path("results", "benchmarks", "-".join([problem.name, *problem.objective_names]))
    return hybridopf.resume(folder) if folder.exists() else hybridopf.solve(problem, seed=SEED, threads=1, out=folder)
