"""Where the headings of a grid stand, and which cells belong to each point."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from hybridopf.errors import InputError
from hybridopf.tables import bare
from hybridopf.tables.grid import Grid, check_size, is_comment, quoted
from hybridopf.tables.headings import IGNORE, LABEL, Vocabulary
from hybridopf.tables.numbers import is_counter, is_number, is_value, rough_values
from hybridopf.tables.wordings import role_of

_ROWS_SEARCHED, _COLUMNS_SEARCHED, _LONGEST_HEADER = 200, 50, 2000


class Header(NamedTuple):
    """The row or column that holds the headings."""

    strength: float  # about the number of headings; below 1 if none has a name
    points_in_rows: bool
    at: int


@dataclass
class Layout:
    """Headings over records, whichever way the table was printed. A record is a point, a limit or a remark."""

    headings: list[str]
    records: list[list[str]]
    points_in_rows: bool
    heading_places: list[str]
    record_places: list[str]
    name_fields: list[int] = field(default_factory=list)  # the lines of names over points that stand in columns
    section_units: dict[int, str] = field(default_factory=dict)  # from a line such as "Generator output (pu)"
    unused: list[tuple[str, str]] = field(default_factory=list)  # why, and what
    reading: list[str] = field(default_factory=list)

    def place(self, record: int, position: int) -> str:
        return self.record_places[record] if self.points_in_rows else self.heading_places[position]


def find_header(grid: Grid, vocabulary: Vocabulary) -> Header:
    """The row or column with the most headings."""
    rows = [row for row in grid.rows[:_LONGEST_HEADER] if any(row)]
    if not rows:
        return Header(0, True, 0)
    across = [
        _strength(_uncommented(row[:_LONGEST_HEADER]), rows[i + 1 : i + 4], vocabulary)
        for i, row in enumerate(rows[:_ROWS_SEARCHED])
    ]
    width = min(max(map(len, rows)), _COLUMNS_SEARCHED)
    columns = [column_of(rows, j) for j in range(width + 3)]
    down = [_strength(columns[j], columns[j + 1 : j + 4], vocabulary) for j in range(width)]
    i, j = across.index(max(across)), down.index(max(down))
    if across[i] >= down[j] or (across[i] >= 1.5 and _are_names_of_points(columns[j][i:], vocabulary)):
        return Header(across[i], True, next(n for n, row in enumerate(grid.rows) if row is rows[i]))
    return Header(down[j], False, j)


def column_of(rows: list[list[str]], j: int) -> list[str]:
    return [row[j] if j < len(row) else "" for row in rows]


def _strength(line: list[str], following: list[list[str]], vocabulary: Vocabulary) -> float:
    """One for each different name, and a half more if numbers follow. Headings such as f1 count for little."""
    found = {i: h for i, text in enumerate(line) if (h := vocabulary.recognise(text)) and h.kind not in (IGNORE, LABEL)}
    named = {heading for heading in found.values() if heading.is_named}
    over_numbers = any(i < len(after) and is_number(after[i]) for i in found for after in following)
    if not named:
        return min(len(found), 400) / 1000 if over_numbers else 0
    return len(named) + 0.5 * over_numbers + min(len(found) - len(named), 400) / 1000


def _are_names_of_points(column: list[str], vocabulary: Vocabulary) -> bool:
    """Whether cells that look like headings name points: P1, P2, P3, or "Best cost" under "Solution"."""
    corner, *cells = column
    if role_of(corner) == "variable":
        return False
    controls = [text for text in cells if (h := vocabulary.recognise(text)) and h.is_named and h.numbers]
    if not controls:
        return bool(corner) and role_of(corner) == "point"
    if not all(re.fullmatch(rf"{re.escape(controls[0][0])} ?\d+", text) for text in controls):
        return False
    return is_counter([text[1:].strip() for text in controls]) or (bool(corner) and role_of(corner) == "point")


def _uncommented(row: list[str]) -> list[str]:
    """A header without the comment sign that numpy writes before it."""
    return [row[0].lstrip("#%/ ") or row[0], *row[1:]] if is_comment(row[0]) else row


def rows_layout(source: str, grid: Grid, at: int) -> Layout:
    """The layout of a grid whose headings stand in row `at`."""
    headings = _uncommented(grid.rows[at])
    below = [n for n in range(at + 1, len(grid.rows)) if any(grid.rows[n])]
    above = [n for n in range(at) if any(grid.rows[n])]
    for n in above:
        if (
            len(grid.rows[n]) == len(headings) > 1
            and all(map(is_number, grid.rows[n]))
            and not is_counter(grid.rows[n])
        ):
            raise InputError(f"{source}, {grid.places[n]}: numbers stand above the headings of {grid.places[at]}")
    records = [grid.rows[n] for n in below]
    check_size(source, len(records) * len(headings))
    if _lacks_corner(headings, records):
        headings = ["", *headings]
    layout = Layout(headings, records, True, [grid.places[at]] * len(headings), [grid.places[n] for n in below])
    layout.unused += [("above the headings", f"{grid.places[n]} {quoted(grid.rows[n])}") for n in above]
    return layout


def _lacks_corner(headings: list[str], records: list[list[str]]) -> bool:
    """Whether the column of labels has no heading at all, as R and pandas print it."""
    if not records or any(len(record) != len(headings) + 1 or not record[-1] for record in records):
        return False
    if role_of(headings[0]) == "point":
        return False
    first = column_of(records, 0)
    return not any(map(is_value, first)) or (len(first) > 1 and is_counter(first))


def bare_layout(source: str, grid: Grid, vocabulary: Vocabulary) -> Layout | None:
    """The layout of a grid in which no heading is known; None if it holds no rows of numbers."""
    filled = [n for n, row in enumerate(grid.rows) if any(row)]
    numeric = [n for n in filled if _is_numeric(grid.rows[n])]
    if not numeric:
        return None
    width = Counter(len(grid.rows[n]) for n in numeric).most_common(1)[0][0]
    first = grid.rows[numeric[0]]
    if len(numeric) > 1 and _numbers_the_columns(first, grid.rows[numeric[1]]):
        numeric = numeric[1:]
    for n in reversed([n for n in filled if n < numeric[0]]):
        row = grid.rows[n]
        if len(row) == width and sum(map(bool, row)) > 1 and not is_comment(row[0]) and row is not first:
            return rows_layout(source, grid, n)  # headings that only the user can explain
    for n, later in pairwise(numeric):
        if len(grid.rows[later]) != len(grid.rows[n]):
            raise InputError(
                f"{source}, {grid.places[later]}: {len(grid.rows[later])} fields, but {grid.places[n]} has "
                f"{len(grid.rows[n])}, and no heading names a control or an objective"
            )
    body = [n for n in filled if n >= numeric[0]]
    layout = Layout([], [grid.rows[n] for n in body], True, [], [grid.places[n] for n in body])
    layout.unused += [("above the numbers", f"{grid.places[n]} {quoted(grid.rows[n])}") for n in filled if n < body[0]]
    rows = [grid.rows[n] for n in numeric]
    data = [j for j in range(width) if j >= grid.index_columns and any(is_number(row[j]) for row in rows)]
    if len(data) > 1 and len(rows) > 2 and is_counter(column_of(rows, data[0])) and not vocabulary.maps_by_number:
        data = data[1:]
    if not vocabulary.maps_by_number and len(data) == width and _points_are_columns(rows, vocabulary):
        layout.unused += [
            ("without numbers", f"{grid.places[n]} {quoted(grid.rows[n])}") for n in body if n not in numeric
        ]
        records = [list(column) for column in zip(*rows, strict=True)]
        headings = [f"column {k}" for k in range(1, len(rows) + 1)]
        places = [f"column {j}" for j in range(1, width + 1)]
        return Layout(headings, records, False, [grid.places[n] for n in numeric], places, unused=layout.unused)
    layout.headings = [f"column {j + 1 - grid.index_columns}" if j in data else "" for j in range(width)]
    layout.heading_places = [grid.places[numeric[0]]] * width
    return layout


def _is_numeric(row: list[str]) -> bool:
    if is_comment(row[0]) and not re.fullmatch(r"#\d+", row[0]):
        return False
    cells = [cell for cell in row[:50] if cell]
    return any(map(is_number, cells)) and 2 * sum(map(is_value, cells)) >= len(cells) + (not is_value(cells[-1]))


def _numbers_the_columns(row: list[str], following: list[str]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes over an array."""
    cells = row[1:] if not row[0] else row
    return len(cells) > 1 and is_counter(cells) and not all(cell.isdigit() for cell in following)


def _points_are_columns(rows: list[list[str]], vocabulary: Vocabulary) -> bool:
    if len(rows) > _LONGEST_HEADER:
        return False
    by_columns = bare.best_order(rough_values([row[: bare.SAMPLE] for row in rows]).T, vocabulary.problem)
    if by_columns is None or len(rows[0]) > _LONGEST_HEADER:
        return by_columns is not None
    return bare.stands_in_columns(bare.best_order(rough_values(rows[: bare.SAMPLE]), vocabulary.problem), by_columns)
