"""The three C functions through which a kernel is called. They use Python's stable interface only.

    int kernel_pack(arguments, classes, words)    checks a tuple of arguments and writes their words; 0 if it is unfit
    int kernel_run(words)                         runs the kernel and writes its results after them; 0 if all went well
    PyObject *kernel_call(arguments, classes)     does both without the GIL; returns `classes` for unfit arguments

`classes` is what `kinds.classes_of` gives for fit arguments.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hybridopf.numerics.compiler.arguments import WORD, read_member
from hybridopf.numerics.kinds import Array, Kind, Record, word_count
from hybridopf.numerics.machine_code import MOST_WORDS

ENTRIES = "kernel_call", "kernel_pack", "kernel_run"
_INT, _FLOAT, _VOID = ir.IntType(32), ir.DoubleType(), ir.VoidType()
_POINTER, _WORDS = ir.IntType(8).as_pointer(), WORD.as_pointer()

# Py_buffer: buf, obj, len, itemsize, readonly, ndim, format, shape, strides, suboffsets, internal
_BUFFER = ir.LiteralStructType([WORD, _POINTER, WORD, WORD, _INT, _INT, _POINTER, _WORDS, _WORDS, _WORDS, _POINTER])
_ADDRESS, _DIMENSIONS, _FORMAT, _SHAPE, _STRIDES = 0, 5, 6, 7, 8
_WITH_STRIDES_AND_FORMAT = 0x1C


def entry_module(compiled: Any, kind: Record) -> ir.Module:
    """`compiled` is numba's result for arguments of this kind."""
    returned = compiled.signature.return_type
    if word_count(kind) + len(_results(returned)) > MOST_WORDS:
        raise TypeError("the kernel has too many arguments")
    module = compiled.target_context.create_module("entry")
    _define_call(module, _define_pack(module, kind), _define_run(module, compiled, kind), kind, returned)
    return module


def _results(returned: Any) -> list[Any]:
    if isinstance(returned, types.BaseTuple):
        return list(returned)
    return [] if returned == types.none else [returned]


def _begin(module: ir.Module, name: str, result: Any, *arguments: Any) -> tuple[ir.Function, ir.IRBuilder]:
    function = ir.Function(module, ir.FunctionType(result, arguments), name)
    function.attributes.add("noinline")
    return function, ir.IRBuilder(function.append_basic_block())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of Python's or of the C library."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _text(builder: Any, text: str) -> Any:
    constant = cgutils.make_bytearray(text.encode() + b"\0")
    return builder.bitcast(cgutils.global_constant(builder, "text", constant), _POINTER)


def _require(builder: Any, condition: Any) -> None:
    with builder.if_then(builder.not_(condition)):
        builder.ret(_INT(0))


def _word(builder: Any, words: Any, index: int, value_type: Any = WORD) -> Any:
    return builder.bitcast(builder.gep(words, [WORD(index)]), value_type.as_pointer())


def _define_pack(module: ir.Module, kind: Record) -> ir.Function:
    function, builder = _begin(module, "kernel_pack", _INT, _POINTER, _POINTER, _WORDS)
    arguments, classes, words = function.args
    each_class = (_call(builder, "PyTuple_GetItem", _POINTER, classes, WORD(index)) for index in count())
    _pack(builder, kind, arguments, words, each_class)
    builder.ret(_INT(1))
    return function


def _pack(builder: Any, kind: Kind, value: Any, words: Any, classes: Iterator[Any]) -> None:
    """Check one value, and write its words."""
    is_instance = _call(builder, "PyObject_IsInstance", _INT, value, next(classes))
    _require(builder, builder.icmp_signed(">", is_instance, _INT(0)))
    if isinstance(kind, Record):
        length = _call(builder, "PyTuple_Size", WORD, value)
        _require(builder, builder.icmp_signed("==", length, WORD(len(kind.members))))
        for index, member in enumerate(kind.members):
            _pack(builder, member, _call(builder, "PyTuple_GetItem", _POINTER, value, WORD(index)), words, classes)
            words = _word(builder, words, word_count(member))
    elif isinstance(kind, Array):
        _require(
            builder, builder.trunc(builder.call(_array_packer(builder.module, kind), [value, words]), cgutils.bool_t)
        )
    elif kind.name == "float":
        builder.store(_call(builder, "PyFloat_AsDouble", _FLOAT, value), _word(builder, words, 0, _FLOAT))
    elif kind.name == "int":
        builder.store(_call(builder, "PyLong_AsLongLong", WORD, value), words)
    else:
        builder.store(builder.zext(_call(builder, "PyObject_IsTrue", _INT, value), WORD), words)


def _array_packer(module: ir.Module, kind: Array) -> ir.Function:
    """Return a function that writes an array's words, or returns 0 for an array of another kind."""
    name = f"pack_{kind.format}_{kind.dimensions}_{kind.contiguous}"
    if name in module.globals:
        return module.globals[name]
    function, builder = _begin(module, name, _INT, _POINTER, _WORDS)
    (array, words), buffer = function.args, builder.alloca(_BUFFER)

    def field(index: int) -> Any:
        return builder.load(builder.gep(buffer, [_INT(0), _INT(index)]))

    failed = _call(builder, "PyObject_GetBuffer", _INT, array, buffer, _INT(_WITH_STRIDES_AND_FORMAT))
    with builder.if_then(builder.icmp_signed("!=", failed, _INT(0))):
        _call(builder, "PyErr_Clear", _VOID)
        builder.ret(_INT(0))
    fits = cgutils.true_bit
    for found, wanted in (
        (field(_DIMENSIONS), kind.dimensions),
        (_call(builder, "strcmp", _INT, field(_FORMAT), _text(builder, kind.format)), 0),
        (_call(builder, "PyBuffer_IsContiguous", _INT, buffer, ir.IntType(8)(ord("C"))), int(kind.contiguous)),
    ):
        fits = builder.and_(fits, builder.icmp_signed("==", found, _INT(wanted)))
    with builder.if_then(fits):
        sizes = [_word(builder, field(part), axis) for part in (_SHAPE, _STRIDES) for axis in range(kind.dimensions)]
        for index, value in enumerate([field(_ADDRESS), *map(builder.load, sizes)]):
            builder.store(value, _word(builder, words, index))
    _call(builder, "PyBuffer_Release", _VOID, buffer)  # the caller's reference keeps the array's memory
    builder.ret(builder.zext(fits, _INT))
    return function


def _define_run(module: ir.Module, compiled: Any, kind: Record) -> ir.Function:
    function, builder = _begin(module, "kernel_run", _INT, _WORDS)
    (words,), context, signature = function.args, compiled.target_context, compiled.signature
    arguments = [read_member(context, builder, kind, words, index) for index in range(len(kind.members))]
    kernel = context.declare_function(module, compiled.fndesc)
    status, returned = context.call_conv.call_function(
        builder, kernel, signature.return_type, signature.args, arguments
    )
    with builder.if_then(status.is_error):
        builder.ret(_INT(1))
    for index, result in enumerate(_results(signature.return_type)):
        value = (
            builder.extract_value(returned, index) if isinstance(signature.return_type, types.BaseTuple) else returned
        )
        value = context.cast(builder, value, result, _widened(result))
        builder.store(value, _word(builder, words, word_count(kind) + index, value.type))
    builder.ret(_INT(0))
    return function


def _widened(result: Any) -> Any:
    if not isinstance(result, types.Float | types.Integer | types.Boolean):
        raise TypeError(f"a kernel returns nothing, a number or a tuple of numbers; found {result}")
    return types.float64 if isinstance(result, types.Float) else types.int64


def _define_call(module: ir.Module, pack: ir.Function, run: ir.Function, kind: Record, returned: Any) -> None:
    function, builder = _begin(module, "kernel_call", _POINTER, _POINTER, _POINTER)
    (arguments, classes), words = function.args, builder.alloca(WORD, MOST_WORDS)
    build = ir.Function(module, ir.FunctionType(_POINTER, [_POINTER], var_arg=True), "Py_BuildValue")
    with builder.if_then(builder.icmp_signed("==", builder.call(pack, [arguments, classes, words]), _INT(0))):
        builder.ret(builder.call(build, [_text(builder, "O"), classes]))
    thread = _call(builder, "PyEval_SaveThread", _POINTER)
    failed = builder.call(run, [words])
    _call(builder, "PyEval_RestoreThread", _VOID, thread)
    with builder.if_then(builder.icmp_signed("!=", failed, _INT(0))):
        error = builder.load(ir.GlobalVariable(module, _POINTER, "PyExc_RuntimeError"))
        _call(builder, "PyErr_SetString", _VOID, error, _text(builder, "a kernel raised an error"))
        builder.ret(_POINTER(None))

    is_tuple = isinstance(returned, types.BaseTuple)
    letters, values = "", []
    for index, result in enumerate(_results(returned)):
        is_float = isinstance(result, types.Float)
        value = builder.load(_word(builder, words, word_count(kind) + index, _FLOAT if is_float else WORD))
        if isinstance(result, types.Boolean):
            letters, value = letters + "N", _call(builder, "PyBool_FromLong", _POINTER, value)
        else:
            letters += "d" if is_float else "L"
        values.append(value)
    builder.ret(builder.call(build, [_text(builder, f"({letters})" if is_tuple else letters), *values]))
