"""The statements of a MATLAB file. Each one that MATLAB would reach is applied or refused, unless it only prints."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from hybridopf.network.columns import INDEX_FUNCTIONS
from hybridopf.network.matlab import values
from hybridopf.network.matlab.cursor import NAME, STATEMENT_ENDS
from hybridopf.network.matlab.expressions import MAX_NESTING, Expressions, Surroundings
from hybridopf.network.matlab.values import EMPTY, MatlabError

_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_BLOCK_ENDS = {*_ENDS, "else", "elseif", "case", "otherwise", "function"}
_REFUSED = {"parfor", "try", "global", "persistent", "classdef"}
_WITHOUT_EFFECT = {"clc", "close", "disp", "display", "format", "fprintf", "more", "printf", "tic", "toc", "warning"}
_HEADER = re.compile(r"function\b[ \t]*(?:(\w+)|\[([\w\s,.]*)\])[ \t]*=[ \t]*([\w.-]*)[ \t]*(?:\([\w ,~]*\))?")
_ASSIGNMENT = re.compile(r"(\.?[-+*/^])?=(?!=)")
_WORDS = re.compile(r"[^;,\n%#]*")
_COST_OF_A_CHARACTER = 10  # read again in a loop, in the budget's numbers


class _Jump(Exception):
    """`break`, `continue` or `return`."""


class Script(Expressions):
    def __init__(self, text: str, source: str, surroundings: Surroundings) -> None:
        super().__init__(text, source, surroundings)
        self.table_lines: dict[tuple[str, ...], list[int]] = {}  # where each row of a variable or field stands
        header = self.match(_HEADER) if self._next_statement() else None
        self.outputs: list[str] = NAME.findall(header[1] or header[2]) if header else []
        self.function_name = header[3] if header else ""

    def run(self) -> None:
        try:
            self._body()
        except _Jump as jump:
            if jump.args != ("return",):
                raise self.error(f"{jump.args[0]!r} is outside a loop") from None
        except MatlabError as error:
            raise self.error(str(error)) from None

    def _body(self) -> None:
        """Apply the script, or the file's first function. The functions after it are not read."""
        word = self._block()
        if word == "function":
            line = self.line
            if self._pass_block() in _ENDS and self._next_statement() and self._word() != "function":
                raise self.error("a 'function' among the statements is not supported", line)
        elif word and (word not in _ENDS or (self._next_statement() and self._word() != "function")):
            raise self.error(f"unexpected text at or after {word!r}")

    def _next_statement(self) -> bool:
        while self.peek() in (";", ",", "\n"):
            self.position += 1
        return bool(self.peek())

    def _word(self) -> str:
        found = NAME.match(self.text, self.position)
        return found[0] if found else ""

    def _block(self) -> str:
        """Apply statements, and return the word that ends them; "" at the end of the text."""
        with self.nested():
            while self._next_statement():
                if (word := self._word()) in _BLOCK_ENDS:
                    return self.name()
                self._statement(word)
        return ""

    def _pass_block(self) -> str:
        """Move past statements that MATLAB would not reach either, and return the word that ends them."""
        depth = 0
        for token in self.outer_tokens():
            if not depth and token in _BLOCK_ENDS:
                return self.name()
            depth += (token in _OPENERS) - (token in _ENDS)
        return ""

    def _statement(self, word: str) -> None:
        if word in _REFUSED:
            raise self.error(f"{word!r} is not supported: a case file is read and never run")
        if word in ("break", "continue", "return"):
            raise _Jump(word)
        if word in _OPENERS:
            line = self.line
            self.name()
            closer = {"if": self._if, "switch": self._switch, "for": self._for, "while": self._while}[word]()
            if closer not in _ENDS:
                raise self.error(f"this {word!r} has no 'end'", line)
            return
        if self.at("["):
            self._assign_several()
        elif self._is_assignment():
            self._assign()
        elif word in self.variables:
            self.expression()  # MATLAB would show it
        else:
            self._command(self.name())
        if self.peek() not in STATEMENT_ENDS:
            raise self.unexpected("the end of the statement")

    def _if(self) -> str:
        word = "elseif"
        while word == "elseif":
            if values.holds(self.expression()):
                return self._pass_branches(self._block())
            word = self._pass_block()
        return self._block() if word == "else" else word

    def _switch(self) -> str:
        chosen = self.expression()
        while (word := self._pass_block()) == "case":
            label = self.expression()
            labels = label.ravel() if values.is_cell(label) else [label]
            if any(np.array_equal(chosen, label) for label in labels):
                return self._pass_branches(self._block())
        return self._block() if word == "otherwise" else word

    def _pass_branches(self, word: str) -> str:
        while word in ("elseif", "else", "case", "otherwise"):
            word = self._pass_block()
        return word

    def _for(self) -> str:
        bracketed = self.accept("(")
        name = self.name()
        self.expect("=")
        table = values.array(self.expression())
        if bracketed:
            self.expect(")")
        body = self.position

        def turns() -> Iterator[None]:
            for column in table.T if table.size else ():
                self.variables = self.variables | {name: column[:, None]}
                self.position = body
                yield

        return self._loop(turns())

    def _while(self) -> str:
        condition = self.position

        def turns() -> Iterator[None]:
            self.position = condition
            while values.holds(self.expression()):
                yield
                self.position = condition

        return self._loop(turns())

    def _loop(self, turns: Iterator[None]) -> str:
        """Apply the body once for each turn, which leaves the cursor at its start."""
        start = self.position
        closer, end = self._pass_block(), self.position
        self.budget.spend(end - start)
        for _ in turns if closer in _ENDS else ():
            self.budget.spend(_COST_OF_A_CHARACTER * (end - start + 20))
            try:
                self._block()
            except _Jump as jump:
                if jump.args == ("return",):
                    raise
                if jump.args == ("break",):
                    break
        self.position = end
        return closer

    def _command(self, name: str) -> None:
        if name in _WITHOUT_EFFECT:
            self.pass_to(*STATEMENT_ENDS)
        elif name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables = self.variables | {key: values.scalar(number) for key, number in constants.items()}
        elif name in ("clear", "clearvars"):
            self._clear(self._command_words())
        elif name == "error":
            raise self.error("the file stops here with an error of its own")
        elif name == "load":
            self.variables = self.variables | self.surroundings.loaded(*self._command_words())
        elif script := self.surroundings.script(name):
            self.variables, self.table_lines = script(self.variables), {}
        else:
            raise self.undefined(name)

    def _command_words(self) -> list[str]:
        """The arguments of `name a b` or `name('a', 'b')`."""
        if self.peek() != "(":
            found = self.match(_WORDS)
            return [word.strip("'\"") for word in found[0].split()] if found else []
        words = self.arguments()
        if not all(isinstance(word, str) for word in words):
            raise self.error("expected text as the arguments")
        return words

    def _clear(self, patterns: list[str]) -> None:
        if patterns in ([], ["all"], ["-all"], ["variables"]):
            patterns = ["*"]
        if options := [word for word in patterns if word.startswith("-")]:
            raise self.error(f"'clear {options[0]}' is not supported")
        cleared = [name for name in self.variables if any(fnmatchcase(name, pattern) for pattern in patterns)]
        self.variables = {name: value for name, value in self.variables.items() if name not in cleared}

    def _is_assignment(self) -> bool:
        start = self.position
        self.name()
        for token in self.outer_tokens():
            if token not in ("(", "{") and not (token[0] == "." and token[1:]):  # no subscript or field
                break
        assigns = bool(_ASSIGNMENT.match(self.text, self.position))
        self.position = start
        return assigns

    def _path(self) -> list[str]:
        names = [self.name(), *self.fields()]
        if len(names) > MAX_NESTING:
            raise self.error(f"nested more than {MAX_NESTING} deep")
        return names

    def _assign_several(self) -> None:
        """`[a, b] = function(...)`."""
        self.expect("[")
        targets = []
        while not self.accept("]"):
            targets.append(["~"] if self.accept("~") else self._path())
            self.accept(",")
        self.expect("=")
        for names, value in zip(targets, self.call(self.name(), len(targets)), strict=True):
            if names != ["~"]:
                self._store(names, value, [])

    def _assign(self) -> None:
        line, names = self.line, self._path()
        old = self._stored(names)
        bracket = self.peek()
        subscripts = self.arguments(values.array(EMPTY if old is None else old)) if bracket in ("(", "{") else None
        self.peek()
        if not (sign := self.match(_ASSIGNMENT)):
            raise self.error("arrays of structs and subscripts within subscripts cannot be assigned to")
        self.row_lines = []
        is_brackets, value = self.peek() == "[", self.expression()
        if sign[1]:  # Octave's `x *= 2`
            value = values.operate(sign[1], old if subscripts is None else values.part_of(old, subscripts), value)
        if subscripts is None:
            height = len(value) if isinstance(value, np.ndarray) else 0
            self.budget.spend(height)
            self._store(names, value, self.row_lines if len(self.row_lines) == height else [line] * height)
        elif bracket == "(" and is_brackets and value is EMPTY:
            self._store_table(names, values.without_part(old, subscripts), [])
        else:
            part = values.cell(value) if bracket == "{" else value
            start = np.zeros((0, 0), getattr(part, "dtype", float)) if old is None else old
            table, lines = values.with_part(start, subscripts, part), self.table_lines.get(tuple(names), [])
            self.budget.spend(table.size - start.size + getattr(part, "size", 1))
            grown = len(table) - len(start)
            self._store_table(names, table, lines + [line] * grown if grown and len(lines) == len(start) else lines)

    def _stored(self, names: list[str]) -> Any:
        value: Any = self.variables
        for name in names:
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def _store_table(self, names: list[str], table: Any, lines: list[int]) -> None:
        self.budget.spend(table.size / 100)  # a copy is far cheaper than arithmetic
        self._store(names, table, lines)

    def _store(self, names: list[str], value: Any, lines: list[int]) -> None:
        if isinstance(value, dict):  # the lines of its former fields no longer hold
            self.table_lines = {path: rows for path, rows in self.table_lines.items() if list(path[:-1]) != names}
        self.table_lines[tuple(names)] = lines
        self.variables = self._with_field(self.variables, names, value)

    def _with_field(self, struct: Any, names: list[str], value: Any) -> dict[str, Any]:
        """A copy of the struct with one field set: MATLAB's values are never shared."""
        if isinstance(struct, np.ndarray) and not struct.size:
            struct = {}
        if not isinstance(struct, dict):
            raise self.error(f"cannot set {names[0]!r} on something that is no struct")
        self.budget.spend(len(struct))
        inner = self._with_field(struct.get(names[0], {}), names[1:], value) if names[1:] else value
        return struct | {names[0]: inner}
