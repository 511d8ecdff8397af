"""Work that numba is spared in this process, where it only has to make LLVM's input. The code is the same without.

They replace methods that numba does not promise to keep. If one is renamed, compiling takes longer and nothing else.
"""

from typing import Any

from numba.core import codegen, types

# numba would optimise each step, and make machine code of it, again in every function that calls it.
_NOT_NEEDED = (
    ("JITCodeLibrary", "_optimize_functions"),
    ("JITCodeLibrary", "_optimize_final_module"),
    ("JITCodeLibrary", "_finalize_specific"),
    ("JITCPUCodegen", "set_env"),
)


def take_shortcuts() -> None:
    for owner, method in _NOT_NEEDED:
        if hasattr(getattr(codegen, owner, None), method):
            setattr(getattr(codegen, owner), method, lambda *_: None)
    if hasattr(types.Function, "get_call_type"):
        _remember_signatures()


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
