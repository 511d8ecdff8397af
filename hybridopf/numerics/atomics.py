"""What the kernels of several threads say to each other, through words of an int64 array.

In a kernel each function is one indivisible step, and a thread that reads a word sees all that the word's writer
did before (`compiler/threads.py`). The bodies here state what they compute.
"""

import ctypes
import time

from hybridopf.numerics.arrays import Ints


def read(words: Ints, index: int) -> int:
    return int(words[index])


def take_next(words: Ints, index: int) -> int:
    """Add one to a word, and return what it held."""
    words[index] += 1
    return int(words[index]) - 1


def replace(words: Ints, index: int, expected: int, new: int) -> bool:
    """Write `new` if the word holds `expected`, and tell whether it did."""
    found = bool(words[index] == expected)
    if found:
        words[index] = new
    return found


def give_way() -> None:
    """Let another thread have this core, if one is waiting for it."""
    time.sleep(0)


def run_packed(function: int, words: int) -> int:
    """Run what `Kernel.pack` has prepared, given by its two addresses. Return 0 unless the kernel raised an error."""
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(function)(words)
