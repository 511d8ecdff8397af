"""A place in a file's text, and the ways to move on from it without evaluating anything."""

import re
from bisect import bisect_left
from collections.abc import Iterator

from hybridopf.errors import InputError

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
STRING = re.compile(r"'((?:[^'\n]|'')*+)'|\"((?:[^\"\n]|\"\")*+)\"")
NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
STATEMENT_ENDS = (";", ",", "\n", "")

_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_FIELD = re.compile(r"\.[A-Za-z]\w*", re.ASCII)
_SYMBOL = re.compile(r"\|\||.", re.S)
_VALUE_END = re.compile(r"[\w)\]}.']")


class Cursor:
    def __init__(self, text: str, source: str) -> None:
        self.text = _without_block_comments(text)
        self.source = source
        self.position = 0
        self._line_ends = [match.start() for match in re.finditer("\n", self.text)]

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

    def at(self, *texts: str) -> bool:
        """Whether one of the texts follows with no blank before it."""
        return self.text.startswith(texts, self.position)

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

    def fields(self) -> list[str]:
        """Read `.field.field`."""
        names = []
        while found := self.match(_FIELD):
            names.append(found[0][1:])
        return names

    def outer_tokens(self) -> Iterator[str]:
        """Move on, and stop before each token that is outside the brackets which open on the way."""
        depth = 0
        while self.peek():
            start = self.position
            may_be_text = not _VALUE_END.match(self.text, max(start - 1, 0))  # else ' transposes
            patterns = (NAME, NUMBER, _FIELD, *([STRING] if may_be_text else []), _SYMBOL)
            token = next(found[0] for pattern in patterns if (found := pattern.match(self.text, start)))
            if depth <= 0:
                yield token
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            self.position = start + len(token)

    def pass_to(self, *stops: str) -> str:
        """Move to the next of these tokens outside brackets and return it; "" at the end of the text."""
        return next((token for token in self.outer_tokens() if token in stops), "")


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
