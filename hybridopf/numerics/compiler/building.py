"""From a kernel's Python function to its object file."""

import sys
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.registry import cpu_target

from hybridopf.numerics.compiler import threads, vectors
from hybridopf.numerics.compiler.arguments import numba_type
from hybridopf.numerics.compiler.entry import ENTRIES, entry_module
from hybridopf.numerics.compiler.shortcuts import take_shortcuts
from hybridopf.numerics.jit import STEPS
from hybridopf.numerics.kinds import Record
from hybridopf.numerics.machine_code import target_machine

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_OPTIONS |= {"no_rewrites": True}  # they serve expressions of whole arrays
_compiled_steps: dict[int, Any] = {}  # by the identity of their functions

take_shortcuts()
vectors.register()
threads.register()
cpu_target.target_context.refresh()


def build(function: Callable[..., Any], kind: Record) -> bytes:
    return target_machine().emit_object(_optimised_module(function, kind))


def _optimised_module(function: Callable[..., Any], kind: Record) -> Any:
    """Return the kernel with its steps and its entries, in LLVM's form."""
    _replace_steps(function.__module__)
    dispatcher, types = numba.njit(**_OPTIONS)(function), tuple(map(numba_type, kind.members))
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    module.link_in(llvm.parse_assembly(str(entry_module(compiled, kind))))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in ENTRIES:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=1)  # more takes twice as long, and gains nothing
    passes = llvm.create_pass_builder(target_machine(), options)
    passes.getModulePassManager().run(module, passes)
    _check_stands_alone(module)
    return module


def _replace_steps(kernel_module: str) -> None:
    """Put each step's compiled form in its place, in every module that has it."""
    for function in STEPS:
        if id(function) not in _compiled_steps:
            _compiled_steps[id(function)] = numba.njit(forceinline=True, **_OPTIONS)(function)
    homes = {kernel_module, *(function.__module__ for function in STEPS)}
    for name, module in list(sys.modules.items()):
        if name in homes or name.startswith("hybridopf."):
            names = vars(module)
            names |= {key: _compiled_steps[id(value)] for key, value in names.items() if id(value) in _compiled_steps}


def _check_stands_alone(module: Any) -> None:
    """Refuse code that needs numba to run, as linking it would end the process that asked for it."""
    needed = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    needed += [value.name for value in module.global_variables if value.name.startswith("numba.dynamic")]
    if own := [name for name in needed if "numba" in name or name.startswith("NRT")]:
        raise TypeError(f"a kernel cannot use numba's run-time library, and this one needs {', '.join(own)}")
