"""The statements of a MATPOWER .m file. Each one is applied or refused; none is passed over."""

import re
from typing import Any

import numpy as np

from hybridopf.network.columns import INDEX_FUNCTIONS
from hybridopf.network.mexpression import NAME, STRING, Expressions, scalar

_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfunction"}
_REFUSED = (_OPENERS - {"if"}) | {"elseif", "function", "global", "persistent", "classdef"}
_HEADER = re.compile(r"function\b[ \t]*(?:(\w+)|\[([\w ,\t]*)\])[ \t]*=[ \t]*[\w.-]+[ \t]*(?:\([\w ,]*\))?")


def read_fields(text: str, source: str) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The case's fields by name, and the line on which each row of each table stands."""
    script = _Script(_without_block_comments(text), source)
    script.run()
    return script.case_fields()


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)


class _Script(Expressions):
    def __init__(self, text: str, source: str) -> None:
        super().__init__(text, source)
        self._outputs: list[str] = []
        self._table_lines: dict[tuple[str, ...], list[int]] = {}
        self._open_ifs = 0

    def run(self) -> None:
        if self._next_statement() and (header := self.match(_HEADER)):
            self._outputs = NAME.findall(header[1] or header[2])
        while self._next_statement():
            word = NAME.match(self.text, self.position)
            keyword = word[0] if word else ""
            if keyword == "return":
                return
            self._statement(keyword)
        if self._open_ifs:
            raise self.error("an 'if' has no 'end'")

    def case_fields(self) -> tuple[dict[str, Any], dict[str, list[int]]]:
        structs = [name for name, value in self.variables.items() if isinstance(value, dict) and "bus" in value]
        if len(self._outputs) == 1:
            if self._outputs[0] not in structs:
                raise self.error(f"the function returns {self._outputs[0]!r}, which has no 'bus' table", 1)
            structs = self._outputs
        if len(structs) > 1:
            raise self.error(f"the file defines several cases ({', '.join(structs)}); keep one")
        lines = {path[-1]: rows for path, rows in self._table_lines.items() if list(path[:-1]) == structs}
        return (self.variables[structs[0]] if structs else self.variables), lines

    def _next_statement(self) -> bool:
        while self.peek() in (";", ",", "\n"):
            self.position += 1
        return bool(self.peek())

    def _statement(self, keyword: str) -> None:
        if keyword in _REFUSED:
            raise self.error(f"{keyword!r} is not supported: a case file is read and never run")
        if keyword in ("if", "else", *_ENDS):
            self.name()
            self._branch(keyword)
            return
        if keyword == "define_constants":
            self.name()
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {name: scalar(value) for name, value in constants.items()}
        elif self.accept("["):
            self._name_columns()
        else:
            self._assign()
        if self.peek() not in (";", ",", "\n", ""):
            raise self.unexpected("the end of the statement")

    def _branch(self, keyword: str) -> None:
        if keyword == "if":
            condition = self.numeric(self.expression())
            if self.peek() not in (";", ",", "\n"):
                raise self.unexpected("a plain number as the condition")
            if (condition.size and condition.all()) or self._pass_branch() == "else":
                self._open_ifs += 1
        elif self._open_ifs:
            self._open_ifs -= 1
            if keyword == "else":
                self._pass_branch()
        elif keyword == "else" or self._next_statement():
            raise self.error(f"unexpected text at or after {keyword!r}")

    def _pass_branch(self) -> str:
        """Move past a branch that MATLAB would not take either; return the word that ends it."""
        opened, blocks, brackets = self.line, 0, 0
        while character := self.peek():
            follows_value = re.match(r"[\w)\]}.']", self.text[self.position - 1])
            if found := self.match(NAME):
                word = "" if brackets else found[0]
                if word == "elseif" and not blocks:
                    raise self.error("'elseif' is not supported: a case file is read and never run")
                if not blocks and (word in _ENDS or word == "else"):
                    return word
                blocks += (word in _OPENERS) - (word in _ENDS)
            elif follows_value or not self.match(STRING):
                brackets += (character in "([{") - (character in ")]}")
                self.position += 1
        raise self.error("an 'if' has no 'end'", opened)

    def _name_columns(self) -> None:
        """`[PQ, PV, ...] = idx_bus`."""
        names = []
        while not self.accept("]"):
            names.append("~" if self.accept("~") else self.name())
            self.accept(",")
        self.expect("=")
        function = self.name()
        if len(names) > len(INDEX_FUNCTIONS.get(function, ())) or not names:
            raise self.error(f"{function!r} cannot give these values: a case file is read and never run")
        self.variables |= dict(zip(names, map(scalar, INDEX_FUNCTIONS[function].values()), strict=False))

    def _assign(self) -> None:
        line = self.line
        names = self.path()
        if self.peek() == "(":
            value = self._with_part_replaced(self.numeric(self.lookup(names)))
        else:
            if not self.accept("="):
                raise self.error(f"{'.'.join(names)!r} is no assignment: a case file is read and never run")
            self.row_lines = []
            value = self.expression()
            if isinstance(value, np.ndarray):
                literal = len(self.row_lines) == len(value)
                self.spend(len(value))
                self._table_lines[tuple(names)] = self.row_lines if literal else [line] * len(value)
        self.variables = self._with_field(self.variables, names, value)

    def _with_part_replaced(self, table: Any) -> Any:
        rows, columns = self.subscripts(table)
        self.expect("=")
        part, shape = self.numeric(self.expression()), (len(rows), len(columns))
        if part.size == 0:
            raise self.error("deleting rows or columns is not supported; remove them from the table")
        if part.size != 1 and part.shape != shape and not (1 in shape and part.shape == shape[::-1]):
            raise self.error(f"a {part.shape} table does not fit a {shape} place")
        self.spend(table.size / 100)  # a copy is far cheaper than arithmetic
        table = table.copy()
        table[np.ix_(rows, columns)] = part if part.size == 1 else part.reshape(shape)
        return table

    def _with_field(self, struct: Any, names: list[str], value: Any) -> dict[str, Any]:
        """A copy of the struct with one field set: MATLAB's values are never shared."""
        if isinstance(struct, np.ndarray) and not struct.size:
            struct = {}
        if not isinstance(struct, dict):
            raise self.error(f"cannot set {names[0]!r} on something that is no struct")
        self.spend(len(struct))
        inner = self._with_field(struct.get(names[0], {}), names[1:], value) if names[1:] else value
        return struct | {names[0]: inner}
