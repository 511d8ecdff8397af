"""From a grid of cells to named columns of numbers."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.errors import InputError, listing
from hybridopf.problem import Problem
from hybridopf.tables import numbers
from hybridopf.tables.cells import Cell, Grid, frame_grid, readings
from hybridopf.tables.headings import Heading, column_name, factor, recognise, unit_of

TableSource = str | os.PathLike[str] | Any  # or a DataFrame

_HEADER_WITHIN = 50  # rows or columns
_NO_POINT = re.compile(r"(min(imum)?|max(imum)?|lower|upper|limits?|range)\b.*", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|std)\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by their front.csv names, in our units; NaN where a cell is empty."""

    source: str
    labels: list[str]
    places: list[str]
    columns: dict[str, Floats]
    rounding: dict[str, Floats]  # half a unit of each value's last printed digit
    notes: list[str]
    reading: list[str] = field(default_factory=list)  # how it was read, in sentences
    unread: list[str] = field(default_factory=list)  # headings over numbers that may be a control or a claim

    def controls(self, problem: Problem) -> tuple[Floats, list[str]]:
        """The settings, with the case's values for what is left out, and a note that says so."""
        absent = np.full(len(self.labels), np.nan)
        x = np.column_stack([self.columns.get(name, absent) for name in problem.controls.names])
        missing = np.isnan(x)
        left_out = np.array(problem.controls.names)[missing.any(axis=0)]
        notes = [f"Controls that are left out keep the case's values: {listing(left_out)}."] if len(left_out) else []
        return np.where(missing, problem.case_controls, x), notes

    def has_controls(self, problem: Problem) -> bool:
        return any(name in self.columns for name in problem.controls.names)


def read_table(source: TableSource, problem: Problem, headings: Mapping[str, str] | None = None) -> Table:
    """Points may stand in rows or in columns."""
    name, grids = (
        ("the table", [frame_grid(source)]) if hasattr(source, "columns") else (str(source), readings(Path(source)))
    )
    layouts = [layout for grid in grids for layout in [_layout(grid, problem)] if layout[0] >= 1]
    if not layouts:
        example = listing([*problem.objective_names, *problem.controls.names], 5)
        raise InputError(f"{name}: no heading names a control or an objective, such as {example}")
    if len(layouts) > 1 and name.lower().endswith((".xlsx", ".xlsm")):
        sheets = listing(grid[0][0].place.rsplit(",", 1)[0] for _, grid, _ in layouts)
        raise InputError(f"{name}: several sheets hold tables ({sheets}); keep one")
    _, (header, *records), in_rows = max(layouts, key=lambda layout: layout[0])
    return _Reader(name, problem, header, in_rows).read(records)


def _layout(grid: Grid, problem: Problem) -> tuple[float, Grid, bool]:
    """How many headings the best header has; the grid from that header on; and whether points are rows."""
    grid = [row for row in grid if any(cell.text for cell in row) and not _is_comment(row, problem)]
    width = min(max(map(len, grid), default=0), _HEADER_WITHIN)

    def score(line: list[Cell], following: list[Cell]) -> float:
        known = [i for i, cell in enumerate(line) if not cell.typed and recognise(cell.text, problem)]
        return len(known) + 0.5 * any(i < len(following) and numbers.is_number(following[i]) for i in known)

    def column(j: int) -> list[Cell]:
        return [row[j] if j < len(row) else Cell("", row[0].place) for row in grid]

    across = [score(row, after) for row, after in zip(grid[:_HEADER_WITHIN], [*grid[1:], []], strict=False)]
    down = [score(column(j), column(j + 1)) for j in range(width)]
    if max(across, default=0) >= max(down, default=0):
        return max(across, default=0), grid[int(np.argmax(across)) :] if grid else [], True
    first = int(np.argmax(down))
    start = next(i for i, cell in enumerate(column(first)) if recognise(cell.text, problem))
    while start and sum(bool(cell.text) for cell in grid[start - 1][first + 1 :]):  # the points' own names
        start -= 1
    grid = grid[start:]
    return max(down), [column(j) for j in range(first, max(map(len, grid)))], False


def _is_comment(row: list[Cell], problem: Problem) -> bool:
    """numpy writes its header as a comment, so a comment that starts with a heading is kept."""
    if not row[0].text.startswith(("#", "%")) or (row[0].text == "#" and len(row) > 1):
        return False
    return not recognise(row[0].text, problem)


class _Reader:
    def __init__(self, source: str, problem: Problem, header: list[Cell], in_rows: bool) -> None:
        self.source, self.problem, self.header, self.in_rows = source, problem, header, in_rows
        self.notes: list[str] = []
        self.headings: dict[int, Heading] = {}
        self.names: dict[int, str] = {}
        for i, cell in enumerate(header):
            if heading := recognise(cell.text, problem):
                try:
                    name = column_name(heading, problem, self.notes)
                    # Papers print parallel transformers under one name, one after the other.
                    while (
                        name in self.names.values() and f"{name}_2" in problem.controls.names and heading.kind == "tap"
                    ):
                        name += "_2"
                    if name in self.names.values():
                        raise ValueError(f"{name} stands twice")
                except ValueError as error:
                    raise self.error(cell, i, str(error)) from None
                self.headings[i], self.names[i] = heading, name
        self.others = [i for i in range(len(header)) if i not in self.headings]

    def error(self, cell: Cell, i: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {cell.place}: {self.header[i].text}: {cause}")

    def read(self, records: Grid) -> Table:
        units = {i: heading.unit for i, heading in self.headings.items()}
        points = [record for record in records if self._is_point(record, units)]
        if not points:
            raise InputError(f"{self.source}, {self.header[0].place}: no numbers follow these headings")
        mark = numbers.decimal_mark(point[i] for point in points for i in self.headings)
        values = {
            name: np.array([self._number(point[i], i, units[i], mark) for point in points])
            for i, name in self.names.items()
        }
        labelled = [i for i in self.others if all(point[i].text for point in points)][:1]
        labels = [" ".join(self._label(point, i) for i in labelled) or str(n) for n, point in enumerate(points)]
        if unread := [self.header[i].text for i in self.others if i not in labelled and any(p[i].text for p in points)]:
            self.notes.append(f"Not read, as no control or objective has the name: {listing(map(repr, unread))}.")
        places = [
            point[0].place if self.in_rows else f"column {label!r}" for point, label in zip(points, labels, strict=True)
        ]
        columns, rounding = ({name: pairs[:, part] for name, pairs in values.items()} for part in (0, 1))
        return Table(self.source, labels, places, columns, rounding, self.notes)

    def _label(self, point: list[Cell], i: int) -> str:
        return f"{self.header[i].text} {point[i].text}".strip() if numbers.is_number(point[i]) else point[i].text

    def _is_point(self, record: list[Cell], units: dict[int, str]) -> bool:
        """Pass over a line of units (and take them), a repeated header, a remark, and a paper's limits."""
        filled = {i: record[i] for i in self.headings if i < len(record) and not numbers.is_missing(record[i])}
        if filled and all(unit_of(cell.text) for cell in filled.values()):
            units |= {i: unit_of(cell.text) or "" for i, cell in filled.items()}
            return False
        remark = len(self.headings) > 1 and not any(map(numbers.is_number, record)) and len(filled) <= 1
        if not filled or remark or all(cell.text == self.header[i].text for i, cell in filled.items()):
            return False
        if all(re.fullmatch(r":?-{3,}:?", cell.text) for cell in filled.values()):
            return False
        for label in (record[i].text for i in self.others if i < len(record)):
            if _SUMMARY.fullmatch(label) or (_NO_POINT.fullmatch(label) and len(re.findall(r"\w+", label)) == 1):
                self.notes.append(f"{label!r} is not read as a point.")
                return False
        if len(record) <= max(self.headings) or any(cell.text for cell in record[len(self.header) :]):
            raise InputError(
                f"{self.source}, {record[0].place}: {len(record)} fields under {len(self.header)} headings. "
                "With decimal commas, separate the fields by semicolons"
            )
        record += [Cell("", record[0].place)] * (len(self.header) - len(record))
        return True

    def _number(self, cell: Cell, i: int, unit: str, mark: str | None) -> tuple[float, float]:
        if numbers.is_missing(cell):
            return np.nan, 0.0
        heading = self.headings[i]
        try:
            if (suffixed := re.fullmatch(r"(.*\d)\s*([^\d\s]\D*)", cell.text)) and (own := unit_of(suffixed[2])):
                cell, unit = cell._replace(text=suffixed[1]), own
            value, rounding = numbers.parse(cell, mark)
            size = factor(heading, unit, self.problem)
            if heading.kind in ("vg", "tap") and not 0 < value * size < 5:
                raise ValueError(f"{cell.text!r} is no value in per unit; write a percentage with its % sign")
        except ValueError as error:
            raise self.error(cell, i, str(error)) from None
        return (value * size if size >= 1 else value / round(1 / size)), rounding * size
