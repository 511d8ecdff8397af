"""A kernel's machine code: found in the cache or compiled, and then loaded into this process.

Importing numba and loading from its own cache would take longer than most commands' work. Kernels need nothing
of numba while they run, so their object files are kept here and linked by llvmlite alone.
"""

import ctypes
import os
import threading
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from hybridopf.numerics import code_cache
from hybridopf.numerics.compiling import compile_kernel
from hybridopf.numerics.kinds import Kind

MOST_WORDS = 512  # of a kernel's arguments and results
PYTHON_FUNCTIONS = (
    *("PyBuffer_IsContiguous", "PyBuffer_Release", "PyErr_Clear", "PyErr_SetString", "PyEval_RestoreThread"),
    *("PyEval_SaveThread", "PyFloat_AsDouble", "PyLong_AsLongLong", "PyObject_GetBuffer", "PyObject_IsInstance"),
    *("PyObject_IsTrue", "PyTuple_GetItem", "PyTuple_Size", "Py_BuildValue", "PyBool_FromLong", "PyExc_RuntimeError"),
)
_CALL = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)
_PACK = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.py_object, ctypes.c_void_p)


class MachineCode(NamedTuple):
    """The functions that `compiler/entry.py` writes around a kernel. They refuse other kinds of arguments."""

    call: Callable[[tuple[Any, ...], tuple[type, ...]], Any]  # returns its second argument to refuse
    pack: Callable[[tuple[Any, ...], tuple[type, ...], int], int]  # returns 0 to refuse
    run: int  # an address


_loaded: dict[tuple[Callable[..., Any], Kind], MachineCode] = {}
_locks: dict[object, Any] = defaultdict(threading.Lock)  # so that two threads do not compile the same
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)


def machine_code(function: Callable[..., Any], kind: Kind) -> MachineCode:
    with _locks[function, kind]:
        if (function, kind) not in _loaded:
            path = code_cache.path_of(function, f"{kind} {_processor()}")
            if (content := code_cache.read(path)) is None:
                code_cache.announce_compiling()
                content = compile_kernel(function, kind)
                code_cache.write(path, content)
            _loaded[function, kind] = _link(content)
        return _loaded[function, kind]


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    if llvm.llvm_version_info < (20,):
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name in PYTHON_FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return llvm


@cache
def _processor() -> tuple[str, str, str, tuple[int, ...]]:
    """Return the platform, the processor, its features, and LLVM's version."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else features)
    return llvm.get_process_triple(), name, features, llvm.llvm_version_info


def target_machine() -> Any:
    """Describe this processor to LLVM, for code that is linked in memory."""
    triple, name, features, _ = _processor()
    relocation = "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default"
    target = _llvm().Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _link(content: bytes) -> MachineCode:
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(content))
    engine.finalize_object()
    call, pack, run = map(engine.get_function_address, ("kernel_call", "kernel_pack", "kernel_run"))
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))  # a helper thread may be in this code while Python exits
    return MachineCode(_CALL(call), _PACK(pack), run)
