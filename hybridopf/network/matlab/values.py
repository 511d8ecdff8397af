"""MATLAB's values, and its rules for operators, subscripts and concatenation.

Numbers are 2-D arrays of floats or booleans, a cell array is a 2-D array of objects, text is a str
and a struct is a dict. No value is ever changed in place.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hybridopf.numerics.arrays import Bools, Floats, Ints

MAX_ELEMENTS = 50_000_000  # made by all the arithmetic of one case
WHOLE_AXIS = slice(None)  # the subscript `:`
EMPTY = np.zeros((0, 0))

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARISONS = {
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class MatlabError(Exception):
    """Why a statement cannot be evaluated. The script adds the file and the line."""


def check_size(elements: float) -> None:
    if not elements <= MAX_ELEMENTS:
        raise MatlabError(f"the file's arithmetic and loops pass the limit of {MAX_ELEMENTS:,} numbers")


def scalar(value: float) -> Floats:
    return np.full((1, 1), float(value))


def flag(value: object) -> Bools:
    return np.full((1, 1), bool(value))


def cell(value: Any) -> Any:
    """`{value}`."""
    cells = np.empty((1, 1), object)
    cells[0, 0] = value
    return cells


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def array(value: Any) -> Any:
    """The value, which must be numbers or cells."""
    if not isinstance(value, np.ndarray):
        raise MatlabError("expected numbers, found text or a struct")
    if value.ndim != 2 or value.dtype.kind not in "fbO":
        raise MatlabError("of the arrays in a MAT-file, only real matrices and the case's tables can be used here")
    return value


def numbers(value: Any) -> Floats:
    if is_cell(array(value)):
        raise MatlabError("expected numbers, found a cell array")
    return value.astype(float, copy=False)


def truth(value: Any) -> Bools:
    if np.isnan(numbers(value)).any():
        raise MatlabError("NaN is neither true nor false")
    return value != 0


def holds(condition: Any) -> bool:
    """Whether `if` takes its branch."""
    return bool(truth(condition).all() and condition.size)


def real(function: Callable[..., Floats], *arguments: Floats) -> Floats:
    try:
        with np.errstate(all="ignore", invalid="raise"):
            return function(*arguments)
    except FloatingPointError:
        raise MatlabError("the result is not a real number") from None


def check_fit(left: Floats, right: Floats, operator: str) -> None:
    try:
        check_size(np.broadcast(left, right).size)
    except ValueError:
        raise MatlabError(f"sizes {left.shape} and {right.shape} do not fit {operator!r}") from None


def operate(operator: str, left: Any, right: Any) -> Any:
    """Apply a binary operator."""
    if operator in ("==", "~=", "!=") and isinstance(left, str) and isinstance(right, str):
        left, right = (np.array([[float(ord(letter)) for letter in text]]) for text in (left, right))
    left, right = numbers(left), numbers(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise MatlabError(f"sizes {left.shape} and {right.shape} do not fit matrix '*'; '.*' takes each element")
        check_size(max(left.shape[1], 1) * left.shape[0] * right.shape[1])
        return real(np.matmul, left, right)
    if (operator == "/" and right.size != 1) or (operator == "^" and not left.size == right.size == 1):
        raise MatlabError(f"matrix {operator!r} is not supported; use '.{operator}' for each element")
    check_fit(left, right, operator)
    if operator in _COMPARISONS:
        return _COMPARISONS[operator](left, right)
    if operator in ("&", "|"):
        return truth(left) & truth(right) if operator == "&" else truth(left) | truth(right)
    if operator.endswith("^"):
        return real(np.power, left, right)
    with np.errstate(all="ignore"):
        return _ARITHMETIC[operator[-1]](left, right)


def colon(parts: Sequence[Any]) -> Floats:
    """`first:last` or `first:stride:last`."""
    if any(numbers(part).size != 1 or not np.isfinite(part).all() for part in parts):
        raise MatlabError("a range needs single finite numbers")
    first, last = float(parts[0].item()), float(parts[-1].item())
    stride = float(parts[1].item()) if len(parts) == 3 else 1.0
    count = max(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
    check_size(count)
    return (first + stride * np.arange(count))[None, :]


def concatenate(parts: Sequence[Any], axis: int) -> Any:
    """Join values below each other (axis 0) or side by side. Rows of text become a column of cells."""
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size] or parts[:1] or [EMPTY]
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, str) for part in parts):
        check_size(sum(map(len, parts)))
        return "".join(parts) if axis else np.vstack([cell(part) for part in parts])
    if any(map(is_cell, parts)):
        parts = [part if is_cell(part) else cell(part) for part in parts]
    if len({array(part).shape[1 - axis] for part in parts}) > 1:
        raise MatlabError("the parts of this row differ in height" if axis else "these rows differ in width")
    check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis)


def find(mask: Any) -> Floats:
    """The places of the elements that are not zero, counted from 1 down the columns."""
    places = np.flatnonzero(numbers(mask).ravel(order="F")) + 1.0
    if mask.shape == (0, 0) or (mask.size == 1 and not places.size):
        return EMPTY
    return places[None, :] if mask.shape[0] == 1 else places[:, None]


def _indices(subscript: Any, length: int, may_grow: bool = False) -> Ints:
    """A subscript as indices from 0."""
    if subscript is WHOLE_AXIS:
        return np.arange(length)
    places = (find(subscript) if array(subscript).dtype == bool else numbers(subscript)).ravel(order="F")
    valid = (places >= 1) & (places == np.floor(places)) & (may_grow | (places <= length))
    if not valid.all():
        extent = "" if may_grow else f" to {length}"
        raise MatlabError(f"subscript {places[~valid][0]:g} is not a whole number from 1{extent}")
    check_size(places.max(initial=0))
    return places.astype(int) - 1


def _check_count(subscripts: Sequence[Any]) -> None:
    if len(subscripts) not in (1, 2):
        raise MatlabError(f"a table takes one or two subscripts, not {len(subscripts)}")


def part_of(table: Any, subscripts: Sequence[Any]) -> Any:
    """`table(subscripts)`."""
    _check_count(subscripts)
    if len(subscripts) == 2:
        rows, columns = map(_indices, subscripts, array(table).shape)
        check_size(len(rows) * len(columns))
        return table[np.ix_(rows, columns)]
    (subscript,) = subscripts
    chosen = array(table).ravel(order="F")[_indices(subscript, table.size)]
    if subscript is WHOLE_AXIS:
        return chosen[:, None]
    shape = find(subscript).shape if subscript.dtype == bool else subscript.shape
    if 1 in shape and 1 in table.shape and table.size != 1:  # a vector keeps its own direction
        return chosen[None, :] if table.shape[0] == 1 else chosen[:, None]
    return chosen.reshape(shape, order="F")


def with_part(table: Any, subscripts: Sequence[Any], part: Any) -> Any:
    """The table after `table(subscripts) = part`, grown with zeros where the subscripts pass its end."""
    _check_count(subscripts)
    if is_cell(array(table)) and not is_cell(part):
        part = cell(part)
    if is_cell(array(part)) and not is_cell(table) and table.size:
        raise MatlabError("cells cannot be put into a table of numbers")
    if table.dtype == bool and table.size:  # a mask stays one
        part = truth(part)
    if len(subscripts) == 1:
        return _with_elements(table, _indices(subscripts[0], table.size, may_grow=True), part)
    rows, columns = (_indices(*pair, may_grow=True) for pair in zip(subscripts, table.shape, strict=True))
    if table.shape == (0, 0):  # here `:` is as long as the part needs
        if subscripts[0] is WHOLE_AXIS:
            rows = np.arange(part.size if len(columns) == 1 else part.shape[0])
        if subscripts[1] is WHOLE_AXIS:
            columns = np.arange(part.size if len(rows) == 1 else part.shape[1])
    place = len(rows), len(columns)
    check_size(math.prod(place))
    if not part.size and 0 in place:
        return table
    if part.size != 1 and part.shape != place and not (1 in place and part.shape == place[::-1]):
        raise MatlabError(f"a {part.shape} table does not fit a {place} place")
    grown = _grown(table, int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1, part)
    grown[np.ix_(rows, columns)] = part if part.size == 1 else part.reshape(place)
    return grown


def _with_elements(table: Any, indices: Ints, part: Any) -> Any:
    if part.size not in (1, len(indices)):
        raise MatlabError(f"a {part.shape} table does not fit a place for {len(indices)} numbers")
    needed = int(indices.max(initial=-1)) + 1
    if needed <= table.size:
        grown = _grown(table, 0, 0, part)
    elif table.shape[0] <= 1:
        grown = _grown(table, 1, needed, part)
    elif table.shape[1] == 1:
        grown = _grown(table, needed, 1, part)
    else:
        raise MatlabError(f"subscript {needed} is past the end; a matrix grows by a row and a column subscript")
    grown.T.flat[indices] = part.ravel(order="F")
    return grown


def _grown(table: Any, height: int, width: int, part: Any) -> Any:
    """A copy of at least this size, of a type that can also hold the part."""
    shape = max(table.shape[0], height), max(table.shape[1], width)
    check_size(math.prod(shape))
    grown = np.zeros(shape, np.result_type(table, part))
    if is_cell(grown):
        grown.fill(EMPTY)
    grown[: table.shape[0], : table.shape[1]] = table
    return grown


def without_part(table: Any, subscripts: Sequence[Any]) -> Any:
    """The table after `table(subscripts) = []`."""
    _check_count(subscripts)
    if len(subscripts) == 1:
        indices = _indices(subscripts[0], array(table).size)
        kept = np.delete(table.ravel(order="F"), indices)
        if not len(indices):
            return table
        return kept[:, None] if table.shape[1] == 1 and table.size > 1 else kept[None, :]
    rows, columns = map(_indices, subscripts, array(table).shape)
    if subscripts[1] is WHOLE_AXIS:
        return np.delete(table, rows, axis=0)
    if len(set(rows)) == table.shape[0]:
        return np.delete(table, columns, axis=1)
    if len(set(columns)) == table.shape[1]:
        return np.delete(table, rows, axis=0)
    if len(rows) and len(columns):
        raise MatlabError("only whole rows or whole columns can be deleted")
    return table
