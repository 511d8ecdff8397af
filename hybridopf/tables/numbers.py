"""Numbers in either decimal convention. A file keeps to one, and an ambiguous number is refused."""

import re
import unicodedata
from collections.abc import Iterable

from hybridopf.tables.cells import Cell

_MISSING = {"", "-", "--", "–", "—", "−", "n/a", "na", "nan"}
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d*)(?:[{mark}](\d*))?(?:e([-+]?\d{{1,3}}))?", re.ASCII
    )
    for mark, group in ((".", ","), (",", "."))
}


def _tidy(text: str) -> str:
    if not text.isascii():
        text = re.sub("[−–—‐]", "-", unicodedata.normalize("NFKC", text) if not re.search("[²³¹⁰-⁹]", text) else text)
    return _SPACED_GROUP.sub("", text.lower().strip("$€ '").removesuffix("%").strip())


def is_missing(cell: Cell) -> bool:
    return cell.text.lower() in _MISSING


def _marks(cell: Cell) -> str:
    """The decimal marks under which the text is a number."""
    text = _tidy(cell.text)
    return "".join(mark for mark, form in _FORMS.items() if re.match(r"[-+.,]*\d", text) and form.fullmatch(text))


def is_number(cell: Cell) -> bool:
    return cell.typed or bool(_marks(cell))


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark of the first number that can be read only one way; None if a comma is left in doubt."""
    doubt = False
    for cell in cells:
        if not cell.typed and (marks := _marks(cell)):
            if len(marks) == 1:
                return marks
            doubt |= "," in cell.text
    return None if doubt else "."


def parse(cell: Cell, mark: str | None) -> tuple[float, float]:
    """The value, and half a unit of its last digit. Raises ValueError with the cause."""
    text, marks = _tidy(cell.text), "." if cell.typed and "inf" not in cell.text else _marks(cell)
    if not marks:
        raise ValueError(f"{cell.text!r} is not a number")
    if cell.typed:
        mark = "."
    elif mark is None:
        if "," in text:
            raise ValueError(
                f"{cell.text!r} may have a decimal comma or a thousands comma; write it with a point or with neither"
            )
        mark = "."
    elif mark not in marks or (mark == "," and "." in text and "," not in text):
        raise ValueError(
            f"{cell.text!r} does not fit the decimal {'point' if mark == '.' else 'comma'} used elsewhere in the table"
        )
    digits = _FORMS[mark].fullmatch(text)
    assert digits
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    if abs(value) > 1e300:
        raise ValueError(f"{cell.text!r} is too large")
    return value, 0.5 * 10.0 ** min(int(digits[2] or 0) - len(digits[1] or ""), 300)
