"""The processes in which numba compiles kernels. They work beside this one, and end when they have been idle."""

import atexit
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hybridopf.numerics.kinds import Kind
from hybridopf.numerics.processes import Process, ProcessEnded

_IDLE_SECONDS = 5.0  # kernels come in groups, and starting numba takes as long as compiling a small one


class _Compiler(Process):
    def __init__(self) -> None:
        ignored = {name for name in os.environ if name.startswith("NUMBA_") and not name.startswith("NUMBA_CPU_")}
        environment = {name: value for name, value in os.environ.items() if name not in ignored}
        super().__init__("-m", "hybridopf.numerics.compiler", environment=environment)
        self.uses = 0
        _alive.add(self)

    def compile(self, function: Callable[..., Any], kind: Kind) -> bytes:
        self.uses += 1
        try:
            return self.ask((function.__module__, function.__name__, kind))
        except ProcessEnded as said:
            raise RuntimeError(f"compiling {function.__name__} failed: {said}") from None

    def close(self) -> None:
        _alive.discard(self)
        super().close()


_alive: set[_Compiler] = set()
_idle: list[_Compiler] = []


def compile_kernel(function: Callable[..., Any], kind: Kind) -> bytes:
    """Return a kernel's object file. Threads that ask at the same time get a process each."""
    try:
        compiler = _idle.pop()
    except IndexError:
        compiler = _Compiler()
    try:
        content = compiler.compile(function, kind)
    except BaseException:
        compiler.close()
        raise
    timer = threading.Timer(_IDLE_SECONDS, _close_if_unused, (compiler, compiler.uses))
    timer.name, timer.daemon = "hybridopf timer", True
    _idle.append(compiler)
    timer.start()
    return content


def _close_if_unused(compiler: _Compiler, uses: int) -> None:
    if compiler.uses == uses:
        with suppress(ValueError):  # another thread has just taken it
            _idle.remove(compiler)
            compiler.close()


@atexit.register
def _kill_all() -> None:
    for compiler in list(_alive):
        compiler.kill()


def _forget_all() -> None:
    """Leave the processes to the parent of a fork."""
    _alive.clear()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
