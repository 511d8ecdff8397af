"""Compiled functions. numba makes their machine code once, in a process of its own, and later runs only load it."""

import functools
from collections.abc import Callable
from typing import Any

from hybridopf.numerics.kinds import classes_of, kind_of
from hybridopf.numerics.machine_code import MachineCode, machine_code

STEPS: list[Callable[..., Any]] = []


def step(function: Callable[..., Any]) -> Any:
    """Mark a function that kernels call, so that it is compiled into them."""
    STEPS.append(function)
    return function


class Kernel:
    """A function that is compiled for each kind of arguments that it is called with."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._versions: list[tuple[MachineCode, tuple[type, ...]]] = []  # with the classes that it was called with

    def __call__(self, *arguments: Any) -> Any:
        for code, classes in self._versions:
            if (result := code.call(arguments, classes)) is not classes:
                return result
        code, classes = self._add_version(arguments)
        return code.call(arguments, classes)

    def pack(self, arguments: tuple[Any, ...], words: int) -> int:
        """Write arguments to the address `words`, and return the address of a C function that runs on them there."""
        for code, classes in self._versions:
            if code.pack(arguments, classes, words):
                return code.run
        code, classes = self._add_version(arguments)
        code.pack(arguments, classes, words)
        return code.run

    def _add_version(self, arguments: tuple[Any, ...]) -> tuple[MachineCode, tuple[type, ...]]:
        version = machine_code(self.function, kind_of(arguments)), tuple(classes_of(arguments))
        self._versions.append(version)
        return version


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a function that Python calls. It allocates nothing and releases the GIL.

    It takes numbers, arrays and named tuples of them, and returns nothing, a number or a tuple of numbers.
    """
    return Kernel(function)
