"""A run's front with all that belongs to it, in memory or from a folder."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hybridopf.arrays import Floats
from hybridopf.errors import InputError
from hybridopf.files import (
    read_arrays,
    read_json,
    read_text,
    refuse_existing,
    to_json,
    write_arrays,
    write_file,
)
from hybridopf.output import folder as folders
from hybridopf.output.folder import FORMAT_VERSION, FRONT, REFERENCE, SUMMARY, VOLTAGES
from hybridopf.problem import Evaluation, Problem, evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`front` and `reference` are front.csv and reference.csv, and `summary` is summary.json."""

    front: pd.DataFrame
    reference: pd.DataFrame
    summary: dict[str, Any]
    _voltages: Floats  # of each front point; on some networks Newton finds it from no other start
    _problem: Callable[[], Problem]

    def __repr__(self) -> str:
        return f"<Result {self.summary['model']}: {len(self.front)} points in {', '.join(self.summary['objectives'])}>"

    @cached_property
    def problem(self) -> Problem:
        return self._problem()

    @property
    def compromise(self) -> pd.Series:
        return self.front.loc[self.summary["compromise"]["row"]]

    def plot(self) -> "Figure":
        from hybridopf.output.plots import front_figure

        return front_figure(self.front, self.reference, self.summary)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write a result folder. It has no checkpoint, so extending it starts from the first generation."""
        with folders.claimed(Path(folder), self.problem, self.summary["settings"], overwrite):
            write_result(Path(folder), self)

    def export(self, path: PathLike, point: int | str = "compromise", *, overwrite: bool = False) -> None:
        """Write one point, "compromise" or a row counted from 0, as a solved MATPOWER case."""
        from hybridopf.output.export import solved_case_text

        path, row = Path(path), self._row(point)
        if path.suffix != ".m":
            raise InputError(f"{path}: a MATPOWER case file ends in .m")
        refuse_existing(path, overwrite)
        write_file(
            path,
            solved_case_text(self._evaluate([row]), path.stem, f"Row {row} of a front of {self.summary['model']}."),
        )

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page, on which a front point shows its settings and limits."""
        from hybridopf.output.report import run_report

        refuse_existing(Path(path), overwrite)
        write_file(Path(path), run_report(self.summary, self._evaluate(list(range(len(self._voltages))))))

    def _row(self, point: int | str) -> int:
        if point == "compromise":
            return self.summary["compromise"]["row"]
        if not str(point).isdecimal() or int(point) >= len(self._voltages):
            raise InputError(
                f"unknown point {point!r}; choose 'compromise' or a row from 0 to {len(self._voltages) - 1}"
            )
        return int(point)

    def _evaluate(self, rows: list[int]) -> Evaluation:
        x = self.problem._settings(self.front.loc[rows])
        return evaluate(self.problem, x, starts=self._voltages[rows], polish=True)


def csv_text(frame: pd.DataFrame) -> str:
    """At full precision. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value

    text = {name: frame[name].map(inert) for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])}
    return frame.assign(**text).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def write_result(folder: Path, result: Result) -> None:
    """The summary comes last and holds the front's hash, so a folder is never read half old and half new."""
    from hybridopf.output.plots import save_figure

    front = csv_text(result.front)
    result.summary["front_sha256"] = _hash(front)
    write_file(folder / FRONT, front)
    write_file(folder / REFERENCE, csv_text(result.reference))
    write_arrays(folder / VOLTAGES, {"format_version": FORMAT_VERSION}, {"voltages": result._voltages})
    save_figure(result.plot(), folder / "front")
    (folder / "report.html").unlink(missing_ok=True)
    write_file(folder / SUMMARY, to_json(result.summary) + "\n")


def load_result(folder: PathLike, problem: Problem | None = None) -> Result:
    """Open a result folder, wherever it has been moved. `problem` is needed only if Python code defined part of it."""
    folder = Path(folder)
    if folders.read_run(folder)["settings"] is None:
        raise InputError(f"{folder}: holds a reference and no front; read {REFERENCE}")
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: the run has not finished; continue it with `hybridopf resume {folder}`")
    summary, front = read_json(folder / SUMMARY, FORMAT_VERSION), read_text(folder / FRONT)
    if _hash(front) != summary.get("front_sha256"):
        raise InputError(
            f"{folder}: {FRONT} is not the one that {SUMMARY} describes; `hybridopf resume {folder}` writes it again"
        )
    reference = _frame(folder / REFERENCE)
    voltages = read_arrays(folder / VOLTAGES, FORMAT_VERSION)[1]["voltages"]
    home = folder.absolute()
    return Result(_frame(folder / FRONT), reference, summary, voltages, lambda: folders.stored_problem(home, problem))


def _frame(path: Path) -> pd.DataFrame:
    """To the last bit, which pandas' own parser does not promise."""
    header, *rows = (line.split(",") for line in read_text(path).split())
    try:
        return pd.DataFrame(np.array(rows, float).reshape(len(rows), len(header)), columns=header)
    except ValueError as error:
        raise InputError(f"{path}: has been changed since the run: {error}") from None


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
