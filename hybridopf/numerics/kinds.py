"""What a kernel is compiled for: the kinds of its arguments, and where each lies in a row of 64-bit words."""

from typing import Any, NamedTuple

import numpy as np


class Number(NamedTuple):
    """One word."""

    name: str  # bool, int or float


class Array(NamedTuple):
    """A word for its address, then its shape, then its strides."""

    format: str  # in the buffer protocol
    dtype: str
    dimensions: int
    contiguous: bool


class Record(NamedTuple):
    """A named tuple, or all the arguments of a call. Its members' words follow each other."""

    names: tuple[str, ...]
    members: tuple[Any, ...]


Kind = Number | Array | Record
_NUMBERS = {"bool": (bool, np.bool_), "int": (int, np.integer), "float": (float, np.floating)}


def kind_of(value: Any) -> Kind:
    if isinstance(value, np.ndarray) and value.dtype.isnative and value.flags.aligned:
        view = value.data
        return Array(view.format, value.dtype.name, view.ndim, view.c_contiguous)
    if isinstance(value, tuple):
        return Record(getattr(value, "_fields", ()), tuple(map(kind_of, value)))
    for name, classes in _NUMBERS.items():
        if isinstance(value, classes):
            return Number(name)
    raise TypeError(f"a kernel takes numbers, plain arrays and named tuples of them; found {value!r}")


def classes_of(value: Any) -> list[type]:
    """List the class of a value and of all that is in it, each tuple before its members."""
    members = value if isinstance(value, tuple) else ()
    return [type(value), *(found for member in members for found in classes_of(member))]


def word_count(kind: Kind) -> int:
    if isinstance(kind, Record):
        return sum(map(word_count, kind.members))
    return 1 + 2 * kind.dimensions if isinstance(kind, Array) else 1
