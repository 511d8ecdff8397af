"""The MATLAB functions that a case file may call. None of them touches anything but its arguments.

One that has several outputs returns a tuple.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hybridopf.network.columns import DC_LINE_COLUMNS, INDEX_FUNCTIONS, PD, PMAX, PMIN, QD
from hybridopf.network.matlab import values
from hybridopf.network.matlab.values import EMPTY, MatlabError, array, check_size, flag, is_cell, numbers, scalar, truth
from hybridopf.numerics.arrays import Bools, Floats


def _round(x: Floats) -> Floats:
    """Halves go away from zero."""
    fraction, whole = np.modf(x)
    return whole + np.sign(x) * (np.abs(fraction) >= 0.5)


_OF_EACH_ELEMENT: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "log2", "sign", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "deg2rad", "rad2deg")},
    **{name: getattr(np, name) for name in ("isnan", "isinf", "isfinite")},
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "asind": lambda x: np.degrees(np.asin(x)),
    "acosd": lambda x: np.degrees(np.acos(x)),
    "atand": lambda x: np.degrees(np.atan(x)),
    "fix": np.trunc,
    "round": _round,
    "double": np.asarray,
    "full": np.asarray,
    "logical": truth,
    "not": lambda x: ~truth(x),
}
_OF_EACH_PAIR: dict[str, Callable[[Floats, Floats], Any]] = {
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, np.where(y == 0, 1, y))),
    "rem": np.fmod,
    "power": np.power,
    "hypot": np.hypot,
    "atan2": np.atan2,
    "and": lambda x, y: truth(x) & truth(y),
    "or": lambda x, y: truth(x) | truth(y),
    "xor": lambda x, y: truth(x) ^ truth(y),
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


def _each_element(function: Callable[[Floats], Any], x: Any) -> Any:
    return values.real(function, numbers(x))


def _each_pair(function: Callable[[Floats, Floats], Any], x: Any, y: Any) -> Any:
    values.check_fit(numbers(x), numbers(y), "each other")
    return values.real(function, numbers(x), numbers(y))


def _count(value: Any) -> int:
    number = numbers(value).item()
    check_size(number)
    if number != int(number):
        raise MatlabError(f"{number:g} is not a whole number")
    return max(int(number), 0)


def _shape(*sizes: Any) -> tuple[int, int]:
    """`()`, `(n)`, `(rows, columns)` or `([rows columns])`."""
    lengths = [_count(scalar(length)) for size in sizes for length in numbers(size).ravel()[:3]] or [1]
    if len(lengths) > 2:
        raise MatlabError("arrays of more than two dimensions are not supported")
    check_size(lengths[0] * lengths[-1])
    return lengths[0], lengths[-1]


def _filled(fill: float, *sizes: Any) -> Any:
    return np.full(_shape(*sizes), fill)


def _shape_of(value: Any) -> tuple[int, int]:
    if isinstance(value, str):
        return int(bool(value)), len(value)
    return (1, 1) if isinstance(value, dict) else array(value).shape


def _size(value: Any, dimension: Any = None) -> Floats:
    if dimension is None:
        return np.array([_shape_of(value)], float)
    return scalar(_shape_of(value)[_axis(EMPTY, dimension)])


def _axis(x: Any, dimension: Any) -> int:
    """The given dimension, or else the first that is longer than one."""
    if dimension is None:
        return int(x.shape[0] == 1)
    if _count(dimension) not in (1, 2):
        raise MatlabError("the dimension must be 1 or 2")
    return _count(dimension) - 1


def _reduce(function: Callable[..., Any], x: Any, dimension: Any = None) -> Any:
    x = numbers(x).reshape(0, 1) if array(x).shape == (0, 0) and dimension is None else numbers(x)
    return values.real(partial(function, axis=_axis(x, dimension), keepdims=True), x)


def _extreme(pick: np.ufunc, x: Any, other: Any = EMPTY, dimension: Any = None) -> Any:
    """`max` or `min`: of two arrays, or along one with the places."""
    if other is not EMPTY:
        return _each_pair(pick, x, other)
    if not numbers(x).size:
        return EMPTY, EMPTY
    axis = _axis(x, dimension)
    best = pick.reduce(numbers(x), axis=axis, keepdims=True)
    return best, np.argmax(x == best, axis=axis, keepdims=True) + 1.0


def _find(mask: Any, most: Any = None, side: str = "first") -> Floats:
    places = values.find(mask)
    if most is None or not places.size:
        return places
    kept = {"first": slice(_count(most)), "last": slice(-_count(most), None)}[side]
    return places[:, kept] if len(places) == 1 else places[kept]


def _repmat(x: Any, *sizes: Any) -> Any:
    check_size(array(x).size * math.prod(_shape(*sizes)))
    return np.tile(x, _shape(*sizes))


def _reshape(x: Any, *sizes: Any) -> Any:
    shape = [-1 if size is EMPTY else _count(size) for size in sizes] if len(sizes) == 2 else _shape(*sizes)
    return array(x).reshape(shape, order="F")


def _diag(x: Any) -> Floats:
    if 1 not in numbers(x).shape:
        return np.diag(numbers(x))[:, None]
    check_size(x.size**2)
    return np.diag(numbers(x).ravel())


def _sort(x: Any, direction: str = "ascend") -> tuple[Floats, Floats]:
    axis, sign = _axis(numbers(x), None), {"ascend": 1, "descend": -1}[direction]
    keys = sign * np.where(np.isnan(numbers(x)), np.inf, x)
    order = np.argsort(keys, axis=axis, kind="stable")
    return np.take_along_axis(x, order, axis), order + 1.0


def _sortrows(x: Any, columns: Any = None) -> tuple[Floats, Floats]:
    keys = numbers(x)
    if columns is not None:  # a negative column sorts downwards
        keys = values.part_of(keys, [values.WHOLE_AXIS, np.abs(numbers(columns))]) * np.sign(columns).ravel()
    order = np.lexsort(keys.T[::-1])
    return x[order], order[:, None] + 1.0


def _as_set(members: Floats, *sources: Any) -> Floats:
    """A row if the sources are rows, and else a column."""
    return members[None, :] if all(len(source) <= 1 for source in sources) else members[:, None]


def _ismember(x: Any, among: Any) -> tuple[Bools, Floats]:
    places = {member: place for place, member in reversed(list(enumerate(numbers(among).ravel(order="F"), 1)))}
    found = np.array([places.get(member, 0) for member in numbers(x).ravel()], float).reshape(x.shape)
    return found > 0, found


def _strcmp(left: Any, right: Any) -> Bools:
    if is_cell(left) and is_cell(right):
        raise MatlabError("strcmp of two cell arrays is not supported")
    cells, text = (right, left) if is_cell(right) else (left if is_cell(left) else values.cell(left), right)
    same = [isinstance(item, str) and isinstance(text, str) and item == text for item in cells.ravel()]
    return np.array(same, bool).reshape(cells.shape)


def _struct(*pairs: Any) -> dict[str, Any]:
    if any(is_cell(value) and value.size != 1 for value in pairs[1::2]):
        raise MatlabError("arrays of structs are not supported")
    fields = zip(map(_text, pairs[::2]), pairs[1::2], strict=True)
    return {name: value.item() if is_cell(value) else value for name, value in fields}


def _rmfield(struct: dict[str, Any], names: Any) -> dict[str, Any]:
    removed = [_text(name) for name in (names.ravel() if is_cell(names) else [names])]
    return {name: value for name, value in struct.items() if name not in removed}


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise MatlabError("expected text")
    return value


def _whole_number_text(value: Any) -> str:
    return str(int(np.sign(numbers(value).item())) * _count(np.abs(numbers(value))))


def _sprintf(template: str, *given: Any) -> str:
    """For names: text and whole numbers in plain `%s` and `%d`."""
    if re.search(r"%(?![sd])|\\", template):
        raise MatlabError("sprintf understands only %s and %d here")
    check_size(len(template) + sum(len(item) for item in given))
    return template % tuple(item if isinstance(item, str) else int(_whole_number_text(item)) for item in given)


def _mean(x: Floats, axis: int, keepdims: bool) -> Floats:
    return np.sum(x, axis=axis, keepdims=keepdims) / (x.shape[axis] or np.nan)


def _scale_load(factor: Any, case: dict[str, Any]) -> dict[str, Any]:
    """MATPOWER's function in its plain form: one factor for all demand."""
    gen, bus = numbers(case["gen"]), numbers(case["bus"]).copy()
    if ((gen[:, PMIN] < 0) & (gen[:, PMAX] == 0)).any():
        raise MatlabError("scale_load of a case with dispatchable loads is not supported")
    bus[:, [PD, QD]] = values.operate("*", bus[:, [PD, QD]], scalar(numbers(factor).item()))
    return case | {"bus": bus}


def _column_numbers(function: str) -> tuple[Floats, ...]:
    return tuple(map(scalar, INDEX_FUNCTIONS[function].values()))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_each_element, function) for name, function in _OF_EACH_ELEMENT.items()},
    **{name: partial(_each_pair, function) for name, function in _OF_EACH_PAIR.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **{name: partial(_reduce, getattr(np, name)) for name in ("sum", "prod", "any", "all")},
    **{name: partial(_column_numbers, name) for name in INDEX_FUNCTIONS},
    "idx_dcline": lambda: {name: scalar(number) for name, number in DC_LINE_COLUMNS.items()},
    "scale_load": _scale_load,
    "mean": partial(_reduce, _mean),
    "pi": lambda: scalar(np.pi),
    "eps": lambda: scalar(np.finfo(float).eps),
    "nargin": lambda: scalar(0),
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "eye": lambda *sizes: np.eye(*_shape(*sizes)),
    "cell": lambda *sizes: _repmat(values.cell(EMPTY), *sizes),
    "linspace": lambda first, last, count: np.linspace(first.item(), last.item(), _count(count))[None, :],
    "size": _size,
    "numel": lambda value: scalar(math.prod(_shape_of(value))),
    "length": lambda value: scalar(max(_shape_of(value)) if all(_shape_of(value)) else 0),
    "isempty": lambda value: flag(0 in _shape_of(value)),
    "nnz": lambda x: scalar(int(np.count_nonzero(numbers(x)))),
    "find": _find,
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "cumsum": lambda x, dimension=None: np.cumsum(numbers(x), axis=_axis(x, dimension)),
    "repmat": _repmat,
    "reshape": _reshape,
    "diag": _diag,
    "transpose": lambda x: array(x).T,
    "fliplr": lambda x: array(x)[:, ::-1],
    "flipud": lambda x: array(x)[::-1],
    "horzcat": lambda *parts: values.concatenate(parts, axis=1),
    "vertcat": lambda *parts: values.concatenate(parts, axis=0),
    "cat": lambda dimension, *parts: values.concatenate(parts, _axis(EMPTY, dimension)),
    "sort": _sort,
    "sortrows": _sortrows,
    "unique": lambda x: _as_set(np.unique(numbers(x), equal_nan=False), x),
    "setdiff": lambda x, y: _as_set(np.setdiff1d(numbers(x), numbers(y)), x),
    "union": lambda x, y: _as_set(np.union1d(numbers(x), numbers(y)), x, y),
    "intersect": lambda x, y: _as_set(np.intersect1d(numbers(x), numbers(y)), x, y),
    "ismember": _ismember,
    "strcmp": _strcmp,
    "num2str": _whole_number_text,
    "sprintf": _sprintf,
    "fullfile": lambda *parts: "/".join(map(_text, parts)),
    "struct": _struct,
    "isfield": lambda struct, name: flag(isinstance(struct, dict) and _text(name) in struct),
    "rmfield": _rmfield,
    "deal": lambda *given: given,
}
