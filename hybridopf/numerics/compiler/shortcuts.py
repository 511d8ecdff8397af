"""Work that numba is spared in this process, where it only has to make LLVM's input. The code is the same without.

They replace methods that numba does not promise to keep. If one is renamed, compiling takes longer and nothing else.
"""

from typing import Any

from numba.core import codegen, postproc, types
from numba.core.types.misc import unliteral

_NOT_NEEDED = (
    # numba would optimise each step, and make machine code of it, again in every function that calls it.
    (codegen, "JITCodeLibrary", "_optimize_functions"),
    (codegen, "JITCodeLibrary", "_optimize_final_module"),
    (codegen, "JITCodeLibrary", "_finalize_specific"),
    (codegen, "JITCPUCodegen", "set_env"),
    # Kernels own no memory, so no variable needs releasing.
    (postproc, "PostProcessor", "_insert_var_dels"),
)


def take_shortcuts() -> None:
    for module, owner, method in _NOT_NEEDED:
        if hasattr(getattr(module, owner, None), method):
            setattr(getattr(module, owner), method, lambda *_, **__: None)
    if hasattr(types.Function, "get_call_type"):
        _remember_signatures()
    if hasattr(types.Dispatcher, "get_call_type"):
        _forget_literals()


def _forget_literals() -> None:
    """Compile a step once, not again for each constant that it is given. LLVM sees those when it inlines the step."""
    steps: Any = types.Dispatcher
    find = steps.get_call_type

    def plain(step: Any, context: Any, arguments: Any, named: Any) -> Any:
        return find(step, context, tuple(map(unliteral, arguments)), named)

    steps.get_call_type = plain


def _remember_signatures() -> None:
    """Type each call once. numba tries every definition of an operator at every use, and words an error for each."""
    functions: Any = types.Function
    find, known = functions.get_call_type, {}

    def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        if named:
            return find(function, context, arguments, named)
        key = function, tuple(arguments)
        if key not in known:
            known[key] = find(function, context, arguments, named)
        return known[key]

    functions.get_call_type = remembered
