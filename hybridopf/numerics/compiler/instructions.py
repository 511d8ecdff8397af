"""Giving a Python function its own LLVM instructions in kernels."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


def define(function: Callable[..., Any], result: Any, emit: Callable[..., Any], *arguments: Any) -> None:
    """Let `emit(context, builder, signature, values)` stand for a call with arguments of these types or classes.

    numba's `overload` and `intrinsic` would do the same, and compile a function or a wrapper for each use.
    """

    def fits(given: Any, wanted: Any) -> bool:
        return wanted is types.Any or (isinstance(given, wanted) if isinstance(wanted, type) else given == wanted)

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: tuple[Any, ...], named: Any) -> Any:
            if len(given) == len(arguments) and all(map(fits, given, arguments)):
                return result(*map(types.unliteral, given))
            return None

    lower_builtin(function, *arguments)(emit)
