"""Tables as papers print them: a line for each variable, and a column for each point."""

from collections import Counter
from typing import NamedTuple

from hybridopf.errors import InputError
from hybridopf.tables.grid import Grid, check_size, is_comment, quoted
from hybridopf.tables.headings import Vocabulary, may_matter, split_unit
from hybridopf.tables.layout import Layout, column_of
from hybridopf.tables.numbers import is_number, is_value, rough_values
from hybridopf.tables.units import unit_of
from hybridopf.tables.wordings import role_of

_MOST_BLOCKS_WIDTH = 200


class Line(NamedTuple):
    place: str
    cells: list[str]


def columns_layout(source: str, grid: Grid, at: int, vocabulary: Vocabulary) -> Layout:
    """The layout of a grid whose headings stand in column `at`."""
    return _Columns(source, grid, at, vocabulary).layout


class _Columns:
    def __init__(self, source: str, grid: Grid, at: int, vocabulary: Vocabulary) -> None:
        self.source, self.vocabulary, self.at = source, vocabulary, at
        self.layout = Layout([], [], False, [], [])
        lines = [Line(place, row) for place, row in zip(grid.places, grid.rows, strict=True) if any(row)]
        check_size(source, len(lines) * max(len(line.cells) for line in lines))
        lines = self._from_headings_on(self._stack_blocks(lines))
        known = [line for line in lines if self._is_known(line)]
        start = next(n for n, line in enumerate(lines) if self._is_known(line) or self._is_unknown_quantity(line))
        self.width = self._width(lines[:start], known)
        names = [aligned for line in lines[:start] if (aligned := self._line_of_names(line))]
        body = self._restore_merged_limits(self._body(lines[start:], names), names)
        self.layout.name_fields = list(range(len(names)))
        rows = [self._full_width(line) for line in (*names, *body)]
        self.layout.heading_places = [line.place for line in (*names, *body)]
        self.layout.headings, *self.layout.records = (list(column) for column in zip(*rows, strict=True))
        self.layout.record_places = [f"column {self.at + j + 1}" for j in range(1, self.width)]

    def _is_known(self, line: Line) -> bool:
        heading = self.vocabulary.recognise(line.cells[0])
        if heading is None or is_comment(line.cells[0]):
            return False
        cells = [cell for cell in line.cells[1:] if cell]
        # "Cost" alone is the title of a section, and with words beside it the corner over the points' names.
        return heading.kind != "label" and (bool(heading.numbers and cells) or any(map(is_value, cells)))

    def _is_unknown_quantity(self, line: Line) -> bool:
        cells = [cell for cell in line.cells[1:] if cell]
        whole = all(cell.isdigit() for cell in cells) and not (line.cells[0] and may_matter(line.cells[0]))
        return bool(cells) and all(map(is_value, cells)) and not whole and not is_comment(line.cells[0])

    def _pass_over(self, why: str, line: Line) -> None:
        self.layout.unused.append((why, f"{line.place} {quoted(line.cells)}"))

    def _stack_blocks(self, lines: list[Line]) -> list[Line]:
        """Put blocks that stand side by side (Variable, Value, Variable, Value) below one another."""
        rows = [line.cells for line in lines]
        width = max(map(len, rows))
        if width > _MOST_BLOCKS_WIDTH:
            return lines
        kept = [j for j in range(width) if any(column_of(rows, j))]
        starts = [k for k, j in enumerate(kept[:-1]) if self._holds_headings(rows, j, kept[k + 1])]
        if len(starts) < 2:
            return lines
        period = starts[1] - starts[0]
        if any((start - starts[0]) % period for start in starts) or len(kept) % period:
            raise InputError(
                f"{self.source}: the blocks that stand side by side differ in width; put one below the other"
            )
        self.at, count = starts[0], len(kept) // period
        blocks = [
            [
                Line(place, [cells[j] for j in kept[k * period : (k + 1) * period] if j < len(cells)])
                for place, cells in lines
            ]
            for k in range(count)
        ]
        self.layout.reading.append(f"{count} blocks stand side by side, and are read one after the other.")
        stacked = [line for block in blocks for line in block if any(line.cells)]
        for line in stacked:
            if len(line.cells) > self.at and is_number(line.cells[self.at]):
                raise InputError(f"{self.source}, {line.place}: {line.cells[self.at]!r} stands where a heading should")
        return stacked

    def _holds_headings(self, rows: list[list[str]], j: int, following: int) -> bool:
        pairs = list(zip(column_of(rows, j), column_of(rows, following), strict=True))
        headings = sum(
            self.vocabulary.is_named(text) and (is_value(after) or bool(unit_of(after))) for text, after in pairs
        )
        return headings > sum(is_number(text) for text, _ in pairs)

    def _from_headings_on(self, lines: list[Line]) -> list[Line]:
        """Cut off the columns before the headings. A heading that spans them moves into their column."""
        cut, left = [], []
        for place, cells in lines:
            before, rest = [cell for cell in cells[: self.at] if cell], cells[self.at :] or [""]
            if before and (not rest[0] or (is_value(rest[0]) and not is_number(before[-1]))):
                rest = [before.pop(), *(rest if rest[0] else rest[1:])]
            elif before and self.vocabulary.is_named(before[-1]) and not self.vocabulary.recognise(rest[0]):
                rest = [f"{before.pop()} ({unit_of(rest[0])})" if unit_of(rest[0]) else before.pop(), *rest[1:]]
            left += before
            cut.append(Line(place, rest))
        if left:
            self.layout.unused.append(("left of the headings", quoted(list(dict.fromkeys(left)))))
        return cut

    def _width(self, above: list[Line], known: list[Line]) -> int:
        """The number of columns: that of the names if a line of numbers has it too, else that of the longest lines."""
        longest = max((_filled_length(line) for line in known), default=2)
        lengths = Counter(len(line.cells) for line in known)
        named = [
            _filled_length(line) for line in above if sum(map(bool, line.cells)) > 1 and not is_comment(line.cells[0])
        ]
        if named and named[-1] < longest and lengths[named[-1]] > len(known) / 2 and role_of(above[-1].cells[0]):
            return named[-1]
        if named and named[-1] > longest and role_of(above[-1].cells[0]):
            return named[-1]
        return longest

    def _line_of_names(self, line: Line) -> Line | None:
        """A line above the first heading, if it names the columns."""
        cells, length = line.cells, _filled_length(line)
        has_corner = not cells[0] or role_of(cells[0]) in ("variable", "point")
        is_remark = is_comment(cells[0]) and len(cells[0]) > 1
        if not is_remark and length > 1 and length <= self.width <= len(cells):
            return line
        if not is_remark and not has_corner and len(cells) == length == self.width - 1 > 1:
            return Line(line.place, ["", *cells])
        if not is_remark and length > 1 and any(role_of(cell) == "limit" for cell in cells):
            raise InputError(
                f"{self.source}, {line.place}: {length} names over {self.width} columns, so it is not clear which "
                "columns hold limits. Give every column one name"
            )
        self._pass_over("above the headings", line)
        return None

    def _body(self, lines: list[Line], names: list[Line]) -> list[Line]:
        """The lines that have values. Those between them are section titles, remarks or the names again."""
        body: list[Line] = []
        printed_names = [line.cells[1 : self.width] for line in names]
        unit, kind = "", None
        for line in lines:
            heading = self.vocabulary.recognise(line.cells[0])
            if is_comment(line.cells[0]) and (
                heading or not any(map(is_number, line.cells[1:])) or line.cells[0][1:2] == " "
            ):
                self._pass_over("a comment", line)
            elif line.cells[1 : self.width] in printed_names and not heading:
                self._pass_over("the names again", line)
            elif names and names[-1].cells[0] == line.cells[0] and self._names_other_points(line):
                raise InputError(f"{self.source}, {line.place}: other points begin here; give each table its own file")
            elif not any(line.cells[1:]) and not (heading and heading.numbers):
                self._pass_over("without numbers", line)
                unit, kind = split_unit(line.cells[0])[1], None
            else:
                kind = kind or (heading and heading.kind)
                if unit and heading and heading.kind == kind:
                    self.layout.section_units[len(names) + len(body)] = unit
                body.append(line)
        return body

    def _names_other_points(self, line: Line) -> bool:
        return _filled_length(line) == self.width and not any(map(is_value, line.cells[1:]))

    def _restore_merged_limits(self, body: list[Line], names: list[Line]) -> list[Line]:
        """Limits that are merged over several lines are copied with one of them, and the others come out short."""
        limits = [j for j in range(1, self.width) if any(role_of(line.cells[j]) == "limit" for line in names)]
        if not limits:
            return body
        length = self.width - len(limits)
        known = {n: line for n, line in enumerate(body) if self._is_known(line)}
        short = [n for n, line in known.items() if len(line.cells) == length]
        padded = [n for n, line in known.items() if len(line.cells) > length == _filled_length(line)]
        if len(limits) == 2 and limits[-1] < length and any(self._cannot_be_limits(known[n], limits) for n in padded):
            short += padded  # a spreadsheet has filled the short lines up with empty cells
        kinds = {n: self.vocabulary.recognise(line.cells[0]) for n, line in known.items()}
        short_of_kind = Counter(heading.kind for n in short if (heading := kinds[n]))
        restored = list(body)
        for n in short:
            heading, line = kinds[n], known[n]
            alone = heading is not None and heading.numbers and short_of_kind[heading.kind] == 1
            if alone and limits[-1] < length and not self._cannot_be_limits(line, limits):
                continue  # it may as well have its limits and lack its last points, so it is refused as short
            values = iter(line.cells)
            restored[n] = Line(line.place, ["" if j in limits else next(values) for j in range(self.width)])
        if moved := [body[n].cells[0] for n in sorted(short) if restored[n] is not body[n]]:
            self.layout.reading.append(
                f"These lines lack just the cells of the limits, which are taken as merged: {', '.join(moved)}."
            )
        return restored

    def _cannot_be_limits(self, line: Line, limits: list[int]) -> bool:
        """Whether the cells that stand under Min and Max do not rise."""
        if len(limits) != 2:
            return is_number(line.cells[limits[0]])
        low, high = rough_values([[line.cells[j] for j in limits]])[0]
        return bool(low >= high)

    def _full_width(self, line: Line) -> list[str]:
        cells = line.cells
        if self._is_known(line) and (len(cells) < self.width or any(cells[self.width :])):
            raise InputError(
                f"{self.source}, {line.place}: {cells[0]}: {len(cells) - 1} fields under {self.width - 1} columns, "
                "so it is not clear which belongs where. Write - for each empty cell; with decimal commas, "
                "separate the fields by semicolons"
            )
        return cells[: self.width] + [""] * (self.width - len(cells))


def _filled_length(line: Line) -> int:
    return max((j + 1 for j, cell in enumerate(line.cells) if cell), default=0)
