"""Reading and evaluating one MATLAB expression at a time. Whatever is not understood is refused by line."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hybridopf.errors import InputError
from hybridopf.network.matlab import values
from hybridopf.network.matlab.cursor import NAME, NUMBER, STATEMENT_ENDS, STRING, Cursor
from hybridopf.network.matlab.functions import FUNCTIONS
from hybridopf.network.matlab.values import MatlabError, scalar

MAX_NESTING = 40

_PLAIN = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+|[Ii]nf)"
_PLAIN_ROW = re.compile(rf"({_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN})*+)[ \t]*+(?=[;\n\]%])", re.ASCII)
_BETWEEN_ROWS = r"(?:[\s;]++|%[^\n]*+)*+"
_NEXT_PLAIN_ROW = re.compile(_BETWEEN_ROWS + _PLAIN_ROW.pattern, re.ASCII)
_TABLE_END = re.compile(_BETWEEN_ROWS + r"\]", re.ASCII)
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.?[*/^]|[-+:<>&|]")
_TRANSPOSE = re.compile(r"\.?'")
_WHOLE_AXIS = re.compile(r":\s*(?=[,)}])")
_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./", "^ .^")
_PRECEDENCE = {operator: rank for rank, group in enumerate(_LOOSEST_FIRST) for operator in group.split()}


@dataclass
class Budget:
    """The work done for one case, over all of its files, counted in numbers made."""

    spent: float = 0

    def spend(self, elements: float) -> None:
        self.spent += elements
        values.check_size(self.spent)


class Surroundings(Protocol):
    """What a file can reach beyond its own text."""

    budget: Budget

    def function(self, name: str) -> Callable[..., Any] | None:
        """A function that is not MATLAB's own, such as a neighbouring case."""

    def script(self, name: str) -> Callable[[dict[str, Any]], dict[str, Any]] | None:
        """A neighbouring script, as a function from the variables before it to those after it."""

    def loaded(self, *words: str) -> dict[str, Any]:
        """The variables that the statement `load` brings in."""


class Expressions(Cursor):
    def __init__(self, text: str, source: str, surroundings: Surroundings) -> None:
        super().__init__(text, source)
        self.surroundings = surroundings
        self.budget = surroundings.budget
        self.variables: dict[str, Any] = {}
        self.row_lines: list[int] = []  # of the matrix read last
        self._spaces_separate = [False]  # one entry for each open bracket or block
        self._subscripted: list[tuple[Any, int, int]] = []  # a table, which subscript is open, and where it starts

    @contextmanager
    def nested(self, spaces_separate: bool = False) -> Iterator[None]:
        if len(self._spaces_separate) > MAX_NESTING:
            raise self.error(f"nested more than {MAX_NESTING} deep")
        self._spaces_separate.append(spaces_separate)
        try:
            yield
        finally:
            self._spaces_separate.pop()

    def undefined(self, name: str) -> InputError:
        return self.error(
            f"{name!r} is not defined here, and no {name}.m beside this file gives it. A case file is read and never "
            "run: only tables and simple arithmetic are understood. Let MATPOWER run it, and give what savecase writes"
        )

    def expression(self, loosest: int = 0) -> Any:
        """Read as far as the operators bind at least as tightly as the rank `loosest`."""
        value = self._signed(_PRECEDENCE["^"])
        while operator := self._operator(loosest):
            tighter = _PRECEDENCE[operator] + 1
            if operator in ("||", "&&"):
                value = self._short_circuit(operator, value)
            elif operator == ":":
                parts = [value, self.expression(tighter)]
                if self._operator(_PRECEDENCE[":"]):
                    parts.append(self.expression(tighter))
                value = values.colon(parts)
            else:
                value = values.operate(operator, value, self.expression(tighter))
            self.budget.spend(value.size)
        return value

    def arguments(self, table: Any = None) -> list[Any]:
        """Read a list in brackets: the subscripts of `table`, or else a function's arguments."""
        closer = ")" if self.peek() == "(" else "}"
        self.position += 1
        found: list[Any] = []
        with self.nested():
            while not self.accept(closer):
                if found:
                    self.expect(",")
                found.append(self.expression() if table is None else self._subscript(table, len(found)))
        return found

    def call(self, name: str, outputs: int = 1) -> tuple[Any, ...]:
        """Read a function's arguments, if it has any, and return the first of its outputs."""
        function = FUNCTIONS.get(name) or self.surroundings.function(name)
        if function is None:
            raise self.undefined(name)
        arguments = self.arguments() if self._opens("(") else []
        try:
            results = function(*arguments)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            raise MatlabError(f"{name!r} is not supported with these arguments") from None
        if name == "size" and outputs == 2 and len(arguments) == 1:
            results = tuple(map(scalar, results.ravel()))
        results = results if isinstance(results, tuple) else (results,)
        if outputs > len(results):
            raise MatlabError(f"{name!r} cannot give {outputs} values here: a case file is read and never run")
        self.budget.spend(sum(map(_elements, [*arguments, *results])) / 10 + _elements(results[0]))
        return results[:outputs]

    def _operator(self, loosest: int) -> str | None:
        """Take a binary operator. In brackets, `a -b` is two elements and `a - b` is one."""
        start = self.position
        self.peek()
        spaced = self.position > start and self._spaces_separate[-1]
        if (found := self.match(_OPERATOR)) and _PRECEDENCE[found[0]] >= loosest:
            is_sign = spaced and found[0] in ("+", "-") and self.text[self.position : self.position + 1].strip()
            if not is_sign:
                return found[0]
        self.position = start
        return None

    def _short_circuit(self, operator: str, left: Any) -> Any:
        decided = values.holds(left) == (operator == "||")
        if decided and not self._spaces_separate[-1]:
            stops = [*STATEMENT_ENDS, ")", "]", "}", "=", *(["||"] if operator == "&&" else [])]
            self._pass_operand(stops)
            return values.flag(operator == "||")
        right = values.holds(self.expression(_PRECEDENCE[operator] + 1))
        return values.flag(operator == "||" if decided else right)

    def _pass_operand(self, stops: list[str]) -> None:
        """Move past an operand that MATLAB would not evaluate either."""
        after_value = False
        for token in self.outer_tokens():
            is_comparison = token == "=" and (self.at("==") or self.text[self.position - 1] in "=~!<>")
            if (token in stops and not is_comparison) or (after_value and NAME.match(token)):
                return
            after_value = token[-1].isalnum() or token[-1] in "_'\"([{"

    def _signed(self, loosest: int) -> Any:
        """Read an operand with its signs and negations, and its powers if they bind at least as `loosest`."""
        signs = []
        while (sign := self.peek()) in ("+", "-", "~", "!"):
            signs.append(sign)
            self.position += 1
        value = self._transposed()
        while operator := self._operator(loosest):
            value = values.operate(operator, value, self._signed(len(_LOOSEST_FIRST)))
            self.budget.spend(value.size)
        for sign in reversed(signs):
            value = ~values.truth(value) if sign in "~!" else values.numbers(value) * (-1 if sign == "-" else 1)
            self.budget.spend(value.size)
        return value

    def _transposed(self) -> Any:
        value = self._primary()
        while self.match(_TRANSPOSE):
            self.row_lines = []
            value = values.array(value).T
        return value

    def _primary(self) -> Any:
        first = self.peek()
        if found := self.match(NUMBER):
            return scalar(float(found[0].lower().replace("d", "e")))
        if found := self.match(STRING):
            return found[found.lastindex or 0].replace(first * 2, first)
        if first in ("[", "{"):
            self.position += 1
            with self.nested(spaces_separate=True):
                return self._matrix() if first == "[" else self._cells()
        if self.accept("("):
            with self.nested():
                value = self.expression()
            self.expect(")")
            return value
        if NAME.match(first):
            return self._named()
        raise self.unexpected("a number")

    def _opens(self, *brackets: str) -> bool:
        if not self._spaces_separate[-1]:
            self.peek()
        return self.at(*brackets)

    def _named(self) -> Any:
        path = name = self.name()
        if name == "end" and self._subscripted:
            return scalar(self._last_index())
        value = self.variables[name] if name in self.variables else self.call(name)[0]
        while True:
            for field in self.fields():
                path += f".{field}"
                if not isinstance(value, dict) or field not in value:
                    raise self.error(f"{path!r} is not defined here")
                value = value[field]
            if not self._opens("(", "{"):
                return value
            wants_content = self.at("{")
            value = values.part_of(value, self.arguments(values.array(value)))
            self.budget.spend(value.size)
            if wants_content:
                if not values.is_cell(value) or value.size != 1:
                    raise self.error("braces must pick one cell of a cell array")
                value = value.item()

    def _subscript(self, table: Any, number: int) -> Any:
        self.peek()
        if self.match(_WHOLE_AXIS):
            return values.WHOLE_AXIS
        self._subscripted.append((table, number, self.position))
        subscript = self.expression()
        self._subscripted.pop()
        return subscript

    def _last_index(self) -> int:
        """What `end` means in the subscript being read."""
        table, number, start = self._subscripted[-1]
        here, self.position = self.position, start
        is_only_subscript = number == 0 and self.pass_to(",", ")", "}") != ","
        self.budget.spend(self.position - start)
        self.position = here
        return table.size if is_only_subscript else table.shape[min(number, 1)]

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
        if closer == "]" and (plain := self.match(_PLAIN_ROW)):
            return [np.array([plain[1].replace(",", " ").split()], float)]
        row = []
        while self.peek() not in (";", "\n", closer, ""):
            row.append(self.expression())
            end = self.position
            if not self.accept(",") and self.position == end and self.peek() not in (";", "\n", closer, ""):
                raise self.unexpected("a space or comma between two numbers")
        return row

    def _cells(self) -> Any:
        rows = [[values.cell(item) for item in row] for _, row in self._rows("}")]
        if len({len(row) for row in rows}) != 1:  # PowerModels writes such lists, which MATLAB would refuse
            rows = [[item] for row in rows for item in row]
        return np.block(rows) if rows else np.empty((0, 0), object)

    def _plain_table(self) -> Any:
        """Read a matrix at once if it is a rectangle of plain numbers, as large ones are. Else return None."""
        start, lines, rows = self.position, [], []
        while found := self.match(_NEXT_PLAIN_ROW):
            lines.append(self.line)
            rows.append(found[1].replace(",", " ").split())
        if len(set(map(len, rows))) != 1 or not self.match(_TABLE_END):
            self.position = start
            return None
        self.budget.spend(len(rows) * len(rows[0]))
        self.row_lines = lines
        return np.array(rows, float)

    def _matrix(self) -> Any:
        if (table := self._plain_table()) is not None:
            return table
        blocks: list[Any] = []
        lines: list[int] = []
        width = 0
        for line, row in self._rows("]"):
            try:
                block = values.concatenate(row, axis=1)
            except MatlabError as error:
                raise self.error(str(error), line) from None
            self.budget.spend(_elements(block))
            if isinstance(block, np.ndarray):
                if not values.array(block).size:
                    continue
                width = width or block.shape[1]
                if block.shape[1] != width:
                    raise self.error(
                        f"this row has {block.shape[1]} columns, but the row on line {lines[0]} has {width}", line
                    )
                lines += [line] * len(block)
            blocks.append(block)
        self.row_lines = lines
        return values.concatenate(blocks, axis=0)


def _elements(value: Any) -> int:
    return len(value) if isinstance(value, str | dict) else getattr(value, "size", 1)
