"""The arithmetic found in case files: a small MATLAB subset, evaluated here and never executed.

Every number is a 2-D array, as in MATLAB. Whatever lies outside the subset is refused by line.
"""

import re
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.errors import InputError

MAX_NESTING = 40
MAX_ELEMENTS = 50_000_000  # made by all the arithmetic of one file

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
STRING = re.compile(r"'((?:[^'\n]|'')*+)'|\"((?:[^\"\n]|\"\")*+)\"")
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_PLAIN = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+|[Ii]nf)"
_PLAIN_ROW = re.compile(rf"({_PLAIN}(?:[ \t]++{_PLAIN})*+)[ \t]*+(?=[;\n\]%])", re.ASCII)
_SUM = re.compile(r"[-+]")
_PRODUCT = re.compile(r"\.?[*/]")
_POWER = re.compile(r"\.?\^")
_COLON = re.compile(":")
_WHOLE_AXIS = re.compile(r":\s*(?=[,)])")

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Floats:
    return np.full((1, 1), float(value))


class Expressions:
    """A cursor over a file's text that reads and evaluates one expression at a time."""

    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.source = source
        self.position = 0
        self.variables: dict[str, Any] = {}
        self.row_lines: list[int] = []  # of the matrix read last
        self._line_ends = [match.start() for match in re.finditer("\n", text)]
        self._spaces_separate = [False]  # one entry for each open bracket
        self._axis_lengths: list[int] = []
        self._elements = 0

    @property
    def line(self) -> int:
        return bisect_left(self._line_ends, self.position) + 1

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.source}, line {line or self.line}: {cause}")

    def unexpected(self, wanted: str) -> InputError:
        found = self.text[self.position : self.position + 30].split("\n")[0]
        return self.error(f"expected {wanted}, found {found!r}" if found else f"expected {wanted}")

    def peek(self) -> str:
        """Pass blanks and comments, and return the next character."""
        self.match(_BLANK)
        return self.text[self.position : self.position + 1]

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.position)
        if found:
            self.position = found.end()
        return found

    def accept(self, character: str) -> bool:
        found = self.peek() == character
        self.position += found
        return found

    def expect(self, character: str) -> None:
        if not self.accept(character):
            raise self.unexpected(repr(character))

    def name(self) -> str:
        self.peek()
        found = self.match(NAME)
        if not found:
            raise self.unexpected("a name")
        return found[0]

    def path(self) -> list[str]:
        """Read `name.field.field`."""
        names = [self.name()]
        while self.text.startswith(".", self.position) and NAME.match(self.text, self.position + 1):
            self.position += 1
            names.append(self.name())
        if len(names) > MAX_NESTING:
            raise self.error(f"nested more than {MAX_NESTING} deep")
        return names

    def lookup(self, names: list[str]) -> Any:
        value: Any = self.variables
        for name in names:
            if not isinstance(value, dict) or name not in value:
                raise self.error(
                    f"{'.'.join(names)!r} is not defined here. A case file is read and never run: "
                    "only tables and simple arithmetic are understood"
                )
            value = value[name]
        return value

    def numeric(self, value: Any) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self.error("expected numbers, found text or a struct")
        return value

    def spend(self, elements: float) -> None:
        self._elements += int(min(elements, MAX_ELEMENTS + 1))
        if self._elements > MAX_ELEMENTS:
            raise self.error(f"the file's arithmetic passes the limit of {MAX_ELEMENTS:,} numbers")

    def expression(self) -> Any:
        parts = [self._sum()]
        while len(parts) < 3 and self._operator(_COLON):
            parts.append(self._sum())
        return parts[0] if len(parts) == 1 else self._range(parts)

    def subscripts(self, array: Floats) -> tuple[Ints, Ints]:
        """Read `(rows, columns)`, or one subscript of a vector, as indices from 0."""
        self.expect("(")
        if array.shape[0] == 1 and not self._has_comma():
            rows, columns = np.zeros(1, int), self._subscript(array.shape[1])
        elif array.shape[1] == 1 and not self._has_comma():
            rows, columns = self._subscript(array.shape[0]), np.zeros(1, int)
        else:
            rows = self._subscript(array.shape[0])
            self.expect(",")
            columns = self._subscript(array.shape[1])
        self.expect(")")
        self.spend(len(rows) * len(columns))
        return rows, columns

    def _has_comma(self) -> bool:
        depth = 0
        for character in self.text[self.position : self.position + 1000]:
            depth += (character in "([") - (character in ")]")
            if depth < 0 or (depth == 0 and character == ","):
                return depth == 0
        return False

    def _subscript(self, length: int) -> Ints:
        self.peek()
        if self.match(_WHOLE_AXIS):
            return np.arange(length)
        self._axis_lengths.append(length)
        index = self.numeric(self._nested(self.expression)).ravel(order="F")
        self._axis_lengths.pop()
        valid = (index >= 1) & (index <= length) & (index == np.floor(index))
        if not valid.all():
            raise self.error(f"subscript {index[~valid][0]:g} is not a whole number from 1 to {length}")
        return index.astype(int) - 1

    def _nested(self, read: Callable[[], Any], spaces_separate: bool = False) -> Any:
        if len(self._spaces_separate) > MAX_NESTING:
            raise self.error(f"nested more than {MAX_NESTING} deep")
        self._spaces_separate.append(spaces_separate)
        value = read()
        self._spaces_separate.pop()
        return value

    def _operator(self, pattern: re.Pattern[str]) -> str | None:
        """Take a binary operator. In brackets, `a -b` is two elements and `a - b` is one."""
        start = self.position
        self.peek()
        spaced = self.position > start and self._spaces_separate[-1]
        found = self.match(pattern)
        if found and not (spaced and pattern is _SUM and self.text[self.position : self.position + 1].strip()):
            return found[0]
        self.position = start
        return None

    def _range(self, parts: list[Any]) -> Floats:
        if any(self.numeric(part).size != 1 or not np.isfinite(part).all() for part in parts):
            raise self.error("a range needs single finite numbers")
        first, last = parts[0].item(), parts[-1].item()
        stride = parts[1].item() if len(parts) == 3 else 1.0
        count = max(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
        self.spend(count)
        return (first + stride * np.arange(count))[None, :]

    def _sum(self) -> Any:
        value = self._product()
        while operator := self._operator(_SUM):
            value = self._apply(operator, value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed(self._power)
        while operator := self._operator(_PRODUCT):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, read: Callable[[], Any]) -> Any:
        negative = False
        while self.peek() in ("+", "-"):
            negative ^= self.text[self.position] == "-"
            self.position += 1
        return self._apply("*", scalar(-1), read()) if negative else read()

    def _power(self) -> Any:
        value = self._transposed()
        while operator := self._operator(_POWER):
            value = self._apply(operator, value, self._signed(self._transposed))
        return value

    def _transposed(self) -> Any:
        value = self._primary()
        while self.text.startswith("'", self.position):
            self.position += 1
            self.row_lines = []
            value = value if isinstance(value, list) else self.numeric(value).T
        return value

    def _apply(self, operator: str, left: Any, right: Any) -> Floats:
        left, right = self.numeric(left), self.numeric(right)
        single = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }
        if not single.get(operator, True):
            raise self.error(f"matrix {operator!r} is not supported; use '.{operator}' for each element")
        try:
            self.spend(np.broadcast(left, right).size)
        except ValueError:
            raise self.error(f"sizes {left.shape} and {right.shape} do not fit {operator!r}") from None
        return self._real(_OPERATIONS[operator[-1]], left, right)

    def _real(self, function: Callable[..., Floats], *arguments: Floats) -> Floats:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*arguments)
        except FloatingPointError:
            raise self.error("the result is not a real number") from None

    def _primary(self) -> Any:
        first = self.peek()
        if found := self.match(_NUMBER):
            return scalar(float(found[0].lower().replace("d", "e")))
        if found := self.match(STRING):
            return found[found.lastindex or 0].replace(first * 2, first)
        if self.accept("["):
            return self._nested(self._matrix, spaces_separate=True)
        if self.accept("{"):
            return [cell for _, row in self._nested(lambda: self._rows("}"), True) for cell in row]
        if first == "(":
            return self._parenthesised()
        if NAME.match(first):
            return self._named()
        raise self.unexpected("a number")

    def _parenthesised(self) -> Any:
        self.expect("(")
        value = self._nested(self.expression)
        self.expect(")")
        return value

    def _named(self) -> Any:
        names = self.path()
        if len(names) == 1 and (name := names[0]) not in self.variables:
            if name == "end" and self._axis_lengths:
                return scalar(self._axis_lengths[-1])
            if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
            if name in _FUNCTIONS:
                argument = self.numeric(self._parenthesised())
                self.spend(argument.size)
                return self._real(_FUNCTIONS[name], argument)
        value = self.lookup(names)
        if not self._spaces_separate[-1]:
            self.peek()
        if self.text.startswith("(", self.position):
            return value[np.ix_(*self.subscripts(self.numeric(value)))]
        return value

    def _rows(self, closer: str) -> list[tuple[int, list[Any]]]:
        """Read up to the closing bracket: each row's line and elements."""
        opened = self.line
        rows: list[tuple[int, list[Any]]] = []
        while not self.accept(closer):
            if not self.peek():
                raise self.error(f"the bracket opened here is never closed by {closer!r}", opened)
            if self.accept(";") or self.accept("\n"):
                continue
            rows.append((self.line, self._row(closer)))
        return rows

    def _row(self, closer: str) -> list[Any]:
        if plain := self.match(_PLAIN_ROW):
            return [np.array([plain[1].split()], float)]
        row = []
        while self.peek() not in (";", "\n", closer, ""):
            row.append(self.expression())
            end = self.position
            if not self.accept(",") and self.position == end and self.peek() not in (";", "\n", closer, ""):
                raise self.unexpected("a space or comma between two numbers")
        return row

    def _matrix(self) -> Any:
        rows = self._rows("]")
        if rows and all(isinstance(cell, str) for _, row in rows for cell in row):
            return ["".join(row) for _, row in rows]
        blocks: list[Floats] = []
        lines: list[int] = []
        for line, row in rows:
            parts = [part for part in map(self.numeric, row) if part.size]
            if not parts:
                continue
            if len({len(part) for part in parts}) > 1:
                raise self.error("the parts of this row differ in height", line)
            self.spend(sum(part.size for part in parts))
            block = np.hstack(parts) if len(parts) > 1 else parts[0]
            if blocks and block.shape[1] != blocks[0].shape[1]:
                raise self.error(
                    f"this row has {block.shape[1]} columns, but the row on line {lines[0]} has {blocks[0].shape[1]}",
                    line,
                )
            blocks.append(block)
            lines += [line] * len(block)
        self.row_lines = lines
        return np.vstack(blocks) if blocks else np.zeros((0, 0))
