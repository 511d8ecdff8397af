"""How compiled code reads its arguments from their words.

A named tuple is passed on as the address of its words. As a value, with seven or more fields for each array in it,
it would make most of the code that LLVM has to remove again.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, models, register_model

from hybridopf.numerics.kinds import Array, Kind, Record, word_count

WORD = ir.IntType(64)
_NUMBER_TYPES = {"bool": types.boolean, "int": types.int64, "float": types.float64}


class _RecordType(types.Type):
    def __init__(self, kind: Record) -> None:
        self.kind = kind
        super().__init__(f"Record{_record_numbers.setdefault(kind, len(_record_numbers))}")


_record_numbers: dict[Record, int] = {}


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: Any) -> None:
        super().__init__(manager, record, WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        kind = record.kind
        return numba_type(kind.members[kind.names.index(name)]) if name in kind.names else None


@lower_getattr_generic(_RecordType)
def _lower_member(context: Any, builder: Any, record: _RecordType, words: Any, name: str) -> Any:
    return read_member(context, builder, record.kind, words, record.kind.names.index(name))


def numba_type(kind: Kind) -> Any:
    if isinstance(kind, Record):
        return _RecordType(kind)
    if isinstance(kind, Array):
        return types.Array(from_dtype(np.dtype(kind.dtype)), kind.dimensions, "C" if kind.contiguous else "A")
    return _NUMBER_TYPES[kind.name]


def read_member(context: Any, builder: Any, record: Record, words: Any, index: int) -> Any:
    kind, first = record.members[index], sum(map(word_count, record.members[:index]))

    def read(offset: int, value_type: Any = WORD) -> Any:
        value = builder.load(builder.bitcast(builder.gep(words, [WORD(first + offset)]), value_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave the loops
        return value

    if isinstance(kind, Record):
        return builder.gep(words, [WORD(first)])
    if not isinstance(kind, Array):
        if kind.name == "bool":
            return builder.trunc(read(0), ir.IntType(1))
        return read(0, ir.DoubleType() if kind.name == "float" else WORD)

    model = context.data_model_manager[numba_type(kind)]
    array, items = model.get_value_type()(None), WORD(1)
    place = model.get_field_position
    for axis in range(kind.dimensions):
        length = read(1 + axis)
        items = builder.mul(items, length)
        array = builder.insert_value(array, length, [place("shape"), axis])
        array = builder.insert_value(array, read(1 + kind.dimensions + axis), [place("strides"), axis])
    array = builder.insert_value(array, items, place("nitems"))
    array = builder.insert_value(array, WORD(np.dtype(kind.dtype).itemsize), place("itemsize"))
    return builder.insert_value(array, read(0, array.type.elements[place("data")]), place("data"))
