"""The functions of `atomics.py` as LLVM instructions."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hybridopf.numerics import atomics
from hybridopf.numerics.compiler.arguments import WORD
from hybridopf.numerics.compiler.instructions import define

_ORDER = "seq_cst"
_PACKED_KERNEL = ir.FunctionType(ir.IntType(32), [WORD.as_pointer()])


def _word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.data_model_manager[signature.args[0]].get(builder, arguments[0], "data")
    return builder.gep(data, [arguments[1]])


def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load_atomic(_word(context, builder, signature, arguments), _ORDER, align=8)


def _take_next(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.atomic_rmw("add", _word(context, builder, signature, arguments), WORD(1), _ORDER)


def _replace(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    outcome = builder.cmpxchg(_word(context, builder, signature, arguments), *arguments[2:], _ORDER, _ORDER)
    return builder.extract_value(outcome, 1)


def _give_way(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
    builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), name), [])
    return context.get_dummy_value()


def _run_packed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    function = builder.inttoptr(arguments[0], _PACKED_KERNEL.as_pointer())
    return builder.sext(builder.call(function, [builder.inttoptr(arguments[1], WORD.as_pointer())]), WORD)


def register() -> None:
    define(atomics.read, types.int64, _read, types.Array, types.Integer)
    define(atomics.take_next, types.int64, _take_next, types.Array, types.Integer)
    define(atomics.replace, types.boolean, _replace, types.Array, *[types.Integer] * 3)
    define(atomics.give_way, types.none, _give_way)
    define(atomics.run_packed, types.int64, _run_packed, types.Integer, types.Integer)
