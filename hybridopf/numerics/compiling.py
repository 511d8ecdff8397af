"""The processes in which numba compiles kernels. They work beside this one, and end when they have been idle."""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hybridopf.numerics.kinds import Kind

_IDLE_SECONDS = 5.0  # kernels come in groups, and starting numba takes as long as compiling a small one


class _Compiler:
    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the process
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        own = {name: os.environ[name] for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES") if name in os.environ}
        own |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hybridopf.numerics.compiler"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=inherited | own,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self.uses = 0
        _alive.add(self)

    def compile(self, function: Callable[..., Any], kind: Kind) -> bytes:
        assert self._process.stdin and self._process.stdout
        self.uses += 1
        try:
            pickle.dump((function.__module__, function.__name__, kind), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._errors.seek(0)
            said = self._errors.read().decode(errors="replace").strip() or "no message; out of memory?"
            raise RuntimeError(f"compiling {function.__name__} failed: {said}") from None

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        _alive.discard(self)
        self.kill()
        for stream in (self._process.stdin, self._process.stdout, self._errors):
            with suppress(OSError):
                stream.close()  # type: ignore[union-attr]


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
    timer.daemon = True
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
