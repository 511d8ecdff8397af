"""The functions of `lanes.py`, and arithmetic on their results, as LLVM vector instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from hybridopf.numerics import lanes
from hybridopf.numerics.compiler.instructions import define

_VECTOR = ir.VectorType(ir.DoubleType(), lanes.LANES)
_INT = ir.IntType(32)
_ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.data_model_manager[signature.args[0]].get(builder, arguments[0], "data")
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, lanes.LANES)(None))


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = _as_vector(context, builder, arguments[2], signature.args[2])
    builder.store(vector, _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _on_vectors(function: Callable[..., Any], emit: Callable[..., Any], *arguments: Any) -> None:
    """Define a function by `emit(builder, *vectors)`; a plain number among the arguments fills every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, kind) for value, kind in pairs))

    define(function, _LANES, generate, *arguments)


def _where_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{lanes.LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [a])

    return emit


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def register() -> None:
    define(lanes.load, _LANES, _load, types.Array, types.Integer)
    define(lanes.store, types.none, _store, types.Array, types.Integer, types.Any)
    define(lanes.lane, types.float64, _lane, _LANES, types.Integer)
    _on_vectors(lanes.splat, lambda builder, a: a, types.Any)
    _on_vectors(lanes.where_above, _where_above, *[types.Any] * 4)
    _on_vectors(lanes.maximum, lambda builder, a, b: _where_above(builder, a, b, a, b), types.Any, types.Any)
    _on_vectors(lanes.minimum, lambda builder, a, b: _where_above(builder, b, a, a, b), types.Any, types.Any)
    for function, name in ((lanes.absolute, "fabs"), (lanes.floor, "floor"), (lanes.sqrt, "sqrt")):
        _on_vectors(function, _llvm_function(name), types.Any)
    _on_vectors(operator.neg, lambda builder, a: builder.fneg(a), _LANES)
    for name, operators in _ARITHMETIC.items():
        for python_operator in operators:
            _on_vectors(python_operator, _instruction(name), _LANES, _LANES)
            for number in (types.Number, types.Boolean):
                _on_vectors(python_operator, _instruction(name), _LANES, number)
                _on_vectors(python_operator, _instruction(name), number, _LANES)
